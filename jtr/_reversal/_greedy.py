"""`transport_reversal`: the paper's Algorithm 1."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact, Int, Shaped, UInt8

from jtr._core.checks import as_matrix, check_choice, check_count, check_number, is_traced
from jtr._core.columns import map_columns
from jtr._core.memory import require_memory
from jtr._core.numerics import abs2, divide, epsilon, projection_scale, sqrt, tolerance, unit_of
from jtr._core.progress import progress_bar
from jtr._core.sharding import keeps_sharding
from jtr._operators import AbstractOperator, Roll, keeps
from jtr._reversal._pivot_rules import PIVOT_RULES
from jtr._reversal._result import STOP_REASONS, TransportReversal
from jtr._search import Criterion, Penalty, check_criterion, search


class _Settings(eqx.Module):
    criterion: Criterion
    tol: Float[ArrayLike, ""]
    stall_ratio: Float[ArrayLike, ""]
    pivot_rule: str = eqx.field(static=True)


class _State(NamedTuple):
    """The residual and pivot are in multiples of `unit`."""

    residual: Inexact[Array, "M N"]
    energies: Float[Array, " M"]
    pivot: Inexact[Array, " N"]
    column: Int[Array, ""]
    new_pivot: Bool[Array, ""]  # whether the next iteration chooses one
    idle: Int[Array, ""]  # new pivots in a row that gained nothing
    stop: Int[Array, ""]  # an index into STOP_REASONS, which is 0 while the loop runs
    initial: Float[Array, ""]
    unit: Float[Array, ""]


class _Record(NamedTuple):
    """One iteration. It is all zeros for one that did not run."""

    ran: Bool[Array, ""]
    new_pivot: Bool[Array, ""]
    column: Int[Array, ""]
    pivot: Inexact[Array, " N"]
    shifts: Float[Array, " M"]
    scales: Inexact[Array, " M"]
    packed_cutoffs: UInt8[Array, "M bytes"] | None
    residual: Float[Array, ""]


@keeps_sharding
def transport_reversal(
    A: Shaped[ArrayLike, "N M"],
    max_iterations: int = 15,
    *,
    operator: AbstractOperator = Roll(),
    tol: float | None = None,
    pivot_rule: str = "largest",
    stall_ratio: float | None = None,
    penalty: Penalty | None = None,
    cutoffs: bool = True,
    progress: bool | None = None,
) -> TransportReversal:
    """A ≈ Σ_k T(b_k; ν_k, h_k, P_k): subtract shifted, scaled, cut-off pivots one after another.

    The paper's own variant is `pivot_rule="paper", penalty=jtr.Penalty()`.

    Args:
        A: snapshots, (N, M).
        max_iterations: the most iterations to run, K.
        operator: the family of shifts.
        tol: τ₀. Stop once the relative error is at most this. The default is the rounding level.
        pivot_rule: which column of the residual becomes the next pivot. "largest" takes the
            largest; "lookahead" tries eight and keeps the best, at nine times the cost; "paper"
            takes them in order.
        stall_ratio: τ₁. Change the pivot when an iteration leaves more than this fraction of the
            residual's norm. The default is 0.9 for the paper's rule, and otherwise 0: every time.
        penalty: a `Penalty` that makes the paths regular.
        cutoffs: whether to drop the entries of the shifted pivot that overshoot.
        progress: whether to draw a progress bar. By default, only for a person to see.
    """
    A = as_matrix(A)
    max_iterations = check_count(max_iterations, "max_iterations")
    check_choice(pivot_rule, "pivot_rule", PIVOT_RULES)
    if stall_ratio is None:
        stall_ratio = PIVOT_RULES[pivot_rule].stall_ratio
    if tol is None:
        tol = 64 * epsilon(A.dtype)
    settings = _Settings(
        check_criterion(A, operator, True, cutoffs, penalty),
        jnp.asarray(check_number(tol, "tol")),
        jnp.asarray(check_number(stall_ratio, "stall_ratio", 0, 1)),
        pivot_rule,
    )
    require_memory(8 * A.size * A.dtype.itemsize, A, "transport_reversal")
    if is_traced(A, settings):
        return _run_traced(A, settings, max_iterations)

    state = _start(A)
    records: list[_Record] = []
    with progress_bar(progress, "transport reversal", max_iterations) as report:
        while len(records) < max_iterations and not int(state.stop):
            state, record = _iterate(state, settings)
            records.append(record)
            report(len(records), float(record.residual))
    pivots = sum(bool(record.new_pivot) for record in records)
    return _stack_and_collect(state, records, operator, pivots)


@eqx.filter_jit
def _start(A: Array) -> _State:
    unit = unit_of(A)
    residual = A.T / unit
    energies = abs2(residual).sum(1)
    zero = jnp.zeros((), int)
    pivot, initial = jnp.zeros(len(A), A.dtype), sqrt(energies.sum())
    return _State(residual, energies, pivot, zero - 1, zero == 0, zero, zero, initial, unit)


def _subtract(residual: Array, pivot: Array, criterion: Criterion) -> tuple[Array, ...]:
    """Fit the pivot to every snapshot: the new residual, its energies, ν, h and the packed P."""

    def block(a: Array, shifts: Array, pivot: Array, criterion: Criterion) -> tuple[Any, ...]:
        v = jax.vmap(criterion.operator.apply, (None, 0))(pivot, shifts)
        scales = projection_scale(a, v)
        fitted, packed = scales[:, None] * v, None
        if criterion.cutoffs:
            kept = keeps(a, fitted)
            fitted, packed = jnp.where(kept, fitted, 0), jnp.packbits(kept, axis=1)
        # What an exact fit leaves is rounding, which would otherwise decide the later shifts.
        energies = abs2(a - fitted).sum(1)
        left = energies > (16 * epsilon(a.dtype)) ** 2 * abs2(a).sum(1)
        return jnp.where(left[:, None], a - fitted, 0), energies * left, shifts, scales, packed

    shifts = search(residual, pivot[None], criterion)
    return map_columns(block, residual, shifts, width=len(pivot), shared=(pivot, criterion))


@eqx.filter_jit
def _iterate(state: _State, settings: _Settings) -> tuple[_State, _Record]:
    criterion, count = settings.criterion, len(state.residual)
    if criterion.penalty is not None and criterion.penalty.weight is not None:
        weight = criterion.penalty.weight / state.unit / state.unit
        criterion = eqx.tree_at(lambda c: c.penalty.weight, criterion, weight)

    def take(column: Array) -> Array:
        # A masked sum, unlike an index, does not gather a sharded residual.
        return (jnp.arange(count) == column).astype(state.residual.dtype) @ state.residual

    def remainder(column: Array) -> Array:
        return _subtract(state.residual, take(column), criterion)[1].sum()

    rule = PIVOT_RULES[settings.pivot_rule].choose
    column = jax.lax.cond(
        state.new_pivot, lambda: rule(state.energies, state.column, remainder), lambda: state.column
    )
    pivot = jnp.where(state.new_pivot, take(column), state.pivot)
    residual, energies, shifts, scales, packed = _subtract(state.residual, pivot, criterion)

    size = sqrt(energies.sum())
    ratio, error = divide(size, sqrt(state.energies.sum())), divide(size, state.initial)
    gained = ratio < 1 - tolerance(ratio.dtype)
    idle = jnp.where(gained, 0, state.idle + state.new_pivot)
    # A new pivot that gains nothing is chosen again, unless the rule moves on through the columns.
    stalled = (idle >= count) | ((idle > 1) & state.new_pivot & (column == state.column))
    stop = jnp.where(
        error <= settings.tol, STOP_REASONS.index("tol"), stalled * STOP_REASONS.index("stalled")
    )
    new_pivot = (ratio > settings.stall_ratio) | ~gained
    record = _Record(jnp.array(True), state.new_pivot, column, pivot, shifts, scales, packed, error)
    return _State(residual, energies, pivot, column, new_pivot, idle, stop, *state[-2:]), record


@eqx.filter_jit
def _run_traced(A: Array, settings: _Settings, max_iterations: int) -> TransportReversal:
    start = _start(A)
    blank = jax.tree.map(jnp.zeros_like, eqx.filter_eval_shape(_iterate, start, settings)[1])

    def step(state: _State, _: None) -> tuple[_State, _Record]:
        return jax.lax.cond(
            state.stop == 0, lambda: _iterate(state, settings), lambda: (state, blank)
        )

    state, records = jax.lax.scan(step, start, length=max_iterations)
    return _collect(state, records, settings.criterion.operator, max_iterations)


@eqx.filter_jit
def _stack_and_collect(
    state: _State, records: list[_Record], operator: AbstractOperator, pivots: int
) -> TransportReversal:
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *records)
    return _collect(state, stacked, operator, pivots)


def _collect(
    state: _State, records: _Record, operator: AbstractOperator, pivots: int
) -> TransportReversal:
    iterations = records.ran.sum()
    first_uses = jnp.nonzero(records.new_pivot, size=pivots)[0]
    used = jnp.arange(pivots) < records.new_pivot.sum()
    errors = jnp.where(records.ran, records.residual, records.residual[iterations - 1])
    packed = records.packed_cutoffs
    return TransportReversal(
        pivots=jnp.where(used, records.pivot[first_uses].T * state.unit, 0),
        shifts=records.shifts.T,
        scales=records.scales.T,
        packed_cutoffs=None if packed is None else packed.T,
        pivot_index=jnp.cumsum(records.new_pivot) - 1,
        pivot_columns=jnp.where(used, records.column[first_uses], -1),
        residuals=jnp.concatenate([(state.initial > 0).astype(errors.dtype)[None], errors]),
        iterations=iterations,
        stop_code=state.stop,
        operator=operator,
    )
