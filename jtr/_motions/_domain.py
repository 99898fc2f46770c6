"""The grid on which a frame's modes live, and the part of it that the data see."""

import dataclasses
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jtr._core.backend import namespace

_Values: TypeAlias = Any  # an array of NumPy or JAX, (..., C, *cells)
_MOST_GRID_LENGTHS = 64


def open_extent(grid: tuple[int, ...], travel: Any, least: float = 1) -> tuple[int, ...]:
    """A periodic grid on which nothing that travels this many cells comes round into view again.

    It takes few sizes, so that similar data share their compiled code.
    """
    factors = np.clip(1.02 + np.asarray(travel) / np.asarray(grid), least, _MOST_GRID_LENGTHS)
    steps = 2.0 ** np.floor(np.log2(factors) - 2)
    return tuple(np.ceil(np.ceil(factors / steps) * steps * grid).astype(int).tolist())


@dataclasses.dataclass(frozen=True)
class Walls:
    """How waves reflect at the ends of the grid.

    Attributes:
        parities: for each field and axis, 1 if it reflects evenly and −1 if oddly.
        on_cells: for each axis, whether the walls lie on the end cells or half a cell beyond them.
    """

    parities: tuple[tuple[int, ...], ...]
    on_cells: tuple[bool, ...]

    def around(self, grid: tuple[int, ...]) -> "Domain":
        extent = tuple(2 * (cells - on) for cells, on in zip(grid, self.on_cells, strict=True))
        return Domain(grid, extent, "wall", self.parities)


@dataclasses.dataclass(frozen=True)
class Domain:
    """The data fill the first `grid` cells of a periodic grid of `extent` cells.

    Beyond walls lies the mirror image of the grid, and what is there shows as a reflection, times
    the `parities` of its field. An extent of 2N puts the walls half a cell outside the first and
    last cells, and one of 2N − 2 puts them on those cells.
    """

    grid: tuple[int, ...]
    extent: tuple[int, ...]
    boundary: str = "periodic"
    parities: tuple[tuple[int, ...], ...] | None = None  # ±1 for each field and axis

    @property
    def dimensions(self) -> int:
        return len(self.grid)

    @property
    def visible(self) -> tuple[int, ...]:
        """The number of cells along each axis whose values reach the data."""
        return self.grid if self.parities is None else self.extent

    def cells(self, dtype: Any) -> Float[Array, "D P"]:
        """The positions of the visible cells."""
        return jnp.indices(self.visible, dtype).reshape(self.dimensions, -1)

    def window(self, values: _Values) -> _Values:
        """What the data's grid shows of values on the extent or on the visible cells."""
        if self.parities is None:
            return values[(..., *map(slice, self.grid))]
        for axis, cells in enumerate(self.grid, -self.dimensions):
            both = values + self._mirrored(values, axis)
            values = both[(..., slice(cells), *[slice(None)] * (-1 - axis))]
        return values

    def unfolded(self, values: _Values) -> _Values:
        """Values on the data's grid, with their mirror images beyond any walls."""
        for axis in range(-self.dimensions, 0) if self.parities else ():
            beyond = [(0, 0)] * values.ndim
            beyond[axis] = 0, self.extent[axis] - self.grid[axis]
            values = namespace(values).pad(values, beyond)
            inside = (np.arange(self.extent[axis]) < self.grid[axis]).reshape(
                -1, *[1] * (-1 - axis)
            )
            values = namespace(values).where(inside, values, self._mirrored(values, axis))
        return values

    def unsigned(self) -> "Domain":
        """With even walls, at which weights reflect."""
        even = None if self.parities is None else ((1,) * self.dimensions,)
        return dataclasses.replace(self, parities=even)

    def _mirrored(self, values: Array, axis: int) -> Array:
        signs = np.array(self.parities, np.int8)[:, axis].reshape(-1, *[1] * self.dimensions)
        on_cells = self.extent[axis] < 2 * self.grid[axis]
        xp = namespace(values)
        return signs * xp.roll(xp.flip(values, axis), int(on_cells), axis)
