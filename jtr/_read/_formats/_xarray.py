"""xarray's `DataArray` and `Dataset`, recognised without importing xarray."""

import sys
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jtr._read._conventions import annotate
from jtr._read._reading import Reading
from jtr._read._variable import Variable, is_numeric


def is_xarray(source: object) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(source, xarray.DataArray | xarray.Dataset)


def xarray_variables(source: Any, reading: Reading) -> list[Variable]:
    """The data and its coordinates. Lazy arrays stay unloaded until they are chosen."""
    if hasattr(source, "data_vars"):
        arrays = list(source.data_vars.items())
    else:
        unnamed = source.name is None or source.name in source.coords
        arrays = [("values" if unnamed else source.name, source)]
    entries = []
    for name, array in [*arrays, *source.coords.items()]:
        dimensions = tuple(map(str, array.dims))
        if array.dtype == object and array.size and hasattr(array.values.flat[0], "calendar"):
            first = array.values.min()  # cftime's dates, which NumPy has no type for.
            seconds = np.vectorize(lambda step: step.total_seconds())(array.values - first)
            units = f"seconds since {first}"
            variable = Variable.holding(str(name), seconds, units, dimensions, "time")
        elif isinstance(array.dtype, np.dtype) and is_numeric(array.dtype):
            fetch = partial(np.array, array)
            variable = Variable(str(name), array.shape, array.dtype, fetch, None, dimensions)
        else:
            continue
        attributes = array.attrs
        if "scale_factor" in array.encoding or "add_offset" in array.encoding:
            # xarray has unpacked the values, but leaves their bounds in packed units.
            attributes = {k: v for k, v in attributes.items() if not str(k).startswith("valid_")}
        entries.append((replace(variable, auxiliary=name in source.coords), attributes))
    return annotate(entries, False, reading)
