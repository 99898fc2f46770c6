"""One module for each format. It only turns a file into named arrays with attributes.

A module has `recognises(path, head)`, which goes by the file's first bytes, and the context
manager `read(path, reading)`, which yields variables that can be loaded while it is open.
"""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from jtr._read._formats import (
    _clawpack,
    _hdf5,
    _matlab,
    _netcdf3,
    _numpy,
    _probes,
    _tiff,
    _vtk_legacy,
    _vtk_xml,
)
from jtr._read._formats._unread import refuse_unread
from jtr._read._reading import ReadError, Reading
from jtr._read._text._table import read_table
from jtr._read._variable import Variable

_FORMATS = _clawpack, _numpy, _netcdf3, _tiff, _vtk_legacy, _vtk_xml, _matlab, _hdf5, _probes


def open_file(path: Path, reading: Reading) -> AbstractContextManager[list[Variable]]:
    """A context in which the file's variables can be loaded. Any other file is taken for text."""
    with path.open("rb") as stream:
        head = stream.read(2048)
    if not head:
        raise ReadError("the file is empty")
    for module in _FORMATS:
        # With text options, a file of probes is read as a plain table.
        if module.recognises(path, head) and not (module is _probes and reading.text_options()):
            reading.refuse_text_options()
            return module.read(path, reading)
    refuse_unread(path, head)
    return nullcontext(read_table(path, reading))
