"""HDF5, read by h5py, and the formats built on it: netCDF-4 and MATLAB v7.3.

Links are followed within the file only, and data that is stored in other files is refused.
"""

import contextlib
import math
import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from jtr._read._formats import _openpmd, _radar, _vtk_hdf
from jtr._read._packing import Attributes, with_netcdf_fill
from jtr._read._reading import ReadError, Reading, lacking, listing
from jtr._read._variable import Dimensions, Variable, is_numeric, text

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_NETCDF_MARKS = ("_NCProperties", "_nc3_strict", "_Netcdf4Dimid", "_Netcdf4Coordinates")
_MOST_LINKED = 200_000  # Variables. Links to groups can multiply them without end.
_CONVENTIONS = _radar.odim, _radar.knmi, _openpmd.meshes, _vtk_hdf.image


def recognises(path: Path, head: bytes) -> bool:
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
def read(path: Path, reading: Reading) -> Iterator[list[Variable]]:
    import h5py

    with h5py.File(path, "r") as file:
        links: dict[str, str] = {}
        elsewhere: list[str] = []
        nodes = {name: (node, _attributes(node)) for name, node in _walk(file, links, elsewhere)}
        netcdf = any(mark in found for _, found in nodes.values() for mark in _NETCDF_MARKS)
        paths = {node.id: name for name, (node, _) in nodes.items()}
        variables = []
        for name, (node, attributes) in nodes.items():
            if isinstance(node, h5py.Group):
                variables.append(Variable.group(name, attributes))
                if "MATLAB_sparse" in attributes:
                    reading.note(f"Left out the sparse matrix {name!r}; save full({name}) instead.")
            elif node.is_virtual or node.external:
                elsewhere.append(name)
            elif variable := _describe(name, node, attributes, netcdf, reading):
                scales = tuple(
                    tuple(
                        paths.get(file[reference].id, "") for reference in references if reference
                    )
                    for references in attributes.get("DIMENSION_LIST", ())
                )
                scales = scales if len(scales) == node.ndim else ()
                dimensions = _dimensions(variable, scales, nodes[variable.parent][1])
                variables.append(replace(variable, dimensions=dimensions, scales=scales))
        if elsewhere:
            reading.note(
                f"Left out {listing(map(repr, elsewhere))}: external links and data stored in "
                "other files are never followed."
            )
        variables += _linked(variables, links)
        for convention in _CONVENTIONS:
            variables = convention(variables, reading)
        yield variables


def _walk(file: Any, links: dict[str, str], external: list[str]) -> Iterator[tuple[str, Any]]:
    """Each group and dataset once, with its path. Its other paths go into `links`."""
    import h5py

    seen, groups = {file["/"].id: ""}, [("", file["/"])]
    yield groups[0]
    for prefix, group in groups:
        for key in group:
            link, name = group.get(key, getlink=True), f"{prefix}{text(key)}"
            if isinstance(link, h5py.ExternalLink):
                external.append(name)
            elif isinstance(link, h5py.SoftLink):  # HDF5 would follow it through external links.
                links[name] = posixpath.normpath(posixpath.join(f"/{prefix}", link.path)).strip("/")
            elif key in ("#refs#", "#subsystem#") or isinstance(node := group[key], h5py.Datatype):
                continue
            elif node.id in seen:
                links[name] = seen[node.id]
            else:
                seen[node.id] = name
                yield name, node
                if isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
                    groups.append((f"{name}/", node))


def _linked(variables: list[Variable], links: dict[str, str]) -> list[Variable]:
    """The variables under their other names. Links to datasets come first, as groups hold them."""
    known = {v.name: v for v in variables}

    @cache
    def within(group: str) -> list[Variable]:
        return [v for v in known.values() if f"{v.name}/".startswith(f"{group}/")]

    def resolved(target: str) -> str:
        for _ in range(8):
            target = links.get(target, target)
        return target

    for groups in (False, True):
        for name, link in links.items():
            target = resolved(link)
            if target not in known or (known[target].dtype.itemsize == 0) != groups:
                continue
            if target and not name.startswith(f"{target}/") and len(known) < _MOST_LINKED:
                for variable in within(target) if groups else [known[target]]:
                    alias = name + variable.name.removeprefix(target)
                    known[alias] = replace(variable, name=alias, auxiliary=True)
    return list(known.values())[len(variables) :]


def _attributes(node: Any) -> Attributes:
    attributes, stored = {}, node.attrs
    for key in stored:
        with contextlib.suppress(TypeError, OSError):  # A type that NumPy has no equivalent of.
            if key != "REFERENCE_LIST":
                attributes[text(key) or ""] = stored[key]
    return attributes


def _describe(
    name: str, dataset: Any, attributes: Attributes, netcdf: bool, reading: Reading
) -> Variable | None:
    import h5py

    try:
        dtype = dataset.dtype
    except TypeError:
        return None
    if dtype.names and [field.lower() for field in dtype.names] == ["real", "imag"]:
        dtype = np.result_type(dtype[0], np.complex64)
    matlab_class = text(attributes.get("MATLAB_class"))
    if (
        not (is_numeric(dtype) or dtype.names or h5py.check_string_dtype(dtype))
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
    if netcdf:
        attributes = with_netcdf_fill(attributes, dtype)
    elif dtype.kind in "iuf" and dataset.fillvalue:  # Zero is what HDF5 fills with unasked.
        attributes = {"_FillValue": dataset.fillvalue, **attributes}
    transposed = matlab_class is not None  # MATLAB lists its axes in the opposite order.
    shape = dataset.shape[::-1] if transposed else dataset.shape
    fetch = partial(_fetch, name, dataset, dtype, transposed, reading)
    return Variable(name, shape, dtype, fetch, None, attributes, indexable=not transposed)


def _fetch(
    name: str, dataset: Any, dtype: np.dtype, transposed: bool, reading: Reading, *entry: int
) -> np.ndarray:
    import h5py

    reading.check(f"a chunk of {name!r}", math.prod(dataset.chunks or ()) * dataset.dtype.itemsize)
    properties = dataset.id.get_create_plist()
    for index in range(properties.get_nfilters()):
        code = properties.get_filter(index)[0]
        if not h5py.h5z.filter_avail(code):
            _load_filter(name, code)
    if dataset.id.get_storage_size() == 0 and dataset.size > 1 and is_numeric(dtype):
        raise ReadError(f"{name!r} was declared but never written")
    values = np.asarray(dataset[entry])
    if dataset.chunks and dataset.id.get_num_chunks() < math.prod(
        -(-length // chunk) for length, chunk in zip(dataset.shape, dataset.chunks, strict=True)
    ):
        reading.note(f"Parts of {name!r} were never written, and hold its fill value.")
    if values.dtype.names and not dtype.names:
        values = values[values.dtype.names[0]] + 1j * values[values.dtype.names[1]]
    if dtype.kind in "Mm":
        values = values.astype(dtype)
    return values.T if transposed else values


def _load_filter(name: str, code: int) -> None:
    import h5py

    try:
        import hdf5plugin  # noqa: F401  (importing it registers the filters)
    except ImportError:
        raise lacking(f"HDF5 filter {code} of {name!r}", "hdf5plugin", "compression") from None
    if not h5py.h5z.filter_avail(code):
        raise ReadError(f"{name!r} is compressed with HDF5 filter {code}, which is not available")


def _dimensions(
    variable: Variable, scales: tuple[tuple[str, ...], ...], group: Attributes
) -> Dimensions | None:
    """The names of the axes, from labels, dimension scales, or an attribute that lists them."""
    attributes, rank = variable.attributes, len(variable.shape)
    if text(attributes.get("CLASS")) == "DIMENSION_SCALE" and rank == 1:
        return (variable.name,)
    names: list[str | None] = [None] * rank
    for owner in [attributes, group][: 1 + (rank > 1)][::-1]:
        for key in owner:
            if key.strip("_").lower() in ("dims", "dimensions", "axes", "array_dimensions"):
                words = " ".join(text(item) or "" for item in np.ravel(owner[key]))
                listed = re.findall(r"[^\s,:;]+", words)
                if len(listed) == rank and not any(word[0].isdigit() for word in listed):
                    names = list(listed)
    labels = [text(label) for label in np.ravel(attributes.get("DIMENSION_LABELS", ()))]
    for index in range(rank):
        linked = [*labels[index : index + 1], *(scales[index] if scales else ()), names[index]]
        names[index] = next(filter(None, linked), None)
    return tuple(names) if any(names) else None
