"""`AbstractMotion`."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jtr._motions._domain import Domain
from jtr._motions._transport import AbstractTransport
from jtr._motions._warp import PointwiseWarp


class AbstractMotion(eqx.Module):
    """A family of motions T(θ) of a frame, with a few coordinates θ for each snapshot.

    To add one, subclass this and define `source`. If it has more than one coordinate, list their
    names in the class attribute `labels`.
    """

    labels: ClassVar[tuple[str, ...]] = ("coordinate",)

    def source(self, point: Float[Array, " D"], coordinates: Float[Array, " Q"]) -> Array:
        """The place in the modes that shows at `point` of a snapshot, in cells.

        It must be written in JAX, and give `point` itself when all coordinates are 0.
        """
        raise NotImplementedError(f"{type(self).__name__} must define source(point, coordinates).")

    def names(self, dimensions: int) -> tuple[str, ...]:
        """Those of the coordinates on a grid of this many dimensions."""
        return tuple(self.labels)

    def _size(self, dimensions: int) -> int:
        return len(self.names(dimensions))

    def _on(self, domain: Domain) -> AbstractTransport:
        return PointwiseWarp(domain, self)

    def _check(self, grid: tuple[int, ...], fields: int) -> None:
        """Raise an error if the motion makes no sense for such data."""
        name, dimensions = type(self).__name__, len(grid)
        if isinstance(self.labels, str) or not self._size(dimensions):
            raise ValueError(f"{name}.labels must be a tuple with a name for each coordinate.")
        with jax.ensure_compile_time_eval():
            point = jnp.asarray(0.37 * np.array(grid))
            found = jnp.asarray(self.source(point, jnp.zeros(self._size(dimensions))))
        if found.shape != point.shape or jnp.iscomplexobj(found):
            raise ValueError(
                f"{name}.source must return a real point of shape {point.shape} on this grid, but "
                f"returns {found.dtype} of shape {found.shape}."
            )
        if not isinstance(found, jax.core.Tracer) and not np.allclose(found, point, 1e-4, 1e-4):
            raise ValueError(
                f"{name}.source must leave points where they are at coordinates 0, but takes "
                f"{np.asarray(point)} to {np.asarray(found)}."
            )

    @property
    def _shifts(self) -> bool:
        """Whether the first D coordinates are a translation."""
        return False

    @property
    def _description(self) -> str:
        return type(self).__name__

    @property
    def _numbers(self) -> int:
        """How many the motion itself stores."""
        return sum(np.size(leaf) for leaf in jax.tree.leaves(self) if eqx.is_array_like(leaf))

    def _reach(self, grid: tuple[int, ...]) -> Float[np.ndarray, " Q"]:
        """The longest step in each coordinate that a solver should take on weak evidence."""
        return np.full(self._size(len(grid)), max(grid) / 8)

    def _path(self, coordinates: Float[Any, "M Q"], dimensions: int) -> Float[Any, "M D"]:
        """How far the frame has travelled, for its speed and for pictures."""
        if self._shifts:
            return coordinates[:, :dimensions]
        return 0 * coordinates[:, [0] * dimensions]

    @property
    def _anchor(self) -> Array | None:
        """The point of the modes that follows `_path`, unless all do."""
        return None

    @property
    def _extent(self) -> tuple[int, ...] | None:
        """That of the modes, if the motion fixes it."""
        return None

    def _placed(self, domain: Domain, coordinates: Array) -> "AbstractMotion":
        """With defaults for what a search would have found."""
        return self

    def _in_range(self, coordinates: Array) -> Array:
        """The coordinates, or an error if the motion cannot follow them."""
        return coordinates

    def _like(self, coordinates: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Of the coordinates that give the same run, those most like a `known` run's."""
        return coordinates

    def _room(self, grid: tuple[int, ...], modes: np.ndarray, coordinates: np.ndarray) -> float:
        """With open ends, the size of the first coordinate at which the frame would come back in.

        0 if it never does. `modes` are (C, *extent, r), and `coordinates` those of the fit.
        """
        return 0.0

    def _extended(self) -> "AbstractMotion":
        """The same motion, ready for coordinates well beyond the fitted ones."""
        return self

    @property
    def _learnt(self) -> Array | None:
        """Numbers that all snapshots share, and that the solver fits beside the modes."""
        return None

    def _with_learnt(self, values: Array) -> "AbstractMotion":
        return self


def by_axis(name: str, dimensions: int) -> tuple[str, ...]:
    return (name,) if dimensions == 1 else tuple(f"{name} {axis}" for axis in range(dimensions))


def as_spacing(spacing: Any) -> tuple[float, ...] | None:
    """The cells' widths over the smallest; None if they are equal."""
    if spacing is None:
        return None
    try:
        widths = np.atleast_1d(np.asarray(spacing, float))
    except (TypeError, ValueError):
        widths = np.array([np.nan])
    if widths.ndim > 1 or not (widths.size and np.isfinite(widths).all() and (widths > 0).all()):
        raise ValueError(f"spacing must have a positive width for each axis, but is {spacing!r}.")
    return None if np.ptp(widths) < 1e-6 * widths.min() else tuple((widths / widths.min()).tolist())


def check_spacing(spacing: tuple[float, ...] | None, grid: tuple[int, ...]) -> None:
    if spacing is not None and len(spacing) != len(grid):
        raise ValueError(f"spacing has {len(spacing)} widths, but the grid has shape {grid}.")
