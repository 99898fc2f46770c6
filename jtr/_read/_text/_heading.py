"""What the lines above a table say about its columns."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from jtr._read._axes._spacing import is_monotone
from jtr._read._clock import is_time_unit
from jtr._read._names import coordinate_word, role_of, split_units
from jtr._read._reading import ReadError, Reading
from jtr._read._text._cells import Layout, Line, split
from jtr._read._text._dates import DATE, clock_seconds, exact_numbers, in_first_units, stated_time
from jtr._read._text._numbers import MISSING, is_number, to_number
from jtr._read._variable import STAMP, Axis, Variable

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eEdD][-+]?\d+)?"
# Such as "0.5", "0.5 s", "t=0.5 s", "u(t=0.5)", and COMSOL's "p (Pa) @ t=0.5".
_LABEL = re.compile(
    r"(?:(?P<field>.*?)(?<!\w)(?P<name>[^\W\d]\w*)\s*(?:=|: |(?<=[tx]):|(?<=ime):)\s*)?"
    rf"(?P<value>{_NUMBER})"
    r"(?:\s*(?P<units>[^\W\d][^\s)\]]*)|(?(name)\s+(?P<words>[^=]*[^=)\]])|(?!)))?[)\]]?"
)
# The start of "u_t0.5", "Time 0.5 s", "x_0.25" or "u_250ms".
_JOINED = re.compile(
    r"^(?:(?:([^\W\d_]+)[_ ])?([xyzt]|[Tt]ime)[_ ]?(?=-?\d)|([^\W\d_]+)_(?=[\d.]+[num]?s$))"
)
_COMSOL = re.compile(r"([^\s,;][^@]*?) @ (\w+=[^\s,;=]+(?:, \w+=[^\s,;=]+)*)")
_TIME = (
    r"(?:t|(?i:(?:sim\w*|solution|physical|current|elapsed|flow|model)?[ _]?time(?:stamp)?))"
    r"\s*(?:[\[(](\w+)[\])])?"
)
_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d[\d:.]*\d(?:[-+]\d\d:?\d\d)?)?"
_STATED_TIME = re.compile(
    rf"(?:^|[,;|\"]|\bat|(?<=\d)\s)\s*{_TIME}(?:\s*[=:]\s*|(?<=ime) +)"
    rf"(?:({_ISO})|({_NUMBER})(?![\d:/.-])\s*[\[(]?([^\W\d]+\b(?!\s*[=:]))?)"
)
_ONLY_TIME = re.compile(rf"\s*{_TIME}[\s,;=:]+(?:({_ISO})|({_NUMBER})[\s,;]*([^\W\d]+)?)[\s,;]*")
_STAMP = re.compile(rf"(?i)\s*(?:date|time|date.?time)[\s,;=:]+({_ISO}|\d\d:\d\d[\d:.]*)[\s,;]*")
_STATED_STEP = re.compile(rf"\b(d[xyzt])\s*[=:]\s*({_NUMBER})(?: ?([^\W\d]{{1,3}})\b(?!\s*[=:]))?")
_MARKER = re.compile(
    rf"\b(?:no_?data(?:_value)?|(?:missing|_?fill)[ _]?value)[\s=:,;]+({_NUMBER})", re.I
)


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
        if other not in worded and len(other) == len(labels) > 2:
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


def label_values(labels: Sequence[str], decimal: str) -> tuple[Axis, list[str]] | None:
    """The coordinate in labels such as `0.5`, `0.5 s` or `u(t=0.5)`, and the field of each."""
    if labels and all(map(DATE.match, labels)) and (dates := stated_time(labels)):
        return Axis("time", dates[0], role="time"), [""] * len(labels)
    # Whole numbers after a word only count, as in t_0 and t_1, unless they have units.
    if any(re.search(r"\d\.\d|\d ?([num]?s|min|h|[kcm]?m)$", label) for label in labels):
        labels = [
            _JOINED.sub(lambda m: f"{m[1] or m[3] or ''} {m[2] or 't'}=", label) for label in labels
        ]
    found = [match for label in labels if (match := _LABEL.fullmatch(label))]
    names = [match["name"] or "" for match in found]
    fields = [(match["field"] or "").strip(" @([_,") for match in found]
    if len(set(names)) > 1:  # Such as "u_t=0" and "v_t=0".
        fields, _, names = map(list, zip(*(name.rpartition("_") for name in names), strict=True))
    if len(found) < len(labels) or len(set(names)) != 1:
        return None
    values = _values([match["value"] for match in found], decimal)
    stated = in_first_units(values, [match["units"] or match["words"] for match in found])
    if stated is None:
        return None
    name = names[0] or None
    return Axis(name, *stated, role_of(name, stated[1]) or role_of(names[0].split("_")[-1])), fields


def stated_times(lines: Iterable[Line], decimal: str) -> list[tuple[np.ndarray, str | None]]:
    """The time and its units in each line such as `# t = 0.25` or `# Time: 250 ms`."""
    times = []
    found = (_STATED_TIME.search(line.text) or _ONLY_TIME.fullmatch(line.text) for line in lines)
    for match in filter(None, found):
        bracketed, date, number, word = match.groups()
        units = next((unit for unit in (word, bracketed) if is_time_unit(unit)), None)
        time = stated_time([date]) if date else (_values([number], decimal), units)
        times += [time] if time else []
    return times


def stated_scalars(layout: Layout, decimal: str, reading: Reading) -> list[Variable]:
    """What the heading says of the whole table: its time, its steps, and its missing values."""
    lines = layout.heading if reading.one_snapshot else []
    if lines and not lines[-1].comment and re.fullmatch(r"[^=:]*[,;\t][^=:]*", lines[-1].text):
        lines = lines[:-1]  # "t,0.5" labels two columns.
    name, times = "t", stated_times(lines, decimal)[:1]
    stamp = [match[1] for line in lines if (match := _STAMP.fullmatch(line.text))]
    if stamp and not times:
        stamp = [" ".join(sorted(stamp, key=lambda part: "-" not in part))]
        seconds = clock_seconds(stamp)
        name, times = (
            STAMP,
            list(filter(None, [stated_time(stamp) if seconds is None else (seconds, "s")])),
        )
    scalars = [Variable.holding(name, time, None, "time", units=units) for time, units in times]
    for line in layout.heading:
        for name, number, units in _STATED_STEP.findall(line.text) if line.comment else ():
            scalars.append(Variable.holding(name, _values([number], decimal), units=units))
        if marker := _MARKER.search(line.text):
            scalars.append(Variable.group("", {"missing_value": _values([marker[1]], decimal)}))
    return scalars


def length_units(layout: Layout) -> str | None:
    """The units of the positions, from COMSOL's line `% Length unit: m`."""
    matches = (re.match(r"\s*Length unit\W+(\w+)", line.text) for line in layout.heading)
    return next((match[1] for match in matches if match), None)


def note_empty_label(layout: Layout, reading: Reading) -> None:
    """Say why a header that has a cell for each column was not used."""
    for line in layout.heading[-1:]:
        cells = layout.cells(line)
        if len(cells) == len(layout.cells(layout.rows[0])) and "" in cells[1:] and any(cells[1:]):
            reading.note(
                f"Did not use the header, as line {line.number}, column {cells.index('', 1) + 1} "
                "is empty."
            )


def first_word_name(layout: Layout) -> str | None:
    """The first word of the line above the table, if it names a coordinate."""
    words = re.findall(r"[^\s,;|]+", layout.heading[-1].text) if layout.heading else []
    if not words or stated_times(layout.heading[-1:], "."):
        return None
    is_setting = len(words) > 1 and words[1][0] in "=:"
    return words[0] if not is_setting and role_of(words[0]) else None


def _values(texts: list[str], decimal: str) -> np.ndarray:
    if all(text.isdecimal() for text in texts):
        return exact_numbers(texts)
    return np.array([_value(text, decimal) for text in texts])


def _value(text: str, decimal: str) -> float | complex | None:
    number = to_number(text, decimal) if decimal in text else None
    return to_number(text.replace(",", ".")) if number is None else number


def _names_coordinates(cells: list[str], layout: Layout) -> bool:
    """Whether the first cell names a coordinate, or later ones do and their columns agree."""
    named = [k for k, cell in enumerate(cells[:20]) if coordinate_name(cell)]
    symbols = all(len(split_units(cell)[0]) <= 3 for cell in cells)
    if 0 in named or len(named) < (1 if symbols else 2):
        return 0 in named
    rows = (layout.numeric(layout.cells(row)) for row in layout.rows)
    table = [[_value(row[k], ".") for k in named] for row in rows if len(row) > named[-1]]
    columns = np.array(table, complex).real.T
    return all(is_monotone(c) or 2 * len(np.unique(c)) <= len(c) for c in columns)


def _labels(line: Line, layout: Layout, least: int, most: int) -> list[str] | None:
    """The line's labels if it has one for each column. R leaves out the first."""
    text = line.text.strip(" ")
    if (line.comment or line is not layout.heading[-1]) and most < 3 and _ONLY_TIME.fullmatch(text):
        return None
    ways = [split(text, layout.delimiter)]
    if layout.delimiter == " ":
        joined = re.sub(r"\s*=\s*", "=", re.sub(r"\s+(?=[\[(])", "", text))
        ways = [split(joined, " "), re.split(r"\s{2,}|\s*\t\s*", text.strip()), split(text, ",")]
    elif line.comment:
        ways.append(split(text, " "))
    if stamped := _COMSOL.findall(rest := re.sub(r"^(?:[xyzrXYZR][\s,;]+)*", "", text)):
        # Its labels hold blanks and commas. The time goes last, and the other settings before it.
        ways = [re.findall(r"\w", text.removesuffix(rest))]
        for field, settings in stamped if line.comment else ():
            *others, last = sorted(settings.split(", "), key=lambda s: s.startswith("t="))
            name, units = split_units(field)
            ways[0].append(f"{' '.join([name, *others])}{f' [{units}]' * bool(units)} @ {last}")
        ways.append(split(text, layout.delimiter))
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
        if line.comment and not (_names_coordinates(cells, layout) or label_values(cells, ".")):
            continue  # A remark that happens to have as many words as there are columns.
        return cells
    return None
