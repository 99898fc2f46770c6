"""Motions that move points: a snapshot is its profile, read at the points that it came from."""

import abc
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jtr._motions import _spline
from jtr._motions._transport import AbstractTransport, in_precision_of, transposed


class AbstractWarp(AbstractTransport):
    @abc.abstractmethod
    def sources(self, coordinates: Float[Array, " Q"], index: Any) -> Float[Array, "D P"]:
        """Where the visible cells came from. `index` picks some from their flat list."""

    def turned(self, values: Inexact[Array, "C P"], coordinates: Array) -> Array:
        """What the motion does to the fields at a point."""
        return values

    def expand(self, modes: Array) -> Array:
        return _spline.coefficients(modes, self.domain.dimensions)

    def apply(self, profile: Array, coordinates: Array) -> Array:
        return self._sampled(_spline.sample, profile, coordinates)

    def at(self, profile: Array, coordinates: Array, cells: Array) -> Array:
        if self.domain.parities is not None:
            return super().at(profile, coordinates, cells)
        coordinates = in_precision_of(profile, coordinates)
        index = jnp.ravel_multi_index(tuple(cells.T), self.domain.grid, mode="clip")
        return self.turned(_spline.sample(profile, self.sources(coordinates, index)), coordinates)

    def transpose(self, values: Array, coordinates: Array) -> Array:
        def linear(profile: Array) -> Array:
            return self._sampled(_spline.sample_in_blocks, profile, coordinates)

        return transposed(linear, self._like_profile(values), values)

    def coverage(self, weights: Array, coordinates: Array) -> Array:
        domain = self.domain.unsigned()
        sources = self.sources(in_precision_of(weights, coordinates), slice(None))

        def linear(mode: Array) -> Array:
            values = _spline.sample_in_blocks(_spline.padded(mode, domain.dimensions), sources)
            return domain.window(values.reshape(-1, *domain.visible))

        like = jax.ShapeDtypeStruct((len(weights), *domain.extent), weights.dtype)
        return transposed(linear, like, weights)

    def points(self, index: Any, dtype: Any) -> Float[Array, "D P"]:
        if isinstance(index, slice):
            return self.domain.cells(dtype)[:, index]
        return jnp.stack(jnp.unravel_index(index, self.domain.visible)).astype(dtype)

    def _sampled(self, sample: Callable, profile: Array, coordinates: Array) -> Array:
        coordinates = in_precision_of(profile, coordinates)
        values = self.turned(sample(profile, self.sources(coordinates, slice(None))), coordinates)
        return self.domain.window(values.reshape(-1, *self.domain.visible))


class PointwiseWarp(AbstractWarp):
    """That of a motion which says where one point came from."""

    motion: Any

    def sources(self, coordinates: Array, index: Any) -> Array:
        points = self.points(index, coordinates.dtype)
        found = jax.vmap(lambda point: jnp.asarray(self.motion.source(point, coordinates)), 1, 1)
        return found(points).astype(coordinates.dtype)
