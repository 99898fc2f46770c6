"""What jtr writes: the model file and snapshots, each whole or not at all."""

from jtr._storage._atomic import replacing, writable_target
from jtr._storage._fitted import was_fitted
from jtr._storage._kinds import KINDS
from jtr._storage._model_file import (
    Saved,
    check_model_target,
    is_model_file,
    load,
    read_model_file,
    save,
    write_model_file,
)
from jtr._storage._write import check_format, write_snapshots

__all__ = [
    "KINDS",
    "Saved",
    "check_format",
    "check_model_target",
    "is_model_file",
    "load",
    "read_model_file",
    "replacing",
    "save",
    "was_fitted",
    "writable_target",
    "write_model_file",
    "write_snapshots",
]
