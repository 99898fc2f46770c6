"""Missing and packed values, as the netCDF User Guide and the CF conventions declare them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jtr._read._reading import Reading
from jtr._read._variable import text, working_dtype

Attributes = Mapping[str, Any]
MARKERS = ("_FillValue", "missing_value")
PACKING = (
    *(*MARKERS, "scale_factor", "add_offset", "_Unsigned"),
    *("valid_range", "valid_min", "valid_max"),
)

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


def with_netcdf_fill(attributes: Attributes, dtype: np.dtype) -> Attributes:
    """The attributes of a netCDF variable, with the fill value that it has if it states none."""
    fill = _UNWRITTEN.get(dtype.str[1:])
    return attributes if fill is None else {"_FillValue": np.array(fill, dtype), **attributes}


def numbers(attributes: Attributes, key: str) -> np.ndarray:
    """The numbers in an attribute, which may be written as text. None gives an empty array."""
    value = attributes.get(key, ())
    try:
        array = np.ravel(float(word) if (word := text(value)) else value)
    except ValueError:
        return np.empty(0)
    return array if array.dtype.kind in "biuf" else np.empty(0)


def unpacked_dtype(dtype: np.dtype, attributes: Attributes) -> np.dtype:
    """The type that holds unpacked values: a scale in double precision makes them double."""
    scale, offset = numbers(attributes, "scale_factor"), numbers(attributes, "add_offset")
    if dtype.kind not in "iuf" or not ((scale != 1).any() or offset.any()):
        return dtype
    return np.result_type(working_dtype(dtype), *(a.dtype for a in (scale, offset) if a.size))


def unpack(name: str, raw: np.ndarray, attributes: Attributes, reading: Reading) -> np.ndarray:
    """The values that `raw` stands for, with NaN for missing ones."""
    if raw.dtype.kind not in "iuf":
        return raw
    for key in PACKING:
        word = text(attributes.get(key))
        if word and key != "_Unsigned" and not numbers(attributes, key).size:
            reading.note(f"Ignored the {key} of {name!r}, as {word[:40]!r} is not a number.")
    valid = numbers(attributes, "valid_range")
    low = valid[:1] if valid.size == 2 else numbers(attributes, "valid_min")[:1]
    high = valid[1:] if valid.size == 2 else numbers(attributes, "valid_max")[:1]
    scale, offset = numbers(attributes, "scale_factor")[:1], numbers(attributes, "add_offset")[:1]
    packed = bool((scale != 1).any() or offset.any())

    stored = meant = raw.dtype.newbyteorder("=")
    unsigned = (text(attributes.get("_Unsigned")) or "").lower()
    if stored == np.int8 and not unsigned and (low >= 0).all() and high.size:
        # The User Guide's older way to mark bytes as unsigned is a range such as 0 to 255.
        unsigned = "true" * bool(127 < high[0] <= 255 and not (packed and high.dtype.kind == "f"))
    if stored.kind in "iu" and unsigned in ("true", "false"):
        meant = np.dtype(f"{'u' if unsigned == 'true' else 'i'}{stored.itemsize}")

    def as_meant(values: np.ndarray) -> np.ndarray:
        """Markers and bounds are compared in the variable's own type."""
        cast = values.astype(stored)
        return cast.view(meant) if stored.kind == "f" or (cast == values).all() else values

    values = raw = raw.astype(stored, copy=False).view(meant)
    missing = np.zeros(raw.shape, bool)
    for marker in (marker for key in MARKERS for marker in numbers(attributes, key)):
        missing |= raw == as_meant(np.asarray(marker))
    if packed:
        values = raw.astype(unpacked_dtype(stored, attributes))
        values = values * float(scale[0] if scale.size else 1) + float(offset.sum())
        reading.note(f"Unpacked {name!r} with its scale factor and offset.")

    def outside(array: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        below = array < low[0] if low.size else np.zeros(array.shape, bool)
        return (below | (array > high[0] if high.size else False)) & ~missing

    if low.size or high.size:
        invalid, bounds = outside(raw, as_meant(low), as_meant(high)), np.array([*low, *high])
        # The range is meant to be in packed units, but some writers give it unpacked, as floats.
        if packed and stored.kind != "f" and bounds.dtype.kind == "f":
            other, half = outside(values, low, high), (~missing).sum() / 2
            repacked = (bounds - offset.sum()) / scale.prod()
            likelier = (
                invalid.sum() > half > other.sum() and abs(repacked).max() < 256**stored.itemsize
            )
            if likelier or (bounds.astype(meant) != bounds).any():
                invalid = other
                reading.note(f"Took the valid range of {name!r} to be in unpacked units.")
        missing |= invalid
    return np.where(missing, np.nan, values) if missing.any() else values
