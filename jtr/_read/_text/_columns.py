"""A table's columns as named vectors. Those of text may hold dates, clock times or names."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from jtr._read._names import coordinate_word, split_units
from jtr._read._reading import ReadError, Reading
from jtr._read._text._cells import Layout
from jtr._read._text._dates import CLOCK, DATE, clock_seconds, date_readings
from jtr._read._text._heading import label_values, length_units
from jtr._read._text._matrix import exact
from jtr._read._variable import Variable

_CLOCK_PARTS = {"hour": 3600, "minute": 60, "second": 1}


def number_columns(matrix: np.ndarray, labels: list[str] | None, layout: Layout) -> list[Variable]:
    columns, length = [], length_units(layout)
    for index, column in enumerate(matrix.T):
        name, units = split_units(labels[index] if labels else f"column{index + 1}")
        if point := re.fullmatch(r"Points[:_ ]([012])", name):  # ParaView's name for a position.
            name = "xyz"[int(point[1])]
        if (word := coordinate_word(name)) and not column.imag.any():
            column = exact(column.real, index, layout)
        units = units or (length if word in ("x", "y", "z", "r") else None)
        columns.append(Variable.holding(name, column, units=units))
    return columns


def join_calendar(
    numbers: list[Variable], texts: list[Variable]
) -> tuple[list[Variable], Variable] | None:
    """The columns that are parts of a time, such as year, month and day, and that time."""
    named = {column.name.lower(): column for column in numbers}
    days = [
        c for c in texts if c.dtype.kind == "M" and (c.fetch() == c.fetch().astype("M8[D]")).all()
    ]
    day = [named[word] for word in ("year", "month", "day") if word in named]
    clock = {named[word]: size for word, size in _CLOCK_PARTS.items() if word in named}
    if not all(np.isfinite(c.fetch()).all() and c.dtype.kind != "c" for c in [*day, *clock]):
        return None
    if days and clock:
        day, dates = days[:1], days[0].fetch()
    elif "year" in named and "month" in named:
        year, month, *rest = (column.fetch().astype(int) - 1 for column in day)
        dates = (12 * (year - 1969) + month).astype("M8[M]").astype("M8[D]")
        dates += np.asarray(sum(rest)).astype("m8[D]")
    elif list(named.keys() & {"year", "month", "day"}) == ["day"] and clock:
        dates = day[0].fetch().astype(int).astype("m8[D]")
    else:
        return None
    seconds = sum((size * column.fetch() for column, size in clock.items()), np.zeros(len(dates)))
    time = Variable.holding("time", dates + (1e6 * seconds).round().astype("m8[us]"), role="time")
    return [*day, *clock], time


def sampled_set_labels(path: Path, width: int) -> list[str] | None:
    """The labels of OpenFOAM's `line_p_T.xy`, which names its fields only in its file's name."""
    fields = path.stem.split("_")[1:] if path.suffix == ".xy" else []
    for start in range(len(fields)):  # The set's own name may have several words.
        for positions in (["x"], ["x", "y", "z"]):
            # One file holds scalars or vectors, never both.
            for parts in ([""], [":0", ":1", ":2"]):
                labels = positions + [field + part for field in fields[start:] for part in parts]
                if len(labels) == width and (parts[0] != "") >= (fields[start][:1] == "U"):
                    return labels
    return None


def text_columns(layout: Layout, decimal: str, reading: Reading) -> list[Variable]:
    """The columns of text. The first that holds dates, clock times or `t=0.5` gets a role."""
    rows = [layout.cells(row) for row in layout.rows] if layout.text_columns else []
    columns = {i: [row[i] if i < len(row) else "" for row in rows] for i in layout.text_columns}
    header = layout.cells(layout.heading[-1]) if layout.heading and rows else []
    found: list[Variable] = []
    for index in layout.text_columns:
        if index not in columns:
            continue
        cells, free = columns.pop(index), all(c.dtype.kind == "U" and not c.role for c in found)
        label = header[index] if rows and len(header) == len(rows[0]) else ""
        column = Variable.holding(label or f"column {index + 1}", np.array(cells))
        if free and DATE.match(cells[len(cells) // 2]):
            if CLOCK.fullmatch(columns.get(index + 1, [""])[0]):
                cells = list(map(" ".join, zip(cells, columns.pop(index + 1), strict=True)))
            column = Variable.holding("time", _dates(cells, layout, reading), role="time")
        elif free and (seconds := clock_seconds(cells)) is not None:
            column = Variable.holding("time", seconds, role="time", units="s", clock=True)
        elif stated := label_values(cells, decimal):
            axis = stated[0]
            if not free or (index and axis.role != "time") or axis.values is None:
                place = f"line {layout.rows[0].number}, column {index + 1}"
                raise ReadError(f"{place}: {cells[0][:40]!r} is not a number")
            name, role = axis.name or "row", axis.role
            column = Variable.holding(name, axis.values, role=role, units=axis.units)
            reading.note(f"Took column {index + 1} as a coordinate.")
        found.append(replace(column, attributes={**column.attributes, "place": index + 1}))
    return found


def _dates(cells: list[str], layout: Layout, reading: Reading) -> np.ndarray:
    """The dates, or the text itself if it has no single reading."""
    for cell, row in zip(cells, layout.rows, strict=True):
        if not DATE.match(cell):
            raise ReadError(f"line {row.number}: {cell[:40]!r} is not a date like the others")
    if len(readings := date_readings(cells)) == 1:
        return readings[0]
    problem = "may have the day or the month first" if readings else "are in an unknown form"
    reading.note(
        f"Dates such as {cells[0][:40]!r} {problem}, so the rows are taken in order, without "
        "times; write them as 2024-01-31 to have times."
    )
    return np.array(cells)
