"""NumPy's .npy and .npz files. Headers are checked before any data is read."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from jtr._read._reading import ReadError, Reading
from jtr._read._variable import Variable, is_numeric

MODEL_HEADER = "jtr_header"  # The member that marks an archive as a model file.
_PICKLE = "Python objects, which are never unpickled; save plain numeric arrays instead"


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06"))


@contextmanager
def read(path: Path, reading: Reading) -> Iterator[list[Variable]]:
    with path.open("rb") as stream:
        if stream.read(2) != b"PK":
            yield [describe_npy(path, records=True)]
            return
    with zipfile.ZipFile(path) as archive:
        if f"{MODEL_HEADER}.npy" in archive.namelist():
            raise ReadError("is a saved model, not snapshots; see jtr.load or `jtr reconstruct`")
        variables = [
            _describe(member.filename[:-4], partial(archive.open, member), member.file_size)
            for member in archive.infolist()
            if member.filename.endswith(".npy")
        ]
        if not variables:
            raise ReadError(
                "is a zip archive without NumPy arrays, which jtr does not read; unpack it, or "
                "if it is a spreadsheet, save it as CSV"
            )
        for variable in variables:
            if variable.dtype.hasobject:
                reading.note(f"Left out {variable.name!r}: it holds {_PICKLE}.")
        yield [variable for variable in variables if not variable.dtype.hasobject]


def describe_npy(path: Path, records: bool = False) -> Variable:
    variable = _describe("values", lambda: path.open("rb"), path.stat().st_size)
    if variable.dtype.hasobject:
        raise ReadError(f"holds {_PICKLE}")
    if not (is_numeric(variable.dtype) or (records and variable.dtype.names)):
        raise ReadError(f"holds {variable.dtype}, not plain numbers")
    return variable


def _describe(name: str, opener: Callable[[], IO[bytes]], length: int) -> Variable:
    npy = np.lib.format
    with opener() as stream, warnings.catch_warnings(action="ignore"):  # Python 2 headers warn.
        first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        if not first_version:
            _check_header_length(stream)
        shape, _, dtype = read_header(stream)
        stored = length - stream.tell()
    declared = math.prod(shape) * dtype.itemsize
    if not dtype.hasobject and (declared > stored or min(shape, default=0) < 0):
        raise ReadError(
            f"the file is truncated: {name!r} declares {declared:,} bytes and holds {stored:,}"
        )
    if not dtype.hasobject and declared < stored:
        raise ReadError(
            f"{name!r} is followed by {stored - declared:,} more bytes: the file is damaged, "
            "or several arrays were saved to it in turn"
        )

    def fetch() -> np.ndarray:
        with opener() as stream, warnings.catch_warnings(action="ignore"):
            return npy.read_array(stream, allow_pickle=False)

    return Variable(name, shape, dtype, fetch)


def _check_header_length(stream: IO[bytes]) -> None:
    """NumPy reads a header of up to 4 GB before it objects to the length."""
    length = int.from_bytes(stream.read(4), "little")
    if length > 2**20:
        raise ReadError(f"the file is damaged: it declares a header of {length:,} bytes")
    stream.seek(-4, 1)
