"""Compact models: modes that travel in frames, how they are found and how they are fitted."""

from jtr._frames._decompose import decompose
from jtr._frames._model import Decomposition, Frame
from jtr._frames._reversed_pod import pivot_map, reversed_pod

__all__ = ["Decomposition", "Frame", "decompose", "pivot_map", "reversed_pod"]
