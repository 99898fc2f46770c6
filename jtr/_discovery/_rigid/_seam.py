"""Whether the data look periodic where the ends of the grid meet."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jtr._core.numerics import abs2, divide
from jtr._fit._data import Data

_REACH = 8  # cells looked at on each side
_ORDER = 3
_ODD, _SUGGESTIVE = 4, 1.7  # how much rougher than its neighbours a seam is, and one that hints
_PLAINLY_OPEN = 1e-4
TRIAL = 0.99 * _PLAINLY_OPEN  # a share from which on both boundaries are tried
_MATTERS = 0.02  # of the periodic model's misfit


def calls_for_open(share: float, periodic_misfit: float = math.inf) -> bool:
    """Whether the jumps are large outright, or large enough to be what limits a periodic fit."""
    if share > _PLAINLY_OPEN or periodic_misfit == math.inf:
        return share > _PLAINLY_OPEN
    return share > min(0.99 * TRIAL, _MATTERS * periodic_misfit + 1e-24)


@jax.jit
def seam_share(data: Data) -> Float[Array, ""]:
    """The squared jumps across the ends, as a share of the data's variation; 0 if ordinary.

    High differences of smooth data are small, except where their stencil spans a jump. They magnify
    noise, though, and a dead sensor hides them. Plain differences then give a hint.
    """
    values = data.values
    weights = jnp.ones_like(values.real) if data.weights is None else data.weights
    total, hint = jnp.zeros((), weights.dtype), jnp.zeros((), bool)
    for axis, size in enumerate(data.grid, start=2):
        reach = min(_REACH, size // 2)
        if reach <= _ORDER:
            continue
        near = np.arange(-reach, reach) % size
        strip, trust = (jnp.moveaxis(jnp.take(x, near, axis), axis, 0) for x in (values, weights))
        across, beside = _roughness(strip, trust, _ORDER, 1)
        # A unit jump has third differences 1, −2, 1, and the data's RMS is 1.
        total += jnp.where(across > _ODD * beside, (across - beside) / (4 * size), 0)
        for distance in 1, _ORDER:
            across, beside = _roughness(strip, trust, 1, distance)
            hint |= (across > _SUGGESTIVE * beside) & (across / size > _PLAINLY_OPEN)
    return jnp.maximum(total, hint * TRIAL)


def _roughness(strip: Array, trust: Array, order: int, distance: int) -> tuple[Array, Array]:
    """The largest mean squared difference of those that span the middle, and of the others."""
    middle = len(strip) // 2
    for _ in range(order):
        strip = strip[distance:] - strip[:-distance]
        trust = jnp.minimum(trust[distance:], trust[:-distance])
    others, index = tuple(range(1, strip.ndim)), np.arange(len(strip))
    roughness = divide((trust * abs2(strip)).sum(others), trust.sum(others))
    spans = (index >= middle - order * distance) & (index < middle)
    return roughness[spans].max(), roughness[~spans].max()
