"""Delimited text, as named arrays with the coordinates that its margins hold."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from jtr._read._axes._points import FEW, cartesian, find_grid, place
from jtr._read._axes._spacing import is_monotone
from jtr._read._names import role_of, split_units
from jtr._read._numbering import in_order
from jtr._read._reading import ReadError, Reading, listing
from jtr._read._text._cells import Layout, find_layout
from jtr._read._text._columns import join_calendar, number_columns, sampled_set_labels, text_columns
from jtr._read._text._heading import (
    coordinate_name,
    find_labels,
    label_values,
    length_units,
    note_empty_label,
    stated_scalars,
)
from jtr._read._text._lines import read_lines
from jtr._read._text._margins import coordinate_column, data_columns, has_coordinate_row, stem
from jtr._read._text._matrix import parse_rows, table_decimal
from jtr._read._text._numbers import is_number
from jtr._read._text._records import pivot_blocks, pivot_records, refuse_scattered, refuse_unplaced
from jtr._read._variable import Axis, Variable


def read_table(path: Path, reading: Reading) -> list[Variable]:
    """The table as records, as blocks, or else as a matrix."""
    layout = find_layout(read_lines(path, reading), reading)
    decimal = table_decimal(layout, reading)
    matrix, labels = _labelled(parse_rows(layout, decimal, reading), layout, reading)
    labels = labels or sampled_set_labels(path, matrix.shape[1])
    scalars, texts = (
        stated_scalars(layout, decimal, reading),
        text_columns(layout, decimal, reading),
    )
    numbers = number_columns(matrix, labels, layout)
    if reading.coordinate_column is None and (joined := join_calendar(numbers, texts)):
        parts, time = joined
        reading.note(f"Took the time from the columns {listing(repr(c.name) for c in parts)}.")
        keep = [index for index, column in enumerate(numbers) if column not in parts]
        matrix, labels = matrix[:, keep], labels and [labels[index] for index in keep]
        numbers, texts = [numbers[i] for i in keep], [time, *(c for c in texts if c not in parts)]
    rows = next((c for c in texts if c.role or c.dtype.kind != "U"), None)
    stamped = sum(bool(label_values([label], decimal)) for label in (labels or [])[:20]) > 1
    points = reading.coordinate_column is None and not stamped
    variables = pivot_records(numbers, texts, bool(labels), reading) if points else None
    if points and not variables:
        refuse_unplaced([*texts, *numbers], layout)
    positions = cartesian(numbers) if stamped and rows is None else []
    gridded = reading.coordinate_column is None and find_grid(positions)
    if not variables and rows is None and not gridded:
        try:
            variables = pivot_blocks(matrix, labels, layout, decimal, reading)
        except ReadError:
            refuse_scattered(numbers if points else [])  # It may know the cause better.
            raise
    if not variables and points:
        refuse_scattered([*texts, *numbers])
    if variables:
        return [*variables, *scalars]
    for column in texts:
        if column is not rows:
            index, first = column.attributes["place"], str(column.fetch()[0])[:40]
            reading.note(f"Ignored column {index}, which holds text: {first!r}.")
    if gridded:
        keep = [index for index, column in enumerate(numbers) if column not in positions]
        labels = [label for index, label in enumerate(labels or ()) if index in keep]
        columns, names = _labelled_columns(labels, "x", layout, decimal)
        found = _variables(matrix[:, keep], labels, Axis(), columns, names, reading)
        fields = [v for v in found if len(v.shape) == 2]
        return [
            *place(positions, fields, reading),
            *(v for v in found if v not in fields),
            *scalars,
        ]
    axis = Axis()
    if rows is not None:
        axis = Axis(
            rows.name, rows.fetch() if rows.dtype.kind != "U" else None, rows.units, rows.role
        )
    return [*_as_matrix(matrix, labels, axis, layout, decimal, reading), *scalars]


def _as_matrix(
    matrix: np.ndarray,
    labels: list[str] | None,
    rows: Axis,
    layout: Layout,
    decimal: str,
    reading: Reading,
) -> list[Variable]:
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
    if rows.role == "space":
        rows = replace(rows, units=rows.units or length_units(layout))
    if labels and reading.coordinate_column is not False:
        keep = data_columns(matrix, labels, keep, rows.name is not None, reading)
    kept = [labels[index] for index in keep] if labels else []
    numbered = len({re.sub(r"\d+$", "", label) for label in kept}) == 1
    if numbered and kept == sorted(kept) and (order := in_order(kept)) != sorted(order):
        reading.note("Ordered the columns by the numbers in their labels, not by the alphabet.")
        keep = [keep[index] for index in order]
    matrix, top = matrix[:, keep], None if top is None else top[keep]
    labels = labels and [labels[index] for index in keep]
    columns, names = Axis() if top is None else Axis("column", top), None
    if labels and len(labels) > 1:
        columns, names = _labelled_columns(labels, corner, layout, decimal)
        if columns.name:
            reading.note("Took the numbers in the header as the coordinate of the columns.")
    elif not labels and top is None and rows.name and reading.one_snapshot and 1 < len(keep) <= FEW:
        labels = [f"column{index + 1}" for index in keep]
    return _variables(matrix, labels, rows, columns, names, reading)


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
    if not labels and reading.header is not False:
        note_empty_label(layout, reading)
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


def _labelled_columns(
    labels: list[str], corner: str, layout: Layout, decimal: str
) -> tuple[Axis, list[str] | None]:
    """The coordinate that labels such as `0.5` or `u(t=0.5)` give, and each column's field."""
    axis, fields = label_values(labels, decimal) or (Axis(), [])
    first = coordinate_name(corner)
    flawed = corner != labels[0] and any(map(is_number, corner.split()))  # Such as "about 3".
    if axis.values is not None and (
        first or axis.name or axis.units or (is_monotone(axis.values) and not flawed)
    ):
        second = corner[len(first) :].strip(" \\/") if first else ""  # The t of a corner "x\t".
        name = axis.name or second or "column"
        return replace(axis, name=name, role=axis.role or role_of(name)), fields
    if all(map(is_number, labels[1:])) and not layout.heading[-1].comment:
        line = layout.heading[-1].number
        raise ReadError(
            f"line {line}: {corner[:40]!r} is not a number, and the numbers after it are not a "
            f"coordinate; to ignore the line, use skip_lines={line}"
        )
    stems = list(map(stem, labels))  # Labels such as u0, v0, u1, v1 take turns.
    period = len(set(stems))
    turns = 1 < period <= len(stems) / 3 and stems == stems[:period] * (len(stems) // period)
    return Axis(), stems if turns else None


def _variables(
    matrix: np.ndarray,
    labels: list[str] | None,
    rows: Axis,
    columns: Axis,
    names: list[str] | None,
    reading: Reading,
) -> list[Variable]:
    # Numbers without a name are the other coordinate.
    if columns.name == "column" and columns.role is None and rows.role == "time":
        columns = replace(columns, name="x")
    if columns.name == "column" and columns.role == "time" and rows.role != "time":
        columns = replace(columns, name="t")
    if columns.name and columns.name == rows.name:
        columns = replace(columns, name="column", role=None)
    # Labels that name a field for each column, as COMSOL's do, group the columns by field.
    shares = {n: np.flatnonzero(np.array(names) == n) for n in dict.fromkeys(names or ())}
    if len(shares) in (0, matrix.shape[1]):
        shares = {"": np.arange(matrix.shape[1])}
    if (values := columns.values) is not None:
        first, *others = (values[share] for share in shares.values())
        if not all(np.array_equal(first, other) for other in others):
            raise ReadError(
                f"the fields {listing(shares)} differ in their values of {columns.name}"
            )
        columns = replace(columns, values=first)
    coordinates = [
        Variable.holding(a.name, a.values, (a.name,), a.role, units=a.units)
        for a in (rows, columns)
        if a.name and a.values is not None
    ]
    if labels and columns.values is None and len(shares) == 1:
        if reading.one_snapshot and len(set(map(stem, labels))) >= len(labels) * (
            len(labels) > FEW
        ):
            fields = [
                Variable.holding(name, matrix[:, index], (rows.name,), "value", units=units)
                for index, (name, units) in enumerate(map(split_units, labels))
            ]
            return [*fields, *coordinates]
        reading.note(f"The columns are labelled {labels[0][:40]!r} to {labels[-1][:40]!r}.")
        if len(common := {split_units(label)[1] for label in labels}) == 1 and all(common):
            shares = {f"values [{common.pop()}]": np.arange(len(labels))}
    fields = []
    for label, share in shares.items():
        name, units = split_units(label) if label else ("values", None)
        values = matrix[:, share] if len(shares) > 1 else matrix
        field = Variable.holding(name, values, (rows.name, columns.name), "value", units=units)
        fields.append(replace(field, preferred="=" not in label))
    return [*fields, *coordinates]
