"""From a path of whole cells to the real path near it that a penalty on bends prefers."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jtr._core.numerics import epsilon, wrap

_NEWTON_STEPS = 12
_STEP_LENGTHS = 0.0, 1.0, 0.5, 0.2, 0.05
_REACH = 3.0  # The cells by which a snapshot's own cost may ask to move in one step.


def relax(
    costs: Float[Array, "M N"], weights: Float[Array, " M"], path: Int[Array, " M"]
) -> Float[Array, " M"]:
    """Lower Σ cost_j(ν_j) + λ_j |Δ²ν_j|² by Newton's method, on a quadratic spline of the costs.

    A path made of listed speeds lags behind a wave whose speed lies between two of them, by a part
    of the wave's width. Over real paths, every steady speed is free.
    """
    size, weights = costs.shape[1], weights[2:]
    bends = wrap(jnp.diff(path, 2), size).astype(costs.dtype)

    def spline(offsets: Array) -> tuple[Array, Array, Array]:
        nearest = jnp.round(offsets)
        cells = (path + nearest.astype(int))[:, None] + jnp.arange(-1, 2)
        left, middle, right = jnp.take_along_axis(costs, cells % size, axis=1).T
        part, slope, curvature = offsets - nearest, (right - left) / 2, left - 2 * middle + right
        value = middle + slope * part + curvature / 2 * (part**2 + 0.25)
        return value, slope + curvature * part, curvature

    def penalty(offsets: Array) -> Array:
        return (weights * (bends + jnp.diff(offsets, 2)) ** 2).sum()

    def step(_: Array, offsets: Array) -> Array:
        _, slope, curvature = spline(offsets)
        curvature = jnp.maximum(curvature, jnp.abs(slope) / _REACH)
        change = _solve(curvature, 2 * weights, -slope - jax.grad(penalty)(offsets))
        lengths = jnp.array(_STEP_LENGTHS, costs.dtype)[:, None]
        trials = offsets + lengths * jnp.where(jnp.isfinite(change), change, 0)
        return trials[jax.vmap(lambda o: spline(o)[0].sum() + penalty(o))(trials).argmin()]

    return path + jax.lax.fori_loop(0, _NEWTON_STEPS, step, jnp.zeros(len(path), costs.dtype))


def _solve(diagonal: Array, weights: Array, right: Array) -> Array:
    """Solve (diag(diagonal) + Dᵀ diag(weights) D) x = right, where D takes second differences."""
    first, middle, last = (jnp.pad(weights, (k, 2 - k)) for k in range(3))
    # The ridge holds still a stretch of snapshots that prefer no shift.
    main = diagonal + (first + 4 * middle + last) * (1 + 4 * epsilon(right.dtype))
    bands = main, -2 * (middle + last), last  # Of the diagonal, and one and two to its left.

    def eliminate(above: tuple, row: tuple) -> tuple[tuple, tuple]:
        (pivot2, y2), (pivot1, near1, y1) = above
        entry, near, far, value = row
        near = (near - far * near1) / pivot1
        far = far / pivot2
        pivot = entry - near**2 * pivot1 - far**2 * pivot2
        pivot, y = jnp.where(pivot > 0, pivot, 1), value - near * y1 - far * y2
        return ((pivot1, y1), (pivot, near, y)), (near, far, y / pivot)

    def substitute(owed: tuple, row: tuple) -> tuple[tuple, Array]:
        near, far, value = row
        x = value - owed[0]
        return (owed[1] + near * x, far * x), x

    zero, one = jnp.zeros((), right.dtype), jnp.ones((), right.dtype)
    rows = jax.lax.scan(eliminate, ((one, zero), (one, zero, zero)), (*bands, right))[1]
    return jax.lax.scan(substitute, (zero, zero), rows, reverse=True)[1]
