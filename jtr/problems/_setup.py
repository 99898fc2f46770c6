"""From a solver's keywords to checked arrays."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float

from jtr._core.checks import as_real, check_count, require

Profile = ArrayLike | Callable[[Array], Any]
"""A number, one value for each cell, or a function of the cell centres that gives either."""


def gaussian(x: Array, centre: ArrayLike, width: ArrayLike) -> Array:
    return jnp.exp(-(((x - centre) / width) ** 2))


def cell_centres(
    cells: int | None, default: int, dtype: DTypeLike | None, *profiles: Profile | None
) -> Float[Array, " N"]:
    """The grid. Without `cells`, the first array among `profiles` sets its size."""
    if cells is None:
        shapes = (_shape(p) for p in profiles if p is not None and not callable(p))
        cells = next((shape[-1] for shape in shapes if shape), default)
    cells = check_count(cells, "cells", least=2)
    dtype = jnp.result_type(float) if dtype is None else jnp.dtype(dtype)
    if dtype not in (jnp.float32, jnp.float64):
        raise ValueError(f"dtype must be float32 or float64, but is {dtype}.")
    return jnp.asarray((np.arange(cells) + 0.5) / cells, dtype)


def _shape(value: Any) -> tuple[int, ...]:
    if isinstance(value, list | tuple):
        return (len(value), *max(map(_shape, value), default=()))
    return np.shape(value)


def _real(name: str, value: Any, dtype: DTypeLike) -> Array:
    return as_real(value, name).astype(dtype)


def snapshot_times(times: ArrayLike | None, end: float, count: int, x: Array) -> Float[Array, " M"]:
    """The checked `times`, or else `count` even ones from 0 to `end`."""
    if times is None:
        return jnp.asarray(np.linspace(0, end, count), x.dtype)
    t = _real("times", times, x.dtype)
    if t.ndim != 1:
        raise ValueError(
            f"times must list at least one time, as in [0.0, 0.5], but has shape {t.shape}."
        )
    ascending = jnp.all(jnp.diff(t, prepend=0) >= 0)
    return require(t, ascending, "times must be in ascending order and not negative.")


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
    return require(value, jnp.all(value > 0), f"{name} must be positive.")
