"""One snapshot's least-squares problem, and Gauss-Newton steps in its coordinates."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact

from jtr._core.linalg import positive_inverse
from jtr._core.numerics import abs2, epsilon
from jtr._motions import MovingModes

Coordinates = Float[Array, "*shape"]
"""Those of all frames, in any shape."""

_RIDGE = 1e-5  # times the misfit: bounds the amplitudes of modes that are all but out of sight


class Solution(NamedTuple):
    """The best amplitudes for given coordinates. Vectors are flat and weighted."""

    amplitudes: Inexact[Array, " R"]
    residual: Inexact[Array, " n"]
    basis: Inexact[Array, "R n"]
    inverse: Inexact[Array, "R R"]  # of the basis's Gram matrix

    @property
    def misfit(self) -> Float[Array, ""]:
        return abs2(self.residual).sum()


class Fit(eqx.Module):
    """A snapshot of norm 1, already multiplied by `root_weights`, and the modes of all frames."""

    moving: MovingModes
    values: Inexact[Array, "C *grid"]
    root_weights: Float[Array, "C *grid"]
    reach: Float[Array, " Q"]
    projector: Float[Array, "Q Q"] | None = None  # onto the steps that are allowed

    @property
    def owners(self) -> np.ndarray:
        """The frame of each mode."""
        return np.repeat(np.arange(len(self.moving.ranks)), self.moving.ranks)

    def projected(self, values: Array) -> Array:
        return values if self.projector is None else jnp.tensordot(self.projector, values, 1)

    def _weighted(self, vectors: Array) -> Array:
        return (vectors * self.root_weights).reshape(len(vectors), -1)

    def solve(self, coordinates: Coordinates, active: Bool[Array, " F"], misfit: Array) -> Solution:
        """Fit the amplitudes of the `active` frames. `misfit` is an estimate, for the ridge."""
        basis = self._weighted(self.moving.basis(coordinates.ravel())) * active[self.owners, None]
        ridge = _RIDGE * misfit + (8 * epsilon(basis.dtype)) ** 2
        inverse = positive_inverse(basis.conj() @ basis.T + ridge * np.eye(len(basis), dtype="f4"))
        values = self.values.ravel()
        amplitudes = inverse @ (basis.conj() @ values)
        # A second pass recovers the digits that the normal equations lose.
        amplitudes += inverse @ (basis.conj() @ (values - amplitudes @ basis) - ridge * amplitudes)
        return Solution(amplitudes, values - amplitudes @ basis, basis, inverse)

    def gauss_newton_step(
        self, coordinates: Coordinates, solution: Solution
    ) -> tuple[Coordinates, Array]:
        """The step with the amplitudes projected out, and the gain in misfit that it promises."""
        slopes = self.projected(
            self._weighted(self.moving.slopes(solution.amplitudes, coordinates.ravel()))
        )
        slopes -= (solution.inverse @ (solution.basis.conj() @ slopes.T)).T @ solution.basis
        # Damping by the misfit keeps a weak or flat frame within reach of where it is.
        damping = (solution.misfit + epsilon(coordinates.dtype) ** 1.5) / self.reach**2
        descent = (slopes.conj() @ solution.residual).real
        step = positive_inverse((slopes.conj() @ slopes.T).real + jnp.diag(damping)) @ descent
        return step.reshape(coordinates.shape), step @ descent


class _Descent(NamedTuple):
    coordinates: Coordinates
    misfit: Float[Array, ""]
    amplitudes: Inexact[Array, " R"]
    step: Coordinates
    promise: Float[Array, ""]
    done: Array


def descend(
    fit: Fit, coordinates: Coordinates, active: Array, misfit: Array, steps: Any, settled: float = 0
) -> tuple[Coordinates, Float[Array, ""], Inexact[Array, " R"]]:
    """The coordinates, misfit and amplitudes after at most `steps` trials. `misfit` is a guess."""
    eps = epsilon(coordinates.dtype)

    def advance(state: _Descent) -> _Descent:
        step = fit.moving.allowed(state.step.ravel()).reshape(coordinates.shape)
        trial = state.coordinates + step
        solution = fit.solve(trial, active, jnp.minimum(state.misfit, misfit))
        better = solution.misfit < state.misfit
        onward = (
            trial,
            solution.misfit,
            solution.amplitudes,
            *fit.gauss_newton_step(trial, solution),
        )
        shorter = *state[:3], state.step / 3, state.promise * step.any() / 3
        chosen = (jnp.where(better, *pair) for pair in zip(onward, shorter, strict=True))
        return _Descent(*chosen, state.done + 1)  # type: ignore[call-arg]

    def promising(state: _Descent) -> Array:
        rounding = 4 * eps * (jnp.sqrt(state.misfit) + eps) + settled * state.misfit
        # The second trial is the first whose ridge rests on the true misfit.
        return (state.done <= steps) & ((state.done < 2) | (state.promise > rounding))

    unknown = jnp.full_like(misfit, jnp.inf)
    none = jnp.zeros(len(fit.owners), fit.values.dtype)
    start = _Descent(
        coordinates, unknown, none, jnp.zeros_like(coordinates), unknown, jnp.zeros_like(steps)
    )
    return jax.lax.while_loop(promising, advance, start)[:3]


@eqx.filter_custom_jvp
def as_optimum(fit: Fit, coordinates: Coordinates, misfit: Array) -> Coordinates:
    """`coordinates`, with the derivative that they have as a minimum of the misfit."""
    return coordinates


@as_optimum.def_jvp
def _as_optimum_jvp(primals: tuple, tangents: tuple) -> tuple[Coordinates, Coordinates]:
    fit, coordinates, misfit = primals

    def slope(fit: Fit, flat: Array) -> Array:
        everything = jnp.ones(len(fit.moving.ranks), bool)
        return jax.grad(
            lambda x: fit.solve(x.reshape(coordinates.shape), everything, misfit).misfit
        )(flat)

    curvature = jax.jacfwd(slope, 1)(fit, coordinates.ravel())
    change = eqx.filter_jvp(lambda fit: slope(fit, coordinates.ravel()), (fit,), tangents[:1])[1]
    return coordinates, -(positive_inverse(curvature) @ change).reshape(coordinates.shape)
