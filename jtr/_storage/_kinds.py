"""The classes that a model file can hold, under names that never change.

A class's field names are part of the format as well. A field added later needs a default, which
older files then get. It is left out of a file while it is None, so older releases read that file.
"""

from typing import Any

from jtr._model import Decomposition, Frame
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

# The format version that brought each field, where that is not the first.
_SINCE = {
    ("decomposition", "level"): 2,
    ("decomposition", "times"): 2,
    ("decomposition", "outliers"): 2,
    ("decomposition", "_line_errors"): 2,
}


def oldest_version(node: Any) -> int:
    """The first format version that can hold this part of a file's header."""
    if isinstance(node, list):
        return max(map(oldest_version, node), default=1)
    if not isinstance(node, dict):
        return 1
    kind = node.get("kind")
    own = [since for (k, name), since in _SINCE.items() if k == kind and name in node["fields"]]
    return max([*own, *map(oldest_version, node.values())], default=1)
