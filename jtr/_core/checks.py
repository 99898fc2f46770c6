"""Checks of user input. Known values raise `ValueError`; traced ones fail when the code runs."""

import math
import numbers
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Inexact

from jtr._core.sharding import with_automatic_sharding

_SMALL = 2**20  # entries


def is_traced(*trees: Any) -> bool:
    """Whether a JAX transformation hides any of these values, or would hide their results."""
    leaves = [*jax.tree.leaves(trees), jax.lax.stop_gradient(_probe())]
    return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


@jax.jit
def _probe() -> Array:
    return jnp.zeros((), jnp.float32)


def require(value: Array, ok: Bool[ArrayLike, ""], message: str) -> Array:
    """Return `value`, or fail with `message` unless `ok`."""
    if isinstance(ok, jax.core.Tracer):
        # Only a scalar passes through the check, so large arrays are neither copied nor gathered.
        return value * eqx.error_if(jnp.ones((), value.dtype), ~ok, message)
    if not ok:
        raise ValueError(message)
    return value


@jax.jit
def _all_finite(values: Array) -> Bool[Array, ""]:
    return jnp.isfinite(values).all()


def require_finite(values: Array, name: str, advice: str = "") -> Array:
    known = not isinstance(values, jax.core.Tracer) and values.is_fully_replicated
    # NumPy looks through a small array in less time than it takes to compile for its shape.
    small = known and values.size <= _SMALL
    finite = np.isfinite(np.asarray(values)).all() if small else _all_finite(values)
    return require(values, finite, f"{name} contains NaN or infinite values.{advice}")


def as_inexact(values: Any, name: str) -> Inexact[Array, "..."]:
    """A non-empty JAX array of at least single precision; integers become the default float."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. Fill them, or use jtr.decompose.")
    if not isinstance(values, jax.Array):
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values)):
            values = jnp.asarray(values)
        else:
            values = as_numpy(values, name)
    if values.size == 0:
        raise ValueError(f"{name} is empty: its shape is {values.shape}.")
    if jnp.issubdtype(values.dtype, jnp.complexfloating):
        dtype = np.dtype(np.complex64 if values.dtype.itemsize == 8 else np.complex128)
    elif jnp.issubdtype(values.dtype, jnp.floating) and values.dtype.itemsize <= 4:
        dtype = np.dtype(np.float32)
    else:
        dtype = np.dtype(np.float64)
    dtype = jax.dtypes.canonicalize_dtype(dtype)
    if isinstance(values, jax.Array):
        return with_automatic_sharding(values).astype(dtype)
    try:
        with np.errstate(over="raise", under="ignore"):
            return jax.device_put(values.astype(dtype, copy=False))
    except FloatingPointError:
        raise ValueError(
            f"{name} has values too large for {dtype}. Rescale it, or turn on float64 with "
            "jax.config.update('jax_enable_x64', True)."
        ) from None


def as_numpy(values: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array of numbers.") from error
    if array.dtype.kind == "V" and jnp.issubdtype(array.dtype, jnp.floating):  # Such as bfloat16.
        return array.astype(np.float32)
    if array.dtype.kind not in "biufc":
        what = f"of {array.dtype}" if isinstance(values, np.ndarray) else type(values).__name__
        hint = " Pass its .values." * eqx.is_array(getattr(values, "values", None))
        raise TypeError(f"{name} must be an array of numbers, not {what}.{hint}")
    return array


def as_finite(values: Any, name: str) -> Inexact[Array, "..."]:
    return require_finite(as_inexact(values, name), name)


def as_real(values: Any, name: str) -> Inexact[Array, "..."]:
    array = as_finite(values, name)
    if jnp.iscomplexobj(array):
        raise ValueError(f"{name} must be real, but is complex.")
    return array


def as_matrix(values: Any) -> Inexact[Array, "N M"]:
    array = as_inexact(values, "A")
    if array.ndim != 2:
        hint = " For one snapshot, pass A[:, None]." if array.ndim == 1 else ""
        raise ValueError(
            f"A must be a 2D array of shape (cells, snapshots), but has shape {array.shape}.{hint}"
        )
    return require_finite(array, "A")


def check_shape(array: Any, shape: tuple[int, ...], name: str, meaning: str) -> None:
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, {meaning}, but has shape {array.shape}.")


def check_count(value: Any, name: str, least: int = 1) -> int:
    """An integer option that fixes a shape, and so cannot be traced."""
    if isinstance(value, jax.core.Tracer):
        raise TypeError(f"{name} fixes a shape, so it must be static under jit and vmap.")
    if isinstance(value, (np.ndarray, jax.Array)) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, but is {value!r}.")
    return int(value)


def check_number(value: Any, name: str, low: float = 0.0, high: float = math.inf) -> Any:
    """A finite real option in [low, high], as a float unless it is traced."""
    bounds = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
    message = f"{name} must be a finite number {bounds}"
    if isinstance(value, jax.core.Tracer):
        value = jnp.asarray(value, float)
        check_shape(value, (), name, "one number")
        return require(value, jnp.isfinite(value) & (low <= value) & (value <= high), message)
    if isinstance(value, (np.ndarray, jax.Array)) and value.ndim == 0:
        value = value.item()
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and math.isfinite(value) and low <= value <= high):
        raise ValueError(f"{message}, but is {value!r}.")
    return float(value)


def check_single(model: Any) -> None:
    """Refuse results that `vmap` has stacked."""
    if np.ndim(model.error):
        raise ValueError(
            "The model is a batch of results. Use it under jax.vmap, or pick one with "
            "jax.tree.map(lambda x: x[k], model)."
        )


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise ValueError(f"{name} must be True or False, but is {value!r}.")
    return bool(value)


def check_choice(value: Any, name: str, choices: Any) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{name} must be one of {listed}, but is {value!r}.")
