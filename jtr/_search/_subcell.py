"""From a table of approximate costs to the exact best shift of one snapshot."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact

from jtr._core.numerics import abs2, divide, epsilon, inner, projection_scale, tolerance, wrap
from jtr._operators import AbstractOperator, keeps
from jtr._search._polygon import edge_optimum
from jtr._search._ties import nearest_best

_MOST_EDGES = 128
_MOST_NEWTON_STEPS = 60


class Match(NamedTuple):
    """The problem of matching the shifted pivot `b` to the snapshot `a`."""

    operator: AbstractOperator
    a: Inexact[Array, " N"]
    b: Inexact[Array, " N"]
    project: bool

    def distance2(self, v: Inexact[Array, " N"]) -> Float[Array, ""]:
        return abs2(self.a - (projection_scale(self.a, v) if self.project else 1) * v).sum()

    def cost(self, nu: Float[Array, ""]) -> Float[Array, ""]:
        return self.distance2(self.operator.apply(self.b, nu))

    def cutoff_cost(self, nu: Float[Array, ""]) -> Float[Array, ""]:
        v = self.operator.apply(self.b, nu)
        c = projection_scale(self.a, v) * v
        return abs2(self.a - jnp.where(keeps(self.a, c), c, 0)).sum()

    def slope(self, nu: Float[Array, ""]) -> Float[Array, ""]:
        return jax.jvp(self.cost, (nu,), (jnp.ones_like(nu),))[1]

    def slope_and_curvature(self, nu: Float[Array, ""]) -> tuple[Array, Array]:
        return jax.jvp(self.slope, (nu,), (jnp.ones_like(nu),))


def best_shift(match: Match, costs: Float[Array, " K"], rounding: Array, bulge: Array) -> Array:
    """Solve the edges of the orbit polygon exactly, best first, until no other can win.

    The table `costs` differs from the truth by `rounding` and by the `bulge` of the orbit from
    its polygon. Edges with an infinite cost are left out.
    """
    operator, size = match.operator, len(match.a)
    step = 1 / operator.samples_per_cell
    equal = tolerance(costs.dtype) / 4 * jnp.sqrt(abs2(match.a).sum())

    def promising(state: tuple[Array, ...]) -> Bool[Array, ""]:
        costs, _, distance, tried = state
        return (costs.min() - rounding < (distance + bulge) ** 2) & (tried < _MOST_EDGES)

    def try_next(state: tuple[Array, ...]) -> tuple[Array, ...]:
        costs, best, best_distance, tried = state
        edge = nearest_best(costs, rounding, edges=operator.continuous)
        start = wrap(edge.astype(costs.dtype) * step + step / 2, size) - step / 2
        nu, distance = _solve_edge(match, start, step)
        nu = wrap(nu, size)
        # Two points of one edge are no tie, but mirror images either side of a vertex are.
        low, high = jnp.minimum(nu, best) / step, jnp.maximum(nu, best) / step
        same_dip = (high - low < 0.999) & (jnp.ceil(low + 1e-3) >= high - 1e-3)
        nearer = jnp.abs(nu) - 0.01 * (nu > 0) < jnp.abs(best) - 0.01 * (best > 0) - 0.005
        margin = jnp.where(same_dip, 0, jnp.where(nearer, equal, -equal))
        better = distance < best_distance + margin
        return (
            costs.at[edge].set(jnp.inf),
            jnp.where(better, nu, best),
            jnp.where(better, distance, best_distance),
            tried + 1,
        )

    zero = jnp.zeros((), costs.dtype)
    start: tuple[Array, ...] = (costs, zero, zero + jnp.inf, jnp.zeros((), int))
    return jax.lax.while_loop(promising, try_next, start)[1]


def _solve_edge(match: Match, start: Array, step: float) -> tuple[Array, Array]:
    """The best shift from `start` to `start + step`, and its distance."""
    operator, a, b, _ = match
    if not operator.continuous:
        return start, jnp.sqrt(match.cost(start))
    pieces = 1 if operator.polygonal else operator._pieces
    grid = jnp.arange(pieces + 1, dtype=start.dtype) / pieces
    v = jax.vmap(operator.apply, (None, 0))(b, start + step * grid)
    solved = jax.vmap(lambda first, last: _solve_chord(match, first, last))(v[:-1], v[1:])
    piece = solved[1].argmin()
    t, distance, resolution = (values[piece] for values in solved)
    low, width = start + step * grid[piece], step / pieces
    nu = low + width * t
    if operator.polygonal:
        return nu, distance

    precision = width * resolution + 2 * epsilon(t.dtype) * jnp.abs(nu)
    bracket = jnp.maximum(low - width, start), jnp.minimum(low + 2 * width, start + step)
    options = jnp.stack([_newton(match, nu, *bracket, precision), nu])
    distances = jnp.sqrt(jax.vmap(match.cost)(options))
    worse = distances[0] > distances[1] + 4 * epsilon(t.dtype) * jnp.sqrt(abs2(a).sum())
    return options[worse.astype(int)], distances[worse.astype(int)]


def _solve_chord(match: Match, v: Array, end: Array) -> tuple[Array, Array, Array]:
    """The best t in [0, 1] on the line from `v` to `end`, its distance, and t's rounding error."""
    e = end - v
    norm, edge = abs2(v).sum(), abs2(e).sum()
    norm_step = 2 * inner(v, e).real + edge
    t = edge_optimum(inner(v, match.a), inner(e, match.a), norm, norm_step, edge, match.project)
    if match.project:
        options = jnp.stack([t, jnp.zeros_like(t), jnp.ones_like(t)])
        t = options[jax.vmap(lambda t: match.distance2(v + t * e))(options).argmin()]
    resolution = jnp.minimum(4 * epsilon(t.dtype) * jnp.sqrt(divide(norm, edge)), 0.01)
    t = jnp.where(jnp.abs(t - jnp.round(t)) <= resolution, jnp.round(t), t)
    return t, jnp.sqrt(match.distance2(v + t * e)), resolution


def _newton(match: Match, nu: Array, low: Array, high: Array, precision: Array) -> Array:
    """Newton's method inside a shrinking bracket, which also closes in on a kink or an end."""

    def unfinished(state: tuple[Array, ...]) -> Bool[Array, ""]:
        return (state[3] > precision) & (state[4] < _MOST_NEWTON_STEPS)

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        nu, low, high, _, steps = state
        slope, curvature = match.slope_and_curvature(nu)
        low, high = jnp.where(slope < 0, nu, low), jnp.where(slope > 0, nu, high)
        newton = nu - divide(slope, curvature)
        converged = (curvature > 0) & (jnp.abs(newton - nu) <= precision) | (slope == 0)
        inside = (curvature > 0) & (low < newton) & (newton < high)
        reach = jnp.where(steps % 2 == 0, 0.999, 0.5).astype(nu.dtype)
        fallback = nu + reach * (jnp.where(slope > 0, low, high) - nu)
        new = jnp.where(converged, nu, jnp.where(inside, newton, fallback))
        return new, low, high, jnp.abs(new - nu), steps + 1

    start: tuple[Array, ...] = (nu, low, high, jnp.full_like(nu, jnp.inf), jnp.zeros((), int))
    return jax.lax.while_loop(unfinished, advance, start)[0]


def best_cutoff_shift(match: Match, whole: Array, others: Float[Array, " C"]) -> Float[Array, ""]:
    """The best of the shifts `others` and of ever finer samples within half a cell of `whole`.

    The cost with cut-offs jumps wherever an entry enters the mask, so no slope can guide this.
    """
    equal = tolerance(whole.dtype) * abs2(match.a).sum()

    def best_of(options: Array) -> Array:
        costs = jax.lax.map(match.cutoff_cost, options)
        return options[jnp.argmax(costs <= costs.min() + equal)]

    offsets = jnp.array([0, 1, -1, 2, -2, 3, -3, 4, -4], whole.dtype)

    def zoom(nu: Array, spacing: Array) -> tuple[Array, None]:
        return best_of(jnp.clip(nu + spacing * offsets, whole - 0.5, whole + 0.5)), None

    sampled = jax.lax.scan(zoom, whole, jnp.array([1 / 8, 1 / 64], whole.dtype))[0]
    return best_of(jnp.concatenate([whole[None], others, sampled[None]]))


@eqx.filter_custom_jvp
def differentiable(match: Match, nu: Float[Array, ""]) -> Float[Array, ""]:
    """`nu`, with the derivatives that keep the cost's slope at zero as the data change.

    A shift held at a kink or at a bound, or one that is not determined, has derivative zero.
    """
    return nu


@differentiable.def_jvp
def _differentiable_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    match, nu = primals[0], differentiable(*primals)
    slope, curvature = match.slope_and_curvature(nu)
    change = eqx.filter_jvp(lambda match: match.slope(nu), (match,), tangents[:1])[1]
    eps = epsilon(nu.dtype)
    curved = curvature > eps**1.5 * abs2(match.a).sum()
    level = jnp.abs(slope) <= (10 * eps**0.5 + 4 * eps * jnp.abs(nu)) * curvature
    return nu, change * divide(-1, jnp.where(curved & level, curvature, 0))
