"""Splitting profiles into waves at the plateaus between them.

Optimal transport matches equal shares of all rises or falls. If the waves' strengths change with a
parameter, the excess of one travels to the next, unless they are interpolated apart.
"""

import numpy as np
from jaxtyping import Float

from jtr._surrogate._blend import scaled

_FLAT = 0.015  # the share of the total variation that a plateau may hold
_WIDE = 0.015  # the least share of the cells of a run that lie on a plateau
_MOST = 4  # plateaus in a field


def split_at_plateaus(
    values: Float[np.ndarray, "P M F N"], points: Float[np.ndarray, "P d"]
) -> Float[np.ndarray, "P M F K N"]:
    """K profiles that add up to each one. Each has its share of the total variation, in order."""
    steps = np.diff(values, prepend=values[..., :1])
    so_far = np.cumsum(np.abs(steps), -1)
    levels = [_shared_plateaus(so_far[:, :, f], points) for f in range(values.shape[2])]
    count = 1 + max(own.shape[1] for own in levels)
    upper = [np.pad(x, ((0, 0), (0, count - x.shape[1])), constant_values=1) for x in levels]
    limits = np.stack(upper, 1)[:, None, :, :, None] * so_far[..., None, -1:]
    sizes = np.diff(np.diff(np.minimum(so_far[..., None, :], limits), axis=3, prepend=0), prepend=0)
    waves = np.cumsum(np.sign(steps)[..., None, :] * sizes, -1)
    waves[..., 0, :] += values[..., 0, None]
    return waves.astype(values.dtype)


def _shared_plateaus(
    so_far: Float[np.ndarray, "P M N"], points: np.ndarray
) -> Float[np.ndarray, "P K"]:
    """Each run's shares at its plateaus. Where a wave is too weak to show, two are equal."""
    found = [np.sort(_plateaus(run)) for run in so_far]
    count = max(map(len, found))
    complete = [run for run, own in enumerate(found) if len(own) == count]
    if not min(map(len, found)):
        return np.zeros((len(found), 0))
    nodes = scaled(points, points)
    nearest = np.linalg.norm(nodes[:, None] - nodes[complete], axis=2).argmin(1)
    models = (found[complete[k]] for k in nearest)
    return np.array(
        [
            own[np.abs(own - model[:, None]).argmin(1)]
            for own, model in zip(found, models, strict=True)
        ]
    )


def _plateaus(so_far: Float[np.ndarray, "M N"]) -> list[float]:
    totals = so_far[:, -1:]
    lit = totals[:, 0] > _FLAT * totals.max()
    shares = np.sort((so_far[lit] / totals[lit]).ravel())
    least = _WIDE * len(shares)
    found: list[float] = []
    shares = shares[(shares > 2 * _FLAT) & (shares < 1 - 2 * _FLAT)]
    while len(shares) and len(found) < _MOST:
        counts = np.searchsorted(shares, shares + _FLAT) - np.arange(len(shares))
        if counts[start := counts.argmax()] < least:
            break
        found.append(float(np.median(shares[start : start + counts[start]])))
        shares = shares[np.abs(shares - found[-1]) > 2 * _FLAT]
    return found
