"""What runs alone tell of the ends of the grid, and how far a model may go if they tell nothing."""

import math

import numpy as np
from jaxtyping import Float

from jtr._dynamics import _outputs
from jtr._dynamics._modes import Fit
from jtr._dynamics._runs import Runs

_SEAM = 3  # a jump across the ends of this many times those beside them shows that they are open
_LIT = 0.1  # of the largest change anywhere: with less at the ends, no wave has reached them
_STRIDE = 0.2  # of the variation: the change of a snapshot in one step, so that no wave is skipped
_STEPS, _FURTHEST = 128, 12  # steps that are taken at a time, and the reaches that all may cover
_MOST_WALKS = 16


def seamless(runs: Runs) -> tuple[bool, ...]:
    """For each axis, whether the runs are as smooth across its ends as beside them."""
    found = []
    for axis in range(3, runs.values.ndim):
        ends = np.moveaxis(np.take(runs.values, [-2, -1, 0, 1], axis), axis, 0).reshape(4, -1)
        before, across, after = np.sqrt((np.diff(ends, axis=0) ** 2).mean(1))
        found.append(bool(across <= _SEAM * max(before, after) + 1e-4))
    return tuple(found)


def quiet_axes(runs: Runs) -> tuple[int, ...]:
    """Those whose ends no wave reaches in any run."""
    changes = np.ptp(runs.values, axis=1)
    at_the_ends = (np.take(changes, [0, -1], axis) for axis in range(2, changes.ndim))
    return tuple(d for d, own in enumerate(at_the_ends) if own.max() < _LIT * changes.max())


def short_of_the_ends(
    runs: Runs, fit: Fit, axes: tuple[int, ...], units: Float[np.ndarray, " n"]
) -> Float[np.ndarray, "2 n"]:
    """How far each coordinate can go beyond the runs, before a wave shows at an end of the axes."""
    decoder, states = fit.decoder, fit.states
    bounds = np.outer([-np.inf, np.inf], np.ones(decoder.dimension))
    lit = _LIT * np.ptp(runs.values, axis=1).max()
    for q, reach in enumerate(decoder.frames.reach, decoder.rank):
        walks = min(math.ceil(_FURTHEST * reach / (_STRIDE * units[q] * _STEPS)), _MOST_WALKS)
        for side, sign in enumerate((-1, 1)):
            start = states[np.argmax(sign * states[:, q])]
            for steps in np.arange(1, walks * _STEPS + 1).reshape(walks, -1):
                walk = np.tile(start, (1 + _STEPS, 1))
                walk[1:, q] += sign * _STRIDE * units[q] * steps
                values = np.asarray(_outputs.at_the_ends(decoder, walk, axes))
                if len(reached := np.flatnonzero(np.abs(values - values[0]).max(1) > lit)):
                    bounds[side, q] = walk[reached[0], q] - sign * _STRIDE * units[q]
                    break
    return bounds
