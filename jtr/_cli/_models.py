"""Model files as the commands read them."""

import argparse
import dataclasses
from pathlib import Path

import numpy as np

from jtr._cli._describe import wrote
from jtr._cli._output import Report, check_outputs, counted, default_name
from jtr._dynamics import ReducedModel
from jtr._read import Snapshots
from jtr._storage import Saved, check_format, read_model_file, was_fitted, write_snapshots
from jtr._surrogate import Surrogate
from jtr.plot._view import Model, View, check_model


def add_model_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a file from `jtr fit` or jtr.save")


def add_snapshots_output(parser: argparse.ArgumentParser, ending: str) -> None:
    about = f"a .npz, .npy, .mat, .h5 or .csv file (default: NAME{ending}, in the current folder)"
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help=about)
    parser.set_defaults(ending=ending)


def load_fit(path: str) -> Saved:
    """A file that holds one fit of snapshots."""
    check_fit(path, saved := read_model_file(path))
    return saved


def check_fit(path: str, saved: Saved) -> None:
    if not isinstance(saved.model, Model):
        advice = "; use `jtr predict`" * isinstance(saved.model, Surrogate)
        advice += "; solve it in Python" * isinstance(saved.model, ReducedModel)
        raise ValueError(f"{path} holds a {type(saved.model).__name__}, not a fit{advice}")
    check_model(saved.model)


def coordinates(saved: Saved) -> Snapshots:
    """The coordinates that were saved with a fit, or blank ones."""
    return View(saved.model, saved.data).data


def choose_output(args: argparse.Namespace, saved: Saved, like: Snapshots | None) -> None:
    """Settle `args.output` for snapshots such as `like`. The data that was fitted is kept safe."""
    args.output = args.output or default_name(args.model, args.ending)
    check_outputs({"--output": args.output}, [args.model])
    check_not_fitted(args.output, saved)
    if like is not None:
        check_format(args.output, like)


def check_not_fitted(output: Path, saved: Saved) -> None:
    if was_fitted(output.expanduser(), saved.origin):
        raise ValueError(
            f"{output} has the name, place or content of the data that was fitted, and is not "
            "overwritten; choose another name with --output"
        )


def write_values(path: Path, values: np.ndarray, like: Snapshots) -> Report:
    write_snapshots(path, dataclasses.replace(like, values=values))
    report = wrote(snapshots=path)
    report.lines[0] += f": {counted(values.shape[-1], 'snapshot')}, shape {values.shape}"
    return report.then(Report({"shape": values.shape}, []))
