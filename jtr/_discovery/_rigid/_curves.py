"""Smooth paths from the speeds of rough ones.

A path found from the data may hop between pulses, or change frames where two cross. Its speed is
still that of some frame most of the time. So the speeds of several paths are pooled, and
polynomials are drawn through as many as possible.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from jtr._discovery._rigid._candidate import Path

_DEGREES = 0, 1, 2, 4, 6, 9, 13  # of the speed. Each starts from the curves of the one before.
_STARTS = 7  # overlapping quarters of each path, so that some lie between its hops
_DEGREE_COST = 0.015  # the share of the snapshots that one more coefficient has to win
_LEAST_SHARE = 0.15  # of the snapshots, which a further curve has to explain
_SCATTER = 0.07  # of the spread of all speeds: those that differ by less are taken to be one
_WIDENINGS = 2, 1.5, 1, 1  # of that tolerance, so that a curve first gathers its samples
_TAME = 0.012  # the share of the snapshots over which a curve is smoothed
_MOST_SAMPLES = 128  # about ten for each coefficient


def smooth_paths(
    paths: Sequence[Path], times: Float[np.ndarray, " M"], length: float, wanted: int
) -> list[Path]:
    """Up to `wanted` paths, each for speeds that the ones before it leave unexplained."""
    gaps, middles = np.diff(times)[:, None], (times[1:] + times[:-1]) / times[-1] - 1
    steps = np.diff(np.array(paths, float), axis=1) / gaps
    count = steps.shape[1]
    basis = np.polynomial.chebyshev.chebvander(middles / (np.abs(middles).max() or 1), _DEGREES[-1])
    stride = -(-count // _MOST_SAMPLES)
    samples, sampled = steps[:, ::stride], basis[::stride]
    spread = np.quantile(np.linalg.norm(samples - np.median(samples, (0, 1)), axis=-1), 0.65)
    tolerance = _SCATTER * spread + length / count

    fitted, degrees = _candidates(samples, sampled, tolerance)
    closeness = _closeness((sampled @ fitted)[:, None] - samples, tolerance)
    unexplained = np.ones(samples.shape[:2])
    found: list[Path] = []
    while len(found) < wanted:
        scores = (closeness * unexplained).max(1).mean(1) - _DEGREE_COST * degrees
        best = np.argmax(scores.round(6))
        if found and scores[best] < _LEAST_SHARE:
            break
        unexplained *= 1 - _closeness(sampled @ fitted[best] - samples, 2 * tolerance)
        found.append(np.cumsum(np.pad(gaps * (basis @ fitted[best]), ((1, 0), (0, 0))), axis=0))
    return found


def smoothed(path: Path, times: Float[np.ndarray, " M"], length: float) -> Path:
    """A smooth path that runs with this one most of the time."""
    smooth = smooth_paths([path], times, length, 1)[0]
    return smooth + np.quantile(path - smooth, 0.5, axis=0, method="lower")


def _closeness(misses: np.ndarray, tolerance: float) -> np.ndarray:
    return np.square(np.square(1 / (1 + _squares(misses) / (4 * tolerance**2))))


def _squares(misses: np.ndarray) -> np.ndarray:
    return functools.reduce(np.add, (misses[..., d] ** 2 for d in range(misses.shape[-1])))


def _fitter(basis: Float[np.ndarray, "J B"]) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Weighted least squares. Where it trusts no sample, a curve runs on nearly straight."""
    bends, size = np.diff(basis, 2, axis=0) * (_TAME * len(basis)) ** 2, basis.shape[1]
    outer, penalty = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1), bends.T @ bends

    def fit(trust: Float[np.ndarray, "C J"], targets: Float[np.ndarray, "C J D"]) -> np.ndarray:
        trust = trust + 1e-9
        gram = (trust @ outer).reshape(-1, size, size) + penalty
        return np.linalg.solve(gram, basis.T @ (trust[..., None] * targets))

    return fit


def _candidates(
    samples: Float[np.ndarray, "F J D"], basis: Float[np.ndarray, "J B"], tolerance: float
) -> tuple[Float[np.ndarray, "C B D"], Float[np.ndarray, " C"]]:
    """Coefficients and degrees of curves that grow from a stretch of a path, or from all of it."""
    paths, count, _ = samples.shape
    centres = np.linspace(0, 1, _STARTS + 2)[1:-1, None]
    stretches = np.abs(np.linspace(0, 1, count) - centres) <= 0.125 + 1 / count
    by_snapshot, found, degrees = np.ascontiguousarray(samples.swapaxes(0, 1)), [], []
    for degree in (d for d in _DEGREES if d == 0 or 4 * d < count):
        own = basis[:, : degree + 1]
        fit = _fitter(own)
        whole = fit(np.ones((paths, count)), samples)
        for _ in range(4):  # Reweighting leads to the least absolute misses, which ignore hops.
            whole = fit(1 / (np.linalg.norm(own @ whole - samples, axis=-1) + tolerance), samples)
        if degree <= 1:
            trust, targets = np.tile(stretches * 1.0, (paths, 1)), np.repeat(samples, _STARTS, 0)
        coefficients = np.concatenate(
            [fit(trust[: paths * _STARTS], targets[: paths * _STARTS]), whole]
        )
        for widening in _WIDENINGS:
            curves = own @ coefficients
            nearest = _squares(curves[:, :, None] - by_snapshot).argmin(-1)
            targets = by_snapshot[np.arange(count), nearest]
            trust = _closeness(curves - targets, widening * tolerance)
            coefficients = fit(trust, targets)
        found.append(np.pad(coefficients, ((0, 0), (0, basis.shape[1] - degree - 1), (0, 0))))
        degrees += [degree] * len(coefficients)
    return np.concatenate(found), np.array(degrees, float)
