"""xarray's `DataArray`, `Dataset` and `DataTree`, recognised without importing xarray."""

import sys
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jtr._read._packing import PACKING, numbers, unpack, with_netcdf_fill
from jtr._read._reading import Reading
from jtr._read._variable import Variable, is_numeric


def is_xarray(source: object) -> bool:
    kinds = (
        getattr(sys.modules.get("xarray"), k, ()) for k in ("DataArray", "Dataset", "DataTree")
    )
    return isinstance(source, tuple(kinds))


def xarray_variables(source: Any, reading: Reading) -> list[Variable]:
    """The data and its coordinates. Lazy arrays stay unloaded until they are chosen."""
    if hasattr(type(source), "subtree"):
        return [
            replace(variable, name=f"{node.path}/{variable.name}".strip("/"))
            for node in source.subtree
            for variable in xarray_variables(node.to_dataset(), reading)
        ]
    if hasattr(source, "data_vars"):
        arrays, variables = list(source.data_vars.items()), [Variable.group("", source.attrs)]
    else:
        unnamed = source.name is None or source.name in source.coords
        arrays, variables = [("values" if unnamed else source.name, source)], []
    for key, array in [*arrays, *source.coords.items()]:
        name, dimensions = str(key), tuple(map(str, array.dims))
        attributes = {str(k): value for k, value in array.attrs.items()}
        if array.dtype == object and array.size and hasattr(array.values.flat[0], "calendar"):
            first = array.values.min()  # cftime's dates, which NumPy has no type for.
            seconds = np.vectorize(lambda step: step.total_seconds())(array.values - first)
            units = f"seconds since {first}"
            variable = Variable.holding(name, seconds, dimensions, "time", units=units)
        elif not isinstance(array.dtype, np.dtype):
            continue
        elif is_numeric(array.dtype) and "dtype" in array.encoding and key not in source.dims:
            fetch = partial(_as_in_its_file, name, array, reading)
            attributes = {k: value for k, value in attributes.items() if k not in PACKING}
            variable = Variable(name, array.shape, array.dtype, fetch, dimensions, attributes)
        else:
            fetch = partial(np.array, array)
            variable = Variable(name, array.shape, array.dtype, fetch, dimensions, attributes)
        variables.append(replace(variable, auxiliary=key in source.coords))
    return variables


def _as_in_its_file(name: str, array: Any, reading: Reading) -> np.ndarray:
    """xarray applies only some of a file's declarations, so its work is undone and done anew."""
    values, stored = np.array(array), np.dtype(array.encoding["dtype"]).newbyteorder("=")
    if values.dtype.kind not in "iuf" or stored.kind not in "iuf":
        return values
    done = {key: array.encoding[key] for key in PACKING if array.encoding.get(key) is not None}
    scale = np.prod(numbers(done, "scale_factor"), dtype=float)
    offset = numbers(done, "add_offset").sum(dtype=float)
    missing = np.isnan(values)
    raw = (values - offset) / scale if (scale, offset) != (1, 0) else values
    if stored.kind != "f" and raw.dtype.kind == "f":
        raw = np.where(missing, 0, raw).round()
    rounding = (
        4 * np.finfo(np.result_type(values, np.float32)).eps * (abs(values + 0.0) + abs(offset))
    )
    span = np.inf if stored.kind == "f" else 256.0**stored.itemsize
    if (np.abs(raw * scale + offset - values) > rounding).any() or (abs(raw + 0.0) >= span).any():
        return values  # They were changed after loading, so the file's attributes no longer apply.
    attributes = with_netcdf_fill({**done, **array.attrs}, stored)
    # Unpacking rounded the values, which must not move one past a bound or off a marker.
    rounded = stored.kind == "f" and (scale, offset) != (1, 0)
    for key in ("_FillValue", "valid_range", "valid_min", "valid_max") if rounded else ():
        for edge in numbers(attributes, key).astype(float):
            raw = np.where(abs(edge * scale + offset - values) <= rounding, edge, raw)
    raw = (raw if stored.kind == "f" else raw.astype(np.int64)).astype(stored)
    result = unpack(name, raw, attributes, reading)
    if stored.kind == "f" and values.dtype.itemsize > result.dtype.itemsize:
        result = np.where(np.isnan(result), np.nan, values)
    return np.where(missing, np.nan, result) if missing.any() else result
