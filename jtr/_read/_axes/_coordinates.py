"""Finding the coordinate that belongs to each axis of the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jtr._read._names import coordinate_word, preference, role_of, split_units
from jtr._read._reading import ReadError, Reading, listing
from jtr._read._select import find_variable, mesh_axis
from jtr._read._variable import Axis, Role, Variable


@dataclass(frozen=True)
class Hints:
    """What the user said about the coordinates."""

    x: tuple[str, ...] = ()
    t: str | None = None
    snapshot_axis: int | None = None  # These two settle a tie between axes of equal length.
    shift_axis: int | None = None


def is_monotone(values: np.ndarray) -> bool:
    """Whether `values` are finite, and strictly rise or strictly fall."""
    steps = np.diff(values)
    return bool(np.isfinite(values).all() and ((steps > 0).all() or (steps < 0).all()))


def find_axes(
    chosen: Sequence[Variable], variables: Sequence[Variable], hints: Hints, reading: Reading
) -> tuple[Axis, ...]:
    """Describe the data's axes by the user's word, the file's links, or names and lengths."""
    data = chosen[0]
    others = sorted(
        (v for v in variables if v not in chosen and v.size and v.dtype.kind != "c"),
        key=lambda v: (-_kinship(v, data), preference(v.base_name), v.base_name.isupper()),
    )
    axes = [Axis(name, role=role_of(name)) for name in data.dimensions or [None] * len(data.shape)]
    named: list[tuple[str, str, Role]] = [("t", hints.t, "time")] if hints.t else []
    named += [("x", name, "space") for name in hints.x]
    for keyword, name, role in named:
        variable = find_variable([v for v in others if v.long_axes <= 1], name, keyword)
        if variable.size == 1 and reading.one_snapshot:
            continue
        fits = _fitting_axes(variable, role, data, axes, hints)
        if not fits:
            raise ReadError(f"{name!r} has {variable.size} values and fits no axis of {data.shape}")
        axes[fits[0]] = _axis(variable, variable.load(reading), reading, role)
    _follow_dimensions(data, others, axes, reading)
    _collapse_meshes(data, others, axes, reading)
    _match_lengths(data, others, axes, hints, reading)
    bare = [n for n, axis in zip(data.shape, axes, strict=True) if n > 1 and axis.values is None]
    fitting = [v for v in others if v.long_axes == 1 and v.size in bare and not v.auxiliary]
    unknown = [v.name for v in fitting if not _role(v) and v.name not in (hints.t, *hints.x)]
    if unknown and not reading.one_snapshot:
        reading.note(
            f"Did not use {listing(map(repr, unknown), 4)}; name a coordinate with x= or t=."
        )
    return tuple(axes)


def find_instant(variables: Sequence[Variable], hints: Hints, reading: Reading) -> Axis:
    """The time of a file that holds one snapshot."""
    scalars = [v for v in variables if v.size == 1 and v.dtype.kind != "c"]
    if hints.t:
        times = [find_variable(scalars, hints.t, "t")]
    else:
        times = (
            [v for v in scalars if v.role == "time"]
            or [v for v in scalars if role_of(v.base_name) == "time" and v.base_name != "T"]
            or [v for v in scalars if v.dtype.kind == "M" or " since " in (v.units or "")]
        )
    if not times:
        return Axis()
    time = min(times, key=lambda v: preference(v.base_name))
    if len(times) > 1:
        choices = listing(f"t={v.name!r}" for v in times if v is not time)
        reading.note(f"Took the time from {time.name!r}; the files also offer {choices}.")
    return _axis(time, time.load(reading), reading, "time")


def _kinship(variable: Variable, data: Variable) -> int:
    """Higher for variables that are closer to the data in the tree of groups."""
    own, other = data.name.split("/")[:-1], variable.name.split("/")[:-1]
    shared = sum(own[:depth] == other[:depth] for depth in range(1, len(own) + 1))
    return 2 * shared + (shared == len(other))


def _role(variable: Variable) -> Role | None:
    if variable.dtype.kind in "Mm":
        return "time"
    return variable.role or role_of(variable.base_name, variable.units)


def _axis(variable: Variable, raw: np.ndarray, reading: Reading, role: Role | None = None) -> Axis:
    name, units = split_units(variable.base_name)
    units = variable.units or units
    if name.startswith("_"):  # A writer's own prefix, as in "_coord_time".
        name = coordinate_word(name) or name
    role = role or _role(variable)
    raw = raw.ravel()
    if raw.dtype.kind == "M":
        raw, units = raw - raw.min(), f"seconds since {raw.min()}"
    elif raw.dtype.kind == "m":
        units = "s"
    values = raw / np.timedelta64(1, "s") if raw.dtype.kind == "m" else raw.astype(np.float64)
    if not np.isfinite(values).all():
        reading.note(f"Did not use the coordinate {name!r}, because it has missing values.")
        return Axis(name, role=role)
    return Axis(name, values, units, role)


def _follow_dimensions(
    data: Variable, others: Sequence[Variable], axes: list[Axis], reading: Reading
) -> None:
    for index, dimension in enumerate(data.dimensions or ()):
        if dimension is None or axes[index].values is not None:
            continue
        fitting = [v for v in others if v.size == data.shape[index] and v.long_axes <= 1]
        linked = (
            [v for v in fitting if v.name == dimension]
            or [v for v in fitting if v.base_name == dimension]
            or [v for v in fitting if v.dimensions == (dimension,) and v.role]
        )
        if linked:
            axes[index] = _axis(linked[0], linked[0].load(reading), reading)


def _collapse_meshes(
    data: Variable, others: Sequence[Variable], axes: list[Axis], reading: Reading
) -> None:
    for variable in others:
        if variable.shape != data.shape or all(axis.values is not None for axis in axes):
            continue
        found = mesh_axis(variable, reading)
        if found and axes[found[0]].values is None:
            axes[found[0]] = _axis(variable, found[1], reading)


def _fitting_axes(
    variable: Variable,
    role: Role,
    data: Variable,
    axes: list[Axis],
    hints: Hints,
    extra: int = 0,
) -> list[int]:
    """The axes without a coordinate that `variable` could belong to, the likeliest first."""
    fits = [
        index
        for index, axis in enumerate(axes)
        if axis.values is None
        and axis.role in (None, role)
        and data.shape[index] + extra == variable.size
    ]
    if variable.dimensions and data.dimensions and all(variable.dimensions + data.dimensions):
        return [index for index in fits if data.dimensions[index] in variable.dimensions]
    word = coordinate_word(variable.base_name)
    if namesakes := [i for i in fits if word and coordinate_word(axes[i].name or "") == word]:
        return namesakes
    if hints.snapshot_axis is not None:
        snapshot = hints.snapshot_axis % len(axes)
        fits = [i for i in fits if (i == snapshot) == (role == "time")] or fits
    elif hints.shift_axis is not None and role == "time":
        fits = [i for i in fits if i != hints.shift_axis % len(axes)] or fits
    return fits[::-1] if role == "time" else fits


def _match_lengths(
    data: Variable, others: Sequence[Variable], axes: list[Axis], hints: Hints, reading: Reading
) -> None:
    """Give each vector with a coordinate's name to the axis of its length, or of its cells."""
    vectors = [v for v in others if v.long_axes == 1 and (v.role or coordinate_word(v.base_name))]
    vectors.sort(key=lambda v: _role(v) != "time")
    for extra in (0, 1):
        for variable in vectors:
            role = _role(variable)
            taken = [a for a in axes if a.values is not None]
            if role is None or (extra and role == "time") or _is_taken(variable, taken):
                continue
            fits = _fitting_axes(variable, role, data, axes, hints, extra)
            if not fits:
                continue
            axis = _axis(variable, variable.load(reading), reading)
            usual = variable.base_name in ("x", "t", "time") and not extra
            if axis.values is None or not (usual or is_monotone(axis.values)):
                continue
            if extra:
                centres = (axis.values[1:] + axis.values[:-1]) / 2
                axis = Axis(axis.name, centres, axis.units, role)
                reading.note(f"Took {axis.name!r} as cell edges, and used the cell centres.")
            if len(fits) > 1:
                remedy = f"; if time runs along axis {fits[1]}, use snapshot_axis={fits[1]}"
                reading.note(
                    f"Axes {listing(sorted(fits))} have the same length, so {axis.name!r} was "
                    f"given to axis {fits[0]} by convention{remedy if role == 'time' else ''}."
                )
            axes[fits[0]] = axis
    taken = [a for a in axes if a.values is not None]
    for variable in vectors:
        lacking = len(taken) < len(axes) and not _is_taken(variable, taken)
        if lacking and variable.size not in data.shape:
            reading.note(
                f"Did not use {variable.name!r}: its {variable.size} values fit no axis of "
                f"{data.shape}."
            )


def _is_taken(variable: Variable, axes: Sequence[Axis]) -> bool:
    """Whether one of `axes` is already what `variable` would be."""
    if _role(variable) == "time":
        return any(axis.role == "time" for axis in axes)
    word = coordinate_word(variable.base_name) or variable.base_name
    words = [coordinate_word(axis.name or "") or axis.name or "" for axis in axes]
    # x, xx, xs and xc are one coordinate.
    return any(w == word or (w[:1] == word[0] and max(len(w), len(word)) <= 2) for w in words)
