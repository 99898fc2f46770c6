"""From a table's rows of cells to a matrix of numbers."""

import re

import numpy as np

from jtr._read._reading import ReadError, Reading
from jtr._read._text._cells import Layout, Line
from jtr._read._text._dates import exact_numbers
from jtr._read._text._numbers import find_decimal, to_number

# Cells made of these characters mean to Python's `float` what they mean to `to_number`.
_SIMPLE = {".": re.compile(r"[-+0-9.eE]*"), ",": re.compile(r"[-+0-9,eE]*")}


def table_decimal(layout: Layout, reading: Reading) -> str:
    if reading.decimal:
        return reading.decimal
    cells = ((row.number, cell) for row in layout.rows for cell in _values(layout, row))
    if not any("," in row.text or "." in row.text for row in layout.rows):
        return "."
    decimal = find_decimal(cells, layout.delimiter)
    if decimal == ",":
        reading.note("Read commas as decimal marks.")
    return decimal


def parse_rows(layout: Layout, decimal: str, reading: Reading) -> np.ndarray:
    """The numbers outside the columns of text. Rows may differ only in trailing delimiters."""
    rows = layout.rows
    width = min(len(_values(layout, row)) for row in rows)
    reading.check(f"a table of {len(rows)} by {width}", 8 * len(rows) * width)
    matrix = np.empty((len(rows), width))
    for index, row in enumerate(rows):
        cells = _values(layout, row)
        if any(cells[width:]):
            raise _ragged(layout)
        numbers = _parse(cells[:width], row, layout, decimal, reading)
        if np.iscomplexobj(numbers):
            matrix = matrix.astype(complex, copy=False)
        matrix[index] = numbers
    return matrix


def exact(column: np.ndarray, index: int, layout: Layout) -> np.ndarray:
    """The table's column `index`, as whole numbers if floats have lost some of their digits."""
    if not 2**53 < np.abs(column).max() < 2**63:
        return column
    cells = [_values(layout, row)[index] for row in layout.rows[-len(column) :]]
    return exact_numbers(cells) if all(cell.isdecimal() for cell in cells) else column


def _values(layout: Layout, row: Line) -> list[str]:
    return layout.numeric(layout.cells(row))


def _parse(
    cells: list[str], row: Line, layout: Layout, decimal: str, reading: Reading
) -> np.ndarray:
    if _SIMPLE[decimal].fullmatch("".join(cells)):
        try:
            plain = cells if decimal == "." else [cell.replace(",", ".") for cell in cells]
            return np.array(list(map(float, plain)))
        except ValueError:
            pass
    numbers = [to_number(cell, decimal) for cell in cells]
    other = "," if decimal == "." else "."
    for cell, number in zip(cells, numbers, strict=True):
        if number is None:
            place = f"line {row.number}, column {layout.cells(row).index(cell) + 1}"
            problem = "is not a number"
            if to_number(cell, other) is not None:
                problem = f"has the decimal mark {other!r}, but the table's is {decimal!r}"
            elif row is layout.rows[0] and not layout.heading:
                problem += f"; if the table starts below, use skip_lines={row.number}"
            raise ReadError(f"{place}: {cell[:40]!r} {problem}")
        if other in cell and cell.strip(other) and not np.isnan(number):
            reading.note(f"Read {other!r} as a separator of thousands.")
    return np.array(numbers)


def _ragged(layout: Layout) -> ReadError:
    """The error for rows of unequal length, which names the first unusual one."""
    rows = layout.rows
    widths = np.array([len(layout.cells(row)) for row in rows])
    counts = np.bincount(widths)
    usual = len(counts) - 1 - counts[::-1].argmax()
    index = int(np.argmax(widths != usual))
    message = f"line {rows[index].number} has {widths[index]} cells where others have {usual}"
    if index == 0:
        above = rows[int(np.argmax(widths == usual))].number - 1
        return ReadError(f"{message}; if the table starts below, use skip_lines={above}")
    if index == len(rows) - 1 and widths[index] < usual:
        return ReadError(f"{message}: the file seems truncated")
    return ReadError(message)
