"""From each kind of source to one block of data with its axes."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jtr._read._axes._coordinates import Hints, find_axes, find_instant
from jtr._read._formats import open_file
from jtr._read._formats._clawpack import frame_variables, is_clawpack_frame
from jtr._read._formats._numpy import open_npy
from jtr._read._formats._xarray import is_xarray, xarray_variables
from jtr._read._reading import ReadError, Reading, blame, printable
from jtr._read._select import load_fields, select
from jtr._read._series import as_part, join, list_folder, order_list
from jtr._read._variable import Block, Variable, is_numeric

Wanted = str | Sequence[str] | None
_SHORT = 2**20  # Bytes.


def read_source(
    source: Any, wanted: Wanted, pattern: str | None, hints: Hints, reading: Reading
) -> tuple[str, Block]:
    """A name for the source in messages, and its data."""
    if isinstance(source, str | os.PathLike):
        path = existing(source)
        if path.is_dir():
            with blame(path):
                paths = list_folder(path, pattern, reading)
            return str(path), _read_series(str(path), paths, wanted, hints, reading)
    if pattern is not None:
        raise ReadError("pattern picks files in a folder, but the source is not a folder")
    if isinstance(source, str | os.PathLike):
        return str(path), _read_series(str(path), [path], wanted, hints, reading)
    if is_xarray(source) or hasattr(source, "__array__"):
        label = f"the {type(source).__name__}"
        with blame(label):
            return label, _block(_in_memory(source, reading), wanted, hints, reading)
    items = list(source) if hasattr(source, "__iter__") else [source]
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        raise ReadError(
            "the source must be a path, a list of at least one path, or a NumPy or xarray array; "
            f"this {type(source).__name__} is not"
        )
    paths = [existing(item) for item in items]
    label = str(paths[0]) if len(paths) == 1 else f"the {len(paths)} files"
    if len(paths) == 1:
        return read_source(paths[0], wanted, pattern, hints, reading)
    return label, _read_series(label, order_list(paths, reading), wanted, hints, reading)


def read_array(source: str | os.PathLike[str]) -> np.ndarray:
    """The numbers in a .npy file, as they are."""
    path, reading = existing(source), Reading(math.inf)
    with blame(path):
        if not path.is_file() or path.suffix.lower() != ".npy":
            raise ReadError("is not a .npy file")
        with open_npy(path, reading) as (variable,):
            return variable.load(reading)


def holds_data(path: Path) -> bool:
    """Whether a file may be someone's data: anything but a short text or a broken `.jtr` file."""
    if path.suffix != ".jtr" and path.stat().st_size > _SHORT:
        return True
    try:
        with blame(path), open_file(path, Reading(2e9)):
            return True
    except ReadError as error:
        return path.suffix != ".jtr" and not str(error).endswith(("no table of numbers", "empty"))


def existing(source: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(source))
    if not os.fspath(source) or not os.path.exists(path):
        raise FileNotFoundError(printable(f"{os.fspath(source)}: no such file or folder"))
    return path


def _in_memory(source: Any, reading: Reading) -> list[Variable]:
    reading.refuse_text_options()
    if is_xarray(source):
        return xarray_variables(source, reading)
    if hasattr(source, "columns"):
        raise ReadError("tables in memory are not read; pass its values or an xarray DataArray")
    values = np.array(source)
    if not is_numeric(values.dtype):
        raise ReadError(f"holds {values.dtype}, not plain numbers")
    if np.ma.is_masked(source):
        values = np.where(source.mask, np.nan, values)
    return [Variable.holding("values", values)]


@contextmanager
def _open(path: Path, wanted: Wanted, reading: Reading) -> Iterator[tuple[list[Variable], Wanted]]:
    """The file's variables, and the ones to read: in Clawpack's output, all fields by default."""
    with blame(path):
        if not path.is_file():
            raise ReadError("is not a regular file")
        reading.files.append(path)
        if not is_clawpack_frame(path):
            with open_file(path, reading) as variables:
                yield variables, wanted
        elif reading.one_snapshot:
            reading.refuse_text_options()
            variables = frame_variables(path, reading)
            yield variables, wanted or [v.name for v in variables if v.role is None]
        else:
            raise ReadError("is a single frame of Clawpack's output; pass a folder of several")


def _block(variables: list[Variable], wanted: Wanted, hints: Hints, reading: Reading) -> Block:
    chosen = select(variables, wanted, reading)
    values = load_fields(chosen, reading)
    names = tuple(v.base_name for v in chosen)
    names = names if len(set(names)) == len(names) else tuple(v.name for v in chosen)
    axes = find_axes(chosen, variables, hints, reading)
    return Block(values, axes, names, tuple(v.units for v in chosen))


def _read_series(
    label: str, paths: list[Path], wanted: Wanted, hints: Hints, reading: Reading
) -> Block:
    if len(paths) == 1:
        with _open(paths[0], wanted, reading) as (variables, names):
            return _block(variables, names, hints, reading)
    reading.one_snapshot = True
    hints = Hints(hints.x, hints.t)  # The axis numbers are those of the joined data.
    parts = []
    for path in paths:
        with _open(path, wanted, reading) as (variables, names):
            block = _block(variables, names, hints, reading)
            timed = any(axis.role == "time" and axis.values is not None for axis in block.axes)
            instant = find_instant(variables, Hints() if timed else hints, reading)
            parts.append(as_part(block, instant))
    with blame(label):
        return join(parts, [path.name for path in paths], reading)
