"""From the lines of a delimited file to its heading and its rows of cells."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from jtr._read._reading import ReadError, Reading
from jtr._read._text._numbers import (
    SPREADSHEET_ERROR,
    check_last_number,
    is_number,
    is_value,
    to_number,
)

_DELIMITERS = ("\t", ";", ",", "|", " ")  # In order of preference; " " is any run of blanks.
_COMMENT = re.compile(rf"\s*\"?(?!{SPREADSHEET_ERROR})(?:#|%|!|//)+")
_TRAILING_COMMENT = re.compile(rf"(?<=\s)(?!{SPREADSHEET_ERROR})(?:#|!|%\s+\w|//).*")
_BLANK = re.compile(r"[\s,;|\"]*")
_RULE = re.compile(r"[-=_\s,;|+:]*")
_WORD = re.compile(r'"[^"]*"|[^ \t]+')
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d*)?")
SUMMARY = re.compile(r"\W*(?:(?:grand )?totals?|sum|summe|mean|average|min|max)\b", re.IGNORECASE)
_TOUCHING = re.compile(r"(?<=[EeDd][-+]\d\d)(?=-\d?\.\d+[EeDd][-+]\d+(?![\dij]))")
_SAMPLE_LINES, _SAMPLE_CELLS = 40, 30


class Line(NamedTuple):
    number: int
    text: str
    comment: bool = False


@dataclass(frozen=True)
class Layout:
    """A table's lines. Rows are split on demand, since cells take far more space than numbers."""

    heading: list[Line]  # The titles, comments and labels above the first row.
    rows: list[Line]
    delimiter: str
    text_columns: tuple[int, ...]
    remarks: tuple[Line, ...] = ()  # The comments between the rows.

    def cells(self, line: Line) -> list[str]:
        return split(line.text, self.delimiter)

    def numeric(self, cells: list[str]) -> list[str]:
        """The cells outside the columns of text."""
        if not self.text_columns:
            return cells
        return [cell for index, cell in enumerate(cells) if index not in self.text_columns]


def split(text: str, delimiter: str) -> list[str]:
    """The cells of a line, without their quotes and padding."""
    if delimiter == " ":
        if text.isascii() and '"' not in text:
            return text.split()
        return [cell.strip().strip('"') for cell in _WORD.findall(text) if cell.strip()]
    if '"' in text and delimiter in text:
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [text]
    else:
        cells = text.strip('"').split(delimiter)
    cells = [cell.strip() for cell in cells]
    if delimiter == ";" and " " in text:
        cells = [c.replace(" ", "\xa0") if _SPACED_THOUSANDS.fullmatch(c) else c for c in cells]
    return cells


def find_layout(texts: list[str], reading: Reading) -> Layout:
    """Separate the rows of numbers from the text around them."""
    lines: list[Line] = []
    delimiter = reading.delimiter
    for number, text in enumerate(texts[reading.skip_lines :], reading.skip_lines + 1):
        if not lines and (declared := re.fullmatch(r'"?sep=(.)"?[\s,;]*', text)):
            delimiter = delimiter or declared[1]
        elif mark := _COMMENT.match(text):
            lines.append(Line(number, text[mark.end() :], True))
        elif not _BLANK.fullmatch(text):
            remark = any(sign in text for sign in "#!%/") and '"' not in text
            lines.append(Line(number, _TRAILING_COMMENT.sub("", text) if remark else text))
    content = [line for line in lines if not line.comment]
    if any(_TOUCHING.search(line.text[:2000]) for line in _sample(content)):
        # In Fortran's fixed widths, a minus sign can take the only blank between two numbers.
        content = [line._replace(text=_TOUCHING.sub(" ", line.text)) for line in content]
    delimiter = delimiter or _find_delimiter(content, reading)
    rows, text_columns = _find_rows(content, delimiter)
    if delimiter == "\t" and not reading.delimiter and not text_columns:
        delimiter = _tabs_or_blanks(rows)
    if delimiter == " " and _lacks_corner(rows):
        rows[0] = rows[0]._replace(text='"" ' + rows[0].text)
    heading = [line for line in lines if line.number < rows[0].number]
    remarks = tuple(h for h in lines if h.comment and rows[0].number < h.number < rows[-1].number)
    layout = Layout(heading, rows, delimiter, text_columns, remarks)

    if rows[-1].number == len(texts) and not texts[-1][-1].isspace():
        column = [layout.cells(row)[-1] for row in rows[-50:]]
        check_last_number(column, rows[-1].number)
    if below := [line for line in content if line.number > rows[-1].number]:
        reading.note(f"Ignored the text below the table, from line {below[0].number} on.")
    inside = texts[rows[0].number : rows[-1].number]
    if empty := sum(1 for text in inside if _BLANK.fullmatch(text) and text.strip(" ")):
        reading.note(f"Skipped {empty} row{'s' * (empty > 1)} of empty cells inside the table.")
    return layout


def _sample(lines: list[Line]) -> list[Line]:
    return lines[:: max(1, len(lines) // _SAMPLE_LINES)]


def _typical_rows(lines: list[Line], delimiter: str) -> list[list[str]]:
    """Sample lines that look like data when split at `delimiter`, of the commonest length."""
    rows = []
    for line in _sample(lines):
        cells = split(line.text, delimiter)
        words = [cell for cell in cells[:_SAMPLE_CELLS] if not is_value(cell)]
        numbers = sum(map(is_number, cells[:_SAMPLE_CELLS])) if words else 1
        if 2 * numbers >= len(words) and not any(map(_is_unsplit, words)):
            rows.append(cells)
    widths = Counter(len(cells) for cells in reversed(rows))
    return [cells for cells in rows if len(cells) == widths.most_common(1)[0][0]]


def _is_unsplit(cell: str) -> bool:
    """Whether `cell` is several numbers, which another delimiter would separate."""
    pieces = [piece for piece in re.split(r"[\s;|,\"]+", cell[:200])[:6] if piece]
    return bool(pieces) and all(map(is_value, pieces[:5]))


def _find_delimiter(lines: list[Line], reading: Reading) -> str:
    """The delimiter under which the most lines are rows of numbers."""

    def score(delimiter: str) -> tuple[int, bool]:
        rows = _typical_rows(lines, delimiter)
        pure = sum(all(map(is_value, cells[:_SAMPLE_CELLS])) for cells in rows)
        return len(rows) + pure, any(len(cells) > 1 for cells in rows)

    # Only quotes let a comma be both the delimiter and the decimal mark.
    comma_is_free = reading.decimal != "," or any('"' in line.text for line in _sample(lines))
    delimiter = max((d for d in _DELIMITERS if d != "," or comma_is_free), key=score)
    if delimiter == "," and reading.decimal is None and reading.one_snapshot:
        pairs = [line for line in lines if "," in line.text]
        if pairs and all(re.fullmatch(r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*", p.text) for p in pairs):
            raise ReadError(
                f"line {pairs[0].number}: {pairs[0].text.strip()!r} may be one number or two; "
                "choose decimal=',' or delimiter=','"
            )
    return delimiter


def _find_rows(lines: list[Line], delimiter: str) -> tuple[list[Line], tuple[int, ...]]:
    """The lines from the first row of numbers to the last, and the columns that hold text."""
    typical = _typical_rows(lines, delimiter)
    width = len(typical[0]) if typical else 0
    text_columns = tuple(
        index
        for index, column in enumerate(zip(*typical, strict=True))
        if _is_text(column[-1]) and _is_text(column[len(column) // 2]) and _is_text_column(column)
    )
    shell = Layout([], [], delimiter, text_columns)

    def belongs(line: Line, at_end: bool) -> bool:
        """Rows with a flaw belong too, so that they are refused and not taken for text."""
        whole = shell.cells(line)
        cells = shell.numeric(whole)
        filled = [cell for cell in cells if cell]
        mostly_values = 2 * sum(map(is_value, filled)) >= len(filled) > 0
        if _RULE.fullmatch(line.text) or (at_end and SUMMARY.match(line.text)):
            return False
        if 0 in text_columns:
            if at_end:
                return mostly_values or (not filled and whole[0][:1].isdigit())
            is_corner = not whole[0] or _shape(whole[0]) == "" != _shape(typical[-1][0])
            return (
                mostly_values
                and len(whole) == width
                and not is_corner
                and all(filled[:1])
                and (len(filled) == len(cells) or _shape(whole[0]) == _shape(typical[-1][0]))
            )
        if not whole[0] or is_value(whole[0]):
            return mostly_values or (is_number(whole[0]) and len(whole) == width == len(filled))
        if _is_flawed_number(whole[0]) or _is_unsplit(whole[0]):
            return mostly_values or len(filled) == 1
        return at_end and mostly_values and len(filled) > 2

    first = next((i for i, line in enumerate(lines) if belongs(line, False)), None)
    if first is None or not typical or len(text_columns) == width:
        raise ReadError("holds no table of numbers")
    last = next(i for i in reversed(range(len(lines))) if i == first or belongs(lines[i], True))
    return lines[first : last + 1], text_columns


def _shape(label: str) -> str:
    """Where a label has digits: rows labelled `t=0.5` or `p12` differ in this from a header."""
    return "0" if re.search(r"\d", label) else ""


def _is_text(cell: str) -> bool:
    return not is_value(cell) and not _is_flawed_number(cell)


def _is_text_column(column: tuple[str, ...]) -> bool:
    return len(column) > 1 and not any(map(is_number, column[1:]))


def _is_flawed_number(cell: str) -> bool:
    """Whether `cell` starts as a number does, and is neither a date nor words."""
    is_date = re.search(r"\d([-/:.])\w+\1\d|^\d+:\d\d$|^\d{4}-\d\d$|^\d{8}T\d", cell)
    return bool(re.fullmatch(r"[-+.(]*\d\S*", cell)) and not is_date


def _lacks_corner(rows: list[Line]) -> bool:
    """Whether an indented first row is a rising coordinate with only blanks for its corner."""
    cells = split(rows[0].text, " ")
    if len(rows) < 3 or not rows[0].text[0].isspace() or len(cells) < 3:
        return False
    numbers = [to_number(cell) for cell in cells]
    return len(cells) + 1 == len(split(rows[1].text, " ")) and all(
        isinstance(a, float) and isinstance(b, float) and a < b for a, b in pairwise(numbers)
    )


def _tabs_or_blanks(rows: list[Line]) -> str:
    """Tabs that only line columns up leave rows of unequal length, and are just blanks."""
    ragged = len({row.text.count("\t") for row in rows}) > 1
    return " " if ragged and len({len(row.text.split()) for row in rows}) == 1 else "\t"
