"""`shift` and `transport`."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Inexact, Shaped

from jtr._core.checks import as_finite, as_real, check_flag, check_shape
from jtr._core.columns import map_columns
from jtr._core.numerics import real_dtype
from jtr._core.sharding import keeps_sharding
from jtr._operators._base import AbstractOperator, check_operator
from jtr._operators._upwind import Upwind

_CACHED_ENTRIES = 2**19
_CACHE_LINE = 64  # bytes


@keeps_sharding
def shift(
    u: Shaped[ArrayLike, "*grid"],
    nu: Shaped[ArrayLike, "*axes"],
    operator: AbstractOperator = Upwind(),
) -> Inexact[Array, "*grid"]:
    """K(ν) u: move one snapshot by `nu` cells towards higher indices, periodically.

    On a grid of D > 1 dimensions `nu` has shape (D,).
    """
    u, nu = as_finite(u, "u"), as_real(nu, "nu")
    if u.ndim == 0:
        raise ValueError("u must be an array with one value a cell, but is a scalar.")
    meaning = "one shift for each axis of u (jtr.transport takes one for each snapshot)"
    check_shape(nu, () if u.ndim == 1 else (u.ndim,), "nu", meaning)
    check_operator(operator, *u.shape)
    return _shift(operator, u, nu)


@keeps_sharding
def transport(
    A: Shaped[ArrayLike, "..."],
    nu: Shaped[ArrayLike, "M *axes"],
    operator: AbstractOperator = Upwind(),
    *,
    scales: Shaped[ArrayLike, " M"] | None = None,
    cutoffs: Shaped[ArrayLike, "..."] | None = None,
    fields: bool = False,
) -> Inexact[Array, "*grid M"]:
    """T(A; ν, h, P): column j of the result is h_j ρ_j ⊙ K(ν_j) a_j.

    Args:
        A: snapshots of shape (*grid, M), or one profile (N,) to use for every column.
        nu: shifts in cells, (M,), or (M, D) on a grid of D > 1 dimensions.
        operator: the family of shifts K.
        scales: the factors h, (M,).
        cutoffs: the masks ρ, shaped like the result.
        fields: whether the first axis of `A` lists fields that share the shifts.
    """
    A, nu = as_finite(A, "A"), as_real(nu, "nu")
    fields = check_flag(fields, "fields")
    if A.ndim < 1 + fields or nu.ndim == 0:
        raise ValueError(
            f"A must have shape (cells, snapshots) and nu one shift a snapshot, but their shapes "
            f"are {A.shape} and {nu.shape}. jtr.shift moves one snapshot."
        )
    shape = (*A.shape, len(nu)) if A.ndim == 1 + fields else A.shape
    grid, count = shape[fields:-1], shape[-1]
    check_shape(nu, (count,) if len(grid) == 1 else (count, len(grid)), "nu", "one a snapshot")
    check_operator(operator, *grid)
    if scales is not None:
        scales = as_finite(scales, "scales")
        check_shape(scales, (count,), "scales", "one a snapshot")
    if cutoffs is not None:
        cutoffs = as_real(cutoffs, "cutoffs")
        check_shape(cutoffs, shape, "cutoffs", "that of the result")
    return _transport(operator, A, nu, scales, cutoffs, shape)


def shift_grid(operator: AbstractOperator, u: Array, nu: Float[Array, "*axes"]) -> Array:
    """Shift the last axes of `u`, one for each entry of `nu`."""
    nu = jnp.atleast_1d(nu).astype(real_dtype(u))
    for axis in range(-len(nu), 0):
        u = jnp.apply_along_axis(operator.apply, axis, u, nu[axis])
    return u


def shift_columns(operator: AbstractOperator, A: Array, nu: Float[Array, "M *axes"]) -> Array:
    """`transport` without its checks."""
    in_strips = A.ndim == 2 and A.size > _CACHED_ENTRIES and jax.default_backend() == "cpu"

    def block(snapshots: Array, shifts: Array, operator: AbstractOperator) -> Array:
        if in_strips:
            return _shift_strips(operator, snapshots.T, shifts).T
        return jax.vmap(shift_grid, (None, 0, 0))(operator, snapshots, shifts)

    width = 1 if in_strips else A.size // len(nu)
    moved = map_columns(block, jnp.moveaxis(A, -1, 0), nu, width=width, shared=(operator,))
    return jnp.moveaxis(moved, 0, -1)


_shift_matrix = jax.vmap(shift_grid, (None, 1, 0), 1)


@eqx.filter_custom_jvp
def _shift_strips(
    operator: AbstractOperator, A: Inexact[Array, "N M"], nu: Float[Array, " M"]
) -> Inexact[Array, "N M"]:
    """Shift strips of columns one cache line wide, so that each line is read from memory once."""
    width = min(_CACHE_LINE // A.dtype.itemsize, len(nu))

    def cut(values: Array, strip: Any) -> Array:
        return jax.lax.dynamic_slice_in_dim(values, strip * width, width, -1)

    # Carrying the next strip stops the compiler from fusing its copy into the scattered reads.
    def step(strip: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        moved = _shift_matrix(operator, state[1], cut(nu, strip))
        result = jax.lax.dynamic_update_slice_in_dim(state[0], moved, strip * width, 1)
        return result, cut(A, strip + 1)

    start = jax.lax.empty(A.shape, A.dtype), cut(A, 0)
    return jax.lax.fori_loop(0, -(-len(nu) // width), step, start)[0]


@_shift_strips.def_jvp
def _shift_strips_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # The transpose of the loop would pass over the whole matrix once for each strip.
    return eqx.filter_jvp(_shift_matrix, primals, tangents)


_shift = eqx.filter_jit(shift_grid)


@eqx.filter_jit
def _transport(
    operator: AbstractOperator, A: Array, nu: Array, scales: Any, cutoffs: Any, shape: tuple
) -> Array:
    if A.shape != shape:
        A = jnp.broadcast_to(A[..., None], shape)
    moved = shift_columns(operator, A, nu)
    if scales is not None:
        moved = moved * scales.astype(jnp.result_type(A, 1j if jnp.iscomplexobj(scales) else 1.0))
    return moved if cutoffs is None else moved * cutoffs.astype(real_dtype(A))
