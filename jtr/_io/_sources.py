"""From each kind of source to one block of data with its axes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ._coordinates import Hints, find_axes
from ._formats import open_file
from ._reading import Reading, blame, printable
from ._select import load_fields, select
from ._variable import Block


def read_source(
    source: Any,
    wanted: str | Sequence[str] | None,
    pattern: str | None,
    hints: Hints,
    reading: Reading,
) -> tuple[str, Block]:
    """A name for the source in messages, and its data."""
    path = Path(source)
    if not path.exists():
        raise FileNotFoundError(printable(f"{path}: no such file or folder"))
    with blame(path), open_file(path, reading) as variables:
        chosen = select(variables, wanted, reading)
        values = load_fields(chosen, reading)
        axes = find_axes(chosen, variables, hints, reading)
    names, units = tuple(v.base_name for v in chosen), tuple(v.units for v in chosen)
    return str(path), Block(values, axes, names, units)
