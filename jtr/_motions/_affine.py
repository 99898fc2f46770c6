"""Frames that shift, stretch, turn and shear."""

import dataclasses
import itertools
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jtr._core import checks
from jtr._motions._base import AbstractMotion, as_spacing, by_axis, check_spacing
from jtr._motions._domain import Domain
from jtr._motions._warp import AbstractWarp

_INSET = 3  # cells from the ends of an open mode, so that no spline reaches across them


class Affine(AbstractMotion):
    """A point y of the modes goes to c + shift + R(angle) U(shear) exp(stretch) (y − c).

    The coordinates come in the order shift, angle, stretch, shear, without those that are turned
    off. Shifts are in cells, and stretches are logarithms. An angle is in radians from the first
    axis towards the second; in three dimensions it is a rotation vector. U is triangular, with ones
    on its diagonal and the shears above it. On a line there is no angle or shear. A frame that
    turns but does not shear stretches along its own axes, which are found.

    Args:
        shift: whether the frame travels. If not, the centre is a fixed point.
        stretch: True for a factor along each axis, "uniform" for one factor, or False.
        rotation: whether the frame turns.
        shear: whether it shears.
        centre: c, in cells. By default it is found.
        vectors: the fields that are the components of a vector along the grid's axes, such as
            `(1, 2)`, or several such tuples. They turn with the frame.
        spacing: the width of a cell along each axis, if they differ.
    """

    shift: bool = eqx.field(static=True)
    stretch: bool | str = eqx.field(static=True)
    rotation: bool = eqx.field(static=True)
    shear: bool = eqx.field(static=True)
    vectors: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    spacing: tuple[float, ...] | None = eqx.field(static=True)
    centre: Float[Array, " D"] | None = None
    # The modes reach half their extent each way from this point, and are constant beyond.
    _middle: Float[Array, " D"] | None = None
    _axes: Float[Array, "D D"] | None = None  # those of the stretches, if not the grid's

    def __init__(
        self,
        *,
        shift: bool = True,
        stretch: bool | Literal["uniform"] = True,
        rotation: bool = True,
        shear: bool = True,
        centre: ArrayLike | None = None,
        vectors: Any = (),
        spacing: Any = None,
        _middle: Any = None,
        _axes: Any = None,
    ) -> None:
        if isinstance(stretch, str):
            checks.check_choice(stretch, "stretch", (True, False, "uniform"))
        self.stretch = (
            stretch if isinstance(stretch, str) else checks.check_flag(stretch, "stretch")
        )
        self.shift = checks.check_flag(shift, "shift")
        self.rotation = checks.check_flag(rotation, "rotation")
        self.shear = checks.check_flag(shear, "shear")
        self.centre = None if centre is None else _as_centre(centre)
        self.vectors, self.spacing = _as_vectors(vectors), as_spacing(spacing)
        self._middle, self._axes = _middle, _axes

    def names(self, dimensions: int) -> tuple[str, ...]:
        pairs = list(itertools.combinations(range(dimensions), 2))
        stretches = ("stretch",) if self.stretch == "uniform" else by_axis("stretch", dimensions)
        shears = ("shear",) if len(pairs) == 1 else tuple(f"shear {a}{b}" for a, b in pairs)
        return (
            by_axis("shift", dimensions) * self.shift
            + by_axis("angle", len(pairs)) * self.rotation
            + stretches * bool(self.stretch)
            + shears * self.shear
        )

    def matrix(self, coordinates: Float[ArrayLike, "*batch Q"]) -> Float[Array, "*batch D D"]:
        """The linear part of a fitted motion, in cells, at these coordinates."""
        if self.centre is None:
            raise ValueError("matrix needs a motion that has a centre, such as that of a frame.")
        everything = jnp.asarray(coordinates) @ self._embedding(len(self.centre)).T
        return linear_part(everything, len(self.centre), self.spacing, self._axes, jnp)

    def _embedding(self, dimensions: int) -> Float[np.ndarray, "all Q"]:
        """From this motion's coordinates to those with nothing turned off."""
        own, every = self.names(dimensions), Affine().names(dimensions)
        table = [[a == b or a.split()[0] == b == "stretch" for b in own] for a in every]
        return np.array(table, np.float32).reshape(len(every), len(own))

    def _on(self, domain: Domain) -> "_AffineWarp":
        middle: Any = (np.array(domain.grid, np.float32) - 1) / 2
        centre = middle if self.centre is None else self.centre
        middle = middle if self._middle is None else self._middle
        return _AffineWarp(
            domain, dataclasses.replace(self, centre=None, _middle=None), centre, middle
        )

    def _placed(self, domain: Domain, coordinates: Array) -> "Affine":
        middle = jnp.asarray((np.array(domain.grid) - 1) / 2, coordinates.dtype)
        centre = middle if self.centre is None else self.centre
        if self._middle is not None:
            return self
        if domain.boundary == "open":
            path = jax.lax.stop_gradient(self._path(coordinates, domain.dimensions))
            return dataclasses.replace(
                self, centre=centre, _middle=middle - (path.max(0) + path.min(0)) / 2
            )
        return dataclasses.replace(self, centre=centre, _middle=centre if self.shift else middle)

    def _check(self, grid: tuple[int, ...], fields: int) -> None:
        dimensions = len(grid)
        check_spacing(self.spacing, grid)
        if dimensions > 3:
            raise ValueError(
                f"Affine needs a grid of 1 to 3 dimensions, but this has {dimensions}."
            )
        if not self.names(dimensions):
            reason = "a line cannot turn or shear" if self.rotation or self.shear else "all is off"
            raise ValueError(f"This Affine has no coordinate on a grid of shape {grid}: {reason}.")
        if self.centre is not None and self.centre.shape != (dimensions,):
            raise ValueError(
                f"centre has {self.centre.size} numbers, but the grid has shape {grid}."
            )
        for vector in self.vectors:
            if len(vector) != dimensions or max(vector) >= fields:
                raise ValueError(
                    f"A vector needs {dimensions} of the data's {fields} fields, counted from 0, "
                    f"but vectors has {vector}." + " Pass fields=True." * (fields == 1)
                )

    @property
    def _shifts(self) -> bool:
        return self.shift

    @property
    def _anchor(self) -> Array | None:
        return self.centre

    @property
    def _description(self) -> str:
        line = self.centre is not None and len(self.centre) == 1
        uniform = self.stretch == "uniform" and not line
        parts = {"shift": self.shift, "rotation": self.rotation and not line}
        parts |= {"uniform " * uniform + "stretch": bool(self.stretch)}
        parts |= {"shear": self.shear and not line}
        return ", ".join(name for name, used in parts.items() if used)

    def _reach(self, grid: tuple[int, ...]) -> np.ndarray:
        return np.array([max(grid) / 8 if "shift" in n else 0.5 for n in self.names(len(grid))])


def _as_centre(centre: Any) -> Array:
    centre = checks.as_real(centre, "centre")
    return centre if centre.ndim == 1 else centre.ravel()


def _as_vectors(vectors: Any) -> tuple[tuple[int, ...], ...]:
    try:
        groups = [vectors] if len(vectors) and np.ndim(vectors[0]) == 0 else vectors
        found = tuple(
            tuple(checks.check_count(i, "A field in vectors", 0) for i in g) for g in groups
        )
    except TypeError:
        message = f"vectors must list the indices of fields, such as (1, 2), but is {vectors!r}."
        raise TypeError(message) from None
    if len(fields := sum(found, ())) > len(set(fields)):
        raise ValueError(f"A field occurs twice in vectors={vectors!r}.")
    return found


def split(everything: Any, dimensions: int) -> list:
    """The shift, angle, stretch and shear among the coordinates with nothing turned off."""
    ends = np.cumsum([0, *[dimensions, dimensions * (dimensions - 1) // 2] * 2])
    return [everything[..., start:end] for start, end in itertools.pairwise(ends)]


def rotation_matrix(angles: Any, dimensions: int, xp: Any) -> Float[Any, "*batch D D"]:
    """Rodrigues' formula, in a form that is smooth at 0."""
    one = np.eye(dimensions, dtype=np.float32)
    planes = {1: [], 2: [(0, 1)], 3: [(1, 2), (2, 0), (0, 1)]}[dimensions]
    generators = [np.outer(one[b], one[a]) - np.outer(one[a], one[b]) for a, b in planes]
    cross = xp.tensordot(angles, np.array(generators, np.float32).reshape(-1, *one.shape), 1)
    square = (angles**2).sum(-1)[..., None, None]
    small = square < 1e-6
    size = xp.sqrt(xp.where(small, 1, square))
    first = xp.where(small, 1 - square / 6, xp.sin(size) / size)
    second = xp.where(small, 0.5 - square / 24, 2 * (xp.sin(size / 2) / size) ** 2)
    return one + first * cross + second * _product(cross, cross)


def linear_part(
    everything: Any, dimensions: int, spacing: Any, axes: Any, xp: Any, inverse: bool = False
) -> Any:
    _, angles, stretch, shear = split(everything, dimensions)
    one = np.eye(dimensions, dtype=np.float32)
    places = [np.outer(one[a], one[b]) for a, b in itertools.combinations(range(dimensions), 2)]
    upper = xp.tensordot(shear, np.array(places, np.float32).reshape(-1, *one.shape), 1)
    turn = rotation_matrix(angles, dimensions, xp)
    if inverse:
        strain = xp.exp(-stretch)[..., None] * (one - upper + _product(upper, upper))
    else:
        strain = (one + upper) * xp.exp(stretch)[..., None, :]
    if axes is not None:
        axes = axes.astype(strain.dtype)
        strain = _product(_product(axes, strain), axes.T)
    matrix = _product(strain, turn.swapaxes(-1, -2)) if inverse else _product(turn, strain)
    widths = np.asarray(spacing or (1,) * dimensions, matrix.dtype)
    return matrix * widths / widths[:, None]


def _product(left: Any, right: Any) -> Any:
    """Of tiny matrices, in a form that the compiler fuses with what follows."""
    return (left[..., None] * right[..., None, :, :]).sum(-2)


class _AffineWarp(AbstractWarp):
    motion: Affine
    centre: Any
    middle: Any
    scales: Float[Array, " C"] | None = None

    def sources(self, coordinates: Array, index: Any) -> Array:
        domain, dtype = self.domain, coordinates.dtype
        everything, spacing = self._everything(coordinates), self.motion.spacing
        ahead, back = (
            linear_part(everything, domain.dimensions, spacing, self.motion._axes, jnp, i)
            for i in (False, True)
        )
        centre, middle = (jnp.asarray(x, dtype) for x in (self.centre, self.middle))
        moved = centre + everything[: domain.dimensions] + (ahead * (middle - centre)).sum(1)
        offsets = self.points(index, dtype) - moved[:, None]
        extent = np.array(domain.extent, dtype)[:, None]
        half = extent / 2 - np.asarray(
            _INSET * (domain.boundary == "open") * (extent > 4 * _INSET), dtype
        )
        if domain.boundary != "open":
            offsets -= extent * jnp.round(offsets / extent)
        offsets = sum(back[:, [axis]] * along for axis, along in enumerate(offsets))
        return middle[:, None] + jnp.where(
            jnp.abs(offsets) > half, jnp.sign(offsets) * half, offsets
        )

    def turned(self, values: Array, coordinates: Array) -> Array:
        dimensions = self.domain.dimensions
        for vector in map(np.array, self.motion.vectors):
            turn = rotation_matrix(
                split(self._everything(coordinates), dimensions)[1], dimensions, jnp
            )
            if self.scales is not None:
                turn = turn * (self.scales[vector] / self.scales[vector, None])
            values = values.at[vector].set(_product(turn, values[vector]))
        return values

    def in_units(self, scales: Array) -> "_AffineWarp":
        return dataclasses.replace(self, scales=scales) if self.motion.vectors else self

    def _everything(self, coordinates: Array) -> Array:
        return (self.motion._embedding(self.domain.dimensions) * coordinates).sum(1)
