"""The least-squares problem for a given structure, and its linear maps."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact

from jtr._core.columns import scan_columns
from jtr._core.numerics import abs2
from jtr._fit._data import Data
from jtr._motions import AbstractMotion, AbstractTransport, Domain, MovingModes

_WIDTH = 64  # numbers for each cell while a snapshot is interpolated; small blocks stay in cache


class Unknowns(NamedTuple):
    """The first three are shared by all snapshots, and the last two are their states."""

    modes: tuple[Inexact[Array, "r C *extent"], ...]
    level: Inexact[Array, " C"]
    learnt: tuple[Array | None, ...]  # such as a velocity field; None for a motion that is held
    amplitudes: Inexact[Array, "M R"]
    coordinates: Float[Array, "M Q"]


class Learning(NamedTuple):
    """What the solver needs to fit a motion's own numbers, as matrices on their flat list."""

    inverse_metric: Float[Array, "K K"]  # about the inverse curvature of the misfit
    roughness: Float[Array, "K K"]  # a quadratic form, which is added to log(misfit)


class Problem(eqx.Module):
    data: Data
    motions: tuple[AbstractMotion, ...]
    learning: tuple[Learning | None, ...]
    free: Bool[Any, "M Q"]  # the coordinates that may change
    projector: Float[Any, "Q Q"]  # onto the changes that they may make together
    free_level: Bool[Any, ""]
    reach: Float[Any, " Q"]
    domain: Domain = eqx.field(static=True)
    negligible: Any = 0.0  # a gain in misfit that is not worth a pass over the data
    settled: float = 1e-3  # and likewise a share of the misfit

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(motion._size(self.domain.dimensions) for motion in self.motions)

    def transports(self, learnt: tuple) -> tuple[AbstractTransport, ...]:
        pairs = zip(self.motions, learnt, strict=True)
        motions = (motion if own is None else motion._with_learnt(own) for motion, own in pairs)
        return tuple(motion._on(self.domain).in_units(self.data.scales) for motion in motions)

    def moving(self, x: Unknowns) -> MovingModes:
        return MovingModes.of(self.transports(x.learnt), x.modes, self.sizes)

    def scan(self, function: Callable, *columns: Any, shared: tuple) -> tuple[Any, Any]:
        """`function` takes one snapshot's share of `columns`, and returns (to keep, to add up)."""

        def block(*arguments: Any) -> tuple[Any, Any]:
            own, rest = arguments[: len(columns)], arguments[len(columns) :]
            kept, added = jax.vmap(lambda *one: function(*one, *rest))(*own)
            return kept, jax.tree.map(lambda x: x.sum(0), added)

        width = _WIDTH * len(self.data.scales) * math.prod(self.domain.visible)
        return scan_columns(block, *columns, width=width, shared=shared)

    def snapshots(self, moving: MovingModes, x: Unknowns) -> Inexact[Array, "M C *grid"]:
        """Those of these modes and the states of `x`, without the level."""

        def one(amplitudes: Array, coordinates: Array, moving: MovingModes) -> tuple:
            return moving.snapshot(amplitudes, coordinates), None

        return self.scan(one, x.amplitudes, x.coordinates, shared=(moving,))[0]

    def spread(self, level: Inexact[Array, " C"]) -> Array:
        return level.reshape(-1, *[1] * self.domain.dimensions)

    def weighted(self, values: Inexact[Array, "M C *grid"]) -> Array:
        return values if self.data.weights is None else self.data.weights * values

    def by_field(self, values: Inexact[Array, "M C *grid"]) -> Array:
        return values.sum((0, *range(2, values.ndim)))

    def energy(self) -> Float[Array, ""]:
        """That of the data, or 1 if they are 0."""
        total = self.weighted(abs2(self.data.values)).sum()
        return jnp.where(total > 0, total, 1)

    def misfits(self, x: Unknowns) -> Float[Array, " C"]:
        """Each field's share of the squared relative error."""
        misses = self.data.values - self.spread(x.level) - self.snapshots(self.moving(x), x)
        return self.by_field(self.weighted(abs2(misses))) / self.energy()
