"""Telling a file's format from its first bytes, whatever its name."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from jtr._read._formats._hdf5 import has_hdf5_signature, open_hdf5
from jtr._read._formats._matlab import open_matlab4, open_matlab5
from jtr._read._formats._netcdf3 import open_netcdf3
from jtr._read._formats._numpy import open_npy, open_npz
from jtr._read._reading import ReadError, Reading
from jtr._read._text._table import open_table
from jtr._read._variable import Variable

Opener = Callable[[Path, Reading], AbstractContextManager[list[Variable]]]


def open_file(path: Path, reading: Reading) -> AbstractContextManager[list[Variable]]:
    """A context in which the file's variables can be loaded."""
    opener = _opener(path)
    if opener is not open_table:
        reading.refuse_text_options()
    return opener(path, reading)


def _opener(path: Path) -> Opener:
    with path.open("rb") as stream:
        head = stream.read(128)
    if not head:
        raise ReadError("the file is empty")
    if head.startswith(b"\x93NUMPY"):
        return open_npy
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return open_npz
    if head[124:] in (b"\x00\x01IM", b"\x01\x00MI"):
        return open_matlab5
    if path.suffix.lower() == ".mat" and 0 in head[:4]:
        return open_matlab4
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        return open_netcdf3
    if head.startswith(b"CDF\x05"):
        raise ReadError("is in netCDF's CDF-5 format; convert it with `nccopy -k nc4`")
    if has_hdf5_signature(path):
        return open_hdf5
    if head[:1] == b"\x80" and head[1:2] in (b"\x02", b"\x03", b"\x04", b"\x05"):
        raise ReadError("is a pickle, which is never loaded; save the arrays with numpy.savez")
    if head.startswith(b"MATLAB ") and b"MAT-file" in head:
        raise ReadError("the file is truncated or damaged: no data follows its MATLAB header")
    return open_table
