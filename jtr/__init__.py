"""Differentiable reduced-order models of travelling waves."""

from jtr import _interrupts  # noqa: F401  (it must answer Ctrl-C while the rest is imported)

# isort: split
from jtr import geometry, plot, problems, systems
from jtr._discovery import decompose
from jtr._dynamics import ReducedModel, Trajectory, galerkin, infer_dynamics
from jtr._model import Decomposition, FitWarning, Frame
from jtr._motions import AbstractMotion, Affine, Flow, Radial, Translation
from jtr._operators import (
    AbstractOperator,
    Lagrange,
    Roll,
    Spectral,
    Upwind,
    VariableSpeed,
    shift,
    transport,
)
from jtr._read import Snapshots, read_snapshots
from jtr._refine import refine
from jtr._reversal import TransportReversal, pivot_map, reversed_pod, transport_reversal
from jtr._search import Penalty, find_shifts
from jtr._storage import load, save
from jtr._surrogate import Surrogate, displacement_interpolation, fit_surrogate

__all__ = [
    "AbstractMotion",
    "AbstractOperator",
    "Affine",
    "Decomposition",
    "FitWarning",
    "Flow",
    "Frame",
    "Lagrange",
    "Penalty",
    "Radial",
    "ReducedModel",
    "Roll",
    "Snapshots",
    "Spectral",
    "Surrogate",
    "Trajectory",
    "Translation",
    "TransportReversal",
    "Upwind",
    "VariableSpeed",
    "decompose",
    "displacement_interpolation",
    "find_shifts",
    "fit_surrogate",
    "galerkin",
    "geometry",
    "infer_dynamics",
    "load",
    "pivot_map",
    "plot",
    "problems",
    "read_snapshots",
    "refine",
    "reversed_pod",
    "save",
    "shift",
    "systems",
    "transport",
    "transport_reversal",
]
