"""The keywords of `read_snapshots` as options, and its messages in terms of those options."""

import argparse
import ast
import contextlib
import dataclasses
import re
import shlex
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jtr._cli._arguments import positive
from jtr._read import Snapshots, read_snapshots

_SWITCH = argparse.BooleanOptionalAction
_OPTIONS: dict[str, dict[str, Any]] = {
    "variable": {"metavar": "NAME", "help": "the array to read; several, as p,u, become fields"},
    "snapshot_axis": {
        "metavar": "AXIS",
        "help": "the axis that lists snapshots, by number or name",
    },
    "shift_axis": {"metavar": "AXIS", "help": "the axis along which things shift, such as time"},
    "field_axis": {"metavar": "AXIS", "help": "an axis that lists fields"},
    "run_axis": {"metavar": "AXIS", "help": "an axis that lists runs"},
    "run": {"dest": "one_run", "type": int, "metavar": "N", "help": "the one run to read, from 0"},
    "rows": {"metavar": "START:STOP", "help": "the part of the file's first axis to keep"},
    "x": {"metavar": "NAME", "help": "the variables that hold the grid's coordinates"},
    "t": {"metavar": "NAME", "help": "the variable that holds the times"},
    "part": {
        "choices": ["real", "imag", "abs", "both", "complex"],
        "help": "what to keep of complex values",
    },
    "endpoint": {
        "choices": ["auto", "keep", "drop"],
        "help": "what to do with a last grid point that repeats the first",
    },
    "resample": {"action": _SWITCH, "help": "interpolate an uneven grid (default: yes)"},
    "max_bytes": {"type": positive, "metavar": "N", "help": "the most to load (default: 2e9)"},
    "pattern": {"metavar": "GLOB", "help": "the files to read in a folder, such as 'u_*.npy'"},
    "delimiter": {"metavar": "CHAR", "help": "text: what separates values, or tab or space"},
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "text: the decimal mark, . or ,"},
    "header": {"action": _SWITCH, "help": "text: whether the first row labels the columns"},
    "coordinate_column": {"action": _SWITCH, "help": "text: whether the first column is x"},
    "skip_lines": {"type": int, "metavar": "N", "help": "text: the lines to ignore at the top"},
}

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_KEYWORDS = "|".join([*_OPTIONS, "robust", "rank", "tol", "boundary"])
_MENTION = re.compile(
    rf"(?<![^\s(])(?:(?P<keyword>{_KEYWORDS})=(?P<value>{_QUOTED}|True|False|-?\d+(?:\.\d+)?(?:e-?\d+)?)"
    rf"|(?P<bare>{_KEYWORDS})(?:=(?=[.,]?(?:\s|$))|(?= must be| applies only| picks files))"
    rf"|{_QUOTED})"
)


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def add_reader_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the data (all detected unless given)")
    for keyword, settings in _OPTIONS.items():
        names = ["-v", "--variable"] if keyword == "variable" else [_flag(keyword)]
        group.add_argument(*names, **settings)


def reader_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords that were given."""
    values = {key: getattr(args, settings.get("dest", key)) for key, settings in _OPTIONS.items()}
    return {key: value for key, value in values.items() if value is not None}


def with_flags(message: str, paths: Sequence[str] = ()) -> str:
    """Rewrite `keyword='value'` as `--keyword value`. Quoted text and `paths` stay as they are."""

    def rewrite(match: re.Match[str]) -> str:
        keyword, text = match["keyword"], match["value"]
        if match["bare"]:
            return _flag(match["bare"])
        if keyword is None or (keyword in ("x", "t") and text[0] not in "'\""):
            return match[0]
        if text in ("True", "False"):
            return _flag(keyword if text == "True" else f"no_{keyword}")
        if text[0] in "'\"":
            with contextlib.suppress(SyntaxError, ValueError):
                text = shlex.quote(ast.literal_eval(text))
        return _flag(keyword) + ("=" if re.match(r"-\D", text) else " ") + text

    kept = max((p for p in paths if message.startswith(p)), key=len, default="")
    return kept + _MENTION.sub(rewrite, message[len(kept) :])


@contextlib.contextmanager
def speaking_of_flags(paths: Sequence[str] = ()) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        error.args = (with_flags(str(error), paths),)
        raise


def read(paths: Sequence[str], options: dict[str, Any], runs: bool = False) -> Snapshots:
    """The snapshots, in double precision. `options` may come from a model file."""
    with speaking_of_flags(paths):
        data = read_snapshots(paths, **{key: options[key] for key in _OPTIONS if key in options})
    if data.runs and not runs:
        fields = "; if they are fields, name their axis with --field-axis"
        raise ValueError(
            f"{paths[0]} holds {len(data.values)} runs; choose one with --run, from 0 to "
            f"{len(data.values) - 1}{fields}"
        )
    values = data.values.astype(np.result_type(data.values, float), copy=False)
    return dataclasses.replace(data, values=values, notes=tuple(map(with_flags, data.notes)))
