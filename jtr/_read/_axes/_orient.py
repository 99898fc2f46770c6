"""Putting the axes in order: fields, runs, the grid, snapshots."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jtr._read._axes._coordinates import AxisChoice, Hints
from jtr._read._names import coordinate_word
from jtr._read._reading import ReadError, Reading, listing
from jtr._read._variable import Axis, Block, Variable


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
    block = take(block, 0, rows)
    return replace(block, axes=(replace(block.axes[0], kept=kept), *block.axes[1:]))


def run_to_load(chosen: Sequence[Variable], axes: Sequence[Axis], hints: Hints) -> int | None:
    """The run that the user picked, if it can be loaded without the others."""
    if hints.run is None or not axes or not all(v.indexable for v in chosen):
        return None
    first = hints.run_axis == 0 or (hints.run_axis is None and axes[0].role == "run")
    return hints.run if first and hints.run < chosen[0].shape[0] else None


def orient(block: Block, hints: Hints, reading: Reading) -> Block:
    """Move snapshots last and fields and runs first, and drop axes of length one."""
    shape = block.values.shape[1:]
    keywords = "snapshot_axis", "shift_axis", "field_axis", "run_axis"
    snapshot, shift, field, run = (_resolve(block, getattr(hints, k), k) for k in keywords)
    given = [index for index in (snapshot, shift, field, run) if index is not None]
    if len(set(given)) < len(given):
        raise ReadError(f"{listing(keywords[:3])} and run_axis must be different axes")
    roles = {axis.role: i for i, axis in enumerate(block.axes) if i not in given}
    free = [index for index, length in enumerate(shape) if length > 1 and index not in (field, run)]
    unknown = [index for index in free if index not in given and not block.axes[index].role]
    if field is None and len(free) > 2:
        # Beside axes that are known, one of two or three entries is no grid.
        short = [i for i in unknown if shape[i] <= 3 and block.axes[i].values is None]
        field = (
            short[0] if short == unknown != [] and len(short) == 1 and hints.run is None else None
        )
        if (field := roles.get("field") if roles.get("field") in free else field) is not None:
            free.remove(field)
            reading.note(
                f"Took {_describe(block, field)} as fields; for runs, use run_axis={field}."
            )
    # With a shift axis, a third axis lists fields.
    spare = len(free) > 2 + (shift is not None and field is None and hints.run is None)
    if run is None and "run" in roles and (spare or roles["run"] not in free):
        run = roles["run"]
        if shape[run] > 1:
            reading.note(f"Took {_describe(block, run)} as runs; for fields, use field_axis={run}.")
    if run is None and hints.run is not None:
        if len(unknown) != 1 or len(free) < 3:
            choices = f"; choose {_choices(block, free, 'run_axis')}" * (len(free) > 2)
            raise ReadError(
                f"run={hints.run} was given, but no axis is known to list runs{choices}"
            )
        (run,) = unknown
    if run is not None and hints.run is not None:
        runs = block.axes[run].kept or range(shape[run])
        if hints.run not in runs:
            raise ReadError(f"there is no run {hints.run}; choose run={runs[0]} to run={runs[-1]}")
        block = take(block, run, np.array([runs.index(hints.run)]))
        shape = block.values.shape[1:]
        reading.note(f"Read run {hints.run} alone.")
    long = [index for index in free if index != run]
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
            f"or runs, use field_axis={bare[0]} or run_axis={bare[0]}."
        )
    order = [index for index in (field, run, *grid, snapshot) if index is not None]
    values = np.moveaxis(block.values, [i + 1 for i in order], range(1, len(order) + 1))
    values = values.reshape(-1, *(shape[index] for index in [*grid, snapshot]))
    names, units = block.names, block.units
    if field is not None:
        names = tuple(f"{name}[{k}]" for name in names for k in range(shape[field]))
        units = tuple(unit for unit in units for _ in range(shape[field]))
    axes = tuple(block.axes[index] for index in [*grid, snapshot])
    several = block.axes[run] if run is not None and shape[run] > 1 else None
    return Block(values, axes, names, units, block.steps, several)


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
    if len(found) != 1 or (found[0] not in long and keyword not in ("field_axis", "run_axis")):
        choices = _choices(block, long, keyword)
        raise ReadError(f"{choice!r} does not pick one axis of the data; choose {choices}")
    return found[0]


def _snapshot_axis(block: Block, options: list[int], reading: Reading) -> int:
    if len(options) == 1:
        reading.note(f"Snapshots are listed along {_describe(block, options[0])}.")
        return options[0]
    times = [index for index in options if block.axes[index].role == "time"]
    times = times or [index for index in options if block.axes[index].role == "sequence"]
    unknown = [index for index in options if block.axes[index].role not in ("time", "space")]
    if len(times) == 1 or (not times and len(unknown) == 1):
        (index,) = times or unknown
        if index != options[-1]:
            reason = "it is time" if times else "the others are space"
            if block.axes[index].role == "sequence":
                reason = f"its name suggests; otherwise use snapshot_axis={options[-1]}"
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
