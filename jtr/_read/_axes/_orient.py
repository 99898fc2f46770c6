"""Putting the axes in order: fields, the grid, snapshots."""

from dataclasses import replace

import numpy as np

from jtr._read._names import coordinate_word
from jtr._read._reading import ReadError, Reading, listing
from jtr._read._variable import Axis, Block

AxisChoice = int | str | None


def take(block: Block, index: int, selection: slice | np.ndarray) -> Block:
    """Part of the block along its axis `index`, with the coordinate to match."""
    axes = list(block.axes)
    if (coordinate := axes[index].values) is not None:
        axes[index] = replace(axes[index], values=coordinate[selection])
    values = block.values[(slice(None),) * (index + 1) + (selection,)]
    return replace(block, values=values, axes=tuple(axes))


def take_rows(block: Block, rows: slice, reading: Reading) -> Block:
    """Keep a range of the first axis as the file stores it."""
    count = block.values.shape[1] if block.axes else 0
    kept = range(count)[rows]
    if not kept or any(abs(end) > count for end in (rows.start, rows.stop) if end is not None):
        raise ReadError(f"the rows are none or lie outside the data, which is rows='0:{count}'")
    step = f" in steps of {kept.step}" if kept.step > 1 else ""
    reading.note(f"Kept rows {kept[0]} to {kept[-1]} of {count}{step}.")
    return take(block, 0, rows)


def orient(
    block: Block,
    snapshot_axis: AxisChoice,
    shift_axis: AxisChoice,
    field_axis: AxisChoice,
    reading: Reading,
) -> Block:
    """Move snapshots last and fields first, and drop axes of length one."""
    shape = block.values.shape[1:]
    snapshot = _resolve(block, snapshot_axis, "snapshot_axis")
    shift = _resolve(block, shift_axis, "shift_axis")
    field = _resolve(block, field_axis, "field_axis")
    given = [index for index in (snapshot, shift, field) if index is not None]
    if len(set(given)) < len(given):
        raise ReadError("snapshot_axis, shift_axis and field_axis must be different axes")
    long = [index for index, length in enumerate(shape) if length > 1 and index != field]
    if len(long) < 2:
        raise ReadError(f"data of shape {shape} lacks an axis for the grid or for the snapshots")
    if snapshot is None:
        snapshot = _snapshot_axis(block, [index for index in long if index != shift], reading)
    grid = [index for index in long if index != snapshot]
    if shift is not None and len(grid) == 2 and field is None:
        (field,) = set(grid) - {shift}
        grid = [shift]
        reading.note(f"Things shift along axis {shift} only, so axis {field} lists fields.")
    if shift is not None and len(grid) > 1:
        raise ReadError(f"shift_axis needs a 1D grid, but the data has shape {shape}")
    if len(grid) > 3:
        choices = listing(f"field_axis={index}" for index in grid)
        raise ReadError(f"shape {shape} leaves a {len(grid)}D grid; if one lists fields, {choices}")
    if len(grid) > 1 and (bare := [i for i in grid if block.axes[i].role is None]):
        reading.note(
            f"Took axes {listing(grid)} as a {len(grid)}D grid; if axis {bare[0]} lists fields "
            f"or runs, use field_axis={bare[0]}."
        )
    order = [*([] if field is None else [field]), *grid, snapshot]
    values = np.moveaxis(block.values, [i + 1 for i in order], range(1, len(order) + 1))
    values = values.reshape(-1, *(shape[index] for index in [*grid, snapshot]))
    names, units = block.names, block.units
    if field is not None:
        names = tuple(f"{name}[{k}]" for name in names for k in range(shape[field]))
        units = tuple(unit for unit in units for _ in range(shape[field]))
    return Block(values, tuple(block.axes[index] for index in [*grid, snapshot]), names, units)


def _resolve(block: Block, choice: AxisChoice, keyword: str) -> int | None:
    """The index of the axis that the user gave by number, by name, or as time or space."""
    if choice is None:
        return None
    axes = block.axes
    if isinstance(choice, int):
        found = [choice % len(axes)] if -len(axes) <= choice < len(axes) else []
    else:
        role = {"t": "time", "x": "space"}.get(choice, choice)
        found = (
            [i for i, axis in enumerate(axes) if axis.name == choice]
            or [i for i, axis in enumerate(axes) if coordinate_word(axis.name or "") == choice]
            or [i for i, axis in enumerate(axes) if axis.role == role]
        )
    long = [index for index, length in enumerate(block.values.shape[1:]) if length > 1]
    if len(found) != 1 or (found[0] not in long and keyword != "field_axis"):
        choices = _choices(block, long, keyword)
        raise ReadError(f"{choice!r} does not pick one axis of the data; choose {choices}")
    return found[0]


def _snapshot_axis(block: Block, options: list[int], reading: Reading) -> int:
    if len(options) == 1:
        reading.note(f"Snapshots are listed along {_describe(block, options[0])}.")
        return options[0]
    times = [index for index in options if block.axes[index].role == "time"]
    unknown = [index for index in options if block.axes[index].role is None]
    if len(times) == 1 or (not times and len(unknown) == 1):
        (index,) = times or unknown
        if index != options[-1]:
            reason = "it is time" if times else "the others are space"
            reading.note(f"Moved {_describe(block, index)} last to list snapshots, as {reason}.")
        return index
    if not times and options[-1] in unknown:
        bare = all(axis.values is None for axis in block.axes)
        reason = "There are no coordinates" if bare else "No coordinate is known to be time"
        reading.note(
            f"{reason}, so the last axis lists snapshots by convention; otherwise use "
            f"snapshot_axis={unknown[0]}."
        )
        return options[-1]
    choices = _choices(block, times or unknown or options, "snapshot_axis")
    raise ReadError(f"cannot tell which axis lists snapshots; choose {choices}")


def _label(axis: Axis, length: int) -> str:
    return f"({axis.name!r}, length {length})" if axis.name else f"(length {length})"


def _describe(block: Block, index: int) -> str:
    return f"axis {index} {_label(block.axes[index], block.values.shape[index + 1])}"


def _choices(block: Block, indices: list[int], keyword: str) -> str:
    return listing(
        f"{keyword}={i} {_label(block.axes[i], block.values.shape[i + 1])}" for i in indices
    )
