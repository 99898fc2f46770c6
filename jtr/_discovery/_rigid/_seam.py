"""Whether the data look periodic where the ends of the grid meet."""

import math

import numpy as np
from jaxtyping import Bool, Float

from jtr._core.backend import Array, compiled_for_jax, divide, namespace, power_of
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


@compiled_for_jax
def seam_share(data: Data) -> Float[Array, ""]:
    """The squared jumps across the ends, as a share of the data's variation; 0 if ordinary.

    High differences of smooth data are small, except where their stencil spans a jump. They magnify
    noise, though, and a dead sensor hides them. Plain differences then give a hint.
    """
    values, weights, xp = data.values, data.weights, namespace(data.values)
    total, hint = xp.zeros((), data.scales.dtype), xp.zeros((), bool)
    for axis, size in enumerate(data.grid, start=2):
        reach = min(_REACH, size // 2)
        if reach <= _ORDER:
            continue
        near = np.arange(-reach, reach) % size
        strip = xp.take(values, near, axis)
        trust = xp.ones_like(strip.real) if weights is None else xp.take(weights, near, axis)
        strip, trust = xp.moveaxis(strip, axis, 0), xp.moveaxis(trust, axis, 0)
        across, beside = _roughness(strip, trust, _ORDER, 1)
        # A unit jump has third differences 1, −2, 1, and the data's RMS is 1.
        total += xp.where(across > _ODD * beside, (across - beside) / (4 * size), 0)
        for distance in 1, _ORDER:
            across, beside = _roughness(strip, trust, 1, distance)
            hint |= (across > _SUGGESTIVE * beside) & (across / size > _PLAINLY_OPEN)
    return xp.maximum(total, hint * TRIAL)


def _roughness(strip: Array, trust: Array, order: int, distance: int) -> tuple[Array, Array]:
    """The largest mean squared difference of those that span the middle, and of the others."""
    middle = len(strip) // 2
    for _ in range(order):
        strip = strip[distance:] - strip[:-distance]
        trust = namespace(trust).minimum(trust[distance:], trust[:-distance])
    others, index = tuple(range(1, strip.ndim)), np.arange(len(strip))
    roughness = divide((trust * power_of(strip)).sum(others), trust.sum(others))
    spans = (index >= middle - order * distance) & (index < middle)
    return roughness[spans].max(), roughness[~spans].max()


_AT_REST = 1e-5  # the variance in time of an end that no wave reaches, over that of all the data


@compiled_for_jax
def without_jumps(data: Data) -> tuple[Data, Bool[Array, ""]]:
    """The data less the ramp from end to end and each snapshot's mean, and whether the ends rest.

    A front that never reaches an end becomes a sawtooth that travels round a periodic grid, on the
    same path and with the same amplitude. Periodic fits are several times as fast as open ones.
    """
    values, xp, unrest = data.values, namespace(data.values), 0
    for axis, size in enumerate(data.grid, start=2):
        ends = xp.take(values, np.array([0, size - 1]), axis)
        unrest += power_of(ends - ends.mean(0)).mean()
        ramp = np.arange(size, dtype=data.scales.dtype).reshape(-1, *[1] * (values.ndim - axis - 1))
        values = values - xp.diff(ends, axis=axis) * ramp / size
    values = values - values.mean(data.domain().axes, keepdims=True)
    return data._replace(values=values), unrest < _AT_REST
