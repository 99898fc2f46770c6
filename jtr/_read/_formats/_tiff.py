"""TIFF images and stacks, read by tifffile, with the scales that ImageJ and OME-TIFF state."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from jtr._read._clock import seconds_in
from jtr._read._reading import ReadError, Reading, lacking
from jtr._read._variable import Variable

_AXES = {"X": "x", "Y": "y", "Z": "z", "T": "t", "C": "field", "S": "component"}
_METADATA, _NO_DATA = 42112, 42113  # GDAL's tags.
Scales = dict[str, tuple[float, str | None]]  # The step and the units of an axis.


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith((b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+"))


@contextmanager
def read(path: Path, reading: Reading) -> Iterator[list[Variable]]:
    try:
        import tifffile
    except ImportError:
        raise lacking("a TIFF file", "tifffile", "tiff") from None

    # OME-TIFF can name other files, which are not to be opened.
    with _complaints() as heard, tifffile.TiffFile(path, _multifile=False) as file:
        series = file.series
        _check(heard)
        # A stack that was written a page at a time has a series for each.
        alike = len({(s.shape, s.dtype) for s in series}) == 1 and not file.is_ome
        stacks = [series] if alike else [[s] for s in series]
        scales, variables = _scales(file), []
        for index, stack in enumerate(stacks):
            shape = (len(stack), *stack[0].shape)[len(stack) == 1 :]
            names = _dimensions("I" * (len(stack) > 1) + stack[0].axes, shape, reading)
            name = "values" if len(stacks) == 1 else f"image{index}"
            fetch = partial(_fetch, stack, path.stat().st_size, heard, reading)
            attributes = _packing(stack[0].keyframe.tags)
            variables.append(Variable(name, shape, stack[0].dtype, fetch, names, attributes))
            for axis, count in zip(names, shape, strict=True):
                if axis == "t" and len(times := _plane_times(file, index)) == count:
                    variables.append(Variable.holding(f"{name}/t", times, ("t",), units="s"))
                elif axis in scales and index == 0:
                    step, units = scales[axis]
                    # A step of time says nothing of when a stack began, as a coordinate would.
                    variables.append(
                        Variable.holding(f"{name}/dt", np.array(step), units=units)
                        if axis in ("t", "page")
                        else Variable.ramp(f"{name}/{axis}", 0, step, count, units)
                    )
        yield variables


def _dimensions(axes: str, shape: tuple[int, ...], reading: Reading) -> tuple[str, ...]:
    """Names for tifffile's axes. Without a time, a stack's pages or an image's rows are steps."""
    names = [_AXES.get(code, "page") for code in axes]
    long = {name for name, count in zip(names, shape, strict=True) if count > 1}
    if reading.one_snapshot or long & {"t", "page"}:
        return tuple(names)
    old, new = ("z", "page") if "z" in long else ("y", "scanline")  # ImageJ calls any page a slice.
    return tuple(new if name == old else name for name in names)


def _packing(tags: Any) -> dict[str, str]:
    """GDAL's marker of missing values, and its scale and offset."""
    found = {"missing_value": tags.valueof(_NO_DATA)}
    for role, key in (("scale", "scale_factor"), ("offset", "add_offset")):
        stated = set(re.findall(rf'role="{role}"[^>]*>([^<]+)', tags.valueof(_METADATA, "")))
        if len(stated) > 1:
            raise ReadError(f"has a {role} for each band, which jtr does not read")
        found[key] = next(iter(stated), None)
    return {key: value for key, value in found.items() if value is not None}


def _plane_times(file: Any, image: int) -> np.ndarray:
    """OME's time of each frame, in seconds."""
    images = ElementTree.fromstring(file.ome_metadata).findall("{*}Image") if file.is_ome else []
    times: dict[int, float] = {}
    for plane in (p for one in images[image : image + 1] for p in one.findall(".//{*}Plane")):
        if "DeltaT" in plane.attrib and (unit := seconds_in(plane.get("DeltaTUnit", "s"))):
            times.setdefault(int(plane.attrib["TheT"]), float(plane.attrib["DeltaT"]) * unit)
    return np.array([times[frame] for frame in sorted(times)])


def _scales(file: Any) -> Scales:
    """A plain resolution tag is for printing, so only ImageJ's and OME's scales are taken."""
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        stated = {} if pixels is None else pixels.attrib
        keys = {axis: f"PhysicalSize{axis.upper()}" for axis in "xyz"} | {"t": "TimeIncrement"}
        return {
            axis: (float(stated[key]), stated.get(f"{key}Unit", "s" if axis == "t" else "µm"))
            for axis, key in keys.items()
            if float(stated.get(key, 0)) > 0
        }
    stated = file.imagej_metadata or {}
    scales: Scales = {}
    units = str(stated.get("unit", "pixel")).replace("\\u00B5", "µ").replace("micron", "µm")
    for axis in "xy" if not units.startswith("pixel") else "":
        count, length = file.pages.first.tags.valueof(f"{axis.upper()}Resolution", (0, 0))
        scales |= {axis: (length / count, units)} if count and length else {}
    if "x" in scales and stated.get("spacing"):
        scales["z"] = float(stated["spacing"]), units
    if stated.get("finterval"):
        step = float(stated["finterval"]), str(stated.get("tunit", "s"))
        scales |= dict.fromkeys(("t", "page"), step)
    return scales


def _fetch(stack: list[Any], length: int, heard: list[str], reading: Reading) -> np.ndarray:
    page = stack[0].keyframe
    reading.check("a tile of the image", math.prod(page.chunks) * page.dtype.itemsize)
    for part in (part for series in stack for part in series.pages):
        if part is None:
            raise ReadError("lacks some of its images; they may be in other files, or unwritten")
        if any(a + n > length for a, n in zip(part.dataoffsets, part.databytecounts, strict=True)):
            raise ReadError("the file is truncated: it holds less than its header declares")
    try:
        arrays = [series.asarray(maxworkers=1) for series in stack]
    except (ValueError, ImportError) as error:
        if "imagecodecs" in str(error) or isinstance(error, ImportError):
            raise lacking("the compression of this TIFF file", "imagecodecs", "tiff") from None
        if "not supported" in str(error):
            raise ReadError(f"is a kind of TIFF that jtr does not read: {error}") from None
        raise
    _check(heard)
    if page.photometric == 3 and page.colormap is not None:
        reading.note("The image has a palette; the values are its indices, not its colours.")
    return arrays[0] if len(arrays) == 1 else np.stack(arrays)


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """tifffile logs damage and carries on with fewer pages, or with zeros."""
    heard: list[str] = []

    def hear(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if record.levelno >= logging.ERROR or re.search("missing|corrupt|invalid page", message):
            heard.append(message)
        return False

    (logger := logging.getLogger("tifffile")).addFilter(hear)
    try:
        yield heard
    finally:
        logger.removeFilter(hear)


def _check(heard: list[str]) -> None:
    if heard:
        raise ReadError(f"the file is truncated or damaged ({heard[0].rpartition('> ')[2][:200]})")
