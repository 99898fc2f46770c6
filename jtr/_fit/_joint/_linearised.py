"""The problem near one point: its residual, its Jacobians and their approximate inverses."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jtr._core.linalg import positive_inverse
from jtr._core.numerics import abs2, divide
from jtr._fit._joint._penalties import mode_energies
from jtr._fit._joint._problem import Problem, Unknowns
from jtr._motions import MovingModes, slices

Shared = tuple[Any, Any, Any]
"""The first three fields of `Unknowns`, or a change in them."""

_UNSEEN = 1e-3  # the least coverage that the preconditioner grants a cell of a mode


class Linearised(NamedTuple):
    """A real state lists the real parts of the amplitudes, any imaginary ones, and coordinates."""

    moving: MovingModes
    residual: Inexact[Array, "M C *grid"]
    jacobians: Inexact[Array, "M S n"]  # of each snapshot in its real state
    grams: Float[Array, "M S S"]
    coverage: tuple[Inexact[Array, "r r C *extent"], ...]  # about the diagonal of Jᴴ W J in modes

    def stiffness(self, x: Unknowns) -> Float[Array, " Q"]:
        """The squared relative change of a frame for a unit of each of its coordinates."""
        diagonals, rank = jnp.diagonal(self.grams, 0, 1, 2), x.amplitudes.shape[1]
        energies = (abs2(x.amplitudes) * diagonals[:, :rank]).sum(0)
        slopes = diagonals[:, -x.coordinates.shape[1] :].sum(0)
        places = self.moving.frames()
        return jnp.concatenate([divide(slopes[q], energies[r].sum()) for _, _, r, q in places])


def as_real(amplitudes: Array, coordinates: Array, xp: Any = jnp) -> Array:
    parts = (amplitudes.real, amplitudes.imag) if jnp.iscomplexobj(amplitudes) else (amplitudes,)
    return xp.concatenate([*parts, coordinates], -1)


def from_real(states: Array, x: Unknowns) -> tuple[Array, Array]:
    rank, size = x.amplitudes.shape[1], x.coordinates.shape[1]
    if jnp.iscomplexobj(x.amplitudes):
        return jax.lax.complex(states[:, :rank], states[:, rank:-size]), states[:, -size:]
    return states[:, :rank], states[:, rank:]


def linearised(problem: Problem, x: Unknowns) -> Linearised:
    def one(values: Array, weights: Any, a: Array, theta: Array, moving: Any, level: Any) -> tuple:
        weights = jnp.ones(values.shape, theta.dtype) if weights is None else weights
        basis = moving.basis(theta)
        rows = (basis, 1j * basis) if jnp.iscomplexobj(basis) else (basis,)
        slopes = jnp.tensordot(problem.projector, moving.slopes(a, theta), 1)
        jacobian = jnp.concatenate([*rows, slopes]).reshape(-1, values.size)
        gram = ((weights.ravel() * jacobian.conj()) @ jacobian.T).real
        seen = weights[:1] if problem.data.weights is None else weights
        coverage = tuple(
            jnp.tensordot(jnp.outer(a[r].conj(), a[r]), t.coverage(seen, theta[q]), 0)
            for t, _, r, q in moving.frames()
        )
        return (values - level - jnp.tensordot(a, basis, 1), jacobian, gram), coverage

    moving, columns = problem.moving(x), (*problem.data[:2], x.amplitudes, x.coordinates)
    each, coverage = problem.scan(one, *columns, shared=(moving, problem.spread(x.level)))
    return Linearised(moving, *each, coverage)  # type: ignore[call-arg]


def shared_jacobian(problem: Problem, x: Unknowns, moving: MovingModes) -> tuple[Callable, ...]:
    """The change of the snapshots for a change in what they share, and its adjoint."""

    def expanded(modes: tuple) -> tuple:
        return MovingModes.of(moving.transports, modes, moving.sizes).profiles

    def sensitivities(a: Array, theta: Array, moving: MovingModes) -> tuple:
        each = zip(moving.frames(), x.learnt, strict=True)
        return [
            None if own is None else t.sensitivity(jnp.tensordot(a[r], profiles, 1), theta[q])
            for (t, profiles, r, q), own in each
        ], None

    responses: list[Any] = [None] * len(x.learnt)
    if jax.tree.leaves(x.learnt):
        found = problem.scan(sensitivities, x.amplitudes, x.coordinates, shared=(moving,))[0]
        responses = [
            None if own is None else t.response(x.coordinates[:, q], own)
            for (t, _, _, q), own in zip(moving.frames(), found, strict=True)
        ]

    def forward(change: Shared) -> Array:
        modes, level, learnt = change
        moved = eqx.tree_at(lambda m: m.profiles, moving, expanded(modes))
        values = problem.snapshots(moved, x) + problem.spread(level)
        return sum((f(own) for f, own in zip(responses, learnt, strict=True) if f), values)

    def back(values: Array, a: Array, theta: Array, moving: MovingModes) -> tuple:
        pulled = ((a[r].conj(), t.transpose(values, theta[q])) for t, _, r, q in moving.frames())
        return None, tuple(jnp.tensordot(*pair, 0) for pair in pulled)

    def adjoint(values: Array) -> Shared:
        profiles = problem.scan(back, values, x.amplitudes, x.coordinates, shared=(moving,))[1]
        pairs = zip(responses, x.learnt, strict=True)
        learnt = tuple(f and jax.linear_transpose(f, own)(values.conj())[0] for f, own in pairs)
        modes = jax.vjp(expanded, x.modes)[1](profiles)[0]
        return modes, problem.free_level * problem.by_field(values), learnt

    return forward, adjoint


def shared_preconditioner(
    problem: Problem, x: Unknowns, coverage: tuple, ridge: Array
) -> Callable[[Shared], Shared]:
    """It treats each cell of each frame's modes alone."""
    floors = (ridge + _UNSEEN) * mode_energies(x)[1]
    inverses = [
        positive_inverse(jnp.moveaxis(own, (0, 1), (-2, -1)) + jnp.diag(floors[r]))
        for own, r in zip(coverage, slices([len(own) for own in coverage]), strict=True)
    ]
    counts = problem.by_field(problem.weighted(jnp.ones_like(problem.data.values.real)))

    def precondition(gradient: Shared) -> Shared:
        modes, level, learnt = gradient
        pairs = zip(inverses, modes, strict=True)
        modes = (
            jnp.moveaxis((m * jnp.moveaxis(g, 0, -1)[..., None, :]).sum(-1), -1, 0)
            for m, g in pairs
        )
        return tuple(modes), divide(level, counts), times_each(problem, "inverse_metric", learnt)

    return precondition


def times_each(problem: Problem, matrix: str, learnt: tuple) -> tuple:
    """One of the matrices of each `Learning`, times the numbers of its motion."""
    return tuple(
        None if own is None else (getattr(learning, matrix) @ own.ravel()).reshape(np.shape(own))
        for learning, own in zip(problem.learning, learnt, strict=True)
    )
