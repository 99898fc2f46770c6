"""Files: snapshots in the formats that researchers have them in."""

from ._read import read_snapshots
from ._snapshots import Snapshots

__all__ = ["Snapshots", "read_snapshots"]
