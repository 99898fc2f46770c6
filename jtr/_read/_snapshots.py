"""The result of `read_snapshots`."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Inexact
from numpy.typing import ArrayLike

from jtr._read._clock import step_units


@dataclass(frozen=True, eq=False, repr=False)
class Snapshots:
    """Snapshots with their coordinates, and a record of what was decided in reading them.

    Attributes:
        values: The last axis lists snapshots and the axes before it are the grid. If `fields`
            is true, the first axis lists fields. Missing values are NaN.
        x: The grid's ascending coordinate, or a tuple of them for a 2D or 3D grid, or None.
        t: The ascending coordinate of the snapshots, or None.
        fields: Whether the first axis of `values` lists fields.
        names, units: One entry for each field.
        x_names, x_units: One entry for each axis of the grid; None where unknown.
        t_name, t_units: The same for `t`.
        along_time: Whether the grid is a time axis, so that `x` holds times and `t` positions.
        notes: A sentence for each thing that was decided or altered.
        files: The full paths of the files that were read.
        runs: Whether a first axis of `values`, before the fields, lists runs.
        parameters: The coordinate of the runs, or None.
    """

    values: Inexact[np.ndarray, "*grid snapshots"]
    x: Float[np.ndarray, " cells"] | tuple[np.ndarray, ...] | None = None
    t: Float[np.ndarray, " snapshots"] | None = None
    fields: bool = False
    names: tuple[str, ...] = ()
    units: tuple[str | None, ...] = ()
    x_names: tuple[str | None, ...] = ()
    x_units: tuple[str | None, ...] = ()
    t_name: str | None = None
    t_units: str | None = None
    along_time: bool = False
    notes: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    runs: bool = False
    parameters: Float[np.ndarray, " runs"] | None = None

    @property
    def mask(self) -> Bool[np.ndarray, "*grid snapshots"] | None:
        """True where a value is present, or None if none is missing."""
        present = ~np.isnan(self.values)
        return None if present.all() else present

    def displacement(self, shifts: ArrayLike, axis: int = 0) -> np.ndarray:
        """Shifts in cells along grid axis `axis`, in the units of `x` (cells if there is none)."""
        return np.asarray(shifts, dtype=float) * _step(self._grid(axis))

    def speed(self, cells_per_snapshot: ArrayLike, axis: int = 0) -> np.ndarray:
        """A speed along grid axis `axis`, in `speed_units(axis)`, from the mean step of `t`.

        It is a distance per time also when the shifts run along time; a shift of zero is then
        an infinite speed.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._per_time(self.displacement(cells_per_snapshot, axis) / _step(self.t))

    def path_speed(self, shifts: ArrayLike, axis: int = 0) -> np.ndarray:
        """The speed at each snapshot of paths of shape (..., snapshots); `t` may be uneven."""
        path = self.displacement(shifts, axis)
        count = self.values.shape[-1]
        if path.shape[-1:] != (count,):
            raise ValueError(f"shifts must have shape (..., {count}), not {path.shape}")
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._per_time(np.gradient(path, 1.0 if self.t is None else self.t, axis=-1))

    def speed_units(self, axis: int = 0) -> str:
        """The units of `speed`, such as `km/s`; `cells/snapshot` without coordinates."""
        grid, step = self._length_units(axis), self._time_units
        return f"{step}/{grid}" if self.along_time else f"{grid}/{step}"

    def rate(self, change_per_snapshot: ArrayLike) -> np.ndarray:
        """A change for each unit of `t`, such as an angular speed from one of a model's `rates`."""
        return np.asarray(change_per_snapshot, dtype=float) / _step(self.t)

    @property
    def _time_units(self) -> str:
        return "snapshot" if self.t is None else _units(self.t_units, self.t_name or "t")

    def _length_units(self, axis: int) -> str:
        name = self._grid(axis) is not None and (self.x_names[axis] if self.x_names else "x")
        return _units(self.x_units[axis] if self.x_units else None, name) if name else "cells"

    def _place(self, cell: float, axis: int) -> float:
        x = self._grid(axis)
        return float((0 if x is None else x[0]) + self.displacement(cell, axis))

    def _grid(self, axis: int) -> np.ndarray | None:
        count = self.values.ndim - 1 - self.fields - self.runs
        if not -count <= axis < count:
            raise ValueError(f"axis={axis} is out of range for a {count}D grid")
        return self.x[axis] if isinstance(self.x, tuple) else self.x

    def _per_time(self, slope: np.ndarray) -> np.ndarray:
        return 1 / slope if self.along_time else slope

    def __repr__(self) -> str:
        head = f"Snapshots({self.names}, shape={self.values.shape}, dtype={self.values.dtype})"
        return "\n  ".join([head, *self.notes])


def grid_coordinates(data: Snapshots) -> tuple[np.ndarray | None, ...]:
    """The coordinate of each axis of the grid, or None."""
    count = data.values.ndim - 1 - data.fields - data.runs
    return tuple(data._grid(axis) for axis in range(count))


def first_run(data: Snapshots) -> Snapshots:
    """The data itself, or the first of its runs."""
    return replace(data, values=data.values[0], runs=False, parameters=None) if data.runs else data


def _step(coordinate: np.ndarray | None) -> float:
    if coordinate is None or len(coordinate) < 2:
        return 1.0
    return (coordinate[-1] - coordinate[0]) / (len(coordinate) - 1)


def _units(units: str | None, name: str) -> str:
    return step_units(units) if units else f"[{name}]"
