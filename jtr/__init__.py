"""Differentiable reduced-order models of travelling waves."""

from jtr import geometry, plot, problems, systems
from jtr._frames import Decomposition, Frame, decompose, pivot_map, reversed_pod
from jtr._io import Snapshots, load, read_snapshots, save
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
from jtr._refine import refine
from jtr._reversal import TransportReversal, transport_reversal
from jtr._search import Penalty, find_shifts

__all__ = [
    "AbstractOperator",
    "Decomposition",
    "Frame",
    "Lagrange",
    "Penalty",
    "Roll",
    "Snapshots",
    "Spectral",
    "TransportReversal",
    "Upwind",
    "VariableSpeed",
    "decompose",
    "find_shifts",
    "geometry",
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
