"""Models over time and parameters."""

from jtr._surrogate._blend import Blend
from jtr._surrogate._displacement import displacement_interpolation
from jtr._surrogate._fit import fit_surrogate
from jtr._surrogate._forecast import Forecast
from jtr._surrogate._model import Series, Surrogate
from jtr._surrogate._moving_frames import MovingFrames
from jtr._surrogate._moving_quantiles import MovingQuantiles

__all__ = [
    "Blend",
    "Forecast",
    "MovingFrames",
    "MovingQuantiles",
    "Series",
    "Surrogate",
    "displacement_interpolation",
    "fit_surrogate",
]
