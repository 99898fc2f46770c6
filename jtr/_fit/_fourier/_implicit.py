"""Derivatives of a converged fit, from its optimality conditions and not from the iteration."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jtr._core.linalg import positive_inverse
from jtr._core.numerics import abs2, divide, epsilon, frozen
from jtr._fit._fourier._mode_step import mode_preconditioner
from jtr._fit._fourier._paths import Roughness
from jtr._fit._fourier._problem import Layout, Problem, Unknowns
from jtr._fit._fourier._residual import misfits
from jtr._fit._fourier._snapshot_step import frame_overlaps
from jtr._fit._fourier._solver import ridge_weight
from jtr._fit._fourier._travel import Travel

_CG_STEPS = 500


def differentiable(problem: Problem, layout: Layout, x: Unknowns, move: bool) -> Unknowns:
    """The minimum `x`, as a function of the problem and, unless they `move`, of its shifts.

    The derivative is the true one up to changes that leave each frame's snapshots as they are.
    """
    found = jax.lax.stop_gradient(x)

    def unknowns(free: tuple) -> Unknowns:
        level, modes, amplitudes, *shifts = (
            jax.lax.complex(*v) if len(v) == 2 else v[0] for v in free
        )
        level = jnp.where(layout.free_level, level, found.level)
        return Unknowns(level, modes, amplitudes, shifts[0] if move else x.shifts)

    def anchored(free: tuple) -> Unknowns:
        """A constant added to a path changes nothing that its modes cannot undo."""
        y = unknowns(free)
        return y._replace(shifts=y.shifts - (y.shifts - found.shifts).mean(0)) if move else y

    def split(values: tuple) -> tuple:
        return tuple((v.real, v.imag) if jnp.iscomplexobj(v) else (v,) for v in values[: 3 + move])

    def objective(free: tuple) -> Array:
        """The exponential of the solver's score."""
        y = anchored(free)
        overlaps = frame_overlaps(problem, layout, y.modes)
        energy = (jnp.conj(y.amplitudes) * (y.amplitudes @ overlaps.T)).real.sum()
        penalty = ridge_weight(problem, layout) * energy
        if move:
            penalty = penalty + Roughness(problem, layout)(y.shifts)
        return misfits(problem, layout, y).sum() * jnp.exp(penalty)

    def tangent_solve(hessian: Callable, right: tuple) -> tuple:
        fixed = frozen(problem)
        for_modes = mode_preconditioner(Travel(fixed, layout, found.shifts), found)
        for_amplitudes = positive_inverse(frame_overlaps(fixed, layout, found.modes), 1e-6)
        slopes = (abs2(found.modes).sum(1) * (fixed.domain.wavenumbers**2).sum(0)).sum(1)
        stiffness = ((abs2(found.amplitudes) * slopes) @ (1.0 * layout.members)).astype(
            x.shifts.dtype
        )
        for_shifts = divide(1, stiffness + 1e-3 * stiffness.mean(0))[..., None]

        def precondition(free: tuple) -> tuple:
            y = for_modes(unknowns(free))
            return split((*y[:2], y.amplitudes @ for_amplitudes.T, y.shifts * for_shifts))

        def solve(matrix: Callable, b: tuple) -> tuple:
            return conjugate_gradients(matrix, precondition, b)

        return jax.lax.custom_linear_solve(hessian, right, solve, symmetric=True)

    root = jax.lax.custom_root(jax.grad(objective), split(found), lambda _, y: y, tangent_solve)
    return anchored(root)


def conjugate_gradients(matrix: Callable, precondition: Callable, b: tuple) -> tuple:
    """The iterate with the least residual. The matrix is singular, so later ones can run away."""

    def dot(u: tuple, v: tuple) -> Array:
        return jax.tree.reduce(jnp.add, jax.tree.map(jnp.vdot, u, v))

    def plus(u: tuple, factor: Array, v: tuple) -> tuple:
        return jax.tree.map(lambda p, q: p + factor * q, u, v)

    def step(state: tuple) -> tuple:
        count, least, best, y, residual, direction, size = state
        change = matrix(direction)
        length = divide(size, dot(direction, change))
        y, residual = plus(y, length, direction), plus(residual, -length, change)
        steepest = precondition(residual)
        new = dot(residual, steepest)
        best = jax.tree.map(lambda p, q: jnp.where(new < least, p, q), y, best)
        direction = plus(steepest, divide(new, size), direction)
        return count + 1, jnp.fmin(new, least), best, y, residual, direction, new

    zero, steepest = jax.tree.map(jnp.zeros_like, b), precondition(b)
    first = dot(b, steepest)

    def unfinished(state: tuple) -> Array:
        count, least, size = *state[:2], state[-1]
        return (count < _CG_STEPS) & (least > epsilon(first.dtype) * first) & (size < 1e6 * least)

    return jax.lax.while_loop(unfinished, step, (0, first, zero, zero, b, steepest, first))[2]
