"""Paths of shifts through a table of costs, with a penalty on first or second differences."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, Real

from jtr._core.checks import as_real, check_count, check_flag, check_number
from jtr._core.columns import scan_in_order
from jtr._core.numerics import divide, wrap
from jtr._search._relax import relax
from jtr._search._ties import nearest_best

_STEPS_AT_ONCE = 16
_SPEEDS_EACH_WAY = 16


class Penalty(eqx.Module):
    """Adds λ |Δν_j|² (order 1) or λ |Δ²ν_j|² (order 2) to the cost of snapshot j.

    Differences are periodic. The penalty picks a path, and each shift is then fitted within half a
    cell of it.

    Args:
        weight: λ, in the units of the squared data. The default adapts to the range C_j of each
            snapshot's cost, and so to the data's scale: 2.5 C_j/N² for order 1, 3 C_j for order 2.
        order: 1 favours small steps, as in the paper. 2 favours a steady speed, so paths go
            straight through crossings.
        whole_path: minimise the sum over all snapshots by dynamic programming, instead of one
            snapshot after another as in the paper. Order 2 always does.
        speeds: the speeds, in cells a snapshot, among which order 2 chooses; Δ²ν is the change of
            speed. By default it chooses among 33 that cover twice the data's own, and then
            adjusts the path over all real speeds. In a list of your own, fractions matter: with
            whole speeds alone, a steady 0.8 pays for every fifth step.
    """

    weight: Any
    speeds: Float[Array, " V"] | None
    order: int = eqx.field(static=True)
    whole_path: bool = eqx.field(static=True)

    def __init__(
        self,
        weight: float | None = None,
        *,
        order: int = 1,
        whole_path: bool | None = None,
        speeds: Float[ArrayLike, " V"] | None = None,
    ) -> None:
        self.weight = None if weight is None else jnp.asarray(check_number(weight, "weight"))
        self.order = check_count(order, "order")
        if self.order > 2:
            raise ValueError(f"order must be 1 or 2, but is {order}.")
        self.whole_path = order == 2 if whole_path is None else check_flag(whole_path, "whole_path")
        if order == 2 and not self.whole_path:
            raise ValueError(
                "order=2 needs whole_path=True: a crossing is settled by what follows."
            )
        self.speeds = None if speeds is None else as_real(speeds, "speeds")
        if self.speeds is not None and (order != 2 or self.speeds.ndim != 1):
            raise ValueError("speeds must be a list of numbers, and goes with order=2.")


def best_path(
    penalty: Penalty, costs: Float[Array, "M N"], rounding: Float[Array, "M 1"], unit: Array
) -> Real[Array, " M"]:
    """The shift of each snapshot, modulo N. The costs are those of the data over `unit`."""
    count, size = costs.shape
    costs = costs - costs.min(1, keepdims=True)
    spread = jnp.where(costs.max(1) > rounding[:, 0], costs.max(1), 0)
    # A snapshot that prefers no shift would otherwise let the path jump there for free.
    spread = jnp.where(
        spread > 0, spread, divide(spread.sum(), (spread > 0).sum(dtype=costs.dtype))
    )
    gentle = 2.5 * spread / size**2
    weights = gentle if penalty.order == 1 else 3 * spread
    if penalty.weight is not None:
        weights = jnp.full(count, penalty.weight / unit / unit, costs.dtype)
        weights = jnp.minimum(weights, jnp.sqrt(jnp.finfo(costs.dtype).max))
    if penalty.order == 1:
        solve = _least_steps if penalty.whole_path else _column_by_column
        return solve(costs, weights, rounding)
    if count < 3:
        return nearest_best(costs, rounding)
    if penalty.speeds is not None:
        return _least_bends(costs, weights, rounding.max(), penalty.speeds.astype(costs.dtype))
    speeds = _likely_speeds(wrap(jnp.diff(_column_by_column(costs, gentle, rounding)), size))
    path = _least_bends(costs, weights, rounding.max(), speeds.astype(costs.dtype))
    return relax(costs, weights, path)


def _likely_speeds(steps: Int[Array, " M"]) -> Float[Array, " V"]:
    """Evenly spaced speeds, as close together as the steps of a first, rough path allow."""
    fast = jnp.maximum(jnp.sort(jnp.abs(steps))[4 * (len(steps) - 1) // 5], 1)
    spacing = jnp.minimum(2 ** jnp.ceil(jnp.log2(2 * fast / _SPEEDS_EACH_WAY)), 1)
    centre = jnp.where(fast > _SPEEDS_EACH_WAY - 2, jnp.sort(steps)[len(steps) // 2], 0)
    return centre + spacing * jnp.arange(-_SPEEDS_EACH_WAY, _SPEEDS_EACH_WAY + 1)


def _column_by_column(costs: Array, weights: Array, rounding: Array) -> Array:
    size = costs.shape[1]

    def choose(last: Array, column: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        cost, weight, tie = column
        step = wrap(jnp.arange(size) - last, size).astype(cost.dtype)
        shift = nearest_best(cost + weight * step**2, tie)
        return shift, shift

    return scan_in_order(choose, jnp.zeros((), int), (costs, weights.at[0].set(0), rounding))[1]


def _least_steps(costs: Array, weights: Array, rounding: Array) -> Array:
    """Exact dynamic programming over shifts, in O(N²) time and O(N) memory a snapshot."""
    size = costs.shape[1]
    blocks = -(-size // _STEPS_AT_ONCE)

    def price(step: Array, weight: Array) -> Array:
        return weight * wrap(step, size).astype(costs.dtype) ** 2

    def backward(ahead: Array, column: tuple[Array, Array]) -> tuple[Array, Array]:
        cost, weight = column
        onward = cost + ahead - ahead.min()
        unrolled = jnp.pad(onward, (0, blocks * _STEPS_AT_ONCE), mode="wrap")

        def improve(block: Array, best: Array) -> Array:
            first = block * _STEPS_AT_ONCE
            window = jax.lax.dynamic_slice(unrolled, (first,), (size + _STEPS_AT_ONCE,))
            for i in range(_STEPS_AT_ONCE):
                best = jnp.minimum(best, window[i : i + size] + price(first + i, weight))
            return best

        return jax.lax.fori_loop(0, blocks, improve, onward), onward

    end = jnp.zeros(size, costs.dtype)
    onward = scan_in_order(backward, end, (costs, weights), reverse=True)[1]
    return _column_by_column(onward, weights, jnp.full_like(rounding, rounding.max()))


def _least_bends(costs: Array, weights: Array, rounding: Array, speeds: Array) -> Array:
    """Dynamic programming over (speed, shift). A fractional speed mixes two whole steps."""
    count, size = costs.shape
    bends = wrap(speeds[:, None] - speeds, size) ** 2
    travelled = jnp.floor(jnp.arange(count, dtype=costs.dtype)[:, None] * speeds + 0.5)
    steps = jnp.diff(travelled, axis=0, prepend=0).astype(int)
    # A slight penalty on speed settles ties, such as mirror images, whatever the rounding.
    bias = rounding * jnp.argsort(jnp.argsort(jnp.abs(speeds) - 1e-3 * (speeds > 0)))[:, None]
    small = jnp.uint8 if len(speeds) <= 256 else jnp.int32

    def backward(ahead: Array, column: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        cost, weight, step = column
        onward = jax.vmap(jnp.roll)(cost + ahead - ahead.min(), -step) + bias

        def improve(speed: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            best, choice = state
            option = onward[speed] + weight * bends[speed][:, None]
            better = option < best - rounding / 4
            return jnp.where(better, option, best), jnp.where(better, speed.astype(small), choice)

        start = jnp.full_like(onward, jnp.inf), jnp.zeros(onward.shape, small)
        return jax.lax.fori_loop(jnp.int32(0), jnp.int32(len(speeds)), improve, start)

    # The first snapshot takes no step, and the second none that could be a bend.
    end = jnp.zeros((len(speeds), size), costs.dtype)
    columns = costs, jnp.where(jnp.arange(count) < 2, 0, weights), steps
    totals, choices = scan_in_order(backward, end, columns, reverse=True)

    def forward(state: tuple[Array, Array], column: tuple) -> tuple[tuple[Array, Array], Array]:
        choice, step = column
        speed = choice[state].astype(int)
        shift = (state[1] + step[speed]) % size
        return (speed, shift), shift

    first = jnp.zeros((), int), nearest_best(totals[0], rounding / 4)
    return scan_in_order(forward, first, (choices, steps))[1]
