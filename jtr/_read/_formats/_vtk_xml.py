"""VTK's XML files of images, rectilinear grids and structured grids, read by VTK itself."""

import math
import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jtr._read._formats._vtk_grid import Grid, unstructured
from jtr._read._reading import ReadError, Reading, lacking
from jtr._read._variable import Variable

_KIND = re.compile(rb"\s*<.*?(?<=<)VTKFile[^>]*?\stype=[\"'](\w+)", re.DOTALL)


def recognises(path: Path, head: bytes) -> bool:
    return bool(_KIND.match(head))


@contextmanager
def read(path: Path, reading: Reading) -> Iterator[list[Variable]]:
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        kind = _KIND.findall(data[:2048])[0].decode()
        if kind not in ("ImageData", "RectilinearGrid", "StructuredGrid"):
            raise unstructured(kind)
        _check_sizes(data, reading)
    yield _grid(_load(path, kind), reading).variables(reading)


def _check_sizes(data: mmap.mmap, reading: Reading) -> None:
    """VTK allocates whatever a file declares, before it reads."""
    if b"</VTKFile>" not in data[-200:]:
        raise ReadError("the file is truncated: its last tag is missing")
    extents = [list(map(int, e.split())) for e in re.findall(rb"Extent=[\"']([-\d\s]+)", data)]
    points = max(
        (math.prod(abs(e[k + 1] - e[k]) + 1 for k in (0, 2, 4)) for e in extents), default=0
    )
    values = 0
    for tag in re.findall(rb"<(?:Data)?Array\s[^>]*", data):
        counts = dict(re.findall(rb"NumberOf(Tuples|Components)=[\"'](\d+)", tag))
        values += int(counts.get(b"Tuples", points)) * int(counts.get(b"Components", 1))
    reading.check("the grid with its arrays", 8 * max(values, points))


def _load(path: Path, kind: str) -> Any:
    try:
        from vtkmodules import vtkCommonCore, vtkIOXML
    except ImportError:
        raise lacking("a VTK XML file", "vtk", "vtk") from None

    reader = getattr(vtkIOXML, f"vtkXML{kind}Reader")()
    reader.SetFileName(str(path))
    # VTK reports damage on a window and in its log, and carries on with whatever was in memory.
    windows, log = vtkCommonCore.vtkOutputWindow, vtkCommonCore.vtkLogger
    before, verbosity = windows.GetInstance(), log.GetCurrentVerbosityCutoff()
    windows.SetInstance(window := vtkCommonCore.vtkStringOutputWindow())
    log.SetStderrVerbosity(log.VERBOSITY_OFF)
    try:
        reader.Update()
    finally:
        windows.SetInstance(before)
        log.SetStderrVerbosity(verbosity)
    if said := str(window.GetOutput() or "").strip():
        detail = said.splitlines()[min(1, said.count("\n"))].rpartition("): ")[2]
        raise ReadError(f"the file is truncated or damaged ({detail[:200]})")
    return reader.GetOutput()


def _grid(grid: Any, reading: Reading) -> Grid:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    def arrays(holder: Any) -> dict[str, np.ndarray]:
        found = filter(None, map(holder.GetArray, range(holder.GetNumberOfArrays())))
        return {array.GetName() or "values": np.array(vtk_to_numpy(array)) for array in found}

    extent = np.reshape(grid.GetExtent(), (3, 2))
    result = Grid(tuple(int(count) for count in extent[:, 1] - extent[:, 0] + 1))
    result.point_data, result.cell_data = arrays(grid.GetPointData()), arrays(grid.GetCellData())
    result.field_data = arrays(grid.GetFieldData())
    if grid.IsA("vtkImageData"):
        steps = zip(grid.GetOrigin(), grid.GetSpacing(), extent, strict=True)
        result.lines = [origin + step * np.arange(a, b + 1) for origin, step, (a, b) in steps]
        if not grid.GetDirectionMatrix().IsIdentity():
            reading.note("The image is turned in space; x, y and z run along its own axes.")
    elif grid.IsA("vtkRectilinearGrid"):
        result.lines = [
            np.array(vtk_to_numpy(getattr(grid, f"Get{k}Coordinates")())) for k in "XYZ"
        ]
    else:
        result.points = np.array(vtk_to_numpy(grid.GetPoints().GetData()))
    return result
