"""Applying what attributes declare: units, roles, packing, and times or steps held in them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from jtr._read._names import are_runs, role_of, squeezed, step_word
from jtr._read._packing import MARKERS, PACKING, Attributes, numbers, unpack, unpacked_dtype
from jtr._read._reading import Reading
from jtr._read._text._dates import QUANTITY, stated_time
from jtr._read._variable import Role, Variable, ancestors, is_numeric, text

_OTHER_MARKERS = ("fillvalue", "missingvalue", "nodata", "nodatavalue")
_TEXT_TIMES = ("t", "time", "datetime", "timestamp", "validtime", "timecoveragestart")


def interpret(found: Sequence[Variable], named: Sequence[str], reading: Reading) -> list[Variable]:
    """The numeric variables as they are meant. Attributes that are `named` become variables too."""
    if not any(v.long_axes > 1 and is_numeric(v.dtype) for v in found):
        found = [member for variable in found for member in _members(variable, reading)]
    by_name = {v.name: v for v in found}
    supporting = {
        name
        for v in found
        for key in ("bounds", "coordinates")
        for name in (text(v.attributes.get(key)) or "").split()
    }
    variables: list[Variable] = []
    for variable in found:
        variables += _stated(variable, named, reading)
        if variable.dtype.kind in "SUO" and role_of(variable.base_name) == "time":
            variable = _from_text(variable, variable.load(reading, keep=False), reading)
        if variable.dtype.names:
            reading.note(f"Left out {variable.name!r}, which has a compound type.")
        if not is_numeric(variable.dtype):
            continue
        is_dimension = variable.dimensions in ((variable.name,), (variable.base_name,))
        attributes = {**variable.attributes, "units": _units(variable, by_name, reading)}
        if is_dimension:
            attributes = {k: v for k, v in attributes.items() if not k.startswith("valid_")}
        else:
            attributes = {**_other_packing(variable, reading), **attributes}
        if not is_dimension and (markers := _other_markers(variable, by_name)):
            attributes["missing_value"] = np.concatenate(markers)
        variable = replace(
            variable,
            attributes=attributes,
            role=_role(attributes) or variable.role,
            auxiliary=variable.auxiliary or is_dimension or variable.base_name in supporting,
        )
        packed = any(key in attributes for key in PACKING)
        variables.append(_unpacking(variable, reading) if packed else variable)
    return variables


def _members(variable: Variable, reading: Reading) -> list[Variable]:
    """The columns of an array of records, or else the variable itself."""
    load, dtype = cache(partial(variable.load, reading)), variable.dtype
    columns = [
        Variable(
            f"{variable.name}/{key}", variable.shape, dtype[key], partial(lambda k: load()[k], key)
        )
        for key in dtype.names or ()
    ]
    return [Variable.group(variable.name, variable.attributes), *columns] if columns else [variable]


def _other_packing(variable: Variable, reading: Reading) -> Attributes:
    """The scale and the offset of whole numbers, as HDF-EOS and NASA's ocean products name them."""
    keys = {squeezed(key): key for key in variable.attributes}
    if variable.dtype.kind not in "iu" or "scale_factor" in variable.attributes:
        return {}
    for scale, offset in (
        ("scalefactor", "addoffset"),
        ("scalefactor", "offset"),
        ("slope", "intercept"),
    ):
        if scale in keys and (offset in keys or offset == "offset"):
            stated = {"scale_factor": keys[scale], "add_offset": keys.get(offset, "")}
            return {new: numbers(variable.attributes, old) for new, old in stated.items()}
    if doubtful := [keys[word] for word in ("gain", "scale", "slope") if word in keys]:
        reading.note(
            f"Did not apply the {doubtful[0]} of {variable.name!r}, of no known convention."
        )
    return {}


def _unpacking(variable: Variable, reading: Reading) -> Variable:
    def fetch(*entry: int) -> np.ndarray:
        raw = np.asarray(variable.fetch(*entry))
        return unpack(variable.base_name, raw, variable.attributes, reading)

    return replace(variable, fetch=fetch, dtype=unpacked_dtype(variable.dtype, variable.attributes))


def _role(attributes: Attributes) -> Role | None:
    axis, name = text(attributes.get("axis")), text(attributes.get("standard_name")) or ""
    if axis == "T" or name == "time":
        return "time"
    if axis in ("X", "Y", "Z") or name.endswith(("_x_coordinate", "_y_coordinate", "itude")):
        return "space" if not name.endswith(("amplitude", "magnitude")) else None
    return "run" if name == "realization" else None


def _units(variable: Variable, by_name: dict[str, Variable], reading: Reading) -> str | None:
    """From an attribute, or else from an `x_units` beside the variable or on its group."""
    own = (text(variable.attributes.get(key)) for key in ("units", "unit", "Units", "Unit"))
    if units := next(filter(None, own), None):
        return units
    if (beside := by_name.get(f"{variable.name}_units")) and beside.dtype.kind in "SUO":
        return text(beside.load(reading, keep=False))
    group = by_name.get(variable.parent)
    return _units_among(group.attributes, variable.base_name) if group else None


def _units_among(attributes: Attributes, name: str) -> str | None:
    endings = tuple(f"_{name}{word}".lower() for word in ("_units", "_unit", "units", "unit"))
    keys = (key for key in attributes if f"_{key}".lower().endswith(endings))
    return next(filter(None, (text(attributes[key]) for key in keys)), None)


def _other_markers(variable: Variable, by_name: dict[str, Variable]) -> list[np.ndarray]:
    """All markers of missing values, if some have other spellings or are on a group above."""
    holders = [by_name[path] for path in ancestors(variable.name) if path in by_name]
    found = [
        numbers(holder.attributes, key)
        for holder in (holders[:1] if role_of(variable.base_name) else holders)
        for key in holder.attributes
        if squeezed(key) in _OTHER_MARKERS and not (holder is variable and key in MARKERS)
    ]
    found = [markers for markers in found if markers.size]
    return [*found, numbers(variable.attributes, "missing_value")] if found else []


def _stated(holder: Variable, named: Sequence[str], reading: Reading) -> Iterator[Variable]:
    """The attributes that give a time, a step or a coordinate, as variables below their holder."""
    of_run = not holder.size and are_runs([holder.name])
    for key, value in holder.attributes.items():
        role, is_text = role_of(key), text(value) is not None
        setting = of_run and np.size(value) == 1  # It may be the run's parameter.
        if not (role or step_word(key) or key in named or squeezed(key) in _TEXT_TIMES or setting):
            continue
        values, name = np.asarray(value), f"{holder.name}/{key}".lstrip("/")
        units = _units_among(holder.attributes, key)
        variable = Variable.holding(name, values, units=units)
        if is_text and step_word(key) and (step := QUANTITY.fullmatch(text(value) or "")):
            variable = Variable.holding(name, np.array(float(step[1])), units=step[2] or units)
        elif is_text and (squeezed(key) in _TEXT_TIMES or key in named):
            variable = _from_text(variable, values, reading)
        if is_numeric(variable.dtype) and (role != "space" or values.size > 2 or key in named):
            yield replace(variable, auxiliary=True, is_attribute=True)


def _from_text(variable: Variable, strings: Any, reading: Reading) -> Variable:
    """Times that are written as dates or as `0.5 s`. Other text is returned as it is."""
    dimensions = variable.dimensions
    if strings.dtype == "S1" and strings.ndim:  # netCDF-3 has an axis for the characters.
        strings = np.ascontiguousarray(strings).view(f"S{strings.shape[-1]}")[..., 0]
        dimensions = dimensions and dimensions[:-1]
    times = stated_time([text(item) or "" for item in strings.flat]) if strings.size else None
    if times is None:
        if strings.size > 1:
            reading.note(f"Did not use {variable.name!r}: its text is in no known form of time.")
        return variable
    values, units = times[0].reshape(strings.shape), times[1] or variable.units
    return Variable.holding(variable.name, values, dimensions, "time", units=units)
