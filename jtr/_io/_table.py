"""Delimited text: telling the data from the coordinates in its first row and column."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ._cells import Layout, find_layout
from ._coordinates import is_monotone
from ._heading import coordinate_name, find_labels, first_word_role, label_values, stated_time
from ._matrix import parse_rows, table_decimal
from ._names import coordinate_word, role_of, split_units
from ._numbers import is_number
from ._reading import ReadError, Reading
from ._records import pivot_records
from ._text import read_lines
from ._tidy import is_even
from ._variable import Axis, Variable


@contextmanager
def open_table(path: Path, reading: Reading) -> Iterator[list[Variable]]:
    layout = find_layout(read_lines(path, reading), reading)
    decimal = table_decimal(layout, reading)
    matrix = parse_rows(layout, decimal, reading)
    labels = find_labels(layout, matrix.shape[1] + layout.labelled_rows)
    if labels and reading.header is False:
        if all(map(is_number, labels[1:])) and not layout.heading[-1].comment:
            raise ReadError(f"line {layout.heading[-1].number}: {labels[0]!r} is not a number")
        labels = None
    instant = stated_time(layout, decimal) if reading.one_snapshot else []
    rows = Axis()
    if layout.labelled_rows:
        rows, labels = _row_labels(layout, reading), labels and labels[1:]
    elif records := pivot_records(matrix, labels, reading):
        yield [*records, *instant]
        return

    columns = Axis()
    if labels is None and _has_coordinate_row(matrix, layout, reading):
        reading.note(f"Took line {layout.rows[0].number} as a coordinate; header=False keeps it.")
        columns, matrix = Axis("column", matrix[0].real), matrix[1:]
    if rows.values is None:
        rows, keep = _coordinate_column(matrix, labels, layout, reading)
        matrix = matrix[:, keep]
        corner = labels[0] if labels else ""
        labels = labels and [labels[index] for index in keep]
        if columns.values is not None:
            columns = Axis("column", columns.values[keep])
    else:
        corner = ""
    if labels and (stated := label_values(labels, decimal)):
        name = stated[0] or _second_name(corner) or "column"
        columns = Axis(name, stated[1], stated[2], role_of(name, stated[2]))
    elif labels and all(map(is_number, labels[1:])) and len(labels) > 2:
        line = layout.heading[-1].number
        raise ReadError(
            f"line {line}: {labels[0]!r} is followed by numbers; if it labels a coordinate column, "
            f"use coordinate_column=True, or else skip_lines={line}"
        )
    yield [*_variables(matrix, labels, rows, columns, reading), *instant]


def _variables(
    matrix: np.ndarray, labels: list[str] | None, rows: Axis, columns: Axis, reading: Reading
) -> list[Variable]:
    if columns.name == rows.name:
        columns = Axis(columns.name and "column", columns.values, columns.units)
    coordinates = [
        Variable(
            a.name, a.values.shape, a.values.dtype, a.values.copy, a.units, (a.name,), a.role, True
        )
        for a in (rows, columns)
        if a.name and a.values is not None
    ]
    stems = {re.sub(r"[\d\W_]+", "", label) for label in labels or ()}
    if reading.one_snapshot and labels and columns.values is None and len(stems) == len(labels):
        fields = [
            Variable.holding(name, matrix[:, index], units, (rows.name,))
            for index, (name, units) in enumerate(map(split_units, labels))
        ]
        return [*fields, *coordinates]
    if rows.values is None and columns.values is None and labels and matrix.shape[1] > 1:
        reading.note(f"The columns are labelled {labels[0]!r} to {labels[-1]!r}.")
    return [Variable.holding("values", matrix, dimensions=(rows.name, columns.name)), *coordinates]


def _second_name(corner: str) -> str | None:
    """The `t` of a corner such as `x\\t`."""
    first = coordinate_name(corner)
    return corner[len(first) :].strip(" \\/") or None if first else None


def _row_labels(layout: Layout, reading: Reading) -> Axis:
    """A first column of text is a time coordinate if it holds ISO 8601 dates or clock times."""
    cells = [layout.cells(row)[0] for row in layout.rows]
    try:
        if all(re.fullmatch(r"\d+:\d\d:\d\d(\.\d+)?", cell) for cell in cells):
            parts = np.array([cell.split(":") for cell in cells], dtype=float)
            days = np.cumsum(np.diff(parts[:, 0], prepend=0) < -12)  # Midnight was passed.
            return Axis("time", parts @ [3600, 60, 1] + 86400 * days, "s", "time")
        if all(re.match(r"\d{4}-\d\d-\d\d", cell) for cell in cells):
            with warnings.catch_warnings(action="ignore"):  # On converting time zones to UTC.
                return Axis("time", np.array(cells, dtype="datetime64"), role="time")
    except ValueError:
        pass
    if stated := label_values(cells, "."):
        if stated[0] is None and role_of(None, stated[2]) is None and stated[2] not in _LENGTHS:
            raise ReadError(f"line {layout.rows[0].number}: {cells[0]!r} is not a number")
        return Axis(stated[0] or "row", stated[1], stated[2], role_of(stated[0], stated[2]))
    reading.note(f"Ignored the first column, which holds labels such as {cells[0][:40]!r}.")
    if all(re.match(r"\d+[./-]\d+[./-]\d+", cell) for cell in cells):
        return Axis("time", role="time")
    return Axis()


_LENGTHS = ("m", "km", "cm", "mm")


def _has_coordinate_row(matrix: np.ndarray, layout: Layout, reading: Reading) -> bool:
    if reading.header is not None:
        return reading.header and len(matrix) > 1
    if len(matrix) < 3:
        return False
    place = f"line {layout.rows[0].number}"
    if np.isnan(matrix[0, 0]) and np.isfinite(matrix[0, 1:]).all() and matrix.shape[1] > 2:
        edges = matrix[0, 1:].real, matrix[1:, 0].real
        if all(map(is_monotone, edges)) and (is_even(edges[0]) or is_even(edges[1])):
            return True  # An empty corner between two coordinates.
    # The corner above a coordinate column holds anything, often a zero.
    cornered = (
        matrix.shape[1] > 4 and is_monotone(matrix[1:, 0].real) and is_even(matrix[1:, 0].real)
    )
    return _is_coordinate(matrix[:, cornered:].T, place, "header")


def _coordinate_column(
    matrix: np.ndarray, labels: list[str] | None, layout: Layout, reading: Reading
) -> tuple[Axis, list[int]]:
    """The coordinate of the rows, and the columns that remain as data."""
    everything = list(range(matrix.shape[1]))
    unknown = Axis("time", role="time") if layout.labelled_rows and _dated(layout) else Axis()
    if reading.coordinate_column is False or matrix.shape[1] < 2:
        return unknown, everything
    for index, label in enumerate(labels or ()):
        name, column = coordinate_name(label), matrix[:, index].real
        if name and (is_monotone(column) or (index == 0 and _is_usual(name))):
            if not np.isfinite(column).all():
                raise ReadError(f"the coordinate column {name!r} has missing values")
            counter = index == 1 and labels and labels[0].lower() in _COUNTERS
            reading.note(f"Took the column {name!r} as a coordinate.")
            name, units = split_units(name)
            keep = [i for i in everything[bool(counter) :] if i != index]
            return Axis(name, column, units, role_of(name, units)), keep
    column = matrix[:, 0].real
    if not reading.coordinate_column:
        if (
            labels
            and len({re.sub(r"[-+\d.,\s]+", "", label) for label in labels[:2]}) == 1
            and labels[0]
        ):
            return unknown, everything  # It is labelled like its neighbour.
        set_apart = (
            labels
            and len(labels) > 2
            and is_monotone(column)
            and (len({re.sub(r"[-+\d.,\s]+", "", label) for label in labels[1:3]}) == 1)
        )
        cornered = len(matrix) < len(layout.rows) and not layout.cells(layout.rows[0])[0]
        if not (
            set_apart or cornered or _is_coordinate(matrix, "the first column", "coordinate_column")
        ):
            return unknown, everything
        reading.note("Took the first column as a coordinate; coordinate_column=False keeps it.")
    name, units = split_units((labels[0] if labels else first_word_role(layout)) or "row")
    return Axis(name, column, units, role_of(name, units)), everything[1:]


_COUNTERS = ("", "index", "i", "n", "no", "id", "row", "step")


def _dated(layout: Layout) -> bool:
    return bool(re.match(r"\d+[./-]\d+[./-]\d+", layout.cells(layout.rows[0])[0]))


def _is_usual(name: str) -> bool:
    return coordinate_word(name) in ("x", "t", "time")


def _is_coordinate(matrix: np.ndarray, place: str, keyword: str) -> bool:
    """Whether the first column, which has no label, is a coordinate and not data like the rest."""
    first = matrix[:, 0].real
    if len(first) < 4 or matrix.shape[1] < 2 or not is_monotone(first):
        return False
    second, third = (np.nan_to_num(matrix[:, min(i, matrix.shape[1] - 1)].real) for i in (1, 2))
    step, next_step = np.abs(second - first).mean(), np.abs(third - second).mean()
    in_step = step <= 3 * next_step
    if in_step and is_monotone(second) and (is_even(second) or not is_even(first)):
        return False
    alike = in_step and step < np.abs(first - first.mean()).mean() / 2
    if is_even(first) and not alike:
        return True
    if not is_even(first) and (alike or len(first) < 8):
        return False
    raise ReadError(
        f"{place} only {'rises' if first[-1] > first[0] else 'falls'}, so it may be a coordinate "
        f"or data; choose {keyword}=True or {keyword}=False"
    )
