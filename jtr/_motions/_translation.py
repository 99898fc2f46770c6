"""Rigid shifts."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jtr._motions._base import AbstractMotion, by_axis
from jtr._motions._domain import Domain
from jtr._motions._transport import AbstractTransport, in_precision_of
from jtr._operators import AbstractOperator, Spectral, shift_grid


class Translation(AbstractMotion):
    """u(x) = mode(x − ν). The coordinates are the shift ν along each axis, in cells."""

    def source(self, point: Array, coordinates: Array) -> Array:
        return point - coordinates

    def names(self, dimensions: int) -> tuple[str, ...]:
        return by_axis("shift", dimensions)

    def _on(self, domain: Domain) -> "Shift":
        return Shift(domain, Spectral())

    def _check(self, grid: tuple[int, ...], fields: int) -> None:
        pass

    @property
    def _shifts(self) -> bool:
        return True

    @property
    def _description(self) -> str:
        return "translation"


class Shift(AbstractTransport):
    """A translation by one of the operators K(ν)."""

    operator: AbstractOperator
    sharpening: Float[Array, ""] | None = None

    def apply(self, profile: Array, coordinates: Array) -> Array:
        moved = shift_grid(self.operator, profile, coordinates)
        if self.sharpening is not None:
            nu = in_precision_of(moved, coordinates[0])
            moved = jnp.apply_along_axis(self.operator._sharpen, -1, moved, nu, self.sharpening)
        return self.domain.window(moved)

    def slopes(self, profile: Array, coordinates: Array) -> Array:
        if self.continuous:
            return super().slopes(profile, coordinates)

        def along(step: Array) -> Array:
            ahead, behind = (self.apply(profile, coordinates + side * step) for side in (1, -1))
            return (ahead - behind) / 2

        return jax.vmap(along)(jnp.eye(len(coordinates), dtype=coordinates.dtype))

    def allowed(self, coordinates: Array) -> Array:
        return coordinates if self.continuous else jnp.round(coordinates)

    @property
    def continuous(self) -> bool:
        return self.operator.continuous
