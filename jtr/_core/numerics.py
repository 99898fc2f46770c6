"""Arithmetic whose values and derivatives stay finite at zero."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact

Axis = int | tuple[int, ...] | None


def epsilon(dtype: Any) -> float:
    return float(np.finfo(dtype).eps)


def tolerance(dtype: Any) -> float:
    """The relative difference below which two computed values count as equal.

    In float64 it leaves room for a residual that has cancelled to 1e-5 of the data.
    """
    return max(32 * epsilon(dtype), 1e-11)


def real_dtype(array: Any) -> np.dtype:
    return np.finfo(array.dtype).dtype


def frozen(tree: Any) -> Any:
    """`stop_gradient` for a pytree that may hold more than arrays."""
    arrays, others = eqx.partition(tree, eqx.is_array)
    return eqx.combine(jax.lax.stop_gradient(arrays), others)


def abs2(values: Inexact[Array, "*shape"]) -> Float[Array, "*shape"]:
    if jnp.iscomplexobj(values):
        return values.real**2 + values.imag**2
    return values * values


def divide(numerator: ArrayLike, denominator: ArrayLike) -> Array:
    """The quotient, and 0 where the denominator is 0."""
    zero = jnp.equal(denominator, 0)
    return jnp.where(zero, 0, numerator / jnp.where(zero, 1, denominator))


def sqrt(values: ArrayLike) -> Array:
    """The square root, with value and derivative 0 at and below 0."""
    positive = jnp.greater(values, 0)
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, values, 1)), 0)


def unit_of(values: Array, axis: Axis = None) -> Float[Array, "..."]:
    """A power of two near the largest magnitude, to divide by before squaring.

    Dividing by it is exact. Reduced axes are kept unless `axis` is None.
    """
    largest = jnp.abs(jax.lax.stop_gradient(values)).max(axis, keepdims=axis is not None)
    limits = np.finfo(largest.dtype)
    mantissa_bits = np.array(2**limits.nmant - 1, f"int{limits.bits}")
    bits = jax.lax.bitcast_convert_type(largest, mantissa_bits.dtype) & ~mantissa_bits
    power = jax.lax.bitcast_convert_type(bits, largest.dtype)
    return jnp.where(power > 0, jnp.minimum(power, 1 / limits.tiny), 1)


def norm(values: Array) -> Float[Array, ""]:
    """The Frobenius norm, without overflow or underflow."""
    unit = unit_of(values)
    return unit * sqrt(abs2(values / unit).sum())


def inner(u: Array, v: Array) -> Array:
    """⟨u, v⟩ along the last axis, conjugate in `u`."""
    return (jnp.conj(u) * v).sum(-1)


def projection_scale(a: Array, v: Array) -> Array:
    """The h that minimises ‖a − h v‖ along the last axis; 0 where v is 0."""
    return divide(inner(v, a), abs2(v).sum(-1))


def wrap(shifts: Array, period: int | Array) -> Array:
    """The equivalent shifts in (−period/2, period/2]."""
    if jnp.issubdtype(jnp.result_type(shifts, period), jnp.integer):
        return period // 2 - (period // 2 - shifts) % period
    return shifts - period * jnp.ceil(shifts / period - 0.5)
