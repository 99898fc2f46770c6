"""HDF5, read by h5py, and the formats built on it: netCDF-4 and MATLAB v7.3.

Only hard links are followed, and data that is stored in other files is refused.
"""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jtr._read._conventions import ATTRIBUTES, Attributes, annotate, text
from jtr._read._reading import ReadError, Reading, listing
from jtr._read._variable import Variable, is_numeric

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_NETCDF_MARKS = ("_NCProperties", "_nc3_strict", "_Netcdf4Dimid", "_Netcdf4Coordinates")


def has_hdf5_signature(path: Path) -> bool:
    """The signature is at byte 0, 512, 1024, 2048 and so on."""
    offset, length = 0, path.stat().st_size
    with path.open("rb") as stream:
        while offset < length:
            stream.seek(offset)
            if stream.read(8) == _SIGNATURE:
                return True
            offset = max(512, 2 * offset)
    return False


@contextmanager
def open_hdf5(path: Path, reading: Reading) -> Iterator[list[Variable]]:
    import h5py

    with h5py.File(path, "r") as file:
        entries, netcdf = [], False
        elsewhere: list[str] = []
        for name, node in _walk(file, elsewhere):
            netcdf |= any(mark in node.attrs for mark in _NETCDF_MARKS)
            if isinstance(node, h5py.Group):
                if "MATLAB_sparse" in node.attrs:
                    reading.note(f"Left out the sparse matrix {name!r}; save full({name}) instead.")
            elif node.is_virtual or node.external:
                elsewhere.append(name)
            elif entry := _describe(name, node, reading):
                entries.append(entry)
        if elsewhere:
            reading.note(
                f"Left out {listing(map(repr, elsewhere))}: external links and data stored in "
                "other files are never followed."
            )
        yield annotate(entries, netcdf, reading)


def _walk(file: Any, external: list[str]) -> Iterator[tuple[str, Any]]:
    """Each group and dataset once, with its path. Adds external links to `external`."""
    import h5py

    seen, groups = {file["/"].id}, [("", file["/"])]
    yield groups[0]
    for prefix, group in groups:
        for key in group:
            link, name = group.get(key, getlink=True), f"{prefix}{text(key)}"
            if isinstance(link, h5py.ExternalLink):
                external.append(name)
            # A soft link may lead through an external one; its target here has a hard link too.
            if not isinstance(link, h5py.HardLink) or key in ("#refs#", "#subsystem#"):
                continue
            node = group[key]
            if isinstance(node, h5py.Datatype) or node.id in seen:
                continue
            seen.add(node.id)
            yield name, node
            if isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
                groups.append((f"{name}/", node))


def _describe(name: str, dataset: Any, reading: Reading) -> tuple[Variable, Attributes] | None:
    attributes = dataset.attrs
    try:
        dtype = dataset.dtype
    except TypeError:  # A type that NumPy has no equivalent of.
        return None
    if dtype.names and [field.lower() for field in dtype.names] == ["real", "imag"]:
        dtype = np.result_type(dtype[0], np.complex64)
    matlab_class = text(attributes.get("MATLAB_class"))
    if (
        not is_numeric(dtype)
        or dataset.shape is None
        or (text(attributes.get("NAME")) or "").startswith(_BARE_DIMENSION)
        or matlab_class == "char"
        or any(mark in attributes for mark in ("MATLAB_empty", "MATLAB_object_decode"))
    ):
        return None
    if dtype == np.int64 and np.any(attributes.get("is_datetime64", 0)):
        dtype = np.dtype("datetime64[ns]")
    elif dtype == np.int64 and np.any(attributes.get("is_timedelta64", 0)):
        dtype = np.dtype("timedelta64[ns]")
    transposed = matlab_class is not None  # MATLAB lists its axes in the opposite order.
    variable = Variable(
        name,
        dataset.shape[::-1] if transposed else dataset.shape,
        dtype,
        partial(_fetch, name, dataset, dtype, transposed, reading),
        _units_in_group(name, dataset),
        _dimensions(name, dataset),
    )
    return variable, {key: attributes[key] for key in ATTRIBUTES if key in attributes}


def _fetch(
    name: str, dataset: Any, dtype: np.dtype, transposed: bool, reading: Reading
) -> np.ndarray:
    import h5py

    reading.check(f"a chunk of {name!r}", math.prod(dataset.chunks or ()) * dataset.dtype.itemsize)
    properties = dataset.id.get_create_plist()
    for index in range(properties.get_nfilters()):
        code = properties.get_filter(index)[0]
        if not h5py.h5z.filter_avail(code):
            _load_filter(name, code)
    if dataset.id.get_storage_size() == 0 and dataset.size > 1:
        raise ReadError(f"{name!r} was declared but never written")
    values = np.asarray(dataset[()])
    if dataset.chunks and dataset.id.get_num_chunks() < math.prod(
        -(-length // chunk) for length, chunk in zip(dataset.shape, dataset.chunks, strict=True)
    ):
        reading.note(f"Parts of {name!r} were never written, and hold its fill value.")
    if values.dtype.names:
        values = values[values.dtype.names[0]] + 1j * values[values.dtype.names[1]]
    if dtype.kind in "Mm":
        values = values.astype(dtype)
    return values.T if transposed else values


def _load_filter(name: str, code: int) -> None:
    import h5py

    try:
        import hdf5plugin  # noqa: F401  (importing it registers the filters)
    except ImportError:
        raise ReadError(
            f"{name!r} is compressed with HDF5 filter {code}, which needs hdf5plugin; run "
            '`pip install ".[compression]"` in a clone of jtr'
        ) from None
    if not h5py.h5z.filter_avail(code):
        raise ReadError(f"{name!r} is compressed with HDF5 filter {code}, which is not available")


def _units_in_group(name: str, dataset: Any) -> str | None:
    """Units that the group states for one of its members, as in `data_units`."""
    attributes = dataset.parent.attrs
    ending = f"_{name.rpartition('/')[2]}_units"
    return next((text(attributes[key]) for key in attributes if f"_{key}".endswith(ending)), None)


def _dimensions(name: str, dataset: Any) -> tuple[str | None, ...] | None:
    """The names of the axes, from dimension scales, labels, or an attribute that lists them."""
    attributes = dataset.attrs
    if text(attributes.get("CLASS")) == "DIMENSION_SCALE" and dataset.ndim == 1:
        return (name,)
    names: list[str | None] = [None] * dataset.ndim
    for owner in [attributes, dataset.parent.attrs][: 1 + (dataset.ndim > 1)][::-1]:
        for key in owner:
            if str(key).strip("_").lower() in ("dims", "dimensions", "axes"):
                words = " ".join(text(item) or "" for item in np.ravel(owner[key]))
                listed = re.findall(r"[^\s,:;]+", words)
                if len(listed) == dataset.ndim and not any(w[0].isdigit() for w in listed):
                    names = list(listed)
    for index, label in zip(
        range(dataset.ndim), attributes.get("DIMENSION_LABELS", ()), strict=False
    ):
        names[index] = text(label) or names[index]
    for index, scales in zip(
        range(dataset.ndim), attributes.get("DIMENSION_LIST", ()), strict=False
    ):
        if len(scales) and scales[0]:
            names[index] = (text(dataset.file[scales[0]].name) or "").strip("/") or names[index]
    return tuple(names) if any(names) else None
