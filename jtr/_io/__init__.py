"""Files: snapshots in the formats that researchers have them in, and the model file."""

from ._atomic import replacing, writable_target
from ._kinds import KINDS
from ._model_file import Saved, is_model_file, load, read_model_file, save, write_model_file
from ._names import step_units
from ._read import read_snapshots
from ._reading import SeveralArraysError, printable
from ._snapshots import Snapshots, grid_coordinates
from ._sources import read_array
from ._write import check_format, write_snapshots

__all__ = [
    "KINDS",
    "Saved",
    "SeveralArraysError",
    "Snapshots",
    "check_format",
    "grid_coordinates",
    "is_model_file",
    "load",
    "printable",
    "read_array",
    "read_model_file",
    "read_snapshots",
    "replacing",
    "save",
    "step_units",
    "writable_target",
    "write_model_file",
    "write_snapshots",
]
