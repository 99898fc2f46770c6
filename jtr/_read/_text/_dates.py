"""A table's columns of text, which may be its time coordinate."""

import re
import warnings
from datetime import datetime

import numpy as np

from jtr._read._names import role_of
from jtr._read._reading import ReadError, Reading
from jtr._read._text._cells import Layout
from jtr._read._text._heading import label_values
from jtr._read._variable import Axis

_DATE = re.compile(r"\d+([-/.])\w+\1\d+|\d+ \w{3,} \d{4}|\w{3,} \d+, \d{4}")
_CLOCK = re.compile(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)")
_DAYS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y"),
)
_TIMES = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")


def text_coordinate(layout: Layout, decimal: str, reading: Reading) -> Axis:
    """The coordinate in a column of dates, clock times, or labels such as `t=0.5`."""
    if not layout.text_columns:
        return Axis()
    rows = [
        [cells[i] if i < len(cells) else "" for i in layout.text_columns]
        for cells in map(layout.cells, layout.rows)
    ]
    columns = {i: [row[k] for row in rows] for k, i in enumerate(layout.text_columns)}
    axis = Axis()
    for index in layout.text_columns:
        if index not in columns:
            continue
        cells = columns.pop(index)
        if axis.name is None and _DATE.match(cells[len(cells) // 2]):
            if _CLOCK.fullmatch(columns.get(index + 1, [""])[0]):
                cells = list(map(" ".join, zip(cells, columns.pop(index + 1), strict=True)))
            axis = _dates(cells, layout, reading)
        elif axis.name is None and all(map(_CLOCK.fullmatch, cells)):
            parts = np.array([cell.split(":") for cell in cells], dtype=float)
            days = np.cumsum(np.diff(parts[:, 0], prepend=0) < -12)  # Midnight was passed.
            axis = Axis("time", parts @ [3600, 60, 1] + 86400 * days, "s", "time")
        elif stated := label_values(cells, decimal):
            name, values, units = stated
            if index or axis.name:
                place = f"line {layout.rows[0].number}, column {index + 1}"
                raise ReadError(f"{place}: {cells[0][:40]!r} is not a number")
            axis = Axis(name or "row", values, units, role_of(name, units))
            reading.note("Took the first column as a coordinate.")
        else:
            reading.note(f"Ignored column {index + 1}, which holds text: {cells[0][:40]!r}.")
    return axis


def _dates(cells: list[str], layout: Layout, reading: Reading) -> Axis:
    for cell, row in zip(cells, layout.rows, strict=True):
        if not _DATE.match(cell):
            raise ReadError(f"line {row.number}: {cell[:40]!r} is not a date like the others")
    if re.match(r"\d{4}-\d\d-\d\d", cells[0]):
        try:
            with warnings.catch_warnings(action="ignore"):  # On converting time zones to UTC.
                return Axis("time", np.array(cells, dtype="datetime64"), role="time")
        except ValueError:
            pass
    readings = set()
    for form in (day + time for day in _DAYS for time in _TIMES):
        try:
            readings.add(tuple(datetime.strptime(cell, form) for cell in cells))
        except ValueError:
            continue
    if len(readings) == 1:
        return Axis("time", np.array(readings.pop(), dtype="datetime64[us]"), role="time")
    problem = "may have the day or the month first" if readings else "are in an unknown form"
    reading.note(
        f"Dates such as {cells[0][:40]!r} {problem}, so the rows are taken in order, without "
        "times; write them as 2024-01-31 to have times."
    )
    return Axis("time", role="time")
