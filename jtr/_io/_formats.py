"""Telling a file's format from its first bytes, whatever its name."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from ._matlab import open_matlab4, open_matlab5
from ._numpy import open_npy, open_npz
from ._reading import ReadError, Reading
from ._variable import Variable

Opener = Callable[[Path, Reading], AbstractContextManager[list[Variable]]]


def open_file(path: Path, reading: Reading) -> AbstractContextManager[list[Variable]]:
    """A context in which the file's variables can be loaded."""
    return _opener(path)(path, reading)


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
    raise ReadError("is not a NumPy or MATLAB file")
