"""Descent with an Optax optimiser."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jtr._refine._lbfgs import choose
from jtr._refine._problem import Point, Problem, Vector


def descend(
    problem: Problem, steps: int, optimizer: Any
) -> tuple[Vector, Float[Array, " steps+1"]]:
    """The best position, and the loss after each step.

    The optimiser sees the scaled changes since the start, in a dictionary by the parts' names.
    """
    import optax

    optimizer = optax.with_extra_args_support(optimizer)
    start, units, factor = problem.start, problem.units, problem.factor

    def position(changes: Any) -> Vector:
        return start.position + units * ravel_pytree(changes)[0].astype(units.dtype)

    def advance(carry: tuple, _: None) -> tuple[tuple, Array]:
        changes, state, point, best = carry
        gradient = problem.by_name(point.gradient * units * factor)
        updates, new_state = optimizer.update(
            gradient,
            state,
            changes,
            value=point.loss * factor,
            grad=gradient,
            value_fn=lambda trial: problem.loss(position(trial)) * factor,
        )
        state = jax.tree.map(lambda x, old: jnp.asarray(x, old.dtype), new_state, state)
        changes = optax.apply_updates(changes, updates)
        point = Point(position(changes), *jax.value_and_grad(problem.loss)(position(changes)))
        better = jnp.isfinite(point.loss) & (point.loss < best.loss)
        return (changes, state, point, choose(better, point, best)), point.loss

    changes = problem.by_name(jnp.zeros_like(units))
    state = jax.tree.map(jnp.asarray, optimizer.init(changes))
    carry = changes, state, start, start._replace(position=problem.origin)
    carry, losses = jax.lax.scan(advance, carry, length=steps)
    return carry[-1].position, jnp.append(start.loss, losses)
