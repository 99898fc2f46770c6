"""VTK's legacy files of structured data, as text or binary.

VTK's own reader is not used: given a file that was cut short, it crashes or makes up the rest.
"""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn
from urllib.parse import unquote

import numpy as np

from jtr._read._formats._vtk_grid import Grid, unstructured
from jtr._read._reading import ReadError, Reading
from jtr._read._text._cells import Line
from jtr._read._text._heading import stated_times
from jtr._read._text._numbers import check_last_number
from jtr._read._variable import Variable

_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i8", "float": "f4", "double": "f8"}
_TYPES |= {"signed_char": "i1", "vtkidtype": "i4", "vtktypeint64": "i8", "vtktypeuint64": "u8"}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1}


def recognises(path: Path, head: bytes) -> bool:
    return head.lower().startswith(b"# vtk datafile")


@contextmanager
def read(path: Path, reading: Reading) -> Iterator[list[Variable]]:
    reading.check("the file", path.stat().st_size)
    file, grid = _File(path.read_bytes(), reading), Grid()
    origin, spacing, arrays, count = np.zeros(3), np.ones(3), grid.field_data, 0
    while words := file.words():
        match [words[0].upper(), *words[1:]]:
            case ["DATASET", kind]:
                if not re.fullmatch("STRUCTURED_(POINTS|GRID)|RECTILINEAR_GRID", kind.upper()):
                    raise unstructured(kind)
            case ["DIMENSIONS", *sizes]:
                grid.shape = tuple(map(int, sizes))
                reading.check("the grid", 8 * math.prod(grid.shape))
            case ["ORIGIN", *numbers]:
                origin = np.array(numbers, float)
            case ["SPACING" | "ASPECT_RATIO", *numbers]:
                spacing = np.array(numbers, float)
            case ["X_COORDINATES" | "Y_COORDINATES" | "Z_COORDINATES", size, kind]:
                grid.lines.append(file.array(int(size), 1, kind)[:, 0])
            case ["POINTS", size, kind]:
                grid.points = file.array(int(size), 3, kind)
            case ["POINT_DATA" | "CELL_DATA" as place, size]:
                arrays, count = getattr(grid, place.lower()), int(size)
            case ["SCALARS", name, kind, *components]:
                file.skip(rb"(?i)\s*LOOKUP_TABLE[^\n]*\n")
                arrays[name] = file.array(count, int(components[0]) if components else 1, kind)
            case [keyword, name, kind] if keyword in _COMPONENTS:
                arrays[name] = file.array(count, _COMPONENTS[keyword], kind)
            case ["LOOKUP_TABLE", _, size]:
                file.array(int(size), 4, "unsigned_char" if file.binary else "float")
            case ["COLOR_SCALARS", name, size]:  # Bytes, which text gives as shares of 255.
                colours = file.array(count, int(size), "unsigned_char" if file.binary else "double")
                arrays[name] = colours if file.binary else (255 * colours).round()
            case ["FIELD", _, size]:
                for _ in range(int(size)):
                    name, width, rows, kind = file.words() or file.fail()
                    arrays[name] = file.array(int(rows), int(width), kind)
            case _:
                raise ReadError(f"has a part that jtr does not read: {' '.join(words)[:60]!r}")
    if not (grid.point_data or grid.cell_data):
        file.fail()
    steps = zip(origin, spacing, grid.shape, strict=True)
    grid.lines = grid.lines or [start + step * np.arange(n) for start, step, n in steps]
    times = [] if grid.field_data else stated_times([file.title], ".")
    yield grid.variables(reading) + [Variable.holding("t", t, units=units) for t, units in times]


class _File:
    """Lines of keywords, each followed by its numbers. Binary ones are big-endian."""

    def __init__(self, data: bytes, reading: Reading) -> None:
        self.data, self.stream, self.reading = data, io.BytesIO(data), reading
        self.stream.readline()  # The version.
        self.title = Line(2, self.stream.readline()[:256].decode("latin-1"))
        self.binary = "".join(self.words()).upper() == "BINARY"

    def fail(self) -> NoReturn:
        raise ReadError("the file is truncated: it holds less than its header declares")

    def skip(self, pattern: bytes) -> bytes | None:
        match = re.compile(pattern).match(self.data, self.stream.tell())
        self.stream.seek(match.end() if match else self.stream.tell())
        return match[0] if match else None

    def words(self) -> list[str]:
        """Those of the next line, or none at the end of the file."""
        self.skip(rb"(?s)\s*(METADATA.*?\n\r?\n\s*)?")
        line = self.stream.readline()
        if line and not line.endswith(b"\n"):
            self.fail()
        return [unquote(word) for word in line.decode(errors="replace").split()]

    def array(self, rows: int, width: int, kind: str) -> np.ndarray:
        code = _TYPES.get(kind.lower().removeprefix("unsigned_"))
        if code is None:
            raise ReadError(f"has an array of the type {kind[:40]!r}, which jtr does not read")
        dtype = np.dtype(code.replace("i", "u") if kind.lower().startswith("unsigned") else code)
        self.reading.check("an array", 8 * (count := rows * width))
        if self.binary:
            raw = self.stream.read(count * dtype.itemsize)
            values = np.frombuffer(raw, dtype.newbyteorder(">"), len(raw) // dtype.itemsize)
        else:
            words = (self.skip(rb"(?:\s*+\S++){%d}+" % count) or b"").decode("latin-1").split()
            if self.stream.tell() == len(self.data):
                check_last_number(words[-50:], self.data.count(b"\n") + 1)
            values = np.array(words, float)
        if values.size != count:
            self.fail()
        return values.astype(dtype).reshape(rows, width)
