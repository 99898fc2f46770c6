"""Folders and lists with one file a snapshot: which files, and in which order."""

import fnmatch
import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree import ElementTree

from jtr._read._formats._clawpack import frames_among
from jtr._read._numbering import in_order, relative_names, template
from jtr._read._reading import ReadError, Reading, damage, listing

COLLECTIONS = (".pvd", ".series")  # ParaView's lists of files with their times.


def list_folder(folder: Path, pattern: str | None, reading: Reading) -> list[Path]:
    """The one series of files in the folder, or else in its numbered folders."""
    if (folder / ".zgroup").exists() or folder.suffix in (".zarr", ".bp"):
        raise ReadError("is a Zarr or ADIOS store, which jtr does not read; pass it through xarray")
    if (folder / "system" / "controlDict").exists() and pattern is None:
        raise ReadError(
            "is an OpenFOAM case, whose meshes jtr does not read; sample it on a line or a grid, "
            "and pass that folder of postProcessing"
        )
    entries = _visible(folder)
    files = {p.name: p for p in entries if p.is_file() and p.suffix not in COLLECTIONS}
    deeper = _below(folder) if pattern or not _group(list(files), template) else ()
    below = {p.relative_to(folder).as_posix(): p for p in deeper}
    if pattern is not None:
        files = {name: p for name, p in files.items() if fnmatch.fnmatchcase(name, pattern)}
        files = files or {
            name: p
            for name, p in below.items()
            if fnmatch.fnmatchcase(name, pattern) or fnmatch.fnmatchcase(p.name, pattern)
        }
    elif _group(list(below), template) or not files:
        files = below
    if not files:
        inner = listing(repr(p.name) for p in entries if p.is_dir())
        advice = f" that match {pattern!r}" if pattern else f", only {inner}" * bool(inner)
        raise ReadError(f"holds no files{advice}")
    frames = frames_among(files)
    names = frames or list(files)
    if pattern is None or frames:
        series = _group(names, template) or _group(names, lambda name: f"*{Path(name).suffix}")
        if len(series) > 1:
            choices = (f"pattern={key!r} ({len(found)} files)" for key, found in series.items())
            raise ReadError(f"holds several series of files; choose {listing(choices)}")
        if not series and len(names) > 1:
            raise ReadError(f"holds no series of like files, only {listing(names)}")
        names = next(iter(series.values()), names)
        if not frames and (others := sorted(set(files) - set(names))):
            reading.note(f"Left out {listing(map(repr, others))}, named unlike the series.")
    return [files[names[index]] for index in in_order(names)]


def order_list(paths: list[Path], reading: Reading) -> list[Path]:
    """A list as given, unless it is a series in a wildcard's order, with `u10` before `u2`."""
    names = relative_names(paths)
    if frames := frames_among(dict(zip(names, paths, strict=True))):
        paths, names = [paths[names.index(name)] for name in frames], frames
    numbered = [paths[index] for index in in_order(names)]
    if len(set(map(template, names))) > 1 or paths in (numbered, numbered[::-1]):
        return paths
    # In most locales a shell passes over punctuation, and pathlib compares folder by folder.
    alphabets = None, lambda name: re.sub(r"[\W_]", "", name), lambda name: name.split("/")
    if any(names == sorted(names, key=key) for key in alphabets):
        reading.note("Ordered the files by the numbers in their names, not by the alphabet.")
        return numbered
    reading.note("The files are not listed in the order of the numbers in their names.")
    return paths


def read_collection(path: Path, reading: Reading) -> dict[Path, float]:
    """The files that a `.pvd` or `.series` file lists, with their times."""
    reading.check("the file", path.stat().st_size)
    reading.files.append(path)
    with damage():
        if path.suffix == ".pvd":
            sets = ElementTree.parse(path).iter("DataSet")
            pairs = [(entry.attrib["file"], entry.get("timestep", "nan")) for entry in sets]
        else:
            pairs = [(e["name"], e["time"]) for e in json.loads(path.read_bytes())["files"]]
        return {(path.parent / name).resolve(): float(time) for name, time in pairs}


def collected_times(paths: list[Path], reading: Reading) -> list[float] | None:
    """The times that a collection beside the files gives them."""
    for path in _visible(paths[0].parent):
        if path.suffix in COLLECTIONS and path.is_file():
            try:
                times = read_collection(path, reading)
            except ReadError:
                reading.note(f"Did not use {path.name!r}, which cannot be read.")
                continue
            if all(p.resolve() in times for p in paths):
                return [times[p.resolve()] for p in paths]
    return None


def _visible(folder: Path) -> list[Path]:
    return sorted(p for p in folder.iterdir() if not p.name.startswith((".", "~$")))


def _below(folder: Path, depth: int = 4) -> Iterator[Path]:
    """The files in numbered folders, and in a folder that is alone in its place."""
    entries = _visible(folder)
    for inner in entries if depth else ():
        if inner.is_dir() and (template(inner.name) != inner.name or len(entries) == 1):
            yield from (path for path in _visible(inner) if path.is_file())
            yield from _below(inner, depth - 1)


def _group(names: list[str], key: Callable[[str], str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for name in names:
        groups[key(name)].append(name)
    return {name: found for name, found in groups.items() if len(found) > 1}
