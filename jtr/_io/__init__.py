"""Files: snapshots in the formats that researchers have them in, and the model file."""

from jtr._io._atomic import replacing, writable_target
from jtr._io._kinds import KINDS
from jtr._io._model_file import Saved, is_model_file, load, read_model_file, save, write_model_file
from jtr._io._names import step_units
from jtr._io._read import read_snapshots
from jtr._io._reading import SeveralArraysError, printable
from jtr._io._snapshots import Snapshots, grid_coordinates
from jtr._io._sources import read_array
from jtr._io._write import check_format, write_snapshots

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
