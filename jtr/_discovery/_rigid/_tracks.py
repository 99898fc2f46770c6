"""Paths through correlation peaks. This works on a few numbers a snapshot, in NumPy."""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jtr._core.times import wrapped

_BEND_COST = 0.25  # of a miss by one tolerance, in units of a typical peak's height
_FAR = 10  # in squared tolerances: beyond it a miss costs in proportion, and not by its logarithm
_GAIN = 0.5  # the share of a miss that goes into the speed, as in an alpha-beta filter
_OUTLYING = 25  # in squared tolerances: a larger miss is a hop, and hardly changes the speed
_UNKNOWN = 10  # times the tolerance, for the first step of a path, whose speed is not known yet
_BARRED = -1e3  # the reward for a peak that does not exist
_LINE_BEAM = 600  # speeds that are kept from one lag to the next


def follow(
    shifts: Float[np.ndarray, "B M P D"],
    heights: Float[np.ndarray, "B M P"],
    extent: Sequence[int],
    tolerance: float,
    times: Float[np.ndarray, " M"],
) -> Float[np.ndarray, "B M D"]:
    """For each of B tables, a path that collects high peaks while keeping a steady speed.

    This is a beam search. Each peak keeps its best history, and as many histories coast past the
    snapshot without a peak, which carries a path through crossings and changes of sign.
    """
    batch, count, peaks, _ = shifts.shape
    typical = np.quantile(heights[..., 0], 0.75, axis=1)[:, None, None]
    # The fourth root keeps the strongest snapshots from deciding the whole path.
    rewards = (
        heights / np.maximum(typical, 1e-6 * heights.max((1, 2), keepdims=True) + 1e-300)
    ) ** 0.25
    rewards = np.where(heights > 0, rewards, _BARRED)
    rows = np.arange(batch)[:, None]
    position = np.concatenate([wrapped(shifts[:, 0], extent)] * 2, axis=1)
    score = np.concatenate([rewards[:, 0], np.full((batch, peaks), _BARRED)], axis=1)
    speed, age, last_hit = np.zeros_like(position), np.ones_like(score), np.zeros_like(score)
    times = times / np.median(np.diff(times)) if count > 1 else times
    fresh = np.ones(score.shape, bool)  # no speed is known yet
    positions, parents = [position], []
    for j in range(1, count):
        expected = position + speed * (times[j] - times[j - 1])
        elapsed = np.maximum(times[j] - last_hit, 1)
        miss = wrapped(shifts[:, j, :, None] - expected[:, None], extent)
        scale = tolerance * np.where(fresh, _UNKNOWN * elapsed, np.sqrt(elapsed))
        surprise = (miss * miss).sum(-1) / (scale * scale)[:, None]
        options = (score - _BEND_COST * np.log(age))[:, None] - _BEND_COST * (
            np.log1p(surprise) + surprise / _FAR
        )
        source = options.argmax(2)
        taken = rows, np.arange(peaks), source
        trust = np.where(fresh[rows, source], 1, _GAIN / (1 + surprise[taken] / _OUTLYING))
        trust = trust / elapsed[rows, source]
        coasting = np.argsort(-score, axis=1, kind="stable")[:, :peaks]
        parent = np.concatenate([source, coasting], axis=1)
        position, speed = expected[rows, parent], speed[rows, parent]
        age, fresh, score = age[rows, parent] + 1, fresh[rows, parent], score[rows, parent]
        position[:, :peaks] += miss[taken]
        speed[:, :peaks] += trust[..., None] * miss[taken]
        score[:, :peaks] = options[taken] + rewards[:, j]
        last_hit = last_hit[rows, parent]
        age[:, :peaks], fresh[:, :peaks], last_hit[:, :peaks] = 1, False, times[j]
        positions.append(position)
        parents.append(parent)

    paths, hit = np.empty(shifts[:, :, 0].shape), np.empty((batch, count), bool)
    state = score.argmax(1)
    for j in reversed(range(count)):
        paths[:, j], hit[:, j] = positions[j][rows[:, 0], state], state < peaks
        state = parents[j - 1][rows[:, 0], state] if j else state
    for path, known in zip(paths, hit, strict=True):
        known[[0, -1]] = True
        for axis in path.T:
            axis[:] = np.interp(times, times[known], axis[known])
    return paths


def steady_speeds(
    tables: Sequence[np.ndarray], lags: Sequence[int], length: float, wanted: int, periodic: bool
) -> Float[np.ndarray, "wanted D"]:
    """The speeds v with the largest Σ_lag table_lag(v · lag), refined as the lag doubles.

    The tables are squared correlations of snapshots a lag apart. Their sum estimates Σ σ⁴ of the
    snapshots reversed at that speed, whatever the signs of the amplitudes.
    """
    extent, dimensions = tables[0].shape, tables[0].ndim
    offsets = np.array(list(itertools.product((0, -1, 1), repeat=dimensions)))
    cells = np.argsort(-tables[0].ravel(), kind="stable")[:_LINE_BEAM]
    travel = wrapped(np.stack(np.unravel_index(cells, extent), -1), extent).astype(int)
    for level, lag in enumerate(lags):
        if level:
            travel = (2 * travel[:, None] + offsets).reshape(-1, dimensions)
            keys = travel @ (2 * np.abs(travel).max() + 1) ** np.arange(dimensions)
            travel = travel[np.unique(keys, return_index=True)[1]]
        score = sum(
            shorter**0.5 * _interpolate(table, travel * (shorter / lag), periodic)
            for table, shorter in zip(tables[: level + 1], lags, strict=False)
        )
        travel = travel[np.argsort(-score, kind="stable")[:_LINE_BEAM]]
    speeds: list[np.ndarray] = []
    while len(travel) and len(speeds) < wanted:
        speeds.append(travel[0] / lags[-1])
        travel = travel[np.linalg.norm(travel - travel[0], axis=1) > 2 * length + 1]
    return np.array(speeds)


def _interpolate(
    table: np.ndarray, points: Float[np.ndarray, "P D"], periodic: bool
) -> Float[np.ndarray, " P"]:
    below = np.floor(points).astype(int)
    total = np.zeros(len(points))
    for corner in itertools.product((0, 1), repeat=table.ndim):
        weights = np.where(corner, points - below, 1 - (points - below)).prod(1)
        total += weights * table[tuple(((below + corner) % table.shape).T)]
    return total if periodic else total * (2 * np.abs(points) < table.shape).all(1)
