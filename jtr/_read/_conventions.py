"""Attributes that say how to read a variable, as netCDF's CF conventions define them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jtr._read._reading import Reading
from jtr._read._variable import Role, Variable, working_dtype

Attributes = Mapping[str, Any]

# What netCDF leaves in cells that were never written. Bytes have no such value.
_UNWRITTEN = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
ATTRIBUTES = (
    *("units", "unit", "Units", "Unit", "axis", "standard_name", "bounds", "coordinates"),
    *("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"),
    *("valid_range", "valid_min", "valid_max"),
)


def text(value: Any) -> str | None:
    """An attribute as a string, or None if it is not one."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("latin-1")
    return str(value).strip("\0 ") or None if isinstance(value, str) else None


def annotate(
    entries: Iterable[tuple[Variable, Attributes]], netcdf: bool, reading: Reading
) -> list[Variable]:
    """Give each variable the units, role, scaling and missing values that its attributes state."""
    entries = list(entries)
    supporting = {
        name
        for _, attributes in entries
        for key in ("bounds", "coordinates")
        for name in (text(attributes.get(key)) or "").split()
    }
    variables = []
    for variable, attributes in entries:
        units = (text(attributes.get(key)) for key in ("units", "unit", "Units", "Unit"))
        is_dimension = variable.dimensions in ((variable.name,), (variable.base_name,))
        variables.append(
            replace(
                variable,
                fetch=_decoder(variable, attributes, netcdf, is_dimension, reading),
                units=next(filter(None, units), variable.units),
                role=_role(attributes) or variable.role,
                auxiliary=variable.auxiliary or is_dimension or variable.base_name in supporting,
            )
        )
    return variables


def _role(attributes: Attributes) -> Role | None:
    axis, name = text(attributes.get("axis")), text(attributes.get("standard_name")) or ""
    if axis == "T" or name == "time":
        return "time"
    if axis in ("X", "Y", "Z") or name.endswith(("_x_coordinate", "_y_coordinate", "itude")):
        return "space" if not name.endswith(("amplitude", "magnitude")) else None
    return None


def _numbers(attributes: Attributes, key: str) -> np.ndarray:
    value = attributes.get(key, ())
    return np.ravel(float(word) if (word := text(value)) else value)


def _decoder(
    variable: Variable, attributes: Attributes, netcdf: bool, is_dimension: bool, reading: Reading
) -> Callable[[], np.ndarray]:
    def fetch() -> np.ndarray:
        raw = np.asarray(variable.fetch())
        if raw.dtype.kind not in "iuf":
            return raw
        stored = raw.dtype.newbyteorder("=")
        unsigned = stored.kind == "i" and (text(attributes.get("_Unsigned")) or "") == "true"

        def as_stored(values: np.ndarray) -> np.ndarray:
            """Markers and bounds are compared in the variable's own type."""
            if stored.kind == "f":
                with np.errstate(over="ignore"):
                    return values.astype(stored)
            if unsigned and values.dtype.kind == "i":
                return values.astype(stored).view(f"u{stored.itemsize}")
            return values

        raw = as_stored(raw)
        markers = [*_numbers(attributes, "_FillValue")]
        if netcdf and not markers and not unsigned and stored.str[1:] in _UNWRITTEN:
            markers = [_UNWRITTEN[stored.str[1:]]]
        missing = np.zeros(raw.shape, bool)
        for marker in [*markers, *_numbers(attributes, "missing_value")]:
            missing |= raw == as_stored(np.asarray(marker))

        scale, offset = _numbers(attributes, "scale_factor"), _numbers(attributes, "add_offset")
        values = raw.astype(working_dtype(stored), copy=False)
        if (scale != 1).any() or offset.any():
            factor, start = (scale[0] if scale.size else 1), (offset[0] if offset.size else 0)
            values = values * float(factor) + float(start)
            reading.note(f"Unpacked {variable.name!r} with its scale factor and offset.")

        valid = _numbers(attributes, "valid_range")
        low = valid[:1] if valid.size == 2 else _numbers(attributes, "valid_min")
        high = valid[1:] if valid.size == 2 else _numbers(attributes, "valid_max")
        for bound, is_outside in () if is_dimension else ((low, np.less), (high, np.greater)):
            if bound.size and bound.dtype.kind == "f" and stored.kind != "f":
                missing |= is_outside(values, bound[0])  # A float cannot be in packed units.
            elif bound.size:
                missing |= is_outside(raw, as_stored(bound)[0])
        return np.where(missing, np.nan, values) if missing.any() else values

    return fetch
