"""The classes that a model file can hold, under names that never change.

A class's field names are part of the format as well. A field added later needs a default, which
older files then get. It is left out of a file while it is None, so older releases read that file.
"""

from typing import Any

from jtr import _dynamics
from jtr._model import Decomposition, Frame
from jtr._motions import Affine, Flow, Radial, Translation
from jtr._motions._flow import Field
from jtr._operators import Lagrange, Roll, Spectral, Upwind, VariableSpeed
from jtr._reversal import TransportReversal
from jtr._surrogate import Blend, Forecast, MovingFrames, MovingQuantiles, Series, Surrogate

_REDUCED: dict[str, type] = {
    "reduced_model": _dynamics.ReducedModel,
    "layout": _dynamics.Layout,
    "decoder": _dynamics.Decoder,
    "decoder_frames": _dynamics.Frames,
    "stepping": _dynamics.Stepping,
    "calibration": _dynamics.Calibration,
    "projection": _dynamics.Projection,
    "equation": _dynamics.Equation,
    "samples": _dynamics.Samples,
    "windows": _dynamics.Windows,
    "inferred": _dynamics.Inferred,
    "polynomial": _dynamics.Polynomial,
    "trajectory": _dynamics.Trajectory,
}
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
    "translation": Translation,
    "affine": Affine,
    "flow": Flow,
    "velocity_field": Field,
    "radial": Radial,
    **_REDUCED,
}

# The format version that brought each field, where that is not the first.
_SINCE = {
    ("decomposition", "level"): 2,
    ("decomposition", "times"): 2,
    ("decomposition", "outliers"): 2,
    ("decomposition", "_line_errors"): 2,
    ("decomposition", "parities"): 3,
    ("frame", "_motion"): 3,
    ("moving_frames", "motions"): 3,
    ("moving_frames", "parities"): 3,
    ("moving_frames", "level"): 3,
    ("moving_frames", "scales"): 3,
    ("moving_frames", "rooms"): 3,
    ("moving_quantiles", "waves"): 3,
}
# The format version that brought each kind, likewise.
_KINDS_SINCE = dict.fromkeys(
    ["translation", "affine", "flow", "velocity_field", "radial", *_REDUCED], 3
)


def oldest_version(node: Any) -> int:
    """The first format version that can hold this part of a file's header."""
    if isinstance(node, list):
        return max(map(oldest_version, node), default=1)
    if not isinstance(node, dict):
        return 1
    kind = node.get("kind")
    own = [since for (k, name), since in _SINCE.items() if k == kind and name in node["fields"]]
    first = _KINDS_SINCE.get(kind, 1) if isinstance(kind, str) else 1
    return max([first, *own, *map(oldest_version, node.values())])
