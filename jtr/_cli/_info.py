"""`jtr info`."""

import argparse
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jtr._cli import _describe
from jtr._cli._arguments import UsageError
from jtr._cli._output import Report
from jtr._cli._reader import add_reader_arguments, read, reader_options
from jtr._dynamics import ReducedModel
from jtr._read import SeveralArraysError, Snapshots, first_run
from jtr._storage import KINDS, Saved, is_model_file, read_model_file
from jtr._surrogate import Surrogate
from jtr.plot._view import Model, View

_MOST_ARRAYS = 12

ABOUT = "describe a model, or show how a data file is read"
EXAMPLES = """examples:
  jtr info run.jtr
  jtr info run.npz --variable p --json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [FILE ...] [options]"
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="a model, or data as for `jtr fit`"
    )
    add_reader_arguments(parser)


def run(args: argparse.Namespace) -> Report:
    first, options = Path(args.files[0]).expanduser(), reader_options(args)
    if not (first.suffix == ".jtr" or is_model_file(first)):
        return _describe_files(args.files, options)
    if options or args.files[1:]:
        raise UsageError(f"{first} is a model, which takes no further files or reading options")
    saved = read_model_file(first)
    origin = saved.origin or {}
    report = Report({}, [])
    if saved.data is not None:
        name = origin.get("source", "data")
        report = _describe.describe_data(first_run(saved.data), name, values_known=False)
    if not isinstance(saved.model, Model):
        return report.then(_describe_other(saved))
    view = View(saved.model, saved.data)
    report = report.then(_describe.describe_model(view))
    return report.then(_describe.describe_errors(view, origin.get("pod")))


def _describe_files(files: list[str], options: dict[str, Any]) -> Report:
    source = _describe.source_name(files)
    try:
        return Report({"kind": "data"}, []).then(
            _describe_data(read(files, options, runs=True), source)
        )
    except SeveralArraysError as error:
        names, advice = error.names, str(error)
    report, choices = Report({}, []), []
    for name in names[:_MOST_ARRAYS]:
        try:
            one = _describe_data(read(files, options | {"variable": [name]}, runs=True), source)
        except ValueError as error:
            one = Report({"error": str(error)}, [f"{name} cannot be read: {error}"])
        choices.append({"variable": name} | one.facts)
        report = report.then(Report({}, one.lines))
    choices += [{"variable": name} for name in names[_MOST_ARRAYS:]]
    return report.then(Report({"kind": "choices", "choices": choices}, [advice]))


def _describe_data(data: Snapshots, source: str) -> Report:
    report = _describe.describe_data(first_run(data), source)
    if data.runs:
        report.facts["data"] |= {"runs": len(data.values), "missing": np.isnan(data.values).sum()}
        report.lines[0] += f", in each of {len(data.values)} runs"
    return report


def _describe_other(saved: Saved) -> Report:
    kind = next(name for name, cls in KINDS.items() if type(saved.model) is cls)
    stored = sum(getattr(leaf, "size", 1) for leaf in jax.tree.leaves(saved.model))
    facts = {"kind": kind, "stored_values": stored}
    if isinstance(saved.model, Surrogate | ReducedModel):
        facts["error"] = float(saved.model.error)
    return Report(facts, repr(saved.model).splitlines())
