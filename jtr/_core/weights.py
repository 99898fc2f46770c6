"""Data with weights or missing entries."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jtr._core.checks import as_inexact, as_real, require, require_finite
from jtr._core.numerics import real_dtype, unit_of

_ADVICE = " If they stand for missing entries, pass mask= with True where a value is present."


def as_weighted(
    values: Any, weights: Any, mask: Any, name: str
) -> tuple[Inexact[Array, "*shape"], Float[Array, "*shape"] | None]:
    """The data with missing entries set to 0, and the weight of each entry, or None if unweighted.

    `mask` is True where a value is present. The masked entries of a NumPy masked array are missing.
    Only ratios of weights matter, so they come back scaled to a largest one in [1, 2).
    """
    factors = []
    if isinstance(values, np.ma.MaskedArray):
        if np.ma.is_masked(values):
            factors.append(jnp.asarray(~np.ma.getmaskarray(values)))
        values = values.filled(0)
    array = as_inexact(values, name)
    if mask is not None:
        present = _broadcastable(mask, "mask", array.shape, name)
        message = "mask must be True or False in each entry. For other factors, pass weights=."
        factors.append(require(present, ((present == 0) | (present == 1)).all(), message))
    if weights is not None:
        given = _broadcastable(weights, "weights", array.shape, name)
        factors.append(require(given, (given >= 0).all(), "weights must not be negative."))
    if not factors:
        return require_finite(array, name, _ADVICE), None
    array, combined = _combine(array, factors)
    message = f"No entry of {name} is left: the mask or the weights are zero everywhere."
    return require_finite(array, name, _ADVICE), require(combined, combined.max() > 0, message)


def _broadcastable(values: Any, what: str, shape: tuple[int, ...], name: str) -> Array:
    array = as_real(np.ma.filled(values, 0) if np.ma.isMaskedArray(values) else values, what)
    pairs = zip(array.shape[::-1], shape[::-1], strict=False)
    if array.ndim > len(shape) or any(own not in (1, size) for own, size in pairs):
        raise ValueError(
            f"{what} must have the shape of {name}, {shape}, or broadcast to it, but has shape "
            f"{array.shape}."
        )
    return array


@jax.jit
def _combine(array: Array, factors: list[Array]) -> tuple[Array, Array]:
    weights = jnp.ones_like(array, real_dtype(array))
    for factor in factors:
        factor = factor if factor.dtype == bool else factor / unit_of(factor)
        weights = weights * factor.astype(weights.dtype)
    return jnp.where(weights > 0, array, 0), weights / unit_of(weights)
