"""openPMD, which keeps a mesh's grid and the factors to SI units in attributes."""

from dataclasses import replace

import numpy as np

from jtr._read._packing import numbers
from jtr._read._reading import Reading
from jtr._read._variable import Variable, text


def meshes(variables: list[Variable], reading: Reading) -> list[Variable]:
    """Each mesh with its coordinates, and each iteration with its time, in SI units."""
    groups = {v.name: v.attributes for v in variables}
    result = []
    for variable in variables:
        own = variable.attributes
        if "time" in own and "timeUnitSI" in own:
            time = numbers(own, "time") * numbers(own, "timeUnitSI")
            variable = replace(variable, attributes={"time": time, "time_units": "s"})
        # The components of a vector, which are called x, y and z, share the grid of their group.
        facts = {**groups.get(variable.parent, {}), **own}
        labels = [text(label) for label in np.ravel(facts.get("axisLabels", ()))]
        steps, unit = numbers(facts, "gridSpacing"), numbers(facts, "gridUnitSI")
        if variable.size and 0 < len(labels) == len(steps) == len(variable.shape):
            starts = sum(
                numbers(facts, key) * factor
                for key, factor in (("gridGlobalOffset", 1), ("position", steps))
                if key in facts
            ) + np.zeros_like(steps)
            starts, steps = (part * (unit if unit.size else 1) for part in (starts, steps))
            order = slice(None, None, -1 if text(facts.get("dataOrder")) == "F" else 1)
            axes = zip(labels[order], starts[order], steps[order], variable.shape, strict=True)
            result += [
                Variable.ramp(
                    f"{variable.name}/{label}", start, step, n, "m" if unit.size else None
                )
                for label, start, step, n in axes
            ]
            attributes = {"scale_factor": own.get("unitSI", 1.0)}
            variable = replace(
                variable, dimensions=tuple(labels[order]), attributes=attributes, role="value"
            )
        elif "unitSI" in own and "/particles/" in variable.name:
            variable = replace(variable, auxiliary=True, role="value")
        result.append(variable)
    return result
