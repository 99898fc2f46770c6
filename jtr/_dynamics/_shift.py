"""Translation by splines, which can be read at a few cells without touching the others."""

import dataclasses
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jtr._motions import AbstractTransport, _spline

_ORDER = _spline.order_for(1)
_BEFORE = _ORDER // 2 - 1  # neighbours before a point's own cell


class SplineShift(AbstractTransport):
    """Along an open axis the modes begin `origin` cells before the grid, and are constant beyond.

    Its methods are jitted so that a program that calls them often traces them once.
    """

    periodic: tuple[bool, ...] = eqx.field(static=True)
    origin: tuple[int, ...] = eqx.field(static=True)

    def expand(self, modes: Array) -> Array:
        for axis, periodic in enumerate(self.periodic, -len(self.periodic)):
            values = jnp.moveaxis(modes, axis, -1)
            size = values.shape[-1]
            if not periodic:
                values = jnp.concatenate([values, values[..., ::-1]], -1)
            gains = _spline.gains(values.shape[-1], 1)[: values.shape[-1] // 2 + 1]
            spectrum = jnp.fft.rfft(values) / gains.astype(modes.dtype)
            modes = jnp.moveaxis(jnp.fft.irfft(spectrum, values.shape[-1])[..., :size], -1, axis)
        return modes

    @jax.jit
    def apply(self, profile: Array, coordinates: Array) -> Array:
        for axis, cells in enumerate(self.domain.grid):
            first, weights = self._neighbours(coordinates, axis)
            length, wraps = cells + _ORDER - 1, self.periodic[axis]
            margins = [(0, 0)] * profile.ndim
            margins[axis + 1] = 0 if wraps else length, length
            padded = jnp.pad(profile, margins, "wrap" if wraps else "edge")
            first = jnp.maximum(first + margins[axis + 1][0], 0)
            row = jax.lax.dynamic_slice_in_dim(padded, first, length, axis + 1)
            row, weights = jax.lax.optimization_barrier((row, weights))
            taps = (jax.lax.slice_in_dim(row, k, k + cells, axis=axis + 1) for k in range(_ORDER))
            profile = functools.reduce(jnp.add, (weights[k] * tap for k, tap in enumerate(taps)))
        return profile

    @jax.jit
    def at(self, profile: Array, coordinates: Array, cells: Int[Array, "P D"]) -> Array:
        flat, factors = jnp.zeros((len(cells), 1), jnp.int32), jnp.ones(1, profile.dtype)
        for axis, size in enumerate(self.domain.extent):
            first, weights = self._neighbours(coordinates, axis)
            index = first + cells[:, axis, None] + np.arange(_ORDER, dtype=np.int32)
            flat = size * flat[:, :, None] + self._inside(index, axis)[:, None]
            flat, factors = flat.reshape(len(cells), -1), jnp.outer(factors, weights).ravel()
        return (jnp.take(profile.reshape(len(profile), -1), flat, 1, mode="clip") * factors).sum(-1)

    def summed(self, table: Array, weights: Array) -> tuple["SplineShift", Array]:
        """A shift and a table that give at cell 0 the sum of `weights` times what `table` gives."""
        axes = tuple(range(-weights.ndim, 0))
        margins = [
            0 if wraps else n - 1 for n, wraps in zip(weights.shape, self.periodic, strict=True)
        ]
        padded = jnp.pad(
            table, [(0, 0)] * (table.ndim - len(axes)) + [(m, m) for m in margins], "edge"
        )
        size = padded.shape[-len(axes) :]
        spectrum = jnp.fft.rfftn(padded, size, axes) * jnp.fft.rfftn(weights, size, axes).conj()
        extent = tuple(n - m for n, m in zip(size, margins, strict=True))
        origin = tuple(n + m for n, m in zip(self.origin, margins, strict=True))
        shift = SplineShift(dataclasses.replace(self.domain, extent=extent), self.periodic, origin)
        return shift, jnp.fft.irfftn(spectrum, size, axes)[(..., *map(slice, extent))]

    def _neighbours(self, coordinates: Float[Array, " D"], axis: int) -> tuple[Array, Array]:
        """The first neighbour of the place that shows at cell 0, and the weights of them all."""
        place = self.origin[axis] - coordinates[axis]
        below = jnp.floor(place)
        first, size = below - _BEFORE, self.domain.extent[axis]
        if self.periodic[axis]:
            first -= size * jnp.floor((first + 0.5) / size)
        powers = jnp.stack([(place - below) ** k for k in reversed(range(_ORDER))])
        weights = (_spline._pieces(_ORDER).astype(place.dtype) * powers).sum(1)
        return jnp.clip(first, -(2**30), 2**30).astype(jnp.int32), weights

    def _inside(self, index: Array, axis: int) -> Array:
        size = self.domain.extent[axis]
        if self.periodic[axis]:
            return jax.lax.rem(index, np.int32(size))
        return jnp.clip(index, 0, size - 1)
