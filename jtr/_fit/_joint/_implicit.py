"""Derivatives of a converged fit, from its optimality conditions and not from the iteration."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jtr._core.linalg import positive_inverse
from jtr._core.numerics import frozen
from jtr._fit._fourier._implicit import conjugate_gradients
from jtr._fit._joint._linearised import as_real, from_real, linearised, shared_preconditioner
from jtr._fit._joint._penalties import RIDGE, penalty
from jtr._fit._joint._problem import Problem, Unknowns
from jtr._fit._joint._solver import Iterate


def differentiable(
    problem: Problem, solution: Iterate, given: Float[Array, "M Q"], move: bool
) -> Unknowns:
    """The minimum as a function of the problem, and of the `given` coordinates that are held.

    The derivative is the true one up to changes that leave each frame's snapshots as they are.
    """
    found, stiffness = frozen((solution.x, solution.stiffness))
    is_complex = jnp.iscomplexobj(found.level)

    def split(shared: Any, states: Array) -> tuple:
        pairs = (
            jax.tree.map(lambda v: jnp.stack([v.real, v.imag]), shared) if is_complex else shared
        )
        return pairs, states

    def shared_of(free: tuple) -> Any:
        return jax.tree.map(lambda v: jax.lax.complex(*v), free[0]) if is_complex else free[0]

    def unknowns(free: tuple) -> Unknowns:
        (modes, level), (amplitudes, coordinates) = shared_of(free), from_real(free[1], found)
        level = jnp.where(problem.free_level, level, found.level)
        coordinates = jnp.where(problem.free, coordinates, given) if move else given
        return Unknowns(modes, level, found.learnt, amplitudes, coordinates)

    def objective(free: tuple) -> Array:
        """The exponential of the solver's score."""
        x = unknowns(free)
        return problem.misfits(x).sum() * jnp.exp(penalty(problem, x, stiffness))

    def tangent_solve(hessian: Callable, right: tuple) -> tuple:
        fixed = frozen(problem)
        near = linearised(fixed, found)
        for_shared = shared_preconditioner(
            fixed, found, near.coverage, RIDGE * solution.misfits.sum()
        )
        free = as_real(jnp.ones_like(found.amplitudes) * (1 + 1j if is_complex else 1), fixed.free)
        for_states = positive_inverse(near.grams * free[:, None] * free[..., None], 1e-6)

        def precondition(gradient: tuple) -> tuple:
            shared = for_shared((*shared_of(gradient), found.learnt))[:2]
            return split(shared, (for_states * gradient[1][:, None]).sum(2))

        def solve(matrix: Callable, b: tuple) -> tuple:
            return conjugate_gradients(matrix, precondition, b)

        return jax.lax.custom_linear_solve(hessian, right, solve, symmetric=True)

    start = split(found[:2], as_real(*found[3:]))
    return unknowns(jax.lax.custom_root(jax.grad(objective), start, lambda _, y: y, tangent_solve))
