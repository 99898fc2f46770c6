"""Folders and lists with one file a snapshot: which files, in which order, and joining them."""

import fnmatch
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jtr._read._formats._clawpack import is_clawpack_frame
from jtr._read._names import convert_times
from jtr._read._reading import ReadError, Reading, listing
from jtr._read._variable import Axis, Block

# A minus sign counts only where it cannot be a hyphen, as in "t=-1" or "u_-1".
_NUMBER = re.compile(r"((?:(?<![^_=])-)?\d+(?:\.\d+)?(?:[eE][-+]\d+)?)")


def list_folder(folder: Path, pattern: str | None, reading: Reading) -> list[Path]:
    """The folder's one series of files, in the order of the numbers in their names."""
    files = sorted(
        p for p in folder.iterdir() if p.is_file() and not p.name.startswith((".", "~$"))
    )
    if pattern is not None:
        files = [path for path in files if fnmatch.fnmatchcase(path.name, pattern)]
    if not files:
        raise ReadError("holds no files" + (f" that match {pattern!r}" if pattern else ""))
    frames = [path for path in files if is_clawpack_frame(path)]
    for path in files if frames else ():
        frame = path.with_name(re.sub(r"\.t(\d{4,})$", r".q\1", path.name))
        if not frame.exists():
            raise ReadError(f"{frame.name}, which belongs to {path.name}, is missing")
    if pattern is not None and not frames:
        return sorted(files, key=_order)
    series = _group(frames or files, lambda path: _NUMBER.sub("*", path.name))
    series = series or _group(files, lambda path: f"*{path.suffix}")
    if len(series) != 1:
        choices = [f"pattern={key!r} ({len(paths)} files)" for key, paths in series.items()]
        if choices:
            raise ReadError(f"holds several series of files; choose {listing(choices)}")
        if len(frames or files) > 1:
            raise ReadError(f"holds no series of like files, only {listing(p.name for p in files)}")
    chosen = next(iter(series.values()), frames or files)
    if not frames and (others := sorted(set(files) - set(chosen))):
        reading.note(f"Left out {listing(repr(p.name) for p in others)}, named unlike the series.")
    return sorted(chosen, key=_order)


def order_list(paths: list[Path], reading: Reading) -> list[Path]:
    """A list as given, unless it is a series in a wildcard's order, with `u10` before `u2`."""
    names, numbered = [path.name for path in paths], sorted(paths, key=_order)
    one_series = len({(path.parent, _NUMBER.sub("*", path.name)) for path in paths}) == 1
    if not one_series or paths in (numbered, numbered[::-1]):
        return paths
    # In most locales a shell passes over punctuation.
    if names in (sorted(names), sorted(names, key=lambda name: re.sub(r"[\W_]", "", name))):
        reading.note("Ordered the files by the numbers in their names, not by the alphabet.")
        return numbered
    reading.note("The files are not listed in the order of the numbers in their names.")
    return paths


def _group(files: list[Path], key: Callable[[Path], str]) -> dict[str, list[Path]]:
    groups = defaultdict(list)
    for path in files:
        groups[key(path)].append(path)
    return {name: paths for name, paths in groups.items() if len(paths) > 1}


def _order(path: Path) -> list[str | float]:
    return [float(p) if i % 2 else p for i, p in enumerate(_NUMBER.split(path.name))]


def as_part(block: Block, instant: Axis) -> Block:
    """One file's data with time as its last axis, and no other axis of length one."""
    shape = block.values.shape[1:]
    times = [index for index, axis in enumerate(block.axes) if axis.role == "time"]
    # A file with its own time stamp or a single time is one snapshot, even of a time series.
    time = min(times, key=lambda index: shape[index], default=None)
    grid = [index for index, length in enumerate(shape) if length > 1 and index != time]
    if not grid and time is not None and shape[time] > 1:
        grid, time = [time], None
    values = block.values if time is None else np.moveaxis(block.values, time + 1, -1)
    values = values.reshape(len(values), *(shape[index] for index in grid), -1)
    last = instant if time is None else block.axes[time]
    if last.values is None and values.shape[-1] == 1:
        last = instant
    return replace(block, values=values, axes=(*(block.axes[index] for index in grid), last))


def join(parts: Sequence[Block], labels: Sequence[str], reading: Reading) -> Block:
    """Concatenate parts along their last axis, after checking that they share a grid."""
    first = parts[0]
    for part, label in zip(parts, labels, strict=True):
        if difference := _difference(first, part):
            raise ReadError(f"{label} differs from {labels[0]} in its {difference}")
    values = np.concatenate([part.values for part in parts], axis=-1)
    return replace(first, values=values, axes=(*first.axes[:-1], _times(parts, labels, reading)))


def _difference(first: Block, part: Block) -> str | None:
    if part.names != first.names:
        return f"variable: {listing(part.names)} against {listing(first.names)}"
    if part.values.shape[:-1] != first.values.shape[:-1]:
        return f"shape: {part.values.shape[1:-1]} against {first.values.shape[1:-1]}"
    if part.units != first.units:
        return f"units: {listing(part.units)} against {listing(first.units)}"
    for a, b in zip(first.axes[:-1], part.axes[:-1], strict=True):
        if a.values is None or b.values is None:
            same = a.values is b.values
        else:
            same = np.abs(a.values - b.values).max() <= 0.01 * np.ptp(a.values) / len(a.values)
        if not same or (a.name, a.units) != (b.name, b.units):
            return f"coordinate {a.name or b.name!r}"
    return None


def _times(parts: Sequence[Block], labels: Sequence[str], reading: Reading) -> Axis:
    axes = [part.axes[-1] for part in parts]
    times = []
    for axis, label in zip(axes, labels, strict=True):
        if axis.values is None:
            if any(other.values is not None for other in axes):
                raise ReadError(f"{label} has no time, but other files have one")
            continue
        converted = convert_times(axis.values, axis.units, axes[0].units)
        if converted is None:
            raise ReadError(f"{label} has times in {axis.units}, {labels[0]} in {axes[0].units}")
        times.append(converted)
    if times and np.ptp(np.concatenate(times)) > 0:
        return replace(axes[0], values=np.concatenate(times), role="time")
    reason = "all state the same time" if times else "state no times"
    reading.note(f"The files {reason}; they were taken in order, from {labels[0]} to {labels[-1]}.")
    numbers = [_NUMBER.findall(label) for label in labels]
    if len(labels) > 2 and all(len(found) == 1 for found in numbers):
        steps = np.diff([float(found[0]) for found in numbers])
        if (odd := ~np.isclose(steps, steps[np.abs(steps).argmin()], rtol=0.05)).any():
            reading.note(f"The numbers in the names jump after {labels[odd.argmax()]}.")
    # Positions rather than times, if each file is a time series.
    return Axis(role="space" if any(a.role == "time" for a in parts[0].axes[:-1]) else "time")
