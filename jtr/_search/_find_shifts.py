"""`find_shifts`: template fitting."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact, Shaped

from jtr._core.checks import as_matrix, check_flag
from jtr._core.columns import map_columns, take_columns
from jtr._core.numerics import abs2, frozen, real_dtype, tolerance, unit_of, wrap
from jtr._core.sharding import keeps_sharding
from jtr._operators import AbstractOperator, Upwind, check_operator
from jtr._search._penalty import Penalty, best_path
from jtr._search._pivots import resolve_pivot
from jtr._search._polygon import Costs, polygon_costs
from jtr._search._subcell import Match, best_cutoff_shift, best_shift, differentiable
from jtr._search._ties import nearest_best


class Criterion(eqx.Module):
    """What makes a shift good."""

    operator: AbstractOperator
    project: bool = eqx.field(static=True, default=False)
    cutoffs: bool = eqx.field(static=True, default=False)
    penalty: Penalty | None = None


@keeps_sharding
def find_shifts(
    A: Shaped[ArrayLike, "N M"],
    pivot: Shaped[ArrayLike, "..."] | int,
    operator: AbstractOperator = Upwind(),
    *,
    project: bool = False,
    cutoffs: bool = False,
    penalty: Penalty | None = None,
    unwrap: bool = True,
) -> Float[Array, " M"]:
    """C(A; b): for each column, the ν that minimises ‖a_j − K(ν) b‖ over all shifts.

    Ties go to the shift closest to 0. Real shifts found without cut-offs are differentiable in
    `A`, the pivot and the operator.

    Args:
        A: snapshots, (N, M).
        pivot: a vector (N,); a column index; a matrix (N, M) with a pivot for each column; or a
            pivot map, M integers that name each column's pivot. Where N = M, integers are a pivot
            map unless `A` holds integers too.
        operator: the family of shifts K.
        project: scale the shifted pivot to fit best, by a factor of either sign.
        cutoffs: scale it, then drop the entries that overshoot the snapshot. This tries every
            whole shift, in O(N²) a column at most, and then samples real shifts near the best.
        penalty: a `Penalty` that makes the path regular.
        unwrap: add to each shift the multiple of the pivot's period that brings it closest to the
            one before. Without it, shifts lie in (−N/2, N/2].
    """
    given, A = A, as_matrix(A)
    criterion = check_criterion(A, operator, project, cutoffs, penalty)
    pivot = resolve_pivot(given, A, pivot)
    return search_columns(A, pivot, criterion, check_flag(unwrap, "unwrap"))


def check_criterion(A: Array, operator: Any, project: Any, cutoffs: Any, penalty: Any) -> Criterion:
    check_operator(operator, len(A))
    project, cutoffs = check_flag(project, "project"), check_flag(cutoffs, "cutoffs")
    if cutoffs and jnp.iscomplexobj(A):
        raise ValueError("Cut-offs need real data, but A is complex. Pass A.real or cutoffs=False.")
    if not isinstance(penalty, Penalty | None):
        raise TypeError(f"penalty must be a jtr.Penalty or None, but is {penalty!r}.")
    return Criterion(operator, project or cutoffs, cutoffs, penalty)


def search_columns(A: Array, pivot: Array, criterion: Criterion, unwrap: bool = True) -> Array:
    """`search` on snapshots held as columns, with pivots from `resolve_pivot`."""
    # Taking the columns first lets indices and profiles share one compiled search.
    return _search_columns(A, _take(A, pivot) if pivot.ndim == 1 else pivot, criterion, unwrap)


@jax.jit
def _take(A: Array, index: Array) -> Array:
    return take_columns(A.T, index).T


@eqx.filter_jit
def _search_columns(A: Array, pivots: Array, criterion: Criterion, unwrap: bool) -> Array:
    return search(A.T, pivots.T, criterion, unwrap)


def search(
    snapshots: Inexact[Array, "M N"],
    pivots: Inexact[Array, "#M N"],
    criterion: Criterion,
    unwrap: bool = True,
) -> Float[Array, " M"]:
    """`find_shifts` without its checks, on snapshots held as rows."""
    operator, size = criterion.operator, snapshots.shape[1]

    def over_columns(function: Any, extra: Any, shared: Any) -> Any:
        """Call `function(criterion, a, b, unit, ...)` on blocks that are scaled to order 1."""

        def block(a: Array, own: Any, extra: Any, b: Any, criterion: Criterion, shared: Any) -> Any:
            b = b if own is None else own
            a_unit, b_unit = unit_of(a, 1), unit_of(b, 1)
            if not criterion.project:
                largest = jnp.maximum(jnp.abs(b).max(), 0 if own is None else jnp.abs(a).max())
                a_unit = b_unit = unit_of(jnp.where(largest > 0, largest, jnp.abs(a).max()))
            return function(criterion, a / a_unit, b / b_unit, a_unit, extra, shared)

        own, single = (None, pivots) if len(pivots) == 1 else (pivots, None)
        width = size * operator.samples_per_cell
        return map_columns(
            block, snapshots, own, extra, width=width, shared=(single, criterion, shared)
        )

    def whole_costs(
        criterion: Criterion, a: Array, b: Array, unit: Array, _: None, common: Array
    ) -> tuple[Array, ...]:
        tables = _whole_costs(frozen(criterion), frozen(a), frozen(b), prune=False)
        return tuple(table * (unit / common) ** 2 for table in tables)

    def fit(
        criterion: Criterion, a: Array, b: Array, unit: Array, path: Array | None, _: None
    ) -> tuple[Array, ...]:
        shifts, flat = _fit_block(frozen(criterion), frozen(a), frozen(b), path)
        if operator.continuous and not criterion.cutoffs:
            shifts = _each(differentiable, criterion, a, b, shifts)
        return shifts, flat

    path = None
    if criterion.penalty is not None:
        common = unit_of(snapshots)
        costs, rounding = over_columns(whole_costs, None, common)
        path = best_path(frozen(criterion.penalty), costs, rounding, frozen(common))
        path = wrap(path, size).astype(real_dtype(snapshots))
    shifts, flat = over_columns(fit, path, None)
    if not unwrap:
        return shifts
    period = jax.vmap(lambda b: operator._period(b, criterion.project))
    periods = map_columns(period, jax.lax.stop_gradient(pivots), width=size)
    return _unwrap(shifts, jnp.broadcast_to(periods, shifts.shape), flat)


def _each(function: Any, criterion: Criterion, a: Array, b: Array, *more: Array) -> Array:
    """Call `function` on the `Match` of each snapshot."""

    def one(a: Array, b: Array, *rest: Array) -> Array:
        return function(Match(criterion.operator, a, b, criterion.project), *rest)

    b, axis = (b[0], None) if len(b) == 1 else (b, 0)
    return jax.vmap(one, (0, axis, *[0] * len(more)))(a, b, *more)


def _polygon(criterion: Criterion, a: Array, b: Array) -> Costs:
    operator = criterion.operator
    return polygon_costs(operator._overlaps(a, b), criterion.project, operator.continuous)


def _whole_costs(criterion: Criterion, a: Array, b: Array, prune: bool) -> tuple[Array, Array]:
    """The cost of every whole shift, up to a constant for each snapshot, and its rounding."""
    if criterion.cutoffs:
        rounding = tolerance(a.dtype) * abs2(a).sum(1, keepdims=True)
        return -criterion.operator._cutoff_gains(a, b, prune), rounding
    costs = _polygon(criterion, a, b)
    return costs.vertices[:, :: criterion.operator.samples_per_cell], costs.rounding


def _is_flat(costs: Array, rounding: Array) -> Bool[Array, " M"]:
    return costs.max(1) - costs.min(1) <= rounding[:, 0]


def _fit_block(
    criterion: Criterion, a: Array, b: Array, path: Array | None
) -> tuple[Float[Array, " M"], Bool[Array, " M"]]:
    """The shifts, within half a cell of `path` if given, and which snapshots prefer none."""
    operator, size = criterion.operator, a.shape[1]
    flat, whole = jnp.zeros(len(a), bool), None
    if path is not None:
        # Halfway between two cells is a tie, which rounding must not decide.
        whole = wrap(jnp.round(path - 0.02 * jnp.sign(path)).astype(int), size).astype(a.dtype)
    elif criterion.cutoffs:
        table, rounding = _whole_costs(criterion, a, b, prune=True)
        whole = wrap(nearest_best(table, rounding), size).astype(a.dtype)
        flat = _is_flat(table, rounding)
    if whole is not None and not operator.continuous:
        return whole, flat

    costs = _polygon(criterion, a, b)
    indifferent = _is_flat(costs.vertices, costs.rounding)
    table = jnp.where(indifferent[:, None], jnp.inf, costs.edges)
    if path is not None:
        step = 1 / operator.samples_per_cell
        middles = (jnp.arange(table.shape[1], dtype=table.dtype) + 0.5) * step
        near = jnp.abs(wrap(middles - path[:, None], size)) < 0.5 + 0.49 * step
        table = jnp.where(near, table, jnp.inf)
    shifts = _each(best_shift, criterion, a, b, table, costs.rounding[:, 0], costs.bulge[:, 0])
    if whole is None:
        return shifts, indifferent
    if path is not None:
        shifts = path + jnp.where(indifferent, 0, jnp.clip(wrap(shifts - path, size), -0.5, 0.5))
    if criterion.cutoffs:
        shifts = _each(best_cutoff_shift, criterion, a, b, whole, shifts[:, None])
    return wrap(shifts, size), flat


def _unwrap(shifts: Array, periods: Array, flat: Array) -> Array:
    """Snapshots that prefer no shift stay at 0, and the path continues past them."""

    def advance(last: Array, column: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        shift, period, skip = column
        # Half a period either way is a tie, which leaves the shift closer to 0.
        turns = (last - shift) / period
        laps = jnp.sign(turns) * jnp.ceil(jnp.abs(turns) - 0.5 - tolerance(shift.dtype))
        added = jnp.where(skip, 0, laps * period)
        return jnp.where(skip, last, shift + added), added

    columns = jax.lax.stop_gradient((shifts, periods, flat))
    return shifts + jax.lax.scan(advance, jnp.zeros((), shifts.dtype), columns)[1]
