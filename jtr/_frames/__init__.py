"""Compact models: modes that travel in frames, how they are found and how they are fitted."""

from jtr._frames._decompose import decompose
from jtr._frames._model import Decomposition, Frame
from jtr._frames._reversed_pod import pivot_map, reversed_pod
from jtr._frames._verdicts import FitWarning

__all__ = ["Decomposition", "FitWarning", "Frame", "decompose", "pivot_map", "reversed_pod"]
