"""Writing snapshots, in forms that `read_snapshots` and other programs read."""

import csv
import io
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from jtr._read import Snapshots, grid_coordinates, listing, printable
from jtr._storage._atomic import replacing


class _Array(NamedTuple):
    name: str
    values: np.ndarray
    units: str | None


_Axes = list[_Array | None]


def check_format(path: Path, data: Snapshots) -> None:
    """Refuse a name whose extension is of no format that can hold `data`."""
    writer = _WRITERS.get(path.suffix.lower())
    if writer is None:
        raise ValueError(f"{path}: the name must end in one of {listing(_WRITERS)}")
    if writer is _csv and data.values.ndim != 2:
        raise ValueError(f"{path}: a table holds one field on a 1D grid; use .npz, .mat or .h5")


def write_snapshots(path: Path, data: Snapshots) -> None:
    """Write each field and coordinate under its own name, in the format of the extension."""
    check_format(path, data)
    taken: set[str] = set()

    def named(name: str | None, default: str, values: np.ndarray, units: str | None) -> _Array:
        # MATLAB's rule for names suits the other formats too.
        name = re.sub(r"\W+", "_", name or "", flags=re.ASCII).strip("_")[:48]
        name = name if name[:1].isalpha() else default
        while {name, f"{name}_units"} & taken:
            name += "_"
        taken.update([name, f"{name}_units"])
        return _Array(name, values, units)

    def entry(items: tuple, index: int) -> str | None:
        return items[index] if index < len(items) else None

    grid = grid_coordinates(data)
    defaults = ("t", "x") if data.along_time else (*"xyz".ljust(len(grid), "x")[: len(grid)], "t")
    labels = [(entry(data.x_names, k), entry(data.x_units, k)) for k in range(len(grid))]
    axes = [
        None if values is None else named(name, default, values, units)
        for values, default, (name, units) in zip(
            (*grid, data.t), defaults, (*labels, (data.t_name, data.t_units)), strict=True
        )
    ]
    fields = [
        named(entry(data.names, k), f"q{k}" if data.fields else "values", v, entry(data.units, k))
        for k, v in enumerate(data.values if data.fields else data.values[None])
    ]
    with replacing(path) as draft:
        _WRITERS[path.suffix.lower()](draft, fields, axes)


def _flat(fields: list[_Array], axes: _Axes) -> dict[str, np.ndarray]:
    arrays = [array for array in (*fields, *axes) if array]
    units = {f"{a.name}_units": np.array(a.units) for a in arrays if a.units}
    return {a.name: a.values for a in arrays} | units


def _npy(path: Path, fields: list[_Array], axes: _Axes) -> None:
    values = np.stack([f.values for f in fields]) if fields[1:] else fields[0].values
    with path.open("wb") as stream:
        # Given the file itself, NumPy writes past Python and does not say why a write failed.
        np.lib.format.write_array(SimpleNamespace(write=stream.write), values)


def _npz(path: Path, fields: list[_Array], axes: _Axes) -> None:
    # numpy.savez would take an array called "file" for its own argument.
    with zipfile.ZipFile(path, "w") as archive:
        for name, values in _flat(fields, axes).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                np.save(stream, values)


def _mat(path: Path, fields: list[_Array], axes: _Axes) -> None:
    from scipy.io import savemat

    with path.open("wb") as stream:
        savemat(stream, _flat(fields, axes))


def _hdf5(path: Path, fields: list[_Array], axes: _Axes) -> None:
    import h5py

    image = io.BytesIO()  # The HDF5 library crashes after a write of its own has failed.
    with h5py.File(image, "w") as file:
        for array in filter(None, (*fields, *axes)):
            file[array.name] = array.values
            if array.units:
                file[array.name].attrs["units"] = printable(array.units)
        for index, axis in enumerate(axes):
            if axis:
                file[axis.name].make_scale(axis.name)
                for field in fields:
                    file[field.name].dims[index].attach_scale(file[axis.name])
    path.write_bytes(image.getvalue())


def _csv(path: Path, fields: list[_Array], axes: _Axes) -> None:
    """A row for each cell. Each label starts with a letter, so none is a spreadsheet's formula."""
    x, t = axes
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        corner = [printable(x.name + f" [{x.units}]" * bool(x.units))] if x else []
        if t:
            units = printable(f" {t.units}") * bool(t.units)
            field = printable(f"{fields[0].name} [{fields[0].units}] @ ") * bool(fields[0].units)
            writer.writerow(corner + [f"{field}{t.name}={value}{units}" for value in t.values])
        elif x:
            name, values, units = (
                fields[0].name,
                fields[0].values,
                printable(f" [{fields[0].units}]") * bool(fields[0].units),
            )
            writer.writerow(corner + [f"{name}{j}{units}" for j in range(values.shape[1])])
        for i, row in enumerate(fields[0].values):
            cells = [str(value).strip("()") for value in row.tolist()]
            writer.writerow([x.values[i], *cells] if x else cells)


_WRITERS: dict[str, Callable[[Path, list[_Array], _Axes], None]] = {
    ".npz": _npz,
    ".npy": _npy,
    ".mat": _mat,
    ".h5": _hdf5,
    ".hdf5": _hdf5,
    ".csv": _csv,
}
