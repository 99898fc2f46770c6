"""The default optimiser: L-BFGS that stops at kinks, and ends when it has converged.

A line search along all shifts at once fails as soon as one of them has its minimum in a kink. So a
step may carry a shift up to a kink but not past it. If the slope there points onwards, the shift is
left out of the next step and only crosses by a rounding error, to learn the slope on the far side.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jtr._core.numerics import divide, epsilon
from jtr._refine._problem import Point, Problem, Vector

_MEMORY = 12
_MOST_TRIALS = 16
_PATIENCE = 4  # steps in a row without gain that end the descent


class _Memory(NamedTuple):
    """Recent steps and changes of the gradient, in scaled variables, in a ring."""

    steps: Float[Array, "memory P"]
    changes: Float[Array, "memory P"]
    inverses: Float[Array, " memory"]  # 1 / ⟨step, change⟩; 0 in empty places
    length: Float[Array, ""]  # the inverse curvature in all other directions
    stored: Int[Array, ""]

    def newton_step(self, gradient: Vector) -> Vector:
        newest_first = (self.stored - 1 - jnp.arange(_MEMORY)) % _MEMORY

        def remove(q: Vector, i: Array) -> tuple[Vector, Array]:
            share = self.inverses[i] * (self.steps[i] @ q)
            return q - share * self.changes[i], share

        def restore(q: Vector, pair: tuple[Array, Array]) -> tuple[Vector, None]:
            i, share = pair
            return q + (share - self.inverses[i] * (self.changes[i] @ q)) * self.steps[i], None

        q, shares = jax.lax.scan(remove, -gradient, newest_first)
        return jax.lax.scan(restore, self.length * q, (newest_first, shares), reverse=True)[0]

    def remember(self, step: Vector, change: Vector, failed: Bool[Array, ""]) -> "_Memory":
        """Store a pair that shows positive curvature. After a failure, forget all."""
        product, i = step @ change, self.stored % _MEMORY
        convex = product > epsilon(step.dtype) * jnp.sqrt((step @ step) * (change @ change))
        inverses = self.inverses.at[i].set(jnp.where(convex, divide(1, product), 0))
        length = jnp.where(convex, divide(product, change @ change), 2 * self.length)
        return _Memory(
            self.steps.at[i].set(step),
            self.changes.at[i].set(change),
            jnp.where(failed, 0, inverses),
            jnp.where(failed, 1, length),
            self.stored + convex,
        )


class _State(NamedTuple):
    point: Point
    best: Point
    memory: _Memory
    history: Float[Array, " steps+1"]
    done: Int[Array, ""]
    idle: Int[Array, ""]


def _walls(problem: Problem, point: Point) -> tuple[Array, Array, Array]:
    """The bounds of the next step, and which entries take part in it."""
    x, slope = point.position, point.gradient
    if problem.kinked is None:
        return jnp.full_like(x, -jnp.inf), jnp.full_like(x, jnp.inf), jnp.ones(x.shape, bool)

    def just_below(whole: Array) -> Array:
        return whole - epsilon(x.dtype) * jnp.maximum(jnp.abs(whole), 1)

    low = jnp.floor(x)
    high = just_below(low + 1)
    up, down = (x >= high) & (slope < 0), (x <= low) & (slope > 0)
    across = jnp.where(up, low + 1, just_below(low))
    low, high = (jnp.where(up | down, across, wall) for wall in (low, high))
    kinked = problem.kinked & (problem.units > 0)
    free = ~(kinked & (up | down))
    return jnp.where(kinked, low, -jnp.inf), jnp.where(kinked, high, jnp.inf), free


def _backtrack(
    problem: Problem, point: Point, direction: Vector, low: Array, high: Array
) -> tuple[Point, Bool[Array, ""]]:
    """The first of ever shorter steps that gains enough, or `point` and False if none does."""
    rounding = 8 * epsilon(point.loss.dtype) * jnp.abs(point.loss)

    def attempt(state: tuple) -> tuple:
        _, _, length, trials = state
        position = jnp.clip(point.position + length * direction, low, high)
        loss, gradient = jax.value_and_grad(problem.loss)(position)
        expected = jnp.minimum(point.gradient @ (position - point.position), 0)
        ok = (loss <= point.loss + 1e-4 * expected + rounding) & jnp.isfinite(gradient).all()
        vertex = divide(-expected, 2 * (loss - point.loss - expected))
        shrink = jnp.clip(jnp.nan_to_num(vertex), 0.1, 0.5)
        return Point(position, loss, gradient), ok & jnp.isfinite(loss), length * shrink, trials + 1

    start = point, jnp.array(False), jnp.ones_like(point.loss), 0
    new, ok, *_ = jax.lax.while_loop(lambda s: ~s[1] & (s[3] < _MOST_TRIALS), attempt, start)
    return choose(ok, new, point), ok


def choose(condition: Bool[Array, ""], first: Point, second: Point) -> Point:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), first, second)


def lbfgs(
    problem: Problem, steps: Int[ArrayLike, ""], length: int
) -> tuple[Vector, Float[Array, " length"]]:
    """The best position, and the loss after each step, which stays level after the last."""
    start, units = problem.start, problem.units

    def advance(state: _State) -> _State:
        point = state.point
        low, high, free = _walls(problem, point)
        scaled = jnp.where(free, point.gradient * units * problem.factor, 0)
        direction = jnp.where(free, state.memory.newton_step(scaled), 0) * units
        new, ok = _backtrack(problem, point, direction, low, high)
        step = jnp.where(free, divide(new.position - point.position, units), 0)
        change = jnp.where(free, new.gradient * units * problem.factor - scaled, 0)
        gain = state.best.loss - new.loss
        best = choose(gain > 0, new, state.best)
        gained = gain > 4 * epsilon(gain.dtype) * jnp.abs(new.loss)
        history = state.history.at[state.done + 1].set(best.loss)
        memory = state.memory.remember(step, change, ~ok)
        idle = jnp.where(gained, 0, state.idle + 1)
        return _State(new, best, memory, history, state.done + 1, idle)

    zero, empty = jnp.zeros((), int), jnp.zeros((_MEMORY, len(units)), units.dtype)
    memory = _Memory(empty, empty, empty[:, 0], jnp.ones_like(start.loss), zero)
    history = jnp.full(length, start.loss)
    state = _State(start, start._replace(position=problem.origin), memory, history, zero, zero)
    state = jax.lax.while_loop(lambda s: (s.done < steps) & (s.idle < _PATIENCE), advance, state)
    history = jnp.where(jnp.arange(length) > state.done, state.best.loss, state.history)
    return state.best.position, history
