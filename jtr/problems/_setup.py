"""From a solver's keywords to checked arrays."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Bool, Float

Profile = ArrayLike | Callable[[Array], Any]
"""A number, one value for each cell, or a function of the cell centres that gives either."""


def reject(value: Array, bad: Bool[Array, "..."], message: str) -> Array:
    """Return `value`, or raise if any of `bad` holds: at once if known, else when the code runs."""
    bad = jnp.any(bad)
    if isinstance(bad, jax.core.Tracer):
        return eqx.error_if(value, bad, message)
    if bad:
        raise ValueError(message)
    return value


def gaussian(x: Array, centre: ArrayLike, width: ArrayLike) -> Array:
    return jnp.exp(-(((x - centre) / width) ** 2))


def cell_centres(
    cells: int | None, default: int, dtype: DTypeLike | None, *profiles: Profile | None
) -> Float[Array, " N"]:
    """The grid. Without `cells`, the first array among `profiles` sets its size."""
    if cells is None:
        shapes = (_shape(p) for p in profiles if p is not None and not callable(p))
        cells = next((shape[-1] for shape in shapes if shape), default)
    if not isinstance(cells, Integral) or cells < 2:
        raise ValueError(f"cells must be a whole number, at least 2, but is {cells!r}.")
    dtype = jnp.result_type(float) if dtype is None else jnp.dtype(dtype)
    if dtype not in (jnp.float32, jnp.float64):
        raise ValueError(f"dtype must be float32 or float64, but is {dtype}.")
    return jnp.asarray((np.arange(cells) + 0.5) / cells, dtype)


def _shape(value: Any) -> tuple[int, ...]:
    if isinstance(value, list | tuple):
        return (len(value), *max(map(_shape, value), default=()))
    return np.shape(value)


def _real(name: str, value: Any, dtype: DTypeLike) -> Array:
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a number or an array of numbers: {error}") from None
    if jnp.iscomplexobj(array):
        raise TypeError(f"{name} must be real, but is complex.")
    array = array.astype(dtype)
    return reject(array, ~jnp.isfinite(array), f"{name} holds NaN or infinite values.")


def snapshot_times(times: ArrayLike | None, end: float, count: int, x: Array) -> Float[Array, " M"]:
    """The checked `times`, or else `count` even ones from 0 to `end`."""
    if times is None:
        return jnp.asarray(np.linspace(0, end, count), x.dtype)
    t = _real("times", times, x.dtype)
    if t.ndim != 1 or t.size == 0:
        raise ValueError(
            f"times must list at least one time, as in [0.0, 0.5], but has shape {t.shape}."
        )
    backwards = jnp.diff(t, prepend=0) < 0
    return reject(t, backwards, "times must be in ascending order and not negative.")


def number(name: str, value: ArrayLike, x: Array) -> Float[Array, ""]:
    array = _real(name, value, x.dtype)
    if array.ndim:
        raise ValueError(
            f"{name} must be one number, but has shape {array.shape}. Use jax.vmap for several."
        )
    return array


def on_grid(name: str, profile: Profile, x: Array) -> Float[Array, " N"]:
    array = _real(name, profile(x) if callable(profile) else profile, x.dtype)
    if array.shape not in ((), x.shape):
        raise ValueError(
            f"{name} must have one value for each of the {x.size} cells, "
            f"but has shape {array.shape}."
        )
    return jnp.broadcast_to(array, x.shape)


def positive(name: str, value: Array) -> Array:
    return reject(value, value <= 0, f"{name} must be positive.")
