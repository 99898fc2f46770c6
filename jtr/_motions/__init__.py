"""Motions T(θ): how a frame's modes are carried to each snapshot."""

from jtr._motions._affine import Affine
from jtr._motions._base import AbstractMotion
from jtr._motions._domain import Domain, Walls, open_extent
from jtr._motions._flow import Flow
from jtr._motions._moving_modes import MovingModes, slices
from jtr._motions._radial import Radial
from jtr._motions._translation import Shift, Translation
from jtr._motions._transport import AbstractTransport

__all__ = [
    "AbstractMotion",
    "AbstractTransport",
    "Affine",
    "Domain",
    "Flow",
    "MovingModes",
    "Radial",
    "Shift",
    "Translation",
    "Walls",
    "open_extent",
    "slices",
]
