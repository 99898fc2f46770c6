"""Finding the coordinate that belongs to each axis of the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jtr._read._axes._spacing import is_even, is_monotone
from jtr._read._clock import as_numbers, is_time_unit
from jtr._read._names import axis_role, coordinate_role, coordinate_word, split_units
from jtr._read._reading import ReadError, Reading, listing
from jtr._read._select import find_variable, mesh_axis
from jtr._read._text._dates import compact_dates
from jtr._read._variable import Axis, Role, Variable, text

AxisChoice = int | str | None
_PARAMETERS = "mu", "mus", "nu", "nus", "Re", "reynolds", "viscosity"


@dataclass(frozen=True)
class Hints:
    """What the user said about the axes."""

    x: tuple[str, ...] = ()
    t: str | None = None
    snapshot_axis: AxisChoice = None
    shift_axis: AxisChoice = None
    field_axis: AxisChoice = None
    run_axis: AxisChoice = None
    run: int | None = None

    def names(self) -> "Hints":
        """Those that also hold for each part of a series."""
        return Hints(self.x, self.t)


def find_axes(
    data: Variable,
    near: Sequence[Variable],
    foreign: Sequence[Variable],
    hints: Hints,
    reading: Reading,
) -> tuple[Axis, ...]:
    """Describe the data's axes by the user's options, the file's links, or names and lengths."""
    search = _Search(data, near, hints, reading)
    search.take_named(foreign)
    search.follow_links()
    search.collapse_meshes()
    search.match_lengths()
    search.find_runs()
    search.note_unused(foreign)
    return tuple(search.axes)


def as_axis(
    variable: Variable, raw: np.ndarray, reading: Reading, role: Role | None = None
) -> Axis:
    """The axis that has the values `raw` of `variable` as its coordinate."""
    name, units = split_units(variable.base_name)
    label = text(variable.attributes.get("NAME")) or ""  # That of an HDF5 dimension scale.
    if name.startswith("_") or (coordinate_word(label) and not coordinate_word(name)):
        name = coordinate_word(name) or label or name  # Such as "_coord_time" or "x_hash_0a1b".
    units = variable.units or units or (name if len(name) > 2 and is_time_unit(name) else None)
    role = role or coordinate_role(variable) or axis_role(name, units)
    calendar = (text(variable.attributes.get("calendar")) or "").lower() or None
    if not np.isfinite(raw).all():
        reading.note(f"Did not use the coordinate {name!r}, because it has missing values.")
        return Axis(name, role=role)
    if role == "time" and not units and raw.dtype.kind in "iuf" and 19e6 < raw.min() < 21e12:
        dates = compact_dates([str(value).removesuffix(".0") for value in raw.ravel().tolist()])
        if dates is not None and (raw.size > 1 or "date" in name.lower()):
            reading.note(f"Read {name!r} as dates, with the year first.")
            raw = dates
    calendar = {"365_day": "noleap", "366_day": "all_leap"}.get(calendar or "", calendar)
    return as_numbers(Axis(name, raw, units, role, calendar))


class _Search:
    """The axes so far. Each method gives coordinates only to those that still lack one."""

    def __init__(
        self, data: Variable, near: Sequence[Variable], hints: Hints, reading: Reading
    ) -> None:
        self.data, self.near, self.hints, self.reading = data, near, hints, reading
        self.dimensions = data.dimensions or (None,) * len(data.shape)
        self.axes = [Axis(n and n.rpartition("/")[2], role=axis_role(n)) for n in self.dimensions]
        self.used: set[str] = set()

    def bare(self) -> list[int]:
        return [index for index, axis in enumerate(self.axes) if axis.values is None]

    def axis(self, variable: Variable, role: Role | None = None) -> Axis:
        return as_axis(variable, variable.load(self.reading), self.reading, role)

    def give(self, index: int, axis: Axis, variable: Variable) -> None:
        self.axes[index] = replace(axis, role=axis.role or self.axes[index].role)
        self.used.add(variable.name)

    def take_named(self, foreign: Sequence[Variable]) -> None:
        named: list[tuple[str, str, Role]] = [("t", self.hints.t, "time")] if self.hints.t else []
        for keyword, name, role in named + [("x", name, "space") for name in self.hints.x]:
            vectors = [v for v in self.near if v.long_axes <= 1]
            namesakes = [v for v in vectors if v.base_name == name][:1]
            vectors = namesakes or vectors + [v for v in foreign if v.long_axes <= 1]
            variable = find_variable(vectors, name, keyword)
            if variable.size == 1:  # A step, or the time of one snapshot.
                continue
            if not (fits := self.fitting(variable, role)):
                shape = self.data.shape
                raise ReadError(f"{name!r} has {variable.size} values and fits no axis of {shape}")
            self.give(fits[0], self.axis(variable, role), variable)

    def follow_links(self) -> None:
        """Take dimension scales, netCDF's coordinate variables, and its auxiliary ones."""
        for index in self.bare():
            dimension, known = self.dimensions[index], self.axes[index].role
            vectors = [v for v in self.near if v.long_axes <= 1]
            vectors = [v for v in vectors if v.size == self.data.shape[index]]
            scales = self.data.scales[index] if self.data.scales else ()
            linked = [v for name in scales for v in vectors if v.name == name]
            linked += [v for v in vectors if dimension in (v.name, v.base_name)]
            along = [v for v in vectors if dimension and v.dimensions == (dimension,)]
            along = [v for v in along if v.role or v.auxiliary or coordinate_role(v) == "time"]
            # A time or a position is better than a count of steps or of stations.
            options = [
                (variable, self.axis(variable))
                for variable in dict.fromkeys(linked + along)
                if variable in linked or coordinate_role(variable) or variable.units
            ]
            placed = [
                (variable, axis)
                for variable, axis in options
                if axis.role in (("time", "space") if known is None else (known, "time"))
                and (known != "space" or axis.role == known or variable in linked)
                and axis.values is not None
                and (variable in linked or variable.role or is_monotone(axis.values))
            ]
            if best := placed or options[: len(linked[:1])]:
                self.give(index, best[0][1], best[0][0])
                self.used.update(scales, (v.name for v in linked))

    def collapse_meshes(self) -> None:
        """Take coordinates that were saved as `meshgrid` made them, of all axes or of some."""
        shape, rank = self.data.shape, len(self.data.shape)
        for variable in self.near:
            count = len(variable.shape)
            if not self.bare() or variable.long_axes < 2 or count > rank:
                continue
            starts = [k for k in (0, rank - count) if shape[k : k + count] == variable.shape]
            if variable.dimensions and all(variable.dimensions + self.dimensions):
                starts = [
                    k for k in starts if self.dimensions[k : k + count] == variable.dimensions
                ]
            elif self.hints.snapshot_axis == 0:
                starts.reverse()
            found = mesh_axis(variable, self.reading) if starts else None
            if found and starts[0] + found[0] in self.bare():
                self.give(starts[0] + found[0], as_axis(variable, found[1], self.reading), variable)

    def fitting(self, variable: Variable, role: Role, extra: int = 0) -> list[int]:
        """The axes without a coordinate that `variable` could belong to, the likeliest first."""
        axes, hints = self.axes, self.hints
        roles = (None, role, "sequence" if role == "time" else None)
        fits = [i for i in self.bare() if axes[i].role in roles]
        fits = [i for i in fits if self.data.shape[i] + extra == variable.size]
        if variable.dimensions and all(variable.dimensions + self.dimensions):
            return [index for index in fits if self.dimensions[index] in variable.dimensions]
        word = coordinate_word(variable.base_name)
        if namesakes := [i for i in fits if word and coordinate_word(axes[i].name or "") == word]:
            return namesakes
        others = [hints.field_axis, hints.run_axis, hints.shift_axis if role == "time" else None]
        taken = [choice % len(axes) for choice in others if isinstance(choice, int)]
        fits = [i for i in fits if i not in taken] or fits
        if isinstance(hints.snapshot_axis, int):
            snapshot = hints.snapshot_axis % len(axes)
            fits = [i for i in fits if (i == snapshot) == (role == "time")] or fits
        return fits[::-1] if role == "time" else fits

    def match_lengths(self) -> None:
        """Give each vector with a coordinate's name to the axis of its length, or of its cells."""
        vectors = [
            (v, role) for v in self.near if v.long_axes == 1 and (role := coordinate_role(v))
        ]
        vectors.sort(key=lambda pair: pair[1] != "time")
        for extra in (0, 1):
            for variable, role in vectors:
                if self.is_taken(variable) or not (fits := self.fitting(variable, role, extra)):
                    continue
                axis = self.axis(variable)
                usual = variable.base_name in ("x", "t", "time") and not extra
                usual |= coordinate_word(variable.base_name) in ("lon", "longitude") and not extra
                if axis.values is None or not (usual or is_monotone(axis.values)):
                    continue
                values = axis.values
                if extra and role == "time":
                    if not is_even(values):  # Then it matters which end is too many.
                        continue
                    axis = replace(axis, values=values[:-1])
                    self.reading.note(f"{axis.name!r} has a time too many; its last is unused.")
                elif extra:
                    axis = replace(axis, values=(values[1:] + values[:-1]) / 2)
                    self.reading.note(f"Took {axis.name!r} as cell edges, and used the centres.")
                if len(fits) > 1:
                    remedy = f"; if time runs along axis {fits[1]}, use snapshot_axis={fits[1]}"
                    self.reading.note(
                        f"Axes {listing(sorted(fits))} have the same length, so {axis.name!r} was "
                        f"given to axis {fits[0]} by convention{remedy if role == 'time' else ''}."
                    )
                self.give(fits[0], axis, variable)

    def is_taken(self, variable: Variable) -> bool:
        """Whether one of the axes is already what `variable` would be."""
        axes = [axis for axis in self.axes if axis.values is not None]
        if variable.name in self.used or coordinate_role(variable) == "time":
            return variable.name in self.used or any(axis.role == "time" for axis in axes)
        word = coordinate_word(variable.base_name) or variable.base_name
        words = [coordinate_word(axis.name or "") or axis.name or "" for axis in axes]
        # x, xx, xs and xc are one coordinate, and x_fine is what x would be.
        short = [w.partition("_")[0] for w in words]
        return word in words or any(w[:1] == word[0] and max(len(w), len(word)) < 3 for w in short)

    def find_runs(self) -> None:
        """A first axis before time and space lists runs, as no grid has time in its middle."""
        roles, first = [axis.role for axis in self.axes], self.axes[0] if self.axes else Axis()
        if roles[:3] == [None, "time", "space"] and self.data.shape[0] > 1:
            self.axes[0] = replace(first, role="run")
        for variable in self.near if {"time", "space"} <= set(roles) else ():
            name, shape = variable.base_name, self.data.shape
            if variable.long_axes == 1 and (name in _PARAMETERS or axis_role(name) == "run"):
                fits = [i for i in self.bare() if shape[i] == variable.size and not roles[i]]
                if len(fits) == 1:
                    self.give(fits[0], self.axis(variable, "run"), variable)
                    self.reading.note(f"{name!r} lists runs; x={name!r} makes it part of the grid.")
        choice = self.hints.run_axis
        for index in self.bare():
            if self.axes[index].role == "run" or choice in (index, index - len(roles)):
                vectors = [v for v in self.near if v.long_axes == 1 and not coordinate_role(v)]
                vectors = [v for v in vectors if v.size == self.data.shape[index]]
                if len(vectors) == 1 and self.data.shape.count(vectors[0].size) == 1:
                    self.give(index, self.axis(vectors[0], "run"), vectors[0])

    def note_unused(self, foreign: Sequence[Variable]) -> None:
        shape, note = self.data.shape, self.reading.note
        bare = [shape[i] for i in self.bare() if shape[i] > 1 and self.axes[i].role != "field"]
        left = [v for v in self.near if v.name not in self.used and v.long_axes]
        unknown = [v for v in left if v.long_axes == 1 and v.size in bare and v.role != "value"]
        for variable in left:
            if not coordinate_role(variable):
                continue
            name, fits = variable.name, set(variable.shape) - {1} <= set(shape)
            if self.reading.one_snapshot and coordinate_role(variable) == "time" and not fits:
                continue
            if variable.long_axes > 1 and bare and fits:
                note(f"Did not use {name!r}, as it varies along more than one axis.")
            elif variable.long_axes == 1 and bare and not fits and not self.is_taken(variable):
                note(f"Did not use {name!r}: its {variable.size} values fit no axis of {shape}.")
            elif variable.long_axes == 1 and fits and variable not in unknown:
                unknown += [variable] * all(variable.base_name != axis.name for axis in self.axes)
        if self.reading.one_snapshot:  # There a vector may be another field.
            unknown = [v for v in unknown if coordinate_role(v) or self.data.long_axes > 1]
        if unknown:
            names = listing((repr(v.name) for v in unknown), 4)
            note(f"Did not use {names}; name a coordinate with x= or t=.")
        if theirs := [v.name for v in foreign if v.size in bare and coordinate_role(v)]:
            note(f"Did not use {listing(map(repr, theirs), 4)}, which is beside other data.")
