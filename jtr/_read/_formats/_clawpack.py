"""Clawpack's output. `fort.tNNNN` has a frame's time, and `fort.qNNNN` its patches.

The values follow each patch's header, or are in `fort.bNNNN`, with their ghost cells.
"""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jtr._read._reading import ReadError, Reading, blame
from jtr._read._text._lines import read_lines
from jtr._read._text._numbers import check_last_number, to_number
from jtr._read._variable import Variable

_FRAME = re.compile(r"(.+)\.q(\d{4,})")
_SETTING = re.compile(r"\s*(\S+)\s+(?!nan\b|inf\b|infinity\b)([a-z_]\w*)\s*", re.IGNORECASE)
Words = list[tuple[str, int]]  # Each with the number of its line.


class _Patch(NamedTuple):
    level: int
    shape: list[int]
    lower: np.ndarray
    steps: np.ndarray
    line: int
    cells: Words


def recognises(path: Path, head: bytes) -> bool:
    return bool(_FRAME.fullmatch(path.name))


def frames_among(files: Mapping[str, Path]) -> list[str]:
    """The names of the frames. The other files of Clawpack's output only accompany them."""
    frames = [name for name in files if _FRAME.fullmatch(name)]
    for path in files.values() if frames else ():
        frame = path.with_name(re.sub(r"\.t(\d{4,})$", r".q\1", path.name))
        if not frame.exists():
            raise ReadError(f"{frame.name}, which belongs to {path.name}, is missing")
    return frames


@contextmanager
def read(path: Path, reading: Reading) -> Iterator[list[Variable]]:
    """The fields `q0`, `q1`, ... of one frame, with the cell centres and the time."""
    if not reading.one_snapshot:
        raise ReadError("is a single frame of Clawpack's output; pass a folder of several")
    summary = _companion(path, "t", "its time", reading)
    with blame(summary.name):
        # The labels vary by version, but the order does not.
        words = [(line.split()[0], n) for n, line in _content(read_lines(summary, reading))]
        if len(words) < 4:
            raise ReadError("the file is truncated")
        if not math.isfinite(time := _number(*words[0])):
            raise ReadError(f"line {words[0][1]}: the time is not a number")
        fields, count = _count(*words[1]), _count(*words[2])
    patches = _patches(read_lines(path, reading))
    if len(patches) != count:
        raise ReadError(
            f"the file is truncated or damaged: it holds {len(patches)} patches, "
            f"and {summary.name} declares {count}"
        )
    reading.check("the patches", 8 * fields * sum(math.prod(patch.shape) for patch in patches))
    form = words[-1][0].lower()
    if form.startswith("binary") or (form != "ascii" and not any(p.cells for p in patches)):
        binary = _companion(path, "b", "its binary values", reading)
        ghosts = int(words[5][0]) if len(words) > 5 and words[5][0].isdigit() else 0
        arrays = _binary_values(binary, patches, fields, ghosts, form, reading)
    else:
        arrays = [_text_values(patch, fields) for patch in patches]
    coarse = [(p, values) for p, values in zip(patches, arrays, strict=True) if p.level == 1]
    if not coarse:
        raise ReadError("holds no patch of level 1")
    if len(coarse) < len(patches):
        reading.note("The output is adaptively refined; only its coarsest level was read.")
    lower, steps, values = _assemble(coarse)
    names = tuple("xyz"[: len(lower)])
    axes = zip(names, lower + steps / 2, steps, values.shape[1:], strict=True)
    yield [
        *(
            replace(Variable.holding(f"q{k}", q, names), preferred=True)
            for k, q in enumerate(values)
        ),
        *(Variable.ramp(*axis, None) for axis in axes),
        Variable.holding("t", np.array(time), role="time"),
    ]


def _companion(frame: Path, letter: str, what: str, reading: Reading) -> Path:
    path = frame.with_name(_FRAME.sub(rf"\1.{letter}\2", frame.name))
    if not path.is_file():
        raise ReadError(f"{path.name}, which holds {what}, is missing")
    reading.files.append(path)
    return path


def _content(lines: list[str]) -> list[tuple[int, str]]:
    numbered = enumerate(lines, 1)
    return [(n, line) for n, line in numbered if line.strip() and line.lstrip()[0] != "#"]


def _number(word: str, line: int) -> float:
    value = to_number(word) if "," not in word and word.strip("-.?") else None
    if not isinstance(value, float):
        raise ReadError(f"line {line}: {word[:40]!r} is not a number")
    return value


def _count(word: str, line: int) -> int:
    if not (word.isascii() and word.isdigit() and int(word) > 0):
        raise ReadError(f"line {line}: {word[:40]!r} is not a positive whole number")
    return int(word)


def _patches(lines: list[str]) -> list[_Patch]:
    """Each patch has lines of a value and a label, of which the first is its own number."""
    groups: list[tuple[Words, Words]] = []
    opening = None
    for number, line in _content(lines):
        if setting := _SETTING.fullmatch(line):
            opening = opening or setting[2]
            if setting[2] == opening or groups[-1][1]:
                groups.append(([], []))
            groups[-1][0].append((setting[1], number))
        elif groups:
            groups[-1][1].extend((word, number) for word in line.split())
        else:
            raise ReadError(f"line {number}: a patch should start here, with its number")
    if groups and groups[-1][1] and lines[-1][-1:].strip():
        check_last_number([word for word, _ in groups[-1][1][-50:]], len(lines))
    return [_patch(*group) for group in groups]


def _patch(settings: Words, cells: Words) -> _Patch:
    dimensions, rest = divmod(len(settings) - 2, 3)
    line = settings[0][1]
    if rest or not 1 <= dimensions <= 3:
        raise ReadError(f"line {line}: the patch's header is truncated or damaged")
    shape = [_count(*word) for word in settings[2 : 2 + dimensions]]
    lower, steps = np.reshape([_number(*word) for word in settings[2 + dimensions :]], (2, -1))
    if not (np.isfinite([lower, steps]).all() and (steps > 0).all()):
        raise ReadError(f"line {line}: the patch's corner or cell size is not valid")
    return _Patch(_count(*settings[1]), shape, lower, steps, line, cells)


def _text_values(patch: _Patch, fields: int) -> np.ndarray:
    if len(patch.cells) != (size := fields * math.prod(patch.shape)):
        raise ReadError(
            f"the file is truncated or damaged: the patch at line {patch.line} declares {size:,} "
            f"values and holds {len(patch.cells):,}"
        )
    return np.reshape([_number(*word) for word in patch.cells], (fields, *patch.shape), order="F")


def _binary_values(
    path: Path, patches: list[_Patch], fields: int, ghosts: int, form: str, reading: Reading
) -> list[np.ndarray]:
    shapes = [(fields, *(n + 2 * ghosts for n in patch.shape)) for patch in patches]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    dtype = np.dtype("<f4" if form == "binary32" else "<f8")
    reading.check(path.name, size := path.stat().st_size)
    if size != (declared := int(ends[-1]) * dtype.itemsize):
        raise ReadError(
            f"{path.name} is truncated or damaged: it holds {size:,} bytes, and the patches "
            f"declare {declared:,}"
        )
    inner = (slice(None), *[slice(ghosts, -ghosts or None)] * len(patches[0].shape))
    pieces = np.split(np.fromfile(path, dtype), ends[:-1])
    return [v.reshape(shape, order="F")[inner] for v, shape in zip(pieces, shapes, strict=True)]


def _assemble(patches: list[tuple[_Patch, np.ndarray]]) -> tuple[np.ndarray, ...]:
    """The corner, the cell sizes and the values of one level, whose patches must tile a box."""
    steps, first = patches[0][0].steps, patches[0][1]
    if any(
        p.steps.shape != steps.shape or (abs(p.steps / steps - 1) > 1e-5).any() for p, _ in patches
    ):
        raise ReadError("the patches of level 1 have different cell sizes")
    lower = np.min([patch.lower for patch, _ in patches], axis=0)
    boxes = [
        tuple(
            slice(k := round(a), k + n)
            for a, n in zip((p.lower - lower) / steps, p.shape, strict=True)
        )
        for p, _ in patches
    ]
    shape = [max(box[axis].stop for box in boxes) for axis in range(len(steps))]
    if math.prod(shape) == sum(math.prod(patch.shape) for patch, _ in patches):
        values, covered = np.empty((len(first), *shape), first.dtype), np.zeros(shape, bool)
        for box, (_, part) in zip(boxes, patches, strict=True):
            values[:, *box], covered[box] = part, True
        if covered.all():
            return lower, steps, values
    raise ReadError("the patches of level 1 overlap or leave gaps")
