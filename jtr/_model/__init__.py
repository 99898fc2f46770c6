"""The model of travelling parts, and what can be said about it without the data."""

from jtr._model._decomposition import Decomposition
from jtr._model._frame import Frame
from jtr._model._verdicts import FitWarning

__all__ = ["Decomposition", "FitWarning", "Frame"]
