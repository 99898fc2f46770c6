"""The classes that a model file can hold, under names that never change.

A class's field names are part of the format as well. A field added later needs a default, which
older files then get. It is left out of a file while it is None, so older releases read that file.
"""

from jtr._frames import Decomposition, Frame
from jtr._operators import Lagrange, Roll, Spectral, Upwind, VariableSpeed
from jtr._reversal import TransportReversal
from jtr._surrogate import Blend, Forecast, MovingFrames, MovingQuantiles, Series, Surrogate

KINDS: dict[str, type] = {
    "decomposition": Decomposition,
    "transport_reversal": TransportReversal,
    "frame": Frame,
    "roll": Roll,
    "upwind": Upwind,
    "lagrange": Lagrange,
    "spectral": Spectral,
    "variable_speed": VariableSpeed,
    "surrogate": Surrogate,
    "moving_frames": MovingFrames,
    "moving_quantiles": MovingQuantiles,
    "series": Series,
    "forecast": Forecast,
    "blend": Blend,
}
