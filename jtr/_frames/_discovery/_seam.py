"""Whether the data look periodic where the ends of the grid meet."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jtr._core.numerics import abs2, divide
from jtr._frames._joint._data import Data

_REACH = 8  # cells looked at on each side
_ORDER = 3
_ODD = 4  # how much rougher than its neighbours a seam must be
_PLAINLY_OPEN = 1e-4
_MATTERS = 0.02  # of the periodic model's misfit


def calls_for_open(share: float, periodic_misfit: float = math.inf) -> bool:
    """Whether the jumps are large outright, or large enough to be what limits a periodic fit."""
    return share > min(_PLAINLY_OPEN, _MATTERS * periodic_misfit + 1e-24)


@jax.jit
def seam_share(data: Data) -> Float[Array, ""]:
    """The squared jumps across the ends, as a share of the data's energy; 0 if they are ordinary.

    High differences of smooth data are small, except where their stencil spans a jump.
    """
    values = data.values
    weights = jnp.ones_like(values.real) if data.weights is None else data.weights
    total = jnp.zeros((), weights.dtype)
    for axis, size in enumerate(data.grid, start=2):
        reach = min(_REACH, size // 2)
        if reach <= _ORDER:
            continue
        near = np.arange(-reach, reach) % size
        strip, trust = (jnp.moveaxis(jnp.take(x, near, axis), axis, 0) for x in (values, weights))
        for _ in range(_ORDER):
            strip, trust = jnp.diff(strip, axis=0), jnp.minimum(trust[1:], trust[:-1])
        others = tuple(range(1, strip.ndim))
        roughness = divide((trust * abs2(strip)).sum(others), trust.sum(others))
        spans = (np.arange(len(strip)) >= reach - _ORDER) & (np.arange(len(strip)) < reach)
        across, beside = roughness[spans].max(), roughness[~spans].max()
        # A unit jump has third differences 1, −2, 1, and the data's RMS is 1.
        total += jnp.where(across > _ODD * beside, (across - beside) / (4 * size), 0)
    return total
