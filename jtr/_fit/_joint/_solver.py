"""The Levenberg–Marquardt iteration."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jtr._core.compiling import quick_jit
from jtr._core.numerics import abs2, epsilon
from jtr._fit._joint._linearised import as_real, linearised
from jtr._fit._joint._penalties import penalty
from jtr._fit._joint._problem import Problem, Unknowns
from jtr._fit._joint._step import gauss_newton_step, plus

_DAMPING = 1e-2  # at the start
_MOST_STEPS, _MOST_ITERATIONS = 200, 40  # and of conjugate gradients in each


def rounding_misfit(dtype: Any) -> float:
    """What rounding leaves of an exact fit, at the least."""
    return (8 * epsilon(dtype)) ** 2


class Iterate(NamedTuple):
    x: Unknowns
    misfits: Float[Array, " C"]  # each field's share of the squared relative error at x
    score: Float[Array, ""]  # log(misfit) and the penalties
    stiffness: Float[Array, " Q"]
    grams: Float[Array, "M S S"]  # the curvature of the misfit in each real state
    step: Unknowns  # the next to try
    promise: Float[Array, ""]  # its gain in misfit
    damping: Float[Array, ""]


def first_iterate(x: Unknowns, xp: Any = jnp, damping: Any = np.inf) -> Iterate:
    """One whose step is 0, so that `advance` begins by measuring `x`."""
    dtype, zero = x.coordinates.dtype, jax.tree.map(xp.zeros_like, x)
    large, damping = xp.asarray(np.inf, dtype), xp.asarray(3 * min(damping, _DAMPING), dtype)
    misfits, stiffness = xp.ones(len(x.level), dtype), xp.zeros(x.coordinates.shape[1], dtype)
    size = as_real(*x[3:], xp).shape[1]
    grams = xp.zeros((len(x.coordinates), size, size), dtype)
    return Iterate(x, misfits, large, stiffness, grams, zero, large, damping)


@quick_jit
def advance(problem: Problem, state: Iterate, most: Any) -> Iterate:
    """Try the step. If it is better, plan the next from there, and otherwise shorten it."""
    x = plus(state.x, 1, state.step)
    near = linearised(problem, x)
    misfits = problem.by_field(problem.weighted(abs2(near.residual))) / problem.energy()
    misfit, stiffness = misfits.sum() + rounding_misfit(misfits.dtype), near.stiffness(x)
    both = jnp.stack([state.stiffness, stiffness])
    compared, score = jnp.log(misfit) + jax.vmap(lambda s: penalty(problem, x, s))(both)
    better = compared < state.score
    # The damping falls only while the steps keep their promises.
    kept = state.misfits.sum() * -jnp.expm1(compared - state.score) > 0.25 * state.promise
    damping = state.damping * jnp.where(kept | jnp.isinf(state.score), 1 / 3, 1)
    step, promise = gauss_newton_step(problem, x, near, misfit, damping, better * most)
    grams = near.grams / problem.energy()
    onward = Iterate(x, misfits, score, stiffness, grams, step, promise, damping)
    shorter = state._replace(
        step=jax.tree.map(lambda v: v / 3, state.step),
        promise=state.promise / 3,
        damping=4 * state.damping,
    )
    return jax.tree.map(lambda *pair: jnp.where(better, *pair), onward, shorter)


def converged(problem: Problem, x: Unknowns, enough: Array) -> Iterate:
    """Iterate until nothing is to be gained, or the misfit is small `enough`."""
    floor, most = rounding_misfit(x.coordinates.dtype), np.int32(_MOST_ITERATIONS)
    settled = max(problem.settled, 100 * epsilon(x.coordinates.dtype))

    def promising(carry: tuple[Array, Iterate]) -> Array:
        done, state = carry
        misfit = state.misfits.sum()
        return (done < _MOST_STEPS) & (state.promise > settled * misfit + floor) & (misfit > enough)

    def step(carry: tuple[Array, Iterate]) -> tuple[Array, Iterate]:
        return carry[0] + 1, advance(problem, carry[1], most)

    return jax.lax.while_loop(promising, step, (jnp.int32(0), first_iterate(x)))[1]
