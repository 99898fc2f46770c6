"""OpenFOAM's probes: comments give each probe's place, and each row is a time."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from jtr._read._axes._points import place
from jtr._read._reading import ReadError, Reading
from jtr._read._text._cells import find_layout
from jtr._read._text._lines import read_lines
from jtr._read._text._matrix import parse_rows
from jtr._read._variable import Variable

_PROBE = r"#\s*Probe\s+\d+\s+\((\S+)\s+(\S+)\s+([^\s)]+)\)"
_ROWS = r"#\s*x(\s.*)\s+#\s*y(\s.*)\s+#\s*z(\s.*)\s+#\s*Time"  # Older versions' heading.
_OUTSIDE = -1e300  # The value of a probe that lies outside the mesh.


def recognises(path: Path, head: bytes) -> bool:
    start = head.removeprefix(b"\xef\xbb\xbf").lstrip()
    if re.match(rb"#\s*x\s+[-+.\d]", start):
        with path.open("rb") as stream:
            return bool(re.search(_ROWS.encode(), stream.read(2**22)))
    return bool(re.match(_PROBE.encode(), start))


@contextmanager
def read(path: Path, reading: Reading) -> Iterator[list[Variable]]:
    lines = read_lines(path, reading)
    points = np.array([m.groups() for line in lines if (m := re.match(_PROBE, line))], float)
    if not points.size and (rows := re.search(_ROWS, "\n".join(lines))):
        points = np.array([row.split() for row in rows.groups()], float).T
    # A vector's components stand in parentheses.
    layout = find_layout([line.replace("(", " ").replace(")", " ") for line in lines], reading)
    matrix = parse_rows(layout, ".", reading)
    components, rest = divmod(matrix.shape[1] - 1, len(points))
    if rest or not components:
        raise ReadError(f"has {matrix.shape[1] - 1} values in a row for its {len(points)} probes")
    values = matrix[:, 1:].reshape(len(matrix), len(points), components).transpose(1, 2, 0)
    values = np.where(values <= _OUTSIDE, np.nan, values)
    field = Variable.holding(path.stem, values, (None, "component", "t"), "value")
    positions = [Variable.holding(name, p) for name, p in zip("xyz", points.T, strict=True)]
    yield [*place(positions, [field], reading), Variable.holding("t", matrix[:, 0], ("t",))]
