"""VTKHDF images, whose arrays are stored as (time, z, y, x, component), with the grid above."""

from dataclasses import replace

import numpy as np

from jtr._read._formats._vtk_grid import unstructured
from jtr._read._packing import numbers
from jtr._read._reading import Reading
from jtr._read._variable import Variable, text


def image(variables: list[Variable], reading: Reading) -> list[Variable]:
    """The arrays on points and cells, in the order (x, y, z) of VTK's other formats."""
    by_name = {v.name: v for v in variables}
    if "VTKHDF" not in by_name:
        return variables
    if (kind := text((facts := by_name["VTKHDF"].attributes).get("Type"))) != "ImageData":
        raise unstructured(kind or "unstructured grid")
    origin, steps = numbers(facts, "Origin"), numbers(facts, "Spacing")
    first, last = numbers(facts, "WholeExtent").reshape(3, 2).T
    times = by_name.get("VTKHDF/Steps/Values")
    result = [replace(times, name="t", dimensions=("t",))] if times else []
    for variable in variables:
        if variable.parent not in ("VTKHDF/PointData", "VTKHDF/CellData"):
            continue
        cells = variable.parent.endswith("CellData")
        counts = [max(int(count), 1) for count in last - first + (not cells)]
        stored = (times.size if times else 1, *counts[::-1], -1)

        def fetch(variable: Variable = variable, stored: tuple[int, ...] = stored) -> np.ndarray:
            return variable.fetch().reshape(stored).transpose(3, 2, 1, 4, 0)

        shape = (*counts, variable.size // int(np.prod(stored[:-1])), stored[0])
        names = (*"xyz", "component", "t")
        result.append(Variable(variable.name, shape, variable.dtype, fetch, names, role="value"))
        axes = zip("xyz", origin + steps * (first + cells / 2), steps, counts, strict=True)
        result += [Variable.ramp(f"{variable.name}/{k}", a, b, n, None) for k, a, b, n in axes]
    return result
