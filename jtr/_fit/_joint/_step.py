"""One damped Gauss–Newton step. The states are eliminated, and conjugate gradients do the rest."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jtr._core.columns import replicated
from jtr._core.numerics import divide
from jtr._fit._joint._banded import banded_solver
from jtr._fit._joint._linearised import (
    Linearised,
    Shared,
    as_real,
    from_real,
    shared_jacobian,
    shared_preconditioner,
    times_each,
)
from jtr._fit._joint._penalties import RIDGE, bend_bands, mode_energies, times_bands
from jtr._fit._joint._problem import Problem, Unknowns
from jtr._motions import slices

_TRUNCATION = 0.1  # Nash's rule: stop when as many iterations again would add this share of gain
_MODE_DAMPING = 0.1  # against that of the states, since the misfit is quadratic in the modes


def dot(u: Any, v: Any) -> Float[Array, ""]:
    return jax.tree.reduce(jnp.add, jax.tree.map(lambda p, q: jnp.vdot(p, q).real, u, v))


def plus(u: Any, factor: Any, v: Any) -> Any:
    return jax.tree.map(lambda p, q: p + factor * q, u, v)


class _Iteration(NamedTuple):
    done: Int[Array, ""]
    shared: Shared
    states: Float[Array, "M S"]
    descent: Shared
    direction: Shared
    size: Float[Array, ""]  # of the descent, in the preconditioner's norm
    gain: Float[Array, ""]
    last_gain: Float[Array, ""]


def gauss_newton_step(
    problem: Problem, x: Unknowns, near: Linearised, misfit: Array, damping: Array, most: Array
) -> tuple[Unknowns, Float[Array, ""]]:
    """The step after up to `most` iterations, and the gain in misfit that it promises."""
    energy, count = problem.energy(), len(x.amplitudes)
    squares, ridge = misfit * energy, RIDGE * misfit
    negligible = problem.settled * squares + problem.negligible * energy
    of_modes, of_amplitudes = mode_energies(x)
    solve_states, state_pull = _state_system(problem, x, near, squares, ridge * of_modes, damping)
    forward, adjoint = shared_jacobian(problem, x, near.moving)
    precondition = shared_preconditioner(problem, x, near.coverage, ridge)

    def restoring(shared: Shared, ridge: Array) -> Shared:
        """Half the gradient of the penalties."""
        weights = (ridge * of_amplitudes[r] for r in slices(near.moving.ranks))
        modes = tuple((w * own.T).T for w, own in zip(weights, shared[0], strict=True))
        learnt = jax.tree.map(lambda v: squares * v, times_each(problem, "roughness", shared[2]))
        return modes, 0 * shared[1], learnt

    def iterate(state: _Iteration) -> _Iteration:
        """The first pass has no direction yet, and forms the right-hand side with the same code."""
        first = (state.done == 0).astype(misfit.dtype)
        values = first * near.residual - forward(state.direction)
        flat = problem.weighted(values).reshape(count, 1, -1)
        pull = (near.jacobians.conj() * flat).real.sum(2) - first * state_pull
        states = solve_states(replicated(pull, values))
        values -= (states[..., None] * near.jacobians).sum(1).reshape(values.shape)
        change = adjoint(problem.weighted(values))
        change = plus(change, -first, restoring(x[:3], ridge))
        change = plus(change, -1, restoring(state.direction, ridge + damping * _MODE_DAMPING))
        curvature = -dot(state.direction, change)
        length = first + divide(state.size, jnp.maximum(curvature, 0))
        descent = plus(state.descent, length, change)
        steepest = precondition(descent)
        size = dot(descent, steepest)
        gain = length * state.size + first * (states * pull).sum()
        return _Iteration(
            state.done + 1,
            plus(state.shared, length, state.direction),
            state.states + length * states,
            descent,
            plus(steepest, divide(size, state.size), state.direction),
            size,
            state.gain + gain,
            gain,
        )

    def promising(state: _Iteration) -> Array:
        enough = jnp.minimum(_TRUNCATION * state.gain / state.done, squares - state.gain)
        gains = state.last_gain > jnp.maximum(enough, negligible / state.done)
        return (state.done < most) & (gains | (state.done < 3))

    zero, none = jax.tree.map(jnp.zeros_like, x[:3]), jnp.zeros_like(misfit)
    start = _Iteration(0 * most, zero, jnp.zeros_like(state_pull), zero, zero, none, none, none)
    found = jax.lax.while_loop(promising, iterate, start)
    amplitudes, coordinates = from_real(found.states, x)
    step = Unknowns(*found.shared, amplitudes, coordinates @ problem.projector)
    return step, found.gain / energy


def _state_system(
    problem: Problem, x: Unknowns, near: Linearised, squares: Array, ridges: Array, damping: Array
) -> tuple[Any, Float[Array, "M S"]]:
    """The solver for the states with all else held, and half the gradient of their penalties."""
    count, dtype = len(x.amplitudes), squares.dtype
    copies = 1 + jnp.iscomplexobj(x.amplitudes)
    before = copies * x.amplitudes.shape[1]
    grams, states = replicated((near.grams, as_real(*x[3:])), near.residual)
    bands = squares * bend_bands(problem, x, near.stiffness(x))
    bands = (
        jnp.pad(bands, ((0, 0), (0, 0), (before, 0)))
        .at[0, :, :before]
        .set(jnp.tile(ridges, copies))
    )
    free = jnp.pad(problem.free, ((0, 0), (before, 0)), constant_values=True).astype(dtype)
    diagonals = jnp.diagonal(grams, 0, 1, 2)
    # A step beyond a coordinate's reach would have to explain a snapshot's whole misfit.
    limits = jnp.pad(squares / count / problem.reach**2, (before, 0))
    damped = bands.at[0].add(damping * diagonals + limits)
    damped *= free * jnp.stack([jnp.roll(free, -d, 0) for d in np.arange(3)])
    solve = banded_solver(grams * free[:, None] * free[..., None], damped)
    return solve, times_bands(bands, states)
