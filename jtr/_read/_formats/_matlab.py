"""MATLAB files up to v7, read by SciPy. Version 7.3 is HDF5.

SciPy trusts the sizes and type codes in a file, and can exhaust memory or crash on wrong ones.
So the tags of a variable are checked here before SciPy sees it.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from jtr._read._reading import ReadError, Reading
from jtr._read._variable import Variable, is_numeric

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHAR, _SPARSE, _SINGLE, _LAST_NUMERIC, _OPAQUE = 1, 2, 4, 5, 7, 15, 17
_COMPLEX_FLAG = 0x800
_HEAD_BYTES = 1024  # Enough for the flags, the shape and the name of a variable.


def recognises(path: Path, head: bytes) -> bool:
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or _is_version_4(path, head)


@contextmanager
def read(path: Path, reading: Reading) -> Iterator[list[Variable]]:
    import scipy.io

    with path.open("rb") as stream:
        file = _File(stream, path.stat().st_size, reading)
        if not _is_version_4(path, file.header):
            yield [variable for start in file.starts() for variable in file.describe(start)]
            return
    reading.check("the file", path.stat().st_size)
    content = path.read_bytes()
    yield [
        Variable(name, shape, np.dtype(float), partial(_load, content, name))
        for name, shape, kind in scipy.io.whosmat(io.BytesIO(content))
        if kind != "char"
    ]


def _is_version_4(path: Path, head: bytes) -> bool:
    return path.suffix.lower() == ".mat" and 0 in head[:4]


class _File:
    """A version 5 file: a 128-byte header, then one tagged element for each variable."""

    def __init__(self, stream: IO[bytes], length: int, reading: Reading) -> None:
        self.stream, self.length, self.reading = stream, length, reading
        self.header = stream.read(128)
        self.order = "<" if self.header[126:] == b"IM" else ">"

    def starts(self) -> Iterator[int]:
        start = 128
        while start < self.length:
            end = start + 8 + (self._tag(start)[1] if start + 8 <= self.length else 0)
            if end > self.length:
                raise ReadError(
                    f"the file is truncated: it declares {end:,} bytes and holds {self.length:,}"
                )
            yield start
            start = end

    def describe(self, start: int) -> Iterator[Variable]:
        head = self._element(start, _HEAD_BYTES)
        parts = self._parts(memoryview(head)[8:])
        flags = self._integers(next(parts)[1])[0]
        kind = flags & 0xFF
        if kind != _STRUCT and not _CHAR <= kind <= _LAST_NUMERIC:
            return
        shape = self._integers(next(parts)[1])
        name = bytes(next(parts)[1]).decode("latin-1")
        if not name:  # MATLAB's own storage for objects.
            return
        size = 8 + self._integers(head[4:8])[0] % 2**32
        fetch = partial(self._fetch, start, size, name)
        if kind == _CHAR:
            yield Variable(name, shape[:1], np.dtype(f"U{min(shape[-1], 2**20)}"), fetch)
        elif kind != _STRUCT:
            dtype = np.dtype(np.float32 if kind == _SINGLE else np.float64)
            if flags & _COMPLEX_FLAG:
                dtype = np.result_type(dtype, np.complex64)
            yield Variable(name, shape, dtype, fetch)
        elif math.prod(shape) == 1:
            self.reading.claim(f"the struct {name!r}", size)
            yield from _members(name, fetch())

    def _fetch(self, start: int, size: int, name: str) -> np.ndarray:
        self.reading.check(repr(name), size)
        element = self._element(start, size + 1)
        if len(element) != size:
            raise ReadError(f"the file is damaged: {name!r} is not of its declared length")
        self._check(memoryview(element)[8:])
        return _load(self.header + element, name)

    def _tag(self, start: int) -> tuple[int, int]:
        self.stream.seek(start)
        return struct.unpack(self.order + "II", self.stream.read(8))

    def _element(self, start: int, most: int) -> bytes:
        """Up to `most` bytes of the element at `start`, with its tag, decompressed."""
        kind, size = self._tag(start)
        if kind == _COMPRESSED:
            return zlib.decompressobj().decompress(
                self.stream.read(min(size, 2 * most + 2**16)), most
            )
        if kind != _MATRIX:
            raise ReadError(f"the file is damaged: there is no variable at byte {start:,}")
        self.stream.seek(start)
        return self.stream.read(min(8 + size, most))

    def _integers(self, data: bytes | memoryview) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{len(data) // 4}i", data)

    def _parts(self, body: memoryview) -> Iterator[tuple[int, memoryview]]:
        """The type code and the data of each element within a matrix."""
        while len(body):
            kind, size = struct.unpack_from(self.order + "II", body)
            if kind >> 16:  # Up to four bytes of data share eight with their tag.
                yield kind & 0xFFFF, body[4 : 4 + (kind >> 16)]
                body = body[8:]
                continue
            if 8 + size > len(body):
                raise ReadError("the file is damaged: an array is longer than its variable")
            yield kind, body[8 : 8 + size]
            body = body[8 + size + -size % 8 :]

    def _check(self, body: memoryview) -> None:
        """Refuse a matrix whose parts are not those that its class and shape call for."""
        parts = list(self._parts(body))
        if not parts:
            return
        flags = self._integers(parts[0][1])[0]
        kind = flags & 0xFF
        plain = [code for code, _ in parts if code != _MATRIX]
        nested = [data for code, data in parts if code == _MATRIX]
        sound = _DATA_TYPES.issuperset(plain) and len(parts[0][1]) == 8
        shape = () if kind == _OPAQUE else self._integers(parts[1][1])
        if _CHAR <= kind <= _LAST_NUMERIC:
            imaginary = kind != _CHAR and bool(flags & _COMPLEX_FLAG)
            sound &= not nested and len(plain) == (6 if kind == _SPARSE else 4) + imaginary
        else:
            sound &= _CELL <= kind <= _OPAQUE and math.prod(shape) <= max(len(nested), 1)
        if not sound or min(shape, default=0) < 0:
            raise ReadError("the file is damaged: a variable's parts do not match its header")
        if kind == _CHAR:
            self.reading.check("a text variable", math.prod(shape))
        for data in nested:
            self._check(data)


def _load(content: bytes, name: str) -> np.ndarray:
    import scipy.io

    with warnings.catch_warnings(action="ignore"):
        value = scipy.io.loadmat(io.BytesIO(content), variable_names=[name])[name]
    if isinstance(value, str):  # SciPy returns its complaint in place of the variable.
        raise ReadError(f"the file is damaged: {name!r} cannot be read")
    return _dense(value)


def _dense(value: Any) -> np.ndarray:
    if isinstance(value, np.ndarray):
        return value
    matrix = value.tocsc()
    matrix.check_format(full_check=True)
    return matrix.toarray()


def _members(name: str, value: Any) -> Iterator[Variable]:
    """The numeric arrays in a struct, at any depth."""
    if not hasattr(value, "dtype"):
        return
    if is_numeric(value.dtype) or value.dtype.kind == "U":
        yield Variable(name, value.shape, value.dtype, partial(_dense, value))
    elif type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for member in value.dtype.names:
            yield from _members(f"{name}/{member}", value[member].item())
