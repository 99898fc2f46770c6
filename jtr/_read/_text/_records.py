"""Tables with one row for each point and time, such as `x, t, u` or blocks of `x, u`."""

import math

import numpy as np

from jtr._read._axes._coordinates import is_monotone
from jtr._read._names import coordinate_word, split_units
from jtr._read._reading import ReadError, Reading, listing
from jtr._read._text._cells import Layout
from jtr._read._text._heading import stated_times
from jtr._read._variable import Variable


def pivot_records(
    matrix: np.ndarray, labels: list[str] | None, reading: Reading
) -> list[Variable] | None:
    """The table's variables on their grid, or None if it is not a list of records."""
    if reading.coordinate_column is not None:
        return None
    keys = _named_keys(matrix, labels) if labels else []
    if len(keys) < 2:
        if not _starts_with_grid(matrix):
            return None
        keys = [0, 1]
    if labels is None:
        labels = [f"column{index + 1}" for index in range(matrix.shape[1])]
    names, units = zip(*map(split_units, labels), strict=True)
    points, places = zip(
        *(np.unique(matrix[:, key].real, return_inverse=True) for key in keys), strict=True
    )
    shape = tuple(map(len, points))
    keyed = listing(repr(names[key]) for key in keys)
    if math.prod(shape) > 2 * len(matrix):
        raise ReadError(f"the columns {keyed} repeat values, but do not form a grid")
    flat = np.asarray(np.ravel_multi_index(places, shape))
    if len(np.unique(flat)) < len(flat):
        raise ReadError(f"several rows have the same {keyed}")
    reading.note(
        f"Each row is one point, so the rows were arranged by {keyed}; coordinate_column=False "
        "reads the table as it is."
    )
    dimensions = tuple(names[key] for key in keys)
    variables = [
        Variable(names[k], p.shape, p.dtype, p.copy, units[k], (names[k],), auxiliary=True)
        for k, p in zip(keys, points, strict=True)
    ]
    for index in sorted(set(range(matrix.shape[1])) - set(keys)):
        values = np.full(math.prod(shape), np.nan, matrix.dtype)
        values[flat] = matrix[:, index]
        if names[index]:
            variables.append(
                Variable.holding(names[index], values.reshape(shape), units[index], dimensions)
            )
    return variables


def pivot_blocks(
    matrix: np.ndarray, labels: list[str] | None, layout: Layout, decimal: str, reading: Reading
) -> list[Variable] | None:
    """The variables of a table whose first column runs through one coordinate again and again."""
    first, width = matrix[:, 0].real, matrix.shape[1]
    repeats = np.flatnonzero(first == first[0])
    if reading.coordinate_column is False or width < 2 or len(repeats) < 2:
        return None
    length, count = int(repeats[1]), len(repeats)
    points = first[:length]
    if min(length, len(first) - length) < 4 or not is_monotone(points):
        return None
    if (first != np.resize(points, len(first))).any():
        return None
    line = layout.rows[length].number
    escape = "coordinate_column=False reads the table as it is"
    if width - 1 > count:
        raise ReadError(
            f"the first column starts again in line {line}, as if a second table began; save "
            f"each in its own file, or {escape}"
        )
    if len(first) % length:
        raise ReadError(
            f"the last block has {len(first) % length} rows where others have {length}: the file "
            f"seems truncated; {escape}"
        )
    reading.note(
        f"Each block of {length} rows repeats the first column, so the blocks were laid side by "
        f"side; {escape}."
    )
    labels = labels or [f"column{index + 1}" for index in range(width)]
    names, units = zip(*map(split_units, labels), strict=True)
    times = stated_times([*layout.heading, *layout.remarks], decimal)[-count:]
    dimensions = names[0], "t" if len(times) == count and names[0] != "t" else None
    coordinates = [Variable.holding(names[0], points, units[0], dimensions[:1])]
    if dimensions[1]:
        coordinates.append(Variable.holding("t", times, dimensions=dimensions[1:], role="time"))
    return coordinates + [
        Variable.holding(names[k], matrix[:, k].reshape(count, length).T, units[k], dimensions)
        for k in range(1, width)
    ]


def _named_keys(matrix: np.ndarray, labels: list[str]) -> list[int]:
    """The leading columns with a coordinate's name and repeated values, up to a full key."""
    keys: list[int] = []
    for index, label in enumerate(labels):
        column = matrix[:, index].real
        if coordinate_word(label) and np.isfinite(column).all():
            if 1 < len(np.unique(column)) < len(column):
                keys.append(index)
            if keys and len(np.unique(matrix[:, keys], axis=0)) == len(matrix):
                break
    return keys if len(keys) < len(labels) else []


def _starts_with_grid(matrix: np.ndarray) -> bool:
    """Whether the first two columns run through every pair of their values, in order."""
    if matrix.shape[1] < 3 or not np.isfinite(matrix[:, :2]).all():
        return False
    for slow, fast in (matrix[:, :2].real.T, matrix[:, 1::-1].real.T):
        period = int(np.argmax(slow != slow[0]))
        if period >= 2 and len(slow) % period == 0 and len(slow) >= 9:
            slow, fast = slow.reshape(-1, period), fast.reshape(-1, period)
            distinct = len(set(slow[:, 0])) * len(set(fast[0])) == slow.size
            if distinct and (slow == slow[:, :1]).all() and (fast == fast[0]).all():
                return True
    return False
