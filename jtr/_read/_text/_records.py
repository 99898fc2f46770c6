"""Tables with one row for each point and time, such as `x, t, u` or blocks of `x, u`."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from jtr._read._axes._points import FEW, along_line, cartesian, find_grid, is_named, place, repeats
from jtr._read._axes._spacing import is_monotone
from jtr._read._names import coordinate_role, coordinate_word, split_units, squeezed
from jtr._read._reading import ReadError, Reading, listing
from jtr._read._text._cells import Layout
from jtr._read._text._dates import in_first_units
from jtr._read._text._heading import stated_times
from jtr._read._text._margins import COUNTER, stem
from jtr._read._variable import Variable

_QUANTITY = re.compile(
    r"[uvwpTeEh]|[uvUB]_?[xyz]|eta|rho_?[uvwE]?|(?i:density|pressure|velocity|temperature|energy|momentum)"
)
_ESCAPE = "coordinate_column=False reads the table as it is"


def pivot_records(
    numbers: list[Variable], texts: list[Variable], labelled: bool, reading: Reading
) -> list[Variable] | None:
    """The table's variables on their grid, or None if it is not a list of records."""
    columns = [*texts, *numbers]
    named = [column for column in columns if is_named(column)]
    unnamed = [column for column in columns if column not in named]
    if len(columns) > 2 * FEW:
        unnamed = unnamed[: 2 + len(texts)]
    keys = [column for column in columns if column in named[:8] or column in unnamed]
    grid = find_grid(keys)
    if grid is None and any(column.attributes.get("clock") for column in texts):
        grid = find_grid([_within_a_day(column) for column in keys if is_named(column)])
    # A coordinate that tells the rows apart by itself makes the other columns sensors.
    sole = any(c.dtype.kind != "U" and is_monotone(c.fetch().astype(float)) for c in named)
    if grid and sole and not any(is_named(axis.column) for axis in grid.axes):
        grid = None
    if grid and (fields := _fields(rest := [c for c in numbers if c.name not in grid.names])):
        reading.note(
            f"Each row is one point, so the rows were arranged by "
            f"{listing(map(repr, grid.names))}; {_ESCAPE}."
        )
        steady = [field for field in fields if grid.follows_one_axis(field.fetch())]
        if len(steady) < len(fields):
            fields = [replace(f, auxiliary=True) if f in steady else f for f in fields]
        arranged = [grid.spread(field, reading) for field in fields]
        return [*arranged, *grid.coordinates(reading), *_instant(rest)]
    remarks = reading.one_snapshot and all(c.dtype.kind == "U" and not c.role for c in texts)
    return _one_snapshot(numbers, reading) if labelled and (remarks or not texts) else None


def refuse_scattered(columns: list[Variable]) -> None:
    """Refuse a table that names a time and a place for each row, but forms no grid."""
    named = [c for c in columns if is_named(c) and len(np.unique(c.fetch())) > 1]
    others = [c for c in columns if c not in named and c.dtype.kind != "U"]
    repeating, roles = list(filter(repeats, named)), set(map(coordinate_role, named))
    times = [c for c in named if coordinate_role(c) == "time"]
    plain = [c for c in named if c in times or c.role or coordinate_word(c.name) == "x"]
    lone = set(repeating) & set(plain) and len(others) <= 3
    crossed = len(plain) > 1 == len(roles) - 1 and len(others) <= FEW
    if times and times == named and _are_quantities(others) and not _is_family(others, 3):
        raise ReadError(
            f"holds {listing(repr(c.name) for c in others)} at one place only, which are different "
            f"quantities and not the cells of a grid; {_ESCAPE}"
        )
    if len(repeating) > 1 or (not _is_family(others, 3) and (lone or crossed)):
        rows = Counter(zip(*(column.fetch().tolist() for column in named), strict=True))
        names, (twice, count) = (
            listing(repr(column.name) for column in named),
            rows.most_common(1)[0],
        )
        if count > 1:
            problem = f"{count} rows have the same {names}: {listing(twice)}"
        else:
            problem = f"the values of {names} do not form a grid, as they differ from row to row"
        raise ReadError(f"each row seems to be one point, but {problem}; {_ESCAPE}")


def refuse_unplaced(columns: list[Variable], layout: Layout) -> None:
    """Refuse a table of points in which a row lacks one of its coordinates."""
    gaps = {c.name: ~np.isfinite(c.fetch()) for c in columns if c.dtype.kind == "f"}
    whole = ~np.any([gap for gap in gaps.values() if gap.mean() < 0.1], axis=0)
    if len(columns) > 2 * FEW or whole.all():
        return
    grid = find_grid([Variable.holding(c.name, c.fetch()[whole], role=c.role) for c in columns])
    for name in grid.names if grid and len(grid.names) < len(columns) else ():
        if name in gaps and gaps[name].any():
            line = layout.rows[gaps[name].argmax()].number
            raise ReadError(f"line {line}: the coordinate column {name!r} has no value; {_ESCAPE}")


def _within_a_day(column: Variable) -> Variable:
    """Clock times that start again for each station have not passed midnight once more."""
    if not column.attributes.get("clock"):
        return column
    seconds = column.fetch()
    return replace(column, fetch=lambda: seconds[0] + (seconds - seconds[0]) % 86400)


def _is_family(columns: list[Variable], least: int = FEW + 1) -> bool:
    """Whether most of the columns are numbered alike, as the cells of a grid are."""
    stems = Counter(stem(column.name) for column in columns).most_common(1)
    return bool(stems) and stems[0][1] >= max(least, len(columns) / 2)


def _are_quantities(columns: list[Variable]) -> bool:
    """Whether the columns differ in their units, or all have the names of different quantities."""
    units = {column.units for column in columns}
    known = all(_QUANTITY.fullmatch(column.name) for column in columns)
    return (len(units) > 1 and all(units)) or (known and len(columns) > 1)


def _instant(columns: list[Variable]) -> list[Variable]:
    """The time, if a column has the same one in every row."""
    times = [c for c in columns if is_named(c) and coordinate_role(c) == "time"]
    return [
        Variable.holding(c.name, c.fetch()[:1], None, "time", units=c.units)
        for c in times
        if (c.fetch() == c.fetch()[0]).all()
    ]


def _fields(columns: list[Variable]) -> list[Variable]:
    """The columns as data. Counters and ParaView's internal columns are auxiliary."""
    valid = next((c.fetch() != 0 for c in columns if c.name == "vtkValidPointMask"), True)
    times = [instant.name for instant in _instant(columns)]
    fields = []
    for column in columns:
        values = column.fetch()
        counts = COUNTER.fullmatch(column.name) or squeezed(column.name) in ("pointid", "arclength")
        counts = counts and (is_monotone(values.real) or not (values.real % 1).any())
        fixed = is_named(column) and not np.ptp(values.real)
        if column.name and column.name not in times:
            values = values if np.all(valid) else np.where(valid, values, np.nan)
            field = Variable.holding(column.name, values, None, "value", units=column.units)
            books = re.match("vtk[A-Z]", column.name)
            fields.append(replace(field, auxiliary=bool(counts or fixed or books)))
    return fields


def _one_snapshot(columns: list[Variable], reading: Reading) -> list[Variable] | None:
    """The fields of a table that has a position in each row, and one time or none."""
    positions = [column for column in cartesian(columns) if np.ptp(column.fetch()) != 0]
    rest = [column for column in columns if column not in positions]
    if not any(not field.auxiliary for field in _fields(rest)) or (
        len(positions) > 1 and along_line(positions) is None and is_monotone(positions[0].fetch())
    ):  # In "x, y", y is the field.
        positions = positions[:1]
    rest = [column for column in columns if column not in positions]
    fields, instant = _fields(rest), _instant(rest)
    data = [field for field in fields if not field.auxiliary]
    timed = any(is_named(c) and coordinate_role(c) == "time" and np.ptp(c.fetch()) for c in rest)
    if not positions or not data or timed or _is_family(data):
        return None
    if not reading.one_snapshot:
        if (
            instant
            or _are_quantities(data)
            or any(column.name.startswith("vtk") for column in columns)
        ):
            raise ReadError(
                f"holds {listing(repr(field.name) for field in data)} at one time only; pass a "
                f"folder with a file for each time, or {_ESCAPE}"
            )
        return None
    return [*place(positions, fields, reading), *instant]


def pivot_blocks(
    matrix: np.ndarray, labels: list[str] | None, layout: Layout, decimal: str, reading: Reading
) -> list[Variable] | None:
    """The variables of a table whose first column runs through one coordinate again and again."""
    first, width = matrix[:, 0].real, matrix.shape[1]
    starts = np.flatnonzero(first == first[0])
    if reading.coordinate_column is False or width < 2 or len(starts) < 2:
        return None
    length, count = int(starts[1]), len(starts)
    points = first[:length]
    if min(length, len(first) - length) < 4 or not is_monotone(points):
        return None
    if (first != np.resize(points, len(first))).any():
        return None
    line = layout.rows[length].number
    if width - 1 > count:
        raise ReadError(
            f"the first column starts again in line {line}, as if a second table began; save "
            f"each in its own file, or {_ESCAPE}"
        )
    if len(first) % length:
        raise ReadError(
            f"the last block has {len(first) % length} rows where others have {length}: the file "
            f"seems truncated; {_ESCAPE}"
        )
    reading.note(
        f"Each block of {length} rows repeats the first column, so the blocks were laid side by "
        f"side; {_ESCAPE}."
    )
    labels = labels or [f"column{index + 1}" for index in range(width)]
    names, units = zip(*map(split_units, labels), strict=True)
    stated = stated_times([*layout.heading, *layout.remarks], decimal)[-count:]
    times = None
    if len(stated) == count and names[0] != "t":
        times = in_first_units(np.concatenate([t for t, _ in stated]), [u for _, u in stated])
    dimensions = names[0], "t" if times else None
    coordinates = [Variable.holding(names[0], points, dimensions[:1], units=units[0])]
    if times:
        coordinates.append(Variable.holding("t", times[0], ("t",), "time", units=times[1]))
    return coordinates + [
        Variable.holding(
            names[k], matrix[:, k].reshape(count, length).T, dimensions, units=units[k]
        )
        for k in range(1, width)
    ]
