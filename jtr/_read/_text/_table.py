"""Delimited text, as the variable `values` with the coordinates that its margins hold."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from jtr._read._axes._coordinates import is_monotone
from jtr._read._names import role_of, split_units
from jtr._read._reading import ReadError, Reading
from jtr._read._text._cells import Layout, find_layout
from jtr._read._text._dates import text_coordinate
from jtr._read._text._heading import coordinate_name, find_labels, label_values, stated_times
from jtr._read._text._lines import read_lines
from jtr._read._text._margins import coordinate_column, data_columns, has_coordinate_row, stem
from jtr._read._text._matrix import parse_rows, table_decimal
from jtr._read._text._numbers import is_number
from jtr._read._text._records import pivot_blocks, pivot_records
from jtr._read._variable import Axis, Variable


@contextmanager
def open_table(path: Path, reading: Reading) -> Iterator[list[Variable]]:
    layout = find_layout(read_lines(path, reading), reading)
    decimal = table_decimal(layout, reading)
    matrix, labels = _labelled(parse_rows(layout, decimal, reading), layout, reading)
    times = stated_times(layout.heading if reading.one_snapshot else [], decimal)[:1]
    instant = [Variable.holding("t", np.array(time), role="time") for time in times]
    rows = text_coordinate(layout, decimal, reading)
    if rows.name is None and (records := pivot_records(matrix, labels, reading)):
        yield [*records, *instant]
        return
    if rows.name is None and (blocks := pivot_blocks(matrix, labels, layout, decimal, reading)):
        yield blocks
        return
    if layout.remarks:
        reading.note(f"The table goes on past the comment in line {layout.remarks[0].number}.")

    top, corner = None, labels[0] if labels else ""
    if labels is None and has_coordinate_row(matrix, layout, reading):
        reading.note(f"Took line {layout.rows[0].number} as a coordinate; header=False keeps it.")
        top, matrix = matrix[0].real, matrix[1:]
        rows = replace(rows, values=None if rows.values is None else rows.values[1:])
    keep = list(range(matrix.shape[1]))
    if rows.name is None:
        rows, keep = coordinate_column(matrix, labels, layout, reading)
    if labels and reading.coordinate_column is not False:
        keep = data_columns(matrix, labels, keep, rows.name is not None, reading)
    matrix, top = matrix[:, keep], None if top is None else top[keep]
    labels = labels and [labels[index] for index in keep]
    columns = Axis() if top is None else Axis("column", top)
    if labels and len(labels) > 1:
        columns = _labelled_columns(labels, corner, layout, decimal)
        if columns.name:
            reading.note("Took the numbers in the header as the coordinate of the columns.")
    yield [*_variables(matrix, labels, rows, columns, reading), *instant]


def _labelled(
    matrix: np.ndarray, layout: Layout, reading: Reading
) -> tuple[np.ndarray, list[str] | None]:
    """The matrix and its labels, without the empty columns that trailing delimiters make."""
    filled = np.flatnonzero(~np.isnan(matrix).all(axis=0))
    least, most = (filled[-1] + 1 if filled.size else 1), matrix.shape[1]
    labels = find_labels(layout, least, most)
    width = len(labels) if labels else max(least, most - _empty_at_right(layout))
    if most - width > 0:
        reading.note("Ignored the empty cells at the end of each row.")
    numeric_labels = labels and len(labels) > 1 and all(map(is_number, labels[1:]))
    if labels and reading.header is False:
        if numeric_labels and not layout.heading[-1].comment:
            raise ReadError(f"line {layout.heading[-1].number}: {labels[0]!r} is not a number")
        labels = None
    titles = [line for line in layout.heading if not line.comment]
    if len(titles) > bool(labels):
        reading.note(f"The table's numbers start at line {layout.rows[0].number}.")
    return matrix[:, :width], labels


def _empty_at_right(layout: Layout) -> int:
    """How many cells at the end of every row are blank, rather than marked as missing."""
    rows = [
        layout.numeric(layout.cells(row))
        for row in layout.rows
        if row.text.rstrip()[-1:] in ',;|"' or row.text.rstrip(" ")[-1:] == "\t"
    ]
    if len(rows) < len(layout.rows):
        return 0
    width = min(map(len, rows))
    return width - max(
        max((i + 1 for i, cell in enumerate(row) if cell), default=0) for row in rows
    )


def _labelled_columns(labels: list[str], corner: str, layout: Layout, decimal: str) -> Axis:
    """The coordinate that labels such as `0.5` or `t=0.5` give."""
    stated = label_values(labels, decimal)
    first = coordinate_name(corner)
    flawed = corner != labels[0] and any(map(is_number, corner.split()))  # Such as "about 3".
    if stated and (first or stated[0] or stated[2] or (is_monotone(stated[1]) and not flawed)):
        second = corner[len(first) :].strip(" \\/") if first else ""  # The t of a corner "x\t".
        name = stated[0] or second or "column"
        return Axis(name, stated[1], stated[2], role_of(name, stated[2]))
    if all(map(is_number, labels[1:])) and not layout.heading[-1].comment:
        line = layout.heading[-1].number
        raise ReadError(
            f"line {line}: {corner[:40]!r} is not a number, and the numbers after it are not a "
            f"coordinate; to ignore the line, use skip_lines={line}"
        )
    return Axis()


def _variables(
    matrix: np.ndarray, labels: list[str] | None, rows: Axis, columns: Axis, reading: Reading
) -> list[Variable]:
    # Numbers without a name are the other coordinate.
    if columns.name == "column" and columns.role is None and rows.role == "time":
        columns = replace(columns, name="x")
    if columns.name == "column" and columns.role == "time" and rows.role != "time":
        columns = replace(columns, name="t")
    if columns.name and columns.name == rows.name:
        columns = replace(columns, name="column", role=None)
    coordinates = [
        replace(Variable.holding(a.name, a.values, a.units, (a.name,), a.role), auxiliary=True)
        for a in (rows, columns)
        if a.name and a.values is not None
    ]
    if labels and columns.values is None:
        if reading.one_snapshot and len(set(map(stem, labels))) == len(labels):
            fields = [
                Variable.holding(name, matrix[:, index], units, (rows.name,))
                for index, (name, units) in enumerate(map(split_units, labels))
            ]
            return [*fields, *coordinates]
        reading.note(f"The columns are labelled {labels[0][:40]!r} to {labels[-1][:40]!r}.")
    return [Variable.holding("values", matrix, dimensions=(rows.name, columns.name)), *coordinates]
