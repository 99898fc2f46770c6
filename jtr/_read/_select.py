"""Choosing the data among a file's variables."""

import fnmatch
from collections.abc import Sequence

import numpy as np

from jtr._read._names import coordinate_role
from jtr._read._reading import ReadError, Reading, SeveralArraysError, listing
from jtr._read._variable import Variable, working_dtype

# An array this many times smaller than the largest one is taken to accompany the data.
_MINOR = 10


def find_variable(variables: Sequence[Variable], name: str, keyword: str) -> Variable:
    """The variable called `name`, in full or by the end of its path."""
    path = name.strip("/")
    found = [v for v in variables if v.name == path] or [
        v for v in variables if f"/{v.name}".endswith((f"/{path}", f"/{path.replace('.', '/')}"))
    ]
    found = [v for v in found if not v.auxiliary] or found
    if len(found) == 1:
        return found[0]
    problem = "several variables are" if found else "no numeric variable is"
    message = f"{problem} called {name!r}; choose {_choices(found or variables, keyword)}"
    if found and keyword == "variable":
        raise SeveralArraysError(message, (v.name for v in found))
    raise ReadError(message)


def select(
    variables: Sequence[Variable], wanted: str | Sequence[str] | None, reading: Reading
) -> list[Variable]:
    """The variables that the user named, or else the only one that can be the data."""
    variables = [v for v in variables if not v.is_attribute]
    if not variables:
        raise ReadError(" ".join(["holds no numeric arrays.", *reading.notes]))
    preferred = [v for v in variables if v.preferred]
    if wanted is None or (wanted in ("values", ["values"]) and len(preferred) == 1):
        return preferred or [_only_candidate(variables, reading)]
    if isinstance(wanted, str):
        whole = any(wanted in (v.name, v.base_name) for v in variables)
        wanted = [wanted] if whole else [name.strip() for name in wanted.split(",")]
    chosen = [find_variable(variables, name, "variable") for name in wanted]
    if len({(v.shape, v.dimensions) for v in chosen}) > 1:
        shapes = listing(f"{v.name!r} has {v.dimensions or ''}{v.shape}" for v in chosen)
        raise ReadError(f"fields must have the same axes, but {shapes}")
    return chosen


def load_fields(chosen: Sequence[Variable], reading: Reading, entry: int | None) -> np.ndarray:
    """The variables as floating-point numbers, stacked along a new first axis."""
    arrays = []
    for variable in chosen:
        if variable.dtype.kind in "Mm" or variable.size == 0:
            raise ReadError(f"{variable.name!r} holds no numbers")
        values = variable.load(reading, entry)
        arrays.append(values.astype(working_dtype(values.dtype), copy=False))
    return arrays[0][None] if len(arrays) == 1 else np.stack(arrays)


def mesh_axis(variable: Variable, reading: Reading) -> tuple[int, np.ndarray] | None:
    """The axis and the values of a coordinate that was saved as `meshgrid` made it."""
    if variable.long_axes < 2 or not coordinate_role(variable) or "*" in variable.name:
        return None
    values = variable.load(reading, keep=False)
    for axis, length in enumerate(values.shape):
        lines = np.moveaxis(values, axis, -1)
        line = lines[(0,) * (values.ndim - 1)]
        if length > 1 and line[0] != line[-1] and (lines == line).all():
            return axis, line.copy()
    return None


def _only_candidate(variables: Sequence[Variable], reading: Reading) -> Variable:
    arrays = [v for v in variables if v.size and v.dtype.kind not in "Mm" and not v.auxiliary]
    candidates = [v for v in arrays if v.long_axes >= 2]
    if reading.one_snapshot:
        vectors = [v for v in arrays if v.long_axes == 1]
        data = [v for v in vectors if not coordinate_role(v)]
        candidates += data or ([] if candidates else [v for v in vectors if v.base_name != "x"])
    if len(candidates) > 1:
        candidates = [v for v in candidates if mesh_axis(v, reading) is None] or candidates
    if not candidates:
        shapes = listing(f"{v.name!r} {v.shape}" for v in variables)
        problem = "holds no array with an axis for the grid and one for the snapshots"
        raise ReadError(" ".join([f"{problem}, only {shapes}.", *reading.notes]))
    largest = max(candidates, key=lambda v: v.size)
    rivals = [v for v in candidates if v.size * _MINOR > largest.size]
    if len(rivals) > 1:
        alike = [v.name for v in rivals if v.shape == largest.shape]
        together = f", or variable={','.join(alike)!r} as fields" if 1 < len(alike) <= 8 else ""
        if len(alike) > 1 and (wholes := [v for v in variables if _is_family_of(v, largest)]):
            together += f", or variable={wholes[0].name!r} as steps or runs"
        raise SeveralArraysError(
            f"several arrays could be the data; choose {_choices(rivals, 'variable')}{together}",
            (v.name for v in rivals),
        )
    if others := [v for v in candidates if v is not largest]:
        reading.note(
            f"Read {largest.name!r}, by far the largest array; the file also offers "
            f"{_choices(others, 'variable')}."
        )
    return largest


def _is_family_of(family: Variable, member: Variable) -> bool:
    return (
        "*" in family.name
        and family is not member
        and fnmatch.fnmatchcase(member.name, family.name)
    )


def _choices(variables: Sequence[Variable], keyword: str) -> str:
    ordered = list(variables)
    if keyword == "variable":
        ordered.sort(key=lambda v: (v.auxiliary, -v.size))
    return listing(f"{keyword}={v.name!r} {v.shape}" for v in ordered)
