"""One snapshot's least-squares problem, and Gauss-Newton steps in its shifts."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact

from jtr._core.linalg import positive_inverse
from jtr._core.numerics import abs2, epsilon
from jtr._model._decomposition import Decomposition

Shifts = Float[Array, "F D"]

_RIDGE = 1e-5  # times the misfit: bounds the amplitudes of modes that are all but out of sight
_REACH = 1 / 8  # the longest step, as a fraction of the grid


class Solution(NamedTuple):
    """The best amplitudes for given shifts. Vectors are flat, and weighted like `Fit.values`."""

    amplitudes: Inexact[Array, " R"]
    residual: Inexact[Array, " n"]
    basis: Inexact[Array, "R n"]
    inverse: Inexact[Array, "R R"]  # of the basis's Gram matrix

    @property
    def misfit(self) -> Float[Array, ""]:
        return abs2(self.residual).sum()


class Fit(eqx.Module):
    """A snapshot of norm 1, already multiplied by `root_weights`, and the modes of all frames."""

    model: Decomposition
    modes: Inexact[Array, "R *extent"]
    values: Inexact[Array, "*grid"]
    root_weights: Float[Array, "*grid"]

    @property
    def owners(self) -> np.ndarray:
        """The frame of each mode."""
        return np.repeat(np.arange(len(self.model.frames)), self.model.ranks)

    def _seen(self, profile: Array, shift: Array) -> Array:
        one = jnp.ones(1, profile.dtype)
        moved = self.model._snapshot(profile[..., None], one, shift if len(shift) > 1 else shift[0])
        return (moved * self.root_weights).ravel()

    def solve(self, shifts: Shifts, active: Bool[Array, " F"], misfit: Array) -> Solution:
        """Fit the amplitudes of the `active` frames. `misfit` is an estimate, for the ridge."""
        basis = jax.vmap(self._seen)(self.modes, shifts[self.owners]) * active[self.owners, None]
        ridge = _RIDGE * misfit + (8 * epsilon(basis.dtype)) ** 2
        inverse = positive_inverse(basis.conj() @ basis.T + ridge * np.eye(len(basis), dtype="f4"))
        values = self.values.ravel()
        amplitudes = inverse @ (basis.conj() @ values)
        # A second pass recovers the digits that the normal equations lose.
        amplitudes += inverse @ (basis.conj() @ (values - amplitudes @ basis) - ridge * amplitudes)
        return Solution(amplitudes, values - amplitudes @ basis, basis, inverse)

    def _slopes(self, profile: Array, shift: Array) -> Inexact[Array, "D n"]:
        def along(axis: Array) -> Array:
            if self.model.operator.continuous:
                return jax.jvp(lambda nu: self._seen(profile, nu), (shift,), (axis,))[1]
            return (self._seen(profile, shift + axis) - self._seen(profile, shift - axis)) / 2

        return jax.vmap(along)(jnp.eye(len(shift), dtype=shift.dtype))

    def gauss_newton_step(self, shifts: Shifts, solution: Solution) -> tuple[Shifts, Array]:
        """The step with the amplitudes projected out, and the gain in misfit that it promises."""
        members = self.owners == np.arange(len(shifts))[:, None]
        profiles = jnp.tensordot(members * solution.amplitudes, self.modes, 1)
        slopes = jax.vmap(self._slopes)(profiles, shifts).reshape(shifts.size, -1)
        slopes -= (solution.inverse @ (solution.basis.conj() @ slopes.T)).T @ solution.basis
        # Damping by the misfit keeps a weak or flat frame within reach of where it is.
        reach = np.tile(_REACH * np.array(self.model.grid, shifts.dtype), len(shifts))
        damping = (solution.misfit + epsilon(shifts.dtype) ** 1.5) / reach**2
        descent = (slopes.conj() @ solution.residual).real
        step = positive_inverse((slopes.conj() @ slopes.T).real + jnp.diag(damping)) @ descent
        return step.reshape(shifts.shape), step @ descent


class _Descent(NamedTuple):
    shifts: Shifts
    misfit: Float[Array, ""]
    step: Shifts
    promise: Float[Array, ""]
    done: Array


def descend(
    fit: Fit, shifts: Shifts, active: Array, misfit: Array, steps: Array
) -> tuple[Shifts, Float[Array, ""]]:
    """The shifts after at most `steps` trials, and their misfit; `misfit` is a guess at it."""
    eps = epsilon(shifts.dtype)

    def advance(state: _Descent) -> _Descent:
        step = state.step if fit.model.operator.continuous else jnp.round(state.step)
        trial = state.shifts + step
        solution = fit.solve(trial, active, jnp.minimum(state.misfit, misfit))
        better = solution.misfit < state.misfit
        onward = trial, solution.misfit, *fit.gauss_newton_step(trial, solution)
        shorter = state.shifts, state.misfit, state.step / 3, state.promise * step.any() / 3
        chosen = (jnp.where(better, *pair) for pair in zip(onward, shorter, strict=True))
        return _Descent(*chosen, state.done + 1)  # type: ignore[call-arg]

    def promising(state: _Descent) -> Array:
        rounding = 4 * eps * (jnp.sqrt(state.misfit) + eps)
        # The second trial is the first whose ridge rests on the true misfit.
        return (state.done <= steps) & ((state.done < 2) | (state.promise > rounding))

    unknown = jnp.full_like(misfit, jnp.inf)
    start = _Descent(shifts, unknown, jnp.zeros_like(shifts), unknown, jnp.zeros_like(steps))
    return jax.lax.while_loop(promising, advance, start)[:2]


@eqx.filter_custom_jvp
def as_optimum(fit: Fit, shifts: Shifts, misfit: Array) -> Shifts:
    """`shifts`, with the derivative that they have as a minimum of the misfit."""
    return shifts


@as_optimum.def_jvp
def _as_optimum_jvp(primals: tuple, tangents: tuple) -> tuple[Shifts, Shifts]:
    fit, shifts, misfit = primals

    def slope(fit: Fit, flat: Array) -> Array:
        everything = jnp.ones(len(shifts), bool)
        return jax.grad(lambda x: fit.solve(x.reshape(shifts.shape), everything, misfit).misfit)(
            flat
        )

    curvature = jax.jacfwd(slope, 1)(fit, shifts.ravel())
    change = eqx.filter_jvp(lambda fit: slope(fit, shifts.ravel()), (fit,), tangents[:1])[1]
    return shifts, -(positive_inverse(curvature) @ change).reshape(shifts.shape)
