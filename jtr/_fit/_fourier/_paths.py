"""The penalty on rough paths, and the step in the shifts that includes it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jtr._core.linalg import positive_inverse
from jtr._core.numerics import divide
from jtr._fit._fourier._problem import Layout, Problem

SMOOTHING = 0.03
_BEND = 0.1  # the second difference of a path, in feature lengths, that counts as a jump
_SLOW_WAVES = 7
_CG_STEPS = 20

Paths = Float[Array, "M F D"]


def _gaps(times: Array) -> tuple[Array, Array]:
    gaps = jnp.diff(times)
    return gaps[:-1], gaps[1:]


class Roughness:
    """`weight` times the mean of log(1 + (bend/scale)²), where a bend is a second difference.

    At uneven times, that is twice the distance from the line between a snapshot's neighbours.

    It grows so slowly that a path may jump where the data ask for it. A weight above `SMOOTHING`
    acts on quick bends alone, and leaves the slow ones of a curved path as cheap as they were.
    Steps that are `straight` add only lines to the paths.
    """

    def __init__(
        self,
        problem: Problem,
        layout: Layout,
        weight: Float[ArrayLike, ""],
        straight: Bool[ArrayLike, ""] = False,
    ) -> None:
        self.straight, self.times = straight, problem.times - problem.times.mean()
        count = problem.shape[0]
        angles = np.pi * (np.arange(count - 2) + 0.5) / max(count - 2, 1)
        waves = np.cos(angles[:, None] * np.arange(min(_SLOW_WAVES, count // 6)))
        self.slow = (waves / np.linalg.norm(waves, axis=0)).astype(problem.length.dtype)
        before, after = (gaps[:, None, None] for gaps in _gaps(problem.times))
        self.stencil: Any = 2 * after / (before + after), -2, 2 * before / (before + after)
        self.relief = 1 - (SMOOTHING / weight) ** 0.5
        self.scale2 = (_BEND * problem.length) ** 2
        self.share = weight * layout.moving.astype(problem.length.dtype) / count

    def __call__(self, shifts: Paths) -> Float[Array, ""]:
        return (self.share * jnp.log1p((self._bends(shifts) ** 2).sum(-1) / self.scale2)).sum()

    def _relieved(self, bends: Array) -> Array:
        slow = jnp.tensordot(self.slow, jnp.tensordot(self.slow.T, bends, 1), 1)
        return bends - self.relief * slow

    def _bends(self, shifts: Paths) -> Array:
        first, middle, last = self.stencil
        return self._relieved(first * shifts[:-2] + middle * shifts[1:-1] + last * shifts[2:])

    def _allowed(self, step: Paths) -> Paths:
        slope = divide(jnp.tensordot(self.times, step, 1), self.times @ self.times)
        return jnp.where(self.straight, step.mean(0) + self.times[:, None, None] * slope, step)

    def step(
        self, shifts: Paths, curvature: Float[Array, "M FD FD"], descent: Array, factor: Array
    ) -> Paths:
        """The Newton step for a misfit with this curvature, plus `factor` times the roughness."""
        count = len(shifts)
        weights = factor * self.share / (self.scale2 + (self._bends(shifts) ** 2).sum(-1))

        def spread(values: Array, power: int) -> Array:
            terms = (
                jnp.pad(c**power * values, ((i, 2), (0, 0), (0, 0)))[:count]
                for i, c in enumerate(self.stencil)
            )
            return sum(terms, jnp.zeros_like(shifts))

        def straighten(path: Paths) -> Paths:
            return spread(self._relieved(weights[..., None] * self._bends(path)), 1)

        def times(matrices: Array, path: Paths) -> Paths:
            return (matrices * path.reshape(count, 1, -1)).sum(-1).reshape(path.shape)

        diagonal = spread(weights[..., None], 2).reshape(count, -1, 1)
        inverse = positive_inverse(curvature + diagonal * np.eye(curvature.shape[-1], dtype="f4"))

        def iterate(_: Array, state: tuple) -> tuple:
            step, residual, direction, size = state
            residual = self._allowed(residual)
            steepest = self._allowed(times(inverse, residual))
            new_size = (residual * steepest).sum()
            direction = steepest + divide(new_size, size) * direction
            change = times(curvature, direction) + straighten(direction)
            length = divide(new_size, (direction * change).sum())
            return step + length * direction, residual - length * change, direction, new_size

        zero = jnp.zeros_like(shifts)
        state = zero, descent.reshape(shifts.shape) - straighten(shifts), zero, zero[0, 0, 0]
        return jax.lax.fori_loop(0, _CG_STEPS, iterate, state)[0]
