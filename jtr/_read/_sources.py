"""From each kind of source to one block of data with its axes."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jtr._read._axes._coordinates import Hints, find_axes
from jtr._read._axes._join import as_part, join
from jtr._read._axes._orient import run_to_load
from jtr._read._axes._points import arrange_records
from jtr._read._axes._scalars import find_instant, find_steps, find_times
from jtr._read._axes._scope import beside
from jtr._read._conventions import interpret
from jtr._read._families import Family, gather, surroundings
from jtr._read._formats import _numpy, open_file
from jtr._read._formats._xarray import is_xarray, xarray_variables
from jtr._read._names import are_runs
from jtr._read._numbering import relative_names
from jtr._read._reading import (
    UNEXPECTED,
    ReadError,
    Reading,
    SeveralArraysError,
    blame,
    damage,
    listing,
    printable,
)
from jtr._read._runs import join_folders, join_homes, numbered_homes, split_by_home
from jtr._read._select import load_fields, select
from jtr._read._series import (
    COLLECTIONS,
    collected_times,
    list_folder,
    order_list,
    read_collection,
)
from jtr._read._variable import Axis, Block, Variable, is_numeric

Wanted = str | Sequence[str] | None
_SHORT = 2**20  # Bytes.


def read_source(
    source: Any, wanted: Wanted, pattern: str | None, hints: Hints, reading: Reading
) -> tuple[str, Block]:
    """A name for the source in messages, and its data."""
    path = existing(source) if isinstance(source, str | os.PathLike) else None
    if path and path.is_dir():
        with blame(path, UNEXPECTED):
            paths = list_folder(path, pattern, reading)
        return str(path), _read_files(str(path), paths, wanted, hints, reading)
    if is_xarray(source) or hasattr(source, "__array__"):
        items = None
    else:
        items = [path] if path else list(source) if hasattr(source, "__iter__") else [source]
        if not items or not all(isinstance(item, str | os.PathLike) for item in items):
            raise ReadError(
                "the source must be a path, a list of at least one path, or a NumPy or xarray "
                f"array; this {type(source).__name__} is not"
            )
        if len(items) == 1 and not path:
            return read_source(items[0], wanted, pattern, hints, reading)
    if pattern is not None:
        raise ReadError("pattern picks files in a folder, but the source is not a folder")
    if items is None:
        with blame(label := f"the {type(source).__name__}", UNEXPECTED):
            return label, _read_variables(_in_memory(source, reading), wanted, hints, reading)[0]
    if path and path.suffix in COLLECTIONS:
        return str(path), _read_collection(path, wanted, hints, reading)
    label = str(path) if path else f"the {len(items)} files"
    paths = [existing(item) for item in items]
    if not path:
        with blame(label, UNEXPECTED):
            paths = order_list(paths, reading)
    return label, _read_files(label, paths, wanted, hints, reading)


def read_array(source: str | os.PathLike[str]) -> np.ndarray:
    """The numbers in a .npy file, as they are."""
    path, reading = existing(source), Reading(math.inf)
    with blame(path):
        if not path.is_file() or path.suffix.lower() != ".npy":
            raise ReadError("is not a .npy file")
        return _numpy.describe_npy(path).load(reading)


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
def _open(path: Path, reading: Reading) -> Iterator[list[Variable]]:
    """Only a failure to open the file or to load an array is put down to damage."""
    with blame(path, UNEXPECTED), ExitStack() as stack:
        if not path.is_file():
            raise ReadError("is not a regular file")
        reading.files.append(path)
        with damage():
            variables = stack.enter_context(open_file(path, reading))
        yield variables


def _read_collection(path: Path, wanted: Wanted, hints: Hints, reading: Reading) -> Block:
    with blame(path, UNEXPECTED):
        times = read_collection(path, reading)
        if not times or not all(file.is_relative_to(path.resolve().parent) for file in times):
            raise ReadError("lists no files, or files outside its folder, which are never opened")
        if len(set(times.values())) < len(times):
            raise ReadError("lists several parts for one time, which jtr does not join")
    return _read_files(str(path), list(map(existing, times)), wanted, hints, reading, times)


def _read_files(
    label: str,
    paths: list[Path],
    wanted: Wanted,
    hints: Hints,
    reading: Reading,
    collection: dict[Path, float] | None = None,
) -> Block:
    if len(paths) == 1:
        with _open(paths[0], reading) as variables:
            return _read_variables(variables, wanted, hints, reading)[0]
    reading.one_snapshot = True
    parts = []
    for path in paths:
        with _open(path, reading) as variables:
            # The axis numbers are those of the joined data.
            parts.append(as_part(*_read_variables(variables, wanted, hints.names(), reading)))
    with blame(label, UNEXPECTED):
        listed = list(collection.values()) if collection else collected_times(paths, reading)
        times = None if listed is None else Axis("t", np.array(listed), role="time")
        labels = relative_names(paths)
        return join_folders(parts, labels, reading) or join(parts, labels, times, reading)


def _read_variables(
    found: list[Variable], wanted: Wanted, hints: Hints, reading: Reading
) -> tuple[Block, Axis]:
    """The data among a file's variables, and its time if the file is one of a series."""
    variables = interpret(found, [*hints.x, hints.t or ""], reading)
    as_it_is = hints.snapshot_axis is not None and any(v.long_axes > 1 for v in variables)
    if not (as_it_is or reading.one_snapshot):
        variables = arrange_records(variables, reading)
    try:
        return _read_chosen(variables, wanted, hints, reading)
    except SeveralArraysError as error:
        if reading.one_snapshot or not (homes := numbered_homes(error.names)):
            raise
        try:
            return _read_homes(dict.fromkeys(homes, wanted), variables, hints, reading), Axis()
        except SeveralArraysError:
            raise error from None
        except ReadError as reason:
            if hints.run is not None:
                raise
            message = f"{error}. They cannot be read together: {reason}"
            raise SeveralArraysError(message, error.names) from None


def _read_homes(
    homes: dict[str, Wanted],
    variables: list[Variable],
    hints: Hints,
    reading: Reading,
) -> Block:
    """What is wanted in each of the numbered groups, or in the one that the user picked."""
    parts = list(zip(split_by_home(variables, list(homes)), homes.values(), strict=True))
    if (run := hints.run) is not None and run >= len(homes):
        raise ReadError(f"there is no run {run}; choose run=0 to run={len(homes) - 1}")
    picked = parts if run is None else [parts[run]]
    blocks = [_read_chosen(*part, hints.names(), reading)[0] for part in picked]
    if run is None:
        return join_homes(blocks, list(homes), variables, reading)
    axes = (Axis(role="run", kept=range(run, run + 1)), *blocks[0].axes)
    return replace(blocks[0], values=blocks[0].values[:, None], axes=axes)


def _read_chosen(
    variables: list[Variable], wanted: Wanted, hints: Hints, reading: Reading
) -> tuple[Block, Axis]:
    choices, families = gather(variables, reading)
    chosen = select(choices, wanted, reading)
    names = [v.name for v in chosen]
    if all(name in families for name in names):
        fields = [families[name] for name in names]
        if not (are_runs(homes := fields[0].homes) and chosen[0].auxiliary):
            return _read_steps(fields, variables, hints, reading), Axis()
        members = zip(*([v.name for v in field.members] for field in fields), strict=True)
        runs: dict[str, Wanted] = dict(zip(homes, members, strict=True))
        return _read_homes(runs, variables, hints, reading), Axis()
    by_name = {v.name: v for v in variables}
    if any(name in families for name in names):
        raise ReadError("fields must all be single arrays, or all have a * in their names")
    return _read_block([by_name[name] for name in names], variables, hints, reading)


def _read_steps(
    fields: list[Family], variables: list[Variable], hints: Hints, reading: Reading
) -> Block:
    first = fields[0]
    own, shared = surroundings(first, variables)
    times = find_times(first.members, shared, hints, reading)
    if times and times.name == hints.t:
        hints = replace(hints, t=None)
    in_series, reading.one_snapshot = reading.one_snapshot, True
    parts = []
    for near, chosen in zip(own, zip(*(f.members for f in fields), strict=True), strict=True):
        with blame(repr(chosen[0].name), UNEXPECTED):
            part = as_part(*_read_block(chosen, [*near, *shared], hints.names(), reading))
        parts.append(part)
    reading.one_snapshot = in_series
    reading.note(f"Joined the {len(parts)} arrays {first.name!r}.")
    like = first.members[0].base_name, first.members[0].shape
    if others := [v.name for v in shared if (v.base_name, v.shape) == like]:
        reading.note(f"Left out {listing(map(repr, others), 4)}, named unlike the series.")
    names = [
        field.name.replace("*", "").strip("/_-").split("/")[-1] or "values" for field in fields
    ]
    names = names if len(set(names)) == len(names) else [field.name for field in fields]
    parts = [replace(part, names=tuple(names)) for part in parts]
    return join(parts, first.labels, times, reading, "arrays")


def _read_block(
    chosen: Sequence[Variable], variables: list[Variable], hints: Hints, reading: Reading
) -> tuple[Block, Axis]:
    near, foreign = beside(chosen, variables)
    axes = find_axes(chosen[0], near, foreign, hints, reading)
    entry = run_to_load(chosen, axes, hints)
    if entry is not None:
        axes = (Axis(role="run", kept=range(entry, entry + 1)), *axes[1:])
    names = tuple(v.base_name for v in chosen)
    names = names if len(set(names)) == len(names) else tuple(v.name for v in chosen)
    units, steps = tuple(v.units for v in chosen), find_steps(near, hints, reading)
    block = Block(load_fields(chosen, reading, entry), axes, names, units, steps)
    timed = any(axis.role == "time" and axis.values is not None for axis in axes)
    if not reading.one_snapshot:
        return block, Axis()
    return block, find_instant(near, Hints() if timed else hints, reading)
