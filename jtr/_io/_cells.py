"""From the lines of a delimited file to its heading and its rows of cells."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from ._numbers import MISSING, check_last_number, is_number, is_value
from ._reading import ReadError, Reading

_DELIMITERS = ("\t", ";", ",", "|", " ")  # In order of preference; " " is any run of blanks.
_COMMENT = re.compile(r"\s*\"?(?:#(?!N/A|NV\b|DIV/0|VALUE!|NUM!)|%|!|//)+")
_TRAILING_COMMENT = re.compile(r"(?<=[\d.\s])(?:#(?![A-Z]+[/!]|NV\b|IND|QNAN)|!(?=.)|\s%\s|//).*")
_BLANK = re.compile(r"[\s,;|\"]*")
_WORD = re.compile(r'"[^"]*"|[^ \t]+')
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d*)?")
_SAMPLE_LINES, _SAMPLE_CELLS = 60, 40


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
    labelled_rows: bool  # The first column is text.

    def cells(self, line: Line) -> list[str]:
        return split(line.text, self.delimiter)


def split(text: str, delimiter: str) -> list[str]:
    """The cells of a line, without their quotes and padding."""
    if delimiter == " ":
        cells = text.split() if text.isascii() and '"' not in text else _WORD.findall(text)
        return [cell.strip().strip('"') for cell in cells if cell.strip()]
    if '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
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
    delimiter = delimiter or _find_delimiter(content, reading)
    rows, labelled = _find_rows(content, delimiter)
    if delimiter == "\t" and not reading.delimiter and not labelled:
        delimiter = _tabs_or_blanks(rows)
    layout = Layout([h for h in lines if h.number < rows[0].number], rows, delimiter, labelled)
    if rows[-1].number == len(texts):
        column = [layout.cells(row)[-1] for row in rows[-50:]]
        if not texts[-1][-1].isspace() and column[-1]:
            check_last_number(column, rows[-1].number)
    if below := [line for line in content if line.number > rows[-1].number]:
        reading.note(f"Ignored the text below the table, from line {below[0].number} on.")
    inside = texts[rows[0].number : rows[-1].number]
    if empty := sum(1 for text in inside if _BLANK.fullmatch(text) and text.strip()):
        reading.note(f"Skipped {empty} row{'s' * (empty > 1)} of empty cells inside the table.")
    return layout


def _sample(lines: list[Line]) -> list[Line]:
    return lines[:: max(1, len(lines) // _SAMPLE_LINES)]


def _find_delimiter(lines: list[Line], reading: Reading) -> str:
    """The delimiter under which the most lines are numbers."""

    def score(delimiter: str) -> tuple[int, bool]:
        rows = [split(line.text, delimiter)[:_SAMPLE_CELLS] for line in _sample(lines)]
        numeric = [row for row in rows if _is_row(row, labelled=len(row) > 1)]
        # A label in front counts for less, or "1,5;2,5" would be the label "1,5;2" and a 5.
        points = sum(
            2 if is_value(row[0]) or not _is_numeric_text(row[0]) else 0 for row in numeric
        )
        return points, any(len(row) > 1 for row in numeric)

    candidates = [d for d in _DELIMITERS if not (d == "," == reading.decimal and _bare(lines))]
    delimiter = max(candidates, key=score)
    if delimiter == "," and reading.decimal is None and not score(",")[0] > score(";")[0]:
        pair = next((line for line in lines if is_number(line.text.strip())), lines[0])
        headed = len(split(lines[0].text, ",")) == 2 and not is_number(lines[0].text.strip())
        if reading.one_snapshot and not headed:
            raise ReadError(
                f"line {pair.number}: {pair.text.strip()!r} may be one number or two; "
                "choose decimal=',' or delimiter=','"
            )
    return delimiter


def _bare(lines: list[Line]) -> bool:
    """Whether no cell is quoted, so that a comma cannot be both delimiter and decimal mark."""
    return not any('"' in line.text for line in _sample(lines))


def _is_numeric_text(cell: str) -> bool:
    """Whether `cell` is several numbers that were not split, rather than a name or a date."""
    pieces = re.split(r"[\s;|]+|,(?=\s)", cell.strip(","))
    return all(is_value(piece) or all(map(is_value, piece.split(","))) for piece in pieces)


def _is_row(cells: list[str], labelled: bool) -> bool:
    values = cells[labelled:]
    return (
        any(values)
        and all(map(is_value, values))
        and (any(map(is_number, cells)) or any(cell[:1].isalpha() for cell in values))
    )


def _find_rows(lines: list[Line], delimiter: str) -> tuple[list[Line], bool]:
    """The lines from the first row of numbers to the last, and whether they start with text."""
    sample = [split(line.text, delimiter)[:_SAMPLE_CELLS] for line in _sample(lines)]
    sample = [cells for cells in sample if _is_row(cells, labelled=len(cells) > 1)]
    if not sample:
        raise ReadError("holds no table of numbers")
    plain = sum(is_value(cells[0]) for cells in sample)
    width = Counter(len(cells) for cells in sample).most_common(1)[0][0]
    labelled = plain <= 1 and len(sample) > 1 + plain

    def belongs(line: Line, at_end: bool) -> bool:
        """Rows with a flaw belong too, so that they are refused and not taken for text."""
        cells = split(line.text, delimiter)
        filled = [cell for cell in cells[labelled:] if cell]
        values = sum(map(is_value, filled))
        if labelled:
            whole = min(len(cells), _SAMPLE_CELLS) == width
            return (whole or at_end) and 2 * values > len(filled) and is_label(cells[0])
        if cells[0] and is_value(cells[0]):
            return 2 * values >= len(filled)
        flawed = _is_flawed_number(cells[0]) or _is_numeric_text(cells[0])
        if at_end:
            return (flawed and bool(cells[0])) or (2 * values > len(filled) and values > 1)
        return flawed and (2 * values >= len(filled) or (bool(cells[0]) and len(filled) == 1))

    first = next((i for i, line in enumerate(lines) if belongs(line, False)), None)
    if first is None:
        raise ReadError("holds no table of numbers")
    last = next(i for i in reversed(range(len(lines))) if i == first or belongs(lines[i], True))
    return lines[first : last + 1], labelled


def is_label(cell: str) -> bool:
    return not MISSING.fullmatch(cell) and not is_number(cell)


def _is_flawed_number(cell: str) -> bool:
    """Whether `cell` starts as a number does, and is neither a date nor words."""
    return bool(re.fullmatch(r"[-+.]*\d\S*", cell)) and not re.search(r"\d([-/:.])\d+\1\d", cell)


def _tabs_or_blanks(rows: list[Line]) -> str:
    """Tabs that only line columns up leave rows of unequal length, and are just blanks."""
    sample = _sample(rows)
    ragged = len({row.text.count("\t") for row in sample}) > 1
    return " " if ragged and len({len(row.text.split()) for row in rows}) == 1 else "\t"
