"""What every format is reduced to: named arrays with attributes, loaded only on demand."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np

from jtr._read._reading import Reading, damage

# A "sequence" counts snapshots without being a time. A "value" is never a coordinate.
Role = Literal["time", "space", "sequence", "field", "run", "value"]
Dimensions = tuple[str | None, ...]
STAMP = "stamp"  # The name of a date or a clock time that may only tell when a file was written.


@dataclass(frozen=True, eq=False)
class Variable:
    """An array in a file. Its attributes have the names of netCDF's CF conventions."""

    name: str  # Groups and structs are separated by "/".
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[..., np.ndarray]
    dimensions: Dimensions | None = None  # Names of the axes, if the file has them.
    attributes: Mapping[str, Any] = field(default_factory=dict)
    scales: tuple[tuple[str, ...], ...] = ()  # The variables that are attached to each axis.
    role: Role | None = None  # Only if the file declares it.
    auxiliary: bool = False  # It is read as the data only if the user names it.
    preferred: bool = False  # It is one of the fields that are read if the user names none.
    is_attribute: bool = False  # It is an attribute of the group or array that its path names.
    indexable: bool = False  # `fetch(k)` reads only entry k of the first axis.

    @classmethod
    def holding(
        cls,
        name: str,
        values: np.ndarray,
        dimensions: Dimensions | None = None,
        role: Role | None = None,
        **attributes: Any,
    ) -> Self:
        """A variable whose values are in memory already."""
        return cls(
            name, values.shape, values.dtype, lambda: values, dimensions, attributes, role=role
        )

    @classmethod
    def ramp(cls, name: str, start: float, step: float, count: int, units: str | None) -> Self:
        """An even coordinate, of the dimension with its name."""

        def fetch() -> np.ndarray:
            return start + step * np.arange(count, dtype=float)

        return cls(name, (count,), np.dtype(float), fetch, (name,), {"units": units})

    @classmethod
    def group(cls, name: str, attributes: Mapping[str, Any]) -> Self:
        """The attributes of a group. Those of the whole file have the name ""."""
        return cls(name, (0,), np.dtype("V0"), lambda: np.empty(0), None, attributes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def long_axes(self) -> int:
        """The number of axes with more than one entry."""
        return sum(n > 1 for n in self.shape)

    @property
    def base_name(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def parent(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def units(self) -> str | None:
        return text(self.attributes.get("units"))

    def load(self, reading: Reading, entry: int | None = None, keep: bool = True) -> np.ndarray:
        """The values, or one entry of the first axis. Those to `keep` count towards the limit."""
        shape = self.shape if entry is None else (1, *self.shape[1:])
        size = math.prod(shape) * max(working_dtype(self.dtype).itemsize, self.dtype.itemsize)
        (reading.claim if keep else reading.check)(f"{self.name!r} of shape {shape}", size)
        with damage():
            return np.asarray(self.fetch() if entry is None else self.fetch(entry)).reshape(shape)


@dataclass(frozen=True, eq=False)
class Axis:
    """What is known about one axis of the data."""

    name: str | None = None
    values: np.ndarray | None = None
    units: str | None = None
    role: Role | None = None
    calendar: str | None = None
    origin: int = 0  # What was taken from whole numbers too large for a float to tell apart.
    kept: range | None = None  # The entries that were read, if not all.


@dataclass(frozen=True)
class Step:
    """A scalar such as dx, which gives an even coordinate to an axis that has none."""

    word: str  # The coordinate: x, y, z or t.
    name: str
    size: float
    units: str | None = None
    doubt: str | None = None  # Why it may not be the time between snapshots.


@dataclass(frozen=True, eq=False)
class Block:
    """The chosen variables, stacked along a first axis that `axes` does not describe."""

    values: np.ndarray
    axes: tuple[Axis, ...]
    names: tuple[str, ...]
    units: tuple[str | None, ...]
    steps: tuple[Step, ...] = ()
    runs: Axis | None = None  # If there are several, the first axis lists each field's runs.


def text(value: Any) -> str | None:
    """An attribute as a string, or None if it is not one."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("latin-1")
    return str(value).strip("\0 ") or None if isinstance(value, str) else None


def ancestors(name: str) -> list[str]:
    """The path itself, then each group that holds it, and last the root."""
    parts = name.split("/")
    return ["/".join(parts[:depth]) for depth in range(len(parts), -1, -1)]


def is_numeric(dtype: np.dtype) -> bool:
    """Whether `dtype` holds numbers, dates or durations."""
    return dtype.kind in "biufcMm"


def working_dtype(dtype: np.dtype) -> np.dtype:
    """Single precision stays single; everything else is read as double precision."""
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize <= 8 else np.complex128)
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)
