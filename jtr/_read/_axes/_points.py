"""Arranging scattered rows, one for each point, on the grid or the line that they form."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jtr._read._names import coordinate_role, coordinate_word, preference
from jtr._read._reading import ReadError, Reading, listing
from jtr._read._variable import Variable

FEW = 6  # So many columns are quantities even if they are numbered alike, or not labelled.
_JITTER = 0.25  # Readings of one place differ by at most this share of the way to the next.


class _Levels(NamedTuple):
    """The distinct values of a column, and which of them each row has."""

    column: Variable
    values: np.ndarray
    rows: np.ndarray
    jitter: float = 0.0


class Grid(NamedTuple):
    """The axes that the rows form, and each row's place on them."""

    axes: tuple[_Levels, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.column.name for axis in self.axes)

    @property
    def places(self) -> np.ndarray:
        return np.asarray(np.ravel_multi_index([axis.rows for axis in self.axes], self.shape))

    def coordinates(self, reading: Reading) -> list[Variable]:
        """A variable for each axis that has numbers or dates. Also notes what was altered."""
        if absent := math.prod(self.shape) - len(self.places):
            reading.note(f"No row is given for {absent:,} of the grid's points.")
        for axis in self.axes:
            if axis.jitter:
                reading.note(
                    f"Took values of {axis.column.name!r} within {axis.jitter:.2g} of each other "
                    "as one, at their mean."
                )
            if axis.values.dtype.kind == "U":
                reading.note(f"Ordered {axis.column.name!r} as it first appears in the rows.")
        return [
            replace(
                Variable.holding(name, axis.values, (name,), axis.column.role),
                attributes=axis.column.attributes,
            )
            for name, axis in zip(self.names, self.axes, strict=True)
            if axis.values.dtype.kind != "U"
        ]

    def spread(self, variable: Variable, reading: Reading) -> Variable:
        """A variable whose first axis lists the rows, with the grid's axes in its place."""
        rows = variable.fetch()
        shape = (*self.shape, *rows.shape[1:])
        reading.check(f"{variable.name!r} of shape {shape}", 8 * math.prod(shape))
        values = np.full(
            (math.prod(self.shape), *rows.shape[1:]), np.nan, np.result_type(rows, 1.0)
        )
        values[self.places] = rows
        dimensions = (*self.names, *(variable.dimensions or (None,))[1:])
        arranged = values.reshape(shape)
        return replace(
            variable,
            shape=shape,
            fetch=lambda: arranged,
            dimensions=dimensions,
            scales=(),
            indexable=False,
        )

    def follows_one_axis(self, values: np.ndarray) -> bool:
        """Whether a column only repeats what one axis says, as a step's number does its time."""
        for axis in self.axes:
            table = np.empty(len(axis.values), values.dtype)
            table[axis.rows] = values
            if np.array_equal(table[axis.rows], values, equal_nan=True):
                return True
        return False


def is_named(column: Variable) -> bool:
    """Whether a column has the name of a coordinate. A capital T is usually a temperature."""
    return column.base_name != "T" and coordinate_role(column) is not None


def find_grid(columns: Sequence[Variable]) -> Grid | None:
    """The columns that tell all rows apart and leave the fewest holes."""
    count = columns[0].size if columns else 0
    options = [levels for column in columns for levels in _levels(column)]
    grids = []
    for size in range(2, min(4, len(columns)) + 1):
        for axes in itertools.combinations(options, size):
            cells = math.prod(len(axis.values) for axis in axes)
            unnamed = sum(not is_named(axis.column) for axis in axes)
            room = 5 if count > 100 else 1.25 if unnamed else 2  # Few rows are distinct by chance.
            if count <= cells <= room * count and (count > 8 or not unnamed):
                usual = sum(preference(axis.column.base_name) for axis in axes)
                whole = sum(a.values.dtype.kind == "U" or _is_whole(a.values) for a in axes)
                jitter = sum(axis.jitter > 0 for axis in axes)
                grids.append(((unnamed, cells, size, jitter, usual, whole), Grid(axes)))
    for _, grid in sorted(grids, key=lambda pair: pair[0])[:200]:
        if len(set(grid.names)) == len(grid.names) and len(np.unique(grid.places)) == count:
            return grid
    return None


def arrange_records(variables: list[Variable], reading: Reading) -> list[Variable]:
    """The variables, on their grid if they are only the columns of a table of points."""
    arrays = [v for v in variables if v.long_axes > 1]
    rows = max((v.shape[0] if v in arrays else v.size for v in variables), default=0)
    table = arrays or [v for v in variables if v.size == rows > 8 and v.role != "value"]
    if arrays:
        first = arrays[0]
        narrow = len(first.shape) == 2 and 2 < first.shape[1] <= FEW and rows > 100
        if not narrow or first.role or first.dimensions or sum(v.long_axes for v in variables) > 2:
            return variables
        matrix = first.load(reading, keep=False)
        columns = [Variable.holding(f"column{k + 1}", c) for k, c in enumerate(matrix.T)]
    elif 2 < len(table) <= 3 * FEW and sum(map(is_named, table)) > 1:
        columns = [
            replace(v, shape=(rows,), fetch=v.load(reading, keep=False).ravel, dimensions=None)
            for v in table
        ]
    else:
        return variables
    if not (grid := find_grid([c for c in columns if arrays or is_named(c)])) or len(
        grid.names
    ) == len(columns):
        return variables
    reading.note(
        f"Each row is one point, so the rows were arranged by {listing(map(repr, grid.names))}"
        + ("; snapshot_axis=1 reads the array as it is." if arrays else ".")
    )
    fields = [grid.spread(column, reading) for column in columns if column.name not in grid.names]
    return [*fields, *grid.coordinates(reading), *(v for v in variables if v not in table)]


def repeats(column: Variable) -> bool:
    """Whether a column has several values, each in two rows or more on average."""
    return any(not levels.jitter for levels in _levels(column))


def along_line(columns: Sequence[Variable]) -> Variable | None:
    """The distance from the first point, if the points lie on one straight line."""
    points = np.stack([column.fetch() for column in columns], axis=1).astype(float)
    offsets = points - points[0]
    furthest = offsets[np.linalg.norm(offsets, axis=1).argmax()]
    length = float(np.linalg.norm(furthest))
    distance = offsets @ furthest / length
    if not np.abs(offsets - np.outer(distance, furthest) / length).max() <= 1e-3 * length:
        return None
    return Variable.holding("distance", distance, ("distance",), "space", units=columns[0].units)


def place(
    positions: Sequence[Variable], fields: Sequence[Variable], reading: Reading
) -> list[Variable]:
    """Fields whose first axis lists points, with the coordinates of their line or their grid."""
    varying = [column for column in positions if np.ptp(column.fetch()) != 0]
    if grid := find_grid(varying):
        return [*(grid.spread(field, reading) for field in fields), *grid.coordinates(reading)]
    line = along_line(varying) if len(varying) > 1 else next(iter(varying), None)
    if line is None:
        names = listing(repr(column.name) for column in varying or positions)
        raise ReadError(f"the points given by {names} form neither a grid nor a straight line")
    if len(varying) > 1:
        reading.note("The points lie on a slanted line, so the grid is the distance along it.")
    return [
        *(replace(v, dimensions=(line.name, *(v.dimensions or (None,))[1:])) for v in fields),
        replace(line, dimensions=(line.name,)),
    ]


def cartesian(columns: Sequence[Variable]) -> list[Variable]:
    """The columns that give a position's components."""
    words = ("x", "y", "z", "r", "lon", "longitude", "lat", "latitude")
    return [column for column in columns if coordinate_word(column.name) in words]


def _is_whole(values: np.ndarray) -> bool:
    return values.dtype.kind == "f" and not (values % 1).any()


def _levels(column: Variable) -> Iterator[_Levels]:
    """The ways to read a column as an axis: by equal values, and by values that nearly are."""
    values = column.fetch()
    if values.dtype.kind == "c" and not values.imag.any():
        values = values.real
    if values.dtype.kind == "c" or (values.dtype.kind != "U" and not np.isfinite(values).all()):
        return
    distinct, first, index = np.unique(values, return_index=True, return_inverse=True)
    if values.dtype.kind == "U":
        distinct, index = distinct[first.argsort()], first.argsort().argsort()[index]
    if 1 < len(distinct) <= 0.75 * len(values):
        yield _Levels(column, distinct, index)
    if values.dtype.kind not in "fM" or len(distinct) < 4:
        return
    numbers = (distinct - distinct[0]) / (np.timedelta64(1, "s") if values.dtype.kind == "M" else 1)
    gaps = np.diff(numbers)
    sizes = np.sort(gaps)
    for size in sizes[1:][sizes[1:] * _JITTER >= sizes[:-1]][-3:]:
        cluster = np.r_[0, np.cumsum(gaps >= size)]
        starts = np.flatnonzero(np.r_[True, gaps >= size])
        width = (np.maximum.reduceat(numbers, starts) - numbers[starts]).max()
        if width <= _JITTER * size and 2 * len(starts) <= len(values):
            rows = cluster[index]
            mean = np.bincount(rows, numbers[index]) / np.bincount(rows)
            if values.dtype.kind == "M":
                mean = (1e6 * mean).round().astype("m8[us]")
            yield _Levels(column, distinct[0] + mean, rows, float(width))
