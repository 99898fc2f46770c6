"""`read_snapshots`: from a file, a folder or an array to `Snapshots`."""

import numbers
import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from jtr._read._axes._coordinates import AxisChoice, Hints
from jtr._read._axes._orient import orient, take_rows
from jtr._read._axes._scalars import apply_steps
from jtr._read._axes._tidy import tidy_axes
from jtr._read._clock import units_from_origin
from jtr._read._reading import UNEXPECTED, ReadError, Reading, blame, listing
from jtr._read._snapshots import Snapshots
from jtr._read._sources import read_source
from jtr._read._values import mark_missing, take_part
from jtr._read._variable import Axis, Block

PathLike = str | os.PathLike[str]


def read_snapshots(
    source: PathLike | Sequence[PathLike] | Any,
    variable: str | Sequence[str] | None = None,
    *,
    snapshot_axis: int | str | None = None,
    shift_axis: int | str | None = None,
    field_axis: int | str | None = None,
    run_axis: int | str | None = None,
    run: int | None = None,
    rows: str | slice | range | tuple[int, int] | None = None,
    x: str | Sequence[str] | None = None,
    t: str | None = None,
    part: Literal["real", "imag", "abs", "both", "complex"] | None = None,
    endpoint: Literal["auto", "keep", "drop"] = "auto",
    resample: bool = True,
    max_bytes: float = 2_000_000_000,
    pattern: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header: bool | None = None,
    coordinate_column: bool | None = None,
    skip_lines: int = 0,
) -> Snapshots:
    """Read snapshots and their coordinates, arranged as (grid..., snapshots).

    Whatever is decided or altered on the way is stated in the result's `notes`. Nothing is
    unpickled, and no link in a file is followed to another file.

    Args:
        source: A NumPy, MATLAB, HDF5, netCDF, TIFF, VTK or delimited text file; a folder of
            Clawpack's output or of OpenFOAM's samples; a folder or list with one file a
            snapshot; an xarray `DataArray` or `Dataset`; or a NumPy array.
        variable: The array to read. Several names, in a list or as `"p,u"`, are read as fields.
            A `*` stands for the number in arrays such as `"step*/u"`, which are then joined.
        snapshot_axis: The axis that lists snapshots, by its number in the file or its name.
        shift_axis: The axis along which things shift; `"time"` makes the snapshots positions.
        field_axis: An axis that lists fields.
        run_axis: An axis that lists runs. They come first in the result, as `fit_surrogate`
            takes them.
        run: The one run to read, from 0.
        rows: The part of the file's first axis to keep, as a slice or as `"0:250"`.
        x: The variables that hold the grid's coordinates or steps, if their names are unusual.
        t: The variable that holds the times or their step, if its name is unusual.
        part: What to keep of complex values; `"both"` makes two real fields. By default they
            stay complex unless the imaginary part is negligible.
        endpoint: Whether to drop the last grid point as a periodic repeat of the first.
        resample: Whether to interpolate an uneven grid to an even one.
        max_bytes: The most data to load. A source that declares more is refused.
        pattern: The files to read in a folder, such as `"u_*.npy"`.
        delimiter: Text: the character between values, or `"tab"` or `"space"`.
        decimal: Text: the decimal mark.
        header: Text: whether the first row labels the columns.
        coordinate_column: Text: whether the first column is a coordinate.
        skip_lines: Text: the number of lines to ignore at the top.

    Raises:
        FileNotFoundError: If the source does not exist.
        ValueError: If it is damaged, too large or ambiguous. The message lists the choices.
    """
    _check_choice("part", part, (None, "real", "imag", "abs", "both", "complex"))
    _check_choice("endpoint", endpoint, ("auto", "keep", "drop"))
    _check_choice("resample", resample, (True, False))
    _check_choice("decimal", decimal, (None, ".", ","))
    _check_choice("header", header, (None, True, False))
    _check_choice("coordinate_column", coordinate_column, (None, True, False))
    if not (isinstance(max_bytes, numbers.Real) and max_bytes > 0):
        raise ReadError(f"max_bytes must be a positive number, not {max_bytes!r}")
    if not (isinstance(skip_lines, numbers.Integral) and skip_lines >= 0):
        raise ReadError(f"skip_lines must be a whole number of at least 0, not {skip_lines!r}")
    for keyword, names in (("variable", variable), ("x", x), ("t", t), ("pattern", pattern)):
        _check_names(keyword, names, several=keyword in ("variable", "x"))
    if run is not None and (
        isinstance(run, bool) or not isinstance(run, numbers.Integral) or run < 0
    ):
        raise ReadError(f"run must be a whole number of at least 0, not {run!r}")
    row_range = None if rows is None else _row_range(rows)
    reading = Reading(
        max_bytes,
        delimiter=_delimiter(delimiter),
        decimal=decimal,
        header=header,
        coordinate_column=coordinate_column,
        skip_lines=skip_lines,
    )
    hints = Hints(
        tuple(x.split(",") if isinstance(x, str) else x or ()),
        t,
        _axis_choice("snapshot_axis", snapshot_axis),
        _axis_choice("shift_axis", shift_axis),
        _axis_choice("field_axis", field_axis),
        _axis_choice("run_axis", run_axis),
        None if run is None else int(run),
    )

    # A range of rows counts in the whole array, so then no run is loaded on its own.
    loading = hints if row_range is None else replace(hints, run=None)
    label, block = read_source(source, variable, pattern, loading, reading)
    with blame(label, UNEXPECTED):
        if row_range is not None:
            block = take_rows(block, row_range, reading)
        block = apply_steps(orient(block, hints, reading), hints, reading)
        block = take_part(mark_missing(block, reading), part, reading)
        data = _snapshots(tidy_axes(block, endpoint, resample, reading), reading)
    for sentence in reading.warnings:
        warnings.warn(sentence, stacklevel=2)
    return data


def _from_origin(axis: Axis, reading: Reading) -> Axis:
    if not axis.origin:
        return axis
    reading.note(f"{axis.name!r} counts from its value {axis.origin}, to keep all its digits.")
    return replace(axis, units=units_from_origin(axis))


def _snapshots(block: Block, reading: Reading) -> Snapshots:
    *grid, snapshot = (_from_origin(axis, reading) for axis in block.axes)
    coordinates = tuple(
        np.arange(length, dtype=float) if axis.values is None else axis.values.copy()
        for axis, length in zip(grid, block.values.shape[1:-1], strict=True)
    )
    bare = [index for index, axis in enumerate(grid) if axis.values is None]
    if 0 < len(bare) < len(grid):
        reading.note(f"Grid axis {listing(bare)} has no coordinate, so x counts its cells.")
    fields = len(block.names) > 1
    values = block.values.reshape(len(block.names), -1, *block.values.shape[1:]).swapaxes(0, 1)
    values = values[slice(None) if block.runs else 0, slice(None) if fields else 0]
    if block.runs:
        reading.note(f"There are {len(values)} runs, which come first; run=0 reads only the first.")
    return Snapshots(
        values=np.require(values, requirements=["C", "W"]),
        x=None if len(bare) == len(grid) else coordinates if len(grid) > 1 else coordinates[0],
        t=None if snapshot.values is None else snapshot.values.copy(),
        fields=fields,
        names=block.names,
        units=block.units,
        x_names=tuple(None if axis.values is None else axis.name for axis in grid),
        x_units=tuple(axis.units for axis in grid),
        t_name=snapshot.name,
        t_units=snapshot.units,
        along_time=len(grid) == 1 and grid[0].role == "time" and snapshot.role != "time",
        notes=tuple(reading.notes),
        files=tuple(map(os.path.realpath, reading.files)),
        runs=block.runs is not None,
        parameters=block.runs.values if block.runs else None,
    )


def _check_choice(keyword: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        options = listing(f"{keyword}={choice!r}" for choice in choices if choice is not None)
        raise ReadError(f"{value!r} is not a value of {keyword}; choose {options}")


def _check_names(keyword: str, names: object, several: bool) -> None:
    items = names if several and isinstance(names, list | tuple) and names else [names]
    if names is not None and not all(isinstance(item, str) and item for item in items):
        raise ReadError(f"{keyword} must be a name{' or several' * several}, not {names!r}")


def _axis_choice(keyword: str, choice: object) -> AxisChoice:
    if isinstance(choice, str):
        return int(choice) if re.fullmatch(r"-?\d+", choice) else choice
    if isinstance(choice, numbers.Integral) and not isinstance(choice, bool):
        return int(choice)
    if choice is not None:
        raise ReadError(f"{keyword} must be the number or the name of an axis, not {choice!r}")
    return None


def _row_range(rows: object) -> slice:
    ends: list[Any] = []
    if isinstance(rows, slice | range):
        ends = [rows.start, rows.stop, rows.step]
    elif isinstance(rows, tuple | list) and len(rows) == 2:
        ends = [*rows, None]
    elif isinstance(rows, str) and (m := re.fullmatch(r"(-?\d+)?:(-?\d+)?(?::(\d+))?", rows)):
        ends = [end and int(end) for end in m.groups()]
    whole = ends and all(end is None or isinstance(end, numbers.Integral) for end in ends)
    if not whole or (ends[2] is not None and ends[2] < 1):
        raise ReadError(f"rows must be a rising range such as rows='0:250', not {rows!r}")
    return slice(*ends)


def _delimiter(delimiter: str | None) -> str | None:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(delimiter), delimiter)
    if delimiter is not None and not (isinstance(delimiter, str) and len(delimiter) == 1):
        raise ReadError(f"delimiter must be one character, 'tab' or 'space', not {delimiter!r}")
    return delimiter
