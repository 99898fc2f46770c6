"""What every format is reduced to: named arrays that are loaded only on demand."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from jtr._read._reading import Reading

Role = Literal["time", "space"]


@dataclass(frozen=True, eq=False)
class Variable:
    """A numeric array in a file."""

    name: str  # Groups and structs are separated by "/".
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[], np.ndarray]
    units: str | None = None
    dimensions: tuple[str | None, ...] | None = None  # Names of the axes, if the file has them.
    role: Role | None = None  # Only if the file declares it.
    auxiliary: bool = False  # The file marks it as a coordinate or as cell bounds.

    @classmethod
    def holding(
        cls,
        name: str,
        values: np.ndarray,
        units: str | None = None,
        dimensions: tuple[str | None, ...] | None = None,
        role: Role | None = None,
    ) -> "Variable":
        """A variable whose values are in memory already."""
        return cls(name, values.shape, values.dtype, lambda: values, units, dimensions, role)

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

    def load(self, reading: Reading) -> np.ndarray:
        """The values, after counting them towards the size limit."""
        size = self.size * working_dtype(self.dtype).itemsize
        reading.claim(f"{self.name!r} of shape {self.shape}", size)
        return np.asarray(self.fetch()).reshape(self.shape)


@dataclass(frozen=True, eq=False)
class Axis:
    """What is known about one axis of the data."""

    name: str | None = None
    values: np.ndarray | None = None
    units: str | None = None
    role: Role | None = None


@dataclass(frozen=True, eq=False)
class Block:
    """The chosen variables, stacked along a first axis that `axes` does not describe."""

    values: np.ndarray
    axes: tuple[Axis, ...]
    names: tuple[str, ...]
    units: tuple[str | None, ...]


def is_numeric(dtype: np.dtype) -> bool:
    """Whether `dtype` holds numbers, dates or durations."""
    return dtype.kind in "biufcMm"


def working_dtype(dtype: np.dtype) -> np.dtype:
    """Single precision stays single; everything else is read as double precision."""
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize <= 8 else np.complex128)
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)
