"""What is added to log(misfit). It fades with the misfit, so exact data are fitted exactly."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jtr._core.numerics import abs2
from jtr._core.times import bends
from jtr._fit._joint._problem import Problem, Unknowns

RIDGE = 0.02  # on the modes' own energies: frames that cancel each other must gain by it
_SMOOTHING = 0.03  # on the bends of the coordinates
_JUMP = 0.1  # the relative change of a frame, by a bend, beyond which its cost grows slowly


def mode_energies(x: Unknowns) -> tuple[Float[Array, " R"], Float[Array, " R"]]:
    """The squared norms of the modes and of their amplitudes."""
    of_modes = [abs2(own).reshape(len(own), -1).sum(1) for own in x.modes]
    return jnp.concatenate(of_modes), abs2(x.amplitudes).sum(0)


def penalty(problem: Problem, x: Unknowns, stiffness: Float[Array, " Q"]) -> Float[Array, ""]:
    """`stiffness` is the squared relative change of a frame for a unit of each coordinate."""
    total = RIDGE * jnp.vdot(*mode_energies(x)) / problem.energy()
    squares = stiffness * bends(x.coordinates, problem.data.times) ** 2
    total += _SMOOTHING * jnp.log1p(squares / _JUMP**2).sum() / len(x.coordinates)
    for learning, learnt in zip(problem.learning, x.learnt, strict=True):
        if learning is not None and learnt is not None:
            total += learnt.ravel() @ learning.roughness @ learnt.ravel()
    return total


def bend_bands(problem: Problem, x: Unknowns, stiffness: Array) -> Float[Array, "3 M Q"]:
    """The quadratic form that touches the penalty on bends from above, by its three bands.

    Entry [d, j] couples a coordinate at snapshot j to itself at j + d.
    """
    times, count = problem.data.times, len(x.coordinates)
    if count < 3:
        return jnp.zeros((3, *x.coordinates.shape), x.coordinates.dtype)
    squares = stiffness * bends(x.coordinates, times) ** 2
    weights = _SMOOTHING / count * stiffness / (_JUMP**2 + squares)
    later = ((times[1:-1] - times[:-2]) / (times[2:] - times[:-2]))[:, None]
    stencil = 2 * (1 - later), np.float32(-2), 2 * later

    def band(d: int) -> Array:
        terms = (weights * stencil[i] * stencil[i + d] for i in range(3 - d))
        return jnp.stack([jnp.pad(t, ((i, 2 - i), (0, 0))) for i, t in enumerate(terms)]).sum(0)

    return jnp.stack([band(d) for d in range(3)])


def times_bands(bands: Float[Array, "3 M Q"], values: Float[Array, "M Q"]) -> Array:
    total = bands[0] * values
    for d in 1, 2:
        total += bands[d] * jnp.roll(values, -d, 0) + jnp.roll(bands[d] * values, d, 0)
    return total
