"""What a command prints, and where it may write."""

import json
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from jtr._read import printable
from jtr._storage import writable_target


class Report(NamedTuple):
    """A command's result, for programs and for people."""

    facts: dict[str, Any]
    lines: list[str]

    def then(self, other: "Report") -> "Report":
        gap = [""] if self.lines and other.lines else []
        return Report(self.facts | other.facts, self.lines + gap + other.lines)


def say(line: str, stream: TextIO) -> None:
    """Print one line. Control characters, which files and their names may hold, are spelled out."""
    print(printable(line), file=stream)


def table(rows: Sequence[Sequence[object]], align: str) -> list[str]:
    """Indented columns, each aligned by its character of `align`, "<" or ">"."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    formats = [f"  {{:{side}{width}}}" for side, width in zip(align, widths, strict=True)]
    return ["".join(formats).format(*row).rstrip() for row in cells]


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def as_json(facts: dict[str, Any]) -> str:
    """Strict JSON: a number that is not finite becomes null."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        if isinstance(value, float) and not math.isfinite(value):
            return None
        return os.fspath(value) if isinstance(value, Path) else value

    return json.dumps(plain(facts), indent=2, allow_nan=False)


def default_name(source: str | Path, ending: str) -> Path:
    """A name in the current folder, made from the source's."""
    path = Path(os.path.abspath(source))
    stem = path.name if path.is_dir() else Path(path.name.removesuffix(".gz")).stem
    return Path(os.fsdecode(os.fsencode(stem or "jtr")[:200]) + ending)


def check_outputs(outputs: dict[str, Path | None], inputs: Iterable[str | Path]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace an input.

    `outputs` maps each option to its path. Every file in an input folder counts as an input.
    """
    targets = {flag: writable_target(path) for flag, path in outputs.items() if path is not None}
    if len(set(targets.values())) < len(targets):
        raise ValueError(f"{' and '.join(targets)} name the same file")
    for source in (Path(os.path.expanduser(name)) for name in inputs):
        folder = source.is_dir()
        for flag, target in targets.items():
            if not target.exists():
                continue
            members = source.iterdir() if folder else [source]
            inside = folder and any(parent.samefile(source) for parent in target.parents)
            if inside or any(member.exists() and member.samefile(target) for member in members):
                what = f"a file in the input folder {source}" if folder else f"the input {source}"
                raise ValueError(
                    f"{outputs[flag]} would overwrite {what}; choose another name with {flag}"
                )
