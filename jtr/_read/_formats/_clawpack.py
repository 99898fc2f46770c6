"""Clawpack's ASCII output: `fort.tNNNN` holds a frame's time and `fort.qNNNN` its patches."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jtr._read._reading import ReadError, Reading, blame
from jtr._read._text._lines import read_lines
from jtr._read._text._numbers import check_last_number, to_number
from jtr._read._variable import Variable

_FRAME = re.compile(r"(.+)\.q(\d{4,})")
_SETTING = re.compile(r"\s*(\S+)\s+(?!nan\b|inf\b|infinity\b)([a-z_]\w*)\s*", re.IGNORECASE)


class _Patch(NamedTuple):
    lower: np.ndarray
    steps: np.ndarray
    values: np.ndarray  # (fields, *cells)


def is_clawpack_frame(path: Path) -> bool:
    return bool(_FRAME.fullmatch(path.name))


def frame_variables(path: Path, reading: Reading) -> list[Variable]:
    """The fields `q0`, `q1`, ... of one frame, with the cell centres and the time."""
    time_path = path.with_name(_FRAME.sub(r"\1.t\2", path.name))
    if not time_path.is_file():
        raise ReadError(f"{time_path.name}, which holds its time, is missing")
    reading.files.append(time_path)
    with blame(time_path.name):
        time, field_count, patch_count = _read_summary(time_path, reading)
    groups = _group_lines(read_lines(path, reading))
    if len(groups) != patch_count:
        raise ReadError(
            f"the file is truncated or damaged: it holds {len(groups)} patches, "
            f"and {time_path.name} declares {patch_count}"
        )
    patches = [_patch(settings, cells, field_count, reading) for settings, cells in groups]
    coarse = [patch for level, patch in patches if level == 1]
    if not coarse:
        raise ReadError("holds no patch of level 1")
    if len(coarse) < len(patches):
        reading.note("The output is adaptively refined; only its coarsest level was read.")
    lower, steps, values = _assemble(coarse)
    names = tuple("xyz"[: len(lower)])
    centres = [lower[i] + (np.arange(n) + 0.5) * steps[i] for i, n in enumerate(values.shape[1:])]
    return [
        *(Variable.holding(f"q{k}", field, dimensions=names) for k, field in enumerate(values)),
        *(Variable.holding(n, c, None, (n,), "space") for n, c in zip(names, centres, strict=True)),
        Variable.holding("t", np.array(time), role="time"),
    ]


def _content(lines: list[str]) -> list[tuple[int, str]]:
    numbered = enumerate(lines, 1)
    return [(n, line) for n, line in numbered if line.strip() and line.lstrip()[0] != "#"]


def _number(word: str, line: int) -> float:
    if word.strip("*") == "":  # Fortran's mark for a number too wide for its format.
        return math.nan
    value = to_number(word) if "," not in word and word.strip("-.?") else None
    if not isinstance(value, float):
        raise ReadError(f"line {line}: {word[:40]!r} is not a number")
    return value


def _count(word: str, line: int) -> int:
    if not (word.isascii() and word.isdigit() and int(word) > 0):
        raise ReadError(f"line {line}: {word[:40]!r} is not a positive whole number")
    return int(word)


def _read_summary(path: Path, reading: Reading) -> tuple[float, int, int]:
    """The time, the number of fields and the number of patches. Their labels vary by version."""
    lines = _content(read_lines(path, reading))
    words = [(line.split()[0], number) for number, line in lines]
    if len(words) < 4:
        raise ReadError("the file is truncated")
    if any(word.lower().startswith("binary") for word, _ in words):
        raise ReadError("the output is binary; run Clawpack with output_format set to 'ascii'")
    if not math.isfinite(time := _number(*words[0])):
        raise ReadError(f"line {words[0][1]}: the time is not a number")
    return time, _count(*words[1]), _count(*words[2])


Words = list[tuple[str, int]]  # Each with the number of its line.


def _group_lines(lines: list[str]) -> list[tuple[Words, Words]]:
    """For each patch, the values of its `value label` lines and the numbers that follow."""
    groups: list[tuple[Words, Words]] = []
    for number, line in _content(lines):
        if setting := _SETTING.fullmatch(line):
            if not groups or groups[-1][1]:
                groups.append(([], []))
            groups[-1][0].append((setting[1], number))
        elif groups:
            groups[-1][1].extend((word, number) for word in line.split())
        else:
            raise ReadError(f"line {number}: a patch should start here, with its number")
    if groups and groups[-1][1] and lines[-1][-1:].strip():
        check_last_number([word for word, _ in groups[-1][1][-50:]], len(lines))
    return groups


def _patch(settings: Words, cells: Words, fields: int, reading: Reading) -> tuple[int, _Patch]:
    dimensions, rest = divmod(len(settings) - 2, 3)
    line = settings[0][1]
    if rest or not 1 <= dimensions <= 3:
        raise ReadError(f"line {line}: the patch's header is truncated or damaged")
    shape = [_count(*word) for word in settings[2 : 2 + dimensions]]
    lower, steps = np.reshape([_number(*word) for word in settings[2 + dimensions :]], (2, -1))
    if not (np.isfinite([lower, steps]).all() and (steps > 0).all()):
        raise ReadError(f"line {line}: the patch's corner or cell size is not valid")
    size = fields * math.prod(shape)
    reading.check(f"the patch at line {line}", 8 * size)
    if len(cells) != size:
        raise ReadError(
            f"the file is truncated or damaged: the patch at line {line} declares {size:,} values "
            f"and holds {len(cells):,}"
        )
    values = np.reshape([_number(*word) for word in cells], (*shape[::-1], fields)).T
    return _count(*settings[1]), _Patch(lower, steps, values)


def _assemble(patches: list[_Patch]) -> _Patch:
    """Join the patches of one level, which must tile a box."""
    steps = patches[0].steps
    if any(
        p.steps.shape != steps.shape or not np.allclose(p.steps, steps, atol=0) for p in patches
    ):
        raise ReadError("the patches of level 1 have different cell sizes")
    lower = np.min([patch.lower for patch in patches], axis=0)
    starts = [[round(cells) for cells in (patch.lower - lower) / steps] for patch in patches]
    boxes = [
        tuple(slice(first, first + n) for first, n in zip(start, p.values.shape[1:], strict=True))
        for start, p in zip(starts, patches, strict=True)
    ]
    shape = [max(box[axis].stop for box in boxes) for axis in range(len(steps))]
    if math.prod(shape) == sum(patch.values[0].size for patch in patches):
        values, covered = np.empty((len(patches[0].values), *shape)), np.zeros(shape, bool)
        for box, patch in zip(boxes, patches, strict=True):
            values[:, *box], covered[box] = patch.values, True
        if covered.all():
            return _Patch(lower, steps, values)
    raise ReadError("the patches of level 1 overlap or leave gaps")
