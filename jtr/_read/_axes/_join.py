"""Joining the parts of a series, files or arrays, along time. Parts with equal times are runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jtr._read._clock import in_units_of
from jtr._read._numbering import counter, template, times_in
from jtr._read._reading import ReadError, Reading, listing
from jtr._read._variable import Axis, Block


def as_part(block: Block, instant: Axis) -> Block:
    """One part's data with time as its last axis, and no other axis of length one."""
    shape = block.values.shape[1:]
    roles = ("time",) if instant.values is not None else ("time", "sequence")
    times = [index for index, axis in enumerate(block.axes) if axis.role in roles]
    # A file with its own time stamp or a single time is one snapshot, even of a time series.
    time = min(times, key=lambda i: (block.axes[i].role != "time", shape[i]), default=None)
    grid = [index for index, length in enumerate(shape) if length > 1 and index != time]
    if not grid and time is not None and shape[time] > 1:
        grid, time = [time], None
    values = block.values if time is None else np.moveaxis(block.values, time + 1, -1)
    values = values.reshape(len(values), *(shape[index] for index in grid), -1)
    last = instant if time is None else block.axes[time]
    if last.values is None and values.shape[-1] == 1:
        last = instant
    return replace(block, values=values, axes=(*(block.axes[index] for index in grid), last))


def join(
    parts: Sequence[Block],
    labels: Sequence[str],
    listed: Axis | None,
    reading: Reading,
    noun: str = "files",
) -> Block:
    """Concatenate parts that share a grid. `listed` has a time for each, from another place."""
    first = parts[0]
    for part, label in zip(parts, labels, strict=True):
        if difference := _difference(first, part):
            raise ReadError(f"{label} differs from {labels[0]} in its {difference}")
    times = _stated_times(parts, labels)
    single = all(part.values.shape[-1] == 1 for part in parts)
    if times and not single and all(np.array_equal(t, times[0]) for t in times):
        reading.note(f"The {noun} have the same times, so each is a run.")
        values = np.stack([part.values for part in parts], axis=1)
        return replace(first, values=values, axes=(Axis(role="run"), *first.axes))
    joined = replace(first, values=np.concatenate([part.values for part in parts], axis=-1))
    # Positions rather than times, if each part is a time series.
    positions = any(axis.role == "time" for axis in first.axes[:-1])
    if times and np.ptp(np.concatenate(times)) > 0:
        last = replace(first.axes[-1], values=np.concatenate(times), role="time")
    elif single and listed and listed.values is not None and np.ptp(listed.values) > 0:
        last = listed
    elif single and not positions and (named := times_in(labels)):
        reading.note(f"Took the times from the names, {labels[0]} to {labels[-1]}.")
        last = named
    else:
        reason = "all state the same time" if times else "state no times"
        reading.note(
            f"The {noun} {reason}; they were taken in order, from {labels[0]} to {labels[-1]}."
        )
        last = Axis(role="space" if positions else "time")
        joined = _check_numbers(joined, labels, single, reading)
    return replace(joined, axes=(*first.axes[:-1], last))


def _difference(first: Block, part: Block) -> str | None:
    if list(map(template, part.names)) != list(map(template, first.names)):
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
    for step, other in zip(first.steps, part.steps, strict=False):
        if step.word != "t" and not np.isclose(step.size, other.size, atol=0):
            return f"step {step.name!r}"
    return None


def _stated_times(parts: Sequence[Block], labels: Sequence[str]) -> list[np.ndarray]:
    """Each part's times on the clock of the first, or nothing if none has any."""
    axes = [part.axes[-1] for part in parts]
    if all(axis.values is None for axis in axes):
        return []
    times = []
    for axis, label in zip(axes, labels, strict=True):
        if axis.values is None:
            raise ReadError(f"{label} has no time, but others have one")
        if (converted := in_units_of(axis, axes[0])) is None:
            own, other = (
                (a.units or "no units") + f" ({a.calendar})" * bool(a.calendar)
                for a in (axis, axes[0])
            )
            raise ReadError(f"{label} has times in {own}, {labels[0]} in {other}")
        times.append(converted)
    return times


def _check_numbers(block: Block, labels: Sequence[str], single: bool, reading: Reading) -> Block:
    """Name a gap in the numbers. Unless they count the snapshots, dt is not the time between."""
    numbers = counter(labels)
    steps = np.diff(numbers) if numbers is not None else np.zeros(1)
    if (odd := ~np.isclose(steps, steps[np.abs(steps).argmin()], rtol=0.05)).any():
        reading.note(f"The numbers in the names jump after {labels[int(odd.argmax())]}.")
    if single and (steps != 1).any():
        doubt = "the names do not count them one by one"
        marked = (replace(s, doubt=doubt) if s.word == "t" else s for s in block.steps)
        return replace(block, steps=tuple(marked))
    return block
