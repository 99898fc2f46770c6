"""Whether a table's first row and first column are coordinates or data."""

import re
from collections import Counter

import numpy as np

from jtr._read._axes._spacing import is_even, is_monotone
from jtr._read._names import coordinate_word, role_of, split_units
from jtr._read._reading import ReadError, Reading, listing
from jtr._read._text._cells import SUMMARY, Layout
from jtr._read._text._heading import coordinate_name, first_word_name, label_values
from jtr._read._text._matrix import exact
from jtr._read._variable import Axis

COUNTER = re.compile(
    r"\W*(?:index|idx|i|n|no|nr|id|row|cell|node|sample|scan|record|frame|(?:time)?.?step|"
    r"iter(?:ation)?|unnamed: 0)?(?:[ _](?:no|nr|number|id|index))?\W*",
    re.IGNORECASE,
)


def has_coordinate_row(matrix: np.ndarray, layout: Layout, reading: Reading) -> bool:
    """Whether the first row of a table without labels is the coordinate of its columns."""
    if reading.header is not None:
        return reading.header and len(matrix) > 1
    if len(matrix) < 3:
        return False
    counts = layout.cells(layout.rows[0]) == [str(n) for n in range(matrix.shape[1])]
    if counts and matrix.shape[1] > 2 and (matrix[1].real % 1 > 0).any():
        return True  # The header that pandas writes for unnamed columns.
    top, left = matrix[0, 1:].real, matrix[1:, 0].real
    bordered = len(top) > 1 and is_monotone(top) and is_monotone(left)
    if bordered and np.isnan(matrix[0, 0]) and (is_even(top) or is_even(left)):
        return True
    # The corner above a coordinate column holds anything, often a zero.
    skip = int(bordered and len(top) > 3 and is_even(left))
    return _is_coordinate(matrix[:, skip:].T, f"line {layout.rows[0].number}", "header", reading)


def coordinate_column(
    matrix: np.ndarray, labels: list[str] | None, layout: Layout, reading: Reading
) -> tuple[Axis, list[int]]:
    """The coordinate of the rows, and the columns that remain as data."""
    everything = list(range(matrix.shape[1]))
    if reading.coordinate_column is False or matrix.shape[1] < 2:
        return Axis(), everything
    # A capital T is a temperature, unless no other column is a coordinate.
    for index, label in sorted(enumerate(labels or ()), key=lambda pair: pair[1] == "T"):
        name, column = coordinate_name(label), matrix[:, index].real
        usual = index == 0 and coordinate_word(name or "") in ("x", "t", "time")
        if name and ((usual and np.ptp(exact(column, index, layout)) != 0) or is_monotone(column)):
            reading.note(f"Took the column {name!r} as a coordinate.")
            return _axis(name, exact(column, index, layout), layout), [
                i for i in everything if i != index
            ]
    if not reading.coordinate_column:
        if not _first_is_coordinate(matrix, labels, layout, reading):
            return Axis(), everything
        reading.note("Took the first column as a coordinate; coordinate_column=False keeps it.")
    name = (labels[0] if labels else first_word_name(layout)) or "row"
    return _axis(name, exact(matrix[:, 0].real, 0, layout), layout), everything[1:]


def data_columns(
    matrix: np.ndarray,
    labels: list[str],
    columns: list[int],
    has_coordinate: bool,
    reading: Reading,
) -> list[int]:
    """Those of `columns` that are not counters, further coordinates or totals.

    A label such as `y` or `Total` tells that only beside a family, such as `u0`, `u1`, `u2`.
    """
    family, members = Counter(stem(labels[index]) for index in columns).most_common(1)[0]
    has_family = members >= 3 and 2 * members >= len(columns)
    keep = []
    for place, index in enumerate(columns):
        label, column = labels[index], matrix[:, index].real
        odd = has_family and stem(label) != family
        leads = has_coordinate and place == 0 and len(columns) > 1
        counts = (is_monotone(column) and not (column % 1).any()) or np.isnan(column).all()
        if (odd or leads) and counts and COUNTER.fullmatch(label):
            reading.note(f"Ignored the column {label!r}, which only counts the rows.")
        elif odd and (coordinate_name(label) or SUMMARY.match(label)):
            reading.note(f"Ignored the column {label!r}, which is not data like the others.")
        else:
            keep.append(index)
    unlike = [labels[i] for i in keep if stem(labels[i]) != family]
    if has_family and 0 < len(unlike) < len(keep) / 2 and not label_values(unlike, "."):
        reading.note(
            f"Kept {listing(map(repr, unlike), 4)} as data, though labelled unlike the rest."
        )
    return keep


def _axis(label: str, column: np.ndarray, layout: Layout) -> Axis:
    if not np.isfinite(column).all():
        row = layout.rows[int(np.isfinite(column).argmin()) - len(column)]
        raise ReadError(f"line {row.number}: the coordinate column {label!r} has no value")
    name, units = split_units(label)
    return Axis(name, column, units, role_of(name, units))


def stem(label: str) -> str:
    """A label without its number: `u` for `u12`, `t=` for `t=0.5`."""
    return re.sub(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?|\s", "", label)


def _first_is_coordinate(
    matrix: np.ndarray, labels: list[str] | None, layout: Layout, reading: Reading
) -> bool:
    if labels:
        if "=" in labels[1] and "=" not in labels[0] and label_values(labels[1:], "."):
            return True  # Such as "s [m], t=0, t=0.5".
        stems = [stem(label) for label in labels[:3]]
        if labels[0] and stems[0] == stems[1]:
            return False
        if len(stems) == 3 and stems[1] == stems[2] and is_monotone(matrix[:, 0].real):
            return True
    elif len(matrix) < len(layout.rows) and not layout.cells(layout.rows[0])[0]:
        return True  # It lies below an empty corner.
    elif first_word_name(layout) and is_monotone(matrix[:, 0].real):
        return True
    return _is_coordinate(matrix, "the first column", "coordinate_column", reading)


def _is_tail(*lines: np.ndarray) -> bool:
    """Whether the first line is the tail of a wave, whose steps grow in the next lines alike."""
    sizes = np.log(np.abs(np.diff(lines, axis=1)))
    if np.ptp(sizes[0]) > 30:  # No coordinate has steps that differ by 13 digits.
        return True
    first, second, third = sizes[:, np.isfinite(sizes).all(axis=0)]
    if len(first) < 4 or np.ptp(first) < 3:
        return False
    in_step = np.abs(second - first).mean() <= 3 * np.abs(third - second).mean()
    return bool(in_step and np.corrcoef(first, second)[0, 1] > 0.8)


def _is_bent(line: np.ndarray, in_step: bool) -> bool:
    """Whether a nearly even line bends smoothly, as a wave's flank does and rounding does not."""
    if len(line) < 7:
        return False
    even, step = np.linspace(line[0], line[-1], len(line), retstep=True)
    bend, (second, fourth) = abs(line - even).max(), (abs(np.diff(line, n)).max() for n in (2, 4))
    return bool(fourth < second or (in_step and bend > max(2 * fourth, 1e-4 * abs(step))))


def _is_coordinate(matrix: np.ndarray, place: str, keyword: str, reading: Reading) -> bool:
    """Whether the first column, which has no label, is a coordinate and not data like the rest.

    A coordinate is monotone and has nothing to do with its neighbour. A front is monotone too,
    but it changes into the next column as that one does into the third.
    """
    first = matrix[:, 0].real
    if len(first) < 4 or matrix.shape[1] < 2 or not is_monotone(first):
        return False
    second, third = (np.nan_to_num(matrix[:, min(i, matrix.shape[1] - 1)].real) for i in (1, 2))
    step, next_step = np.abs(second - first).mean(), np.abs(third - second).mean()
    in_step = step <= 3 * next_step
    alike = in_step and step < np.abs(first - first.mean()).mean() / 2
    if is_even(first):
        continues = np.abs(first - 2 * second + third).mean() < step / 4
        if continues or (
            _is_bent(first, in_step) and step <= np.ptp(np.nan_to_num(matrix[:, 1:].real))
        ):
            return False
        if is_monotone(second) and is_even(second):
            if in_step:
                return False
        elif not alike:
            return True
    elif len(first) < 8 or _is_tail(first, second, third):
        return False
    elif in_step and (alike or np.corrcoef(first, second)[0, 1] > 0.8):
        if not is_monotone(second):
            reading.note(
                f"Kept {place} as data, though it is monotone; {keyword}=True takes it out."
            )
        return False
    elif (
        keyword == "header"
        and first[0] != 0
        and np.abs(first).max() <= 2 * np.nanmax(abs(matrix[:, 1:]))
    ):
        reading.note(f"Kept {place} as data, though it is monotone; header=True takes it out.")
        return False
    raise ReadError(
        f"{place} only {'rises' if first[-1] > first[0] else 'falls'}, so it may be a coordinate "
        f"or data; choose {keyword}=True or {keyword}=False"
    )
