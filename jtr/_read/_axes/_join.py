"""Joining the parts of a series, files or arrays, along time. Parts with equal times are runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jtr._read._clock import DATES, in_units_of
from jtr._read._numbering import counter, template, times_in
from jtr._read._reading import ReadError, Reading, listing
from jtr._read._variable import STAMP, Axis, Block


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
        if unlike := difference(first, part, len(first.axes) - 1):
            raise ReadError(f"{label} differs from {labels[0]} in its {unlike}")
    clock = first.axes[-1]
    times = _stated_times(parts, labels, clock)
    if times and clock.calendar == DATES and str(clock.units).startswith("seconds since"):
        clock = parts[int(np.argmin([t.min() for t in times]))].axes[-1]
        times = _stated_times(parts, labels, clock)
    single = all(part.values.shape[-1] == 1 for part in parts)
    if times and not single and all(np.array_equal(t, times[0]) for t in times):
        reading.note(f"The {noun} have the same times, so each is a run.")
        values = np.stack([part.values for part in parts], axis=1)
        return replace(first, values=values, axes=(Axis(role="run"), *first.axes))
    starts = [t.min() for t in times if len(t) > 1]
    if len(starts) > 1 == len(set(starts)):
        raise ReadError(
            f"the {noun} start at the same time and then differ in their times, as separate runs "
            "do; read one at a time"
        )
    joined = replace(first, values=np.concatenate([part.values for part in parts], axis=-1))
    # Positions rather than times, if each part is a time series.
    positions = any(axis.role == "time" for axis in first.axes[:-1])
    stamped = bool(times) and clock.name == STAMP
    if times and not stamped and np.ptp(np.concatenate(times)) > 0:
        last = replace(clock, values=np.concatenate(times), role="time")
    elif single and listed and listed.values is not None and np.ptp(listed.values) > 0:
        last = listed
    elif single and not positions and (named := times_in(labels)):
        reading.note(f"Took the times from the names, {labels[0]} to {labels[-1]}.")
        last = named
    elif stamped and len(set(stamps := np.concatenate(times))) == len(parts):
        reading.note("Took the dates or clock times above the tables as their times.")
        past_midnight = np.unwrap(stamps, period=86400) if clock.units == "s" else stamps
        stamps = past_midnight if (np.diff(past_midnight) > 0).all() else stamps
        last = replace(clock, name="t", values=stamps)
    else:
        reason = (
            "repeat their times"
            if stamped
            else "all state the same time"
            if times
            else "state no times"
        )
        reading.note(
            f"The {noun} {reason}; they were taken in order, from {labels[0]} to {labels[-1]}."
        )
        last = Axis(role="space" if positions else "time")
        joined = _check_numbers(joined, labels, single, reading)
    return replace(joined, axes=(*first.axes[:-1], last))


def difference(first: Block, part: Block, rank: int) -> str | None:
    """What keeps two parts from being joined, if their first `rank` axes must agree."""
    if list(map(template, part.names)) != list(map(template, first.names)):
        return f"variable: {listing(part.names)} against {listing(first.names)}"
    shape, other_shape = (
        p.values.shape[1 : p.values.ndim - (rank < len(first.axes))] for p in (first, part)
    )
    if shape != other_shape:
        return f"shape: {other_shape} against {shape}"
    if part.units != first.units:
        return f"units: {listing(part.units)} against {listing(first.units)}"
    for a, b in zip(first.axes[:rank], part.axes[:rank], strict=True):
        if a.values is None or b.values is None:
            same = a.values is b.values
        else:
            same = np.abs(a.values - b.values).max() <= 0.01 * np.ptp(a.values) / len(a.values)
        if not same or (a.name, a.units) != (b.name, b.units):
            return f"coordinate {a.name or b.name!r}"
    for step, other in zip(first.steps, part.steps, strict=False):
        if (step.word != "t" or rank == len(first.axes)) and not np.isclose(
            step.size, other.size, atol=0
        ):
            return f"step {step.name!r}"
    return None


def _stated_times(parts: Sequence[Block], labels: Sequence[str], clock: Axis) -> list[np.ndarray]:
    """Each part's times in the units of `clock`, or nothing if none has any."""
    axes = [part.axes[-1] for part in parts]
    lacking = [axis.values is None or axis.name == STAMP for axis in axes]
    if all(lacking) and any(axis.values is None for axis in axes):
        return []
    times = []
    for axis, label in zip(axes, labels, strict=True):
        if axis.values is None:
            raise ReadError(f"{label} has no time, but others have one")
        if (converted := in_units_of(axis, clock)) is None:
            own, other = (
                (a.units or "no units") + f" ({a.calendar})" * bool(a.calendar)
                for a in (axis, clock)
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
