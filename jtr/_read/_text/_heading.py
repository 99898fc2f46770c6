"""What the lines above a table say about its columns."""

import re
from collections.abc import Iterable

import numpy as np

from jtr._read._axes._coordinates import is_monotone
from jtr._read._names import coordinate_word, role_of, split_units
from jtr._read._reading import ReadError
from jtr._read._text._cells import Layout, Line, split
from jtr._read._text._numbers import MISSING, is_number, to_number

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_ASSIGNMENT = re.compile(rf"([^\W\d]+)\s*[=:]\s*({_NUMBER})\s*([^\W\d][^\s)\]]*)?[)\]]?$")
_QUANTITY = re.compile(rf"()({_NUMBER})\s*([^\W\d]\S*)?$")
_STATED_TIME = re.compile(rf"(?:^|[,;|]|\bat)\s*(?:t|[Tt]ime)\s*[=:]\s*({_NUMBER})(?![\d:/.-])")


def find_labels(layout: Layout, least: int, most: int) -> list[str] | None:
    """The labels of the columns of numbers, from a line with `least` to `most` of them."""
    candidates = (_labels(line, layout, least, most) for line in layout.heading[-4:])
    found = [labels for labels in candidates if labels]
    named = [labels for labels in found if coordinate_name(labels[0])]
    if not found:
        return None
    # In "time, 0, 0.5" beside "x, u0, u1", the word names the numbers and not the column.
    worded = [labels for labels in named if not all(map(is_number, labels[1:]))]
    labels = (worded or named or found)[-1]
    for other in named if worded else ():
        if other not in worded and len(other) == len(labels):
            return [f"{labels[0]}\\{other[0]}", *other[1:]]
    below = found[found.index(labels) + 1 :]
    if below and len(below[-1]) > 1 and all(map(is_number, below[-1][1:])):
        corner, *rest = below[-1]
        values = np.array([_value(cell, ".") for cell in rest])
        if re.search(r"\d", corner) or not is_monotone(values.real):
            line = layout.heading[-1].number
            raise ReadError(
                f"line {line}: {corner[:40]!r} is not a number; to ignore the lines up to this "
                f"one, use skip_lines={line}"
            )
    if below and len(below[0]) == len(labels) and split_units(labels[0])[1] is None:
        if label_values(below[0][1:], "."):
            return [labels[0], *below[0][1:]]
        units = [cell.strip("[]()-") for cell in below[0]]  # A second header row holds units.
        return [f"{a} [{b}]" if b else a for a, b in zip(labels, units, strict=True)]
    return labels


def coordinate_name(label: str) -> str | None:
    """The label, or the `x` of a corner such as `x\\t`, if it is a coordinate's name."""
    corner = re.split(r"\s*[\\/]\s*", label, maxsplit=1)
    if len(corner) == 2 and all(map(coordinate_word, corner)):
        return corner[0]
    return label if coordinate_word(label) else None


def label_values(
    labels: list[str], decimal: str
) -> tuple[str | None, np.ndarray, str | None] | None:
    """The name, values and units in labels such as `0.5`, `0.5 s` or `u(t=0.5)`."""
    matches = [_QUANTITY.match(label) or _ASSIGNMENT.search(label) for label in labels]
    parts = [match.groups() for match in matches if match]
    if len(parts) < len(labels) or len({(name, units) for name, _, units in parts}) != 1:
        return None
    values = np.array([_value(number, decimal) for _, number, _ in parts])
    return parts[0][0] or None, values, parts[0][2]


def stated_times(lines: Iterable[Line], decimal: str) -> np.ndarray:
    """The times in lines such as `# t = 0.25`."""
    matches = (_STATED_TIME.search(line.text) for line in lines)
    return np.array([_value(match[1], decimal) for match in matches if match])


def first_word_name(layout: Layout) -> str | None:
    """The first word of the line above the table, if it names a coordinate."""
    words = re.findall(r"[^\s,;|]+", layout.heading[-1].text) if layout.heading else []
    is_setting = len(words) > 1 and words[1][0] in "=:"
    return words[0] if words and not is_setting and role_of(words[0]) else None


def _value(text: str, decimal: str) -> float | complex | None:
    number = to_number(text, decimal) if decimal in text else None
    return to_number(text.replace(",", ".")) if number is None else number


def _labels(line: Line, layout: Layout, least: int, most: int) -> list[str] | None:
    """The line's labels if it has one for each column. R leaves out the first."""
    text = line.text.strip(" ")
    ways = [split(text, layout.delimiter)]
    if layout.delimiter == " ":
        joined = re.sub(r"\s*=\s*", "=", re.sub(r"\s+(?=[\[(])", "", text))
        ways = [split(joined, " "), re.split(r"\s{2,}|\s*\t\s*", text.strip()), split(text, ",")]
    elif line.comment:
        ways.append(split(text, " "))
    for cells in ways:
        while cells and not cells[-1]:
            cells.pop()
        lacking = least + len(layout.text_columns) - len(cells)
        if lacking == 1 and 0 in layout.text_columns:
            cells = ["", *cells]
        cells = layout.numeric(cells)
        if not least <= len(cells) <= most or not all(cells[1:]) or not "".join(cells).strip("-="):
            continue
        if line.comment and all(is_number(cell) or MISSING.fullmatch(cell) for cell in cells):
            continue  # A row that was commented out.
        if line.comment and not (coordinate_name(cells[0]) or label_values(cells, ".")):
            continue  # A remark that happens to have as many words as there are columns.
        return cells
    return None
