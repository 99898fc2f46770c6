"""What VTK's two formats have in common: a structured grid with arrays on its points or cells."""

from dataclasses import dataclass, field, replace

import numpy as np

from jtr._read._axes._points import along_line
from jtr._read._reading import ReadError, Reading
from jtr._read._variable import Variable


@dataclass
class Grid:
    """The arrays have a row for each point or cell, with x running fastest."""

    shape: tuple[int, ...] = ()
    lines: list[np.ndarray] = field(default_factory=list)  # The coordinates of x, y and z.
    points: np.ndarray | None = None  # Instead of those.
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    cell_data: dict[str, np.ndarray] = field(default_factory=dict)
    field_data: dict[str, np.ndarray] = field(default_factory=dict)

    def variables(self, reading: Reading) -> list[Variable]:
        lines: list[np.ndarray | None] = list(self.lines)
        if self.points is not None:
            points = self.points.reshape((*self.shape, 3), order="F")
            lines = [_line(np.moveaxis(points, axis, 0), reading) for axis in range(3)]
        fields: list[Variable] = []
        others = [Variable.holding(*item) for item in self.field_data.items()]
        for arrays, cells in ((self.point_data, False), (self.cell_data, True)):
            valid = arrays.get("vtkValidPointMask", np.ones(1)).ravel() != 0
            for name, values in arrays.items():
                counts = [max(count - cells, 1) for count in self.shape]
                values = values if valid.all() else np.where(valid, values.T, np.nan).T
                values = values.reshape((*counts, values[0].size), order="F")
                name += "_cells" * (cells and name in self.point_data)
                variable = Variable.holding(name, values, (*"xyz", "component"), "value")
                (others if name.startswith("vtk") else fields).append(variable)
                for axis, line, count in zip("xyz", lines, counts, strict=True):
                    if line is not None and count > 1:
                        centres = (line[1:] + line[:-1]) / 2 if cells else line
                        others.append(Variable.holding(f"{name}/{axis}", centres, (axis,)))
        return fields + [replace(variable, auxiliary=True) for variable in others]


def unstructured(kind: str) -> ReadError:
    return ReadError(f"is VTK's {kind}, which jtr does not read; resample it to one image")


def _line(points: np.ndarray, reading: Reading) -> np.ndarray | None:
    """The coordinate along the first axis, if all lines along it are straight and alike."""
    if len(points) == 1:
        return None
    first, offsets = points[:, 0, 0].astype(float), points - points[:1]
    size = np.ptp(first, axis=0)
    distance = along_line([Variable.holding("", column) for column in first.T])
    if distance is None or np.abs(offsets - offsets[:, :1, :1]).max() > 1e-4 * size.max():
        reading.note("The grid is curved, so its points are not used as coordinates.")
        return None
    return first[:, size.argmax()] if np.sort(size)[1] <= 1e-6 * size.max() else distance.fetch()
