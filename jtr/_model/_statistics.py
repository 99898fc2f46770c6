"""What a model's frames amount to: their energies, their speeds, and how sure those are.

These functions take NumPy's arrays or JAX's, and return the same kind.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

_HIGHEST_DEGREE = 9  # of the polynomials that measure a path's scatter about its line


class Norms(NamedTuple):
    """Of each snapshot, with the fields in common units."""

    frames: Float[Array, "M F"]
    varying: Float[Array, "M F+1 C"]  # about the snapshot's mean; the sum of the frames comes last
    steps: Float[Array, "M F+1"]  # of the differences between neighbouring cells
    means: Inexact[Array, "M C"]  # of that sum, times the root of the number of cells


class Statistics(NamedTuple):
    """Energies are in any one unit. The variation of a frame is that about each snapshot's mean."""

    energies: Float[Array, "F M"]
    variations: Float[Array, "F M"]
    whole_variation: Float[Array, ""]  # of the sum of the frames
    parts: Float[Array, " F"]  # of that variation, on average over the fields
    slopes: Float[Array, " F+1"]  # the energies of the slopes; that of the sum comes last
    residual: Float[Array, ""]
    shares: Float[Array, " F"]
    speeds: Float[Array, "F D"]
    scatter: Float[Array, "F D"]  # the standard errors that the paths' scatter gives the speeds
    variation_error: Float[Array, ""]
    rates: tuple[Float[Array, " Q"], ...]  # like `speeds`, of each frame's coordinates
    rate_errors: tuple[Float[Array, " Q"], ...]


def norms(parts: list[Inexact[Array, "M C cells"]], grid: tuple[int, ...]) -> Norms:
    whole = sum(parts[1:], parts[0])
    xp = _namespace(whole)

    def sizes(arrays: list[Array], axes: tuple[int, ...] = (1, 2)) -> Array:
        pairs = ((x, _unit(x, axes)) for x in arrays)
        roots = (u * _sqrt(_abs2(x / xp.expand_dims(u, axes)).sum(axes)) for x, u in pairs)
        return xp.stack(list(roots), 1)

    def steps(part: Array) -> Array:
        cells = part.reshape(*part.shape[:2], *grid)
        along = (xp.diff(cells, axis=axis) for axis in range(2, cells.ndim))
        return xp.concatenate(
            [x.reshape(*part.shape[:2], -1) for x in (0 * part[..., :1], *along)], 2
        )

    varying = [part - part.mean(-1, keepdims=True) for part in (*parts, whole)]
    means = whole.mean(-1) * whole.shape[-1] ** 0.5
    return Norms(sizes(parts), sizes(varying, (2,)), sizes([*map(steps, (*parts, whole))]), means)


def statistics(
    found: Norms,
    level: Inexact[Array, " C"],
    error: Float[Array, ""],
    shifts: Float[Array, "F M D"],
    times: Float[Array, " M"],
    coordinates: tuple[Float[Array, "M Q"], ...],
) -> Statistics:
    """`level` is scaled like the means. The data's energy follows from the fit's and its error."""
    xp = _namespace(found.frames)
    unit = xp.maximum(_unit(found.frames, None), _unit(level, None))
    own, varying, steps, means, level = (x / unit for x in (*found, level))
    energies, variations = own.T**2, (varying[:, :-1] ** 2).sum(2).T
    by_field = (varying**2).sum(0)
    whole, parts = by_field[-1].sum(), _divide(by_field[:-1], by_field[-1]).mean(1)
    explained = xp.maximum(1 - error**2, 0)
    residual = _divide(error**2 * (whole + _abs2(means + level).sum()), explained)
    about_the_mean = whole + _abs2(means - means.mean(0)).sum() + residual
    variation_error = xp.where(explained > 0, _sqrt(_divide(residual, about_the_mean)), error)
    lines = (_line(weights, path, times) for weights, path in zip(variations, shifts, strict=True))
    speeds, scatter = map(xp.stack, zip(*lines, strict=True))
    lines = (_line(w, own, times) for w, own in zip(variations, coordinates, strict=True))
    rates, rate_errors = zip(*lines, strict=True)
    shares = _divide(energies.sum(1), energies.sum()) * explained
    slopes = (steps**2).sum(0)
    return Statistics(
        energies,
        variations,
        whole,
        parts,
        slopes,
        residual,
        shares,
        speeds,
        scatter,
        variation_error,
        rates,
        rate_errors,
    )


def _line(weights: Array, path: Float[Array, "M D"], times: Array) -> tuple[Array, Array]:
    """The slope of a weighted line through the path, and its standard error.

    A path's errors are correlated, by smoothing if by nothing else. So the error comes from its
    components along the next few orthogonal polynomials, which vary as much as the slope does.
    """
    xp, weights, path = _namespace(weights), _divide(weights, weights.sum()), path - path[0]
    times, path = times - weights @ times, path - weights @ path
    spread = weights @ times**2
    slope = _divide((weights * times) @ path, spread)
    degree = min(_HIGHEST_DEGREE, len(times) - 1)
    if degree < 2:
        return slope, xp.where(slope == 0, slope, xp.inf)
    roots, times, spread = _sqrt(_frozen(weights))[:, None], _frozen(times), _frozen(spread)
    misses = _frozen(path - times[:, None] * slope)
    angles = xp.arccos(xp.clip(2 * (times - times[0]) / (times[-1] - times[0]) - 1, -1, 1))
    basis = xp.linalg.qr(roots * xp.cos(angles[:, None] * np.arange(degree + 1, dtype="f4")))[0]
    variance = ((basis[:, 2:].T @ (roots * misses)) ** 2).mean(0)
    # As with Student's t, few components need more room for two errors to cover 95%.
    return slope, (1 + 1.4 / (degree - 1)) * _sqrt(_divide(variance, spread))


def _namespace(array: Any) -> Any:
    return jnp if isinstance(array, jax.Array) else np


def _frozen(array: Any) -> Any:
    return jax.lax.stop_gradient(array) if isinstance(array, jax.Array) else array


def _abs2(values: Any) -> Any:
    return (values * values.conj()).real


def _divide(numerator: Any, denominator: Any) -> Any:
    """0 where the denominator is."""
    return (denominator != 0) * numerator / (denominator + (denominator == 0))


def _sqrt(values: Any) -> Any:
    """With derivative 0 at 0."""
    return (values > 0) * (values + (values == 0)) ** 0.5


def _unit(values: Any, axes: tuple[int, ...] | None) -> Any:
    """What to divide by before squaring."""
    largest = abs(_frozen(values)).max(axes)
    return _namespace(values).maximum(largest, np.finfo(largest.dtype).tiny ** 0.9)
