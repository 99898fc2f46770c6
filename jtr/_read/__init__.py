"""Reading snapshots from the formats that researchers have them in. Nothing here knows a model."""

from jtr._read._clock import step_units
from jtr._read._formats._numpy import MODEL_HEADER
from jtr._read._read import read_snapshots
from jtr._read._reading import ReadError, SeveralArraysError, blame, listing, printable
from jtr._read._snapshots import Snapshots, first_run, grid_coordinates
from jtr._read._sources import existing, holds_data, read_array

__all__ = [
    "MODEL_HEADER",
    "ReadError",
    "SeveralArraysError",
    "Snapshots",
    "blame",
    "existing",
    "first_run",
    "grid_coordinates",
    "holds_data",
    "listing",
    "printable",
    "read_array",
    "read_snapshots",
    "step_units",
]
