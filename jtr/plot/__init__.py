"""Plots of results, on Matplotlib, which is loaded at the first call.

`model` is a `Decomposition` or a `TransportReversal`, and for `trajectory` a `ReducedModel`. The
functions share these arguments:

- `data`: what was fitted, as an array, a `problems.Solution` or `Snapshots`, whose coordinates,
  names and units then label the axes.
- `field`: which of several fields to show, by number or name.
- `part`: "real", "imag" or "abs". Complex values are shown by magnitude unless this is given.
- `snapshot`: which one to show of a 2D or 3D grid; by default the middle one. A 3D grid is seen
  along its last axis, by the value of largest magnitude.
- `ax`, `axes`: where to draw; by default on a new figure. `axes` is a sequence or an empty figure.
  The axes that were drawn on are returned.
"""

from jtr.plot._animation import animation
from jtr.plot._orbit import orbit
from jtr.plot._plots import (
    amplitudes,
    contributions,
    coordinates,
    errors,
    frames,
    loss,
    modes,
    paths,
    residual,
    snapshots,
    velocity,
)
from jtr.plot._summary import summary
from jtr.plot._trajectory import trajectory

__all__ = [
    "amplitudes",
    "animation",
    "contributions",
    "coordinates",
    "errors",
    "frames",
    "loss",
    "modes",
    "orbit",
    "paths",
    "residual",
    "snapshots",
    "summary",
    "trajectory",
    "velocity",
]
