"""`jtr predict`."""

import argparse
import dataclasses
import warnings

import numpy as np

from jtr import _surrogate
from jtr._cli import _arguments, _models
from jtr._cli._arguments import UsageError
from jtr._cli._output import Report
from jtr._frames import Decomposition
from jtr._io import Saved, Snapshots, read_model_file

ABOUT = "write snapshots at new times, or for a new parameter"
EXAMPLES = """examples:
  jtr predict run.jtr --times 0.25,0.5
  jtr predict run.jtr --times 0:2:401 -o fine.h5
  jtr predict surrogate.jtr --times 0:1:11 --parameter 0.7"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _models.add_model_argument(parser)
    parser.add_argument(
        "-t",
        "--times",
        type=_arguments.times,
        nargs="+",
        required=True,
        metavar="TIMES",
        help="a list such as 0.1,0.25, or START:STOP:COUNT; in the data's units, or in snapshots "
        "from 0 if it had no times",
    )
    about = "for a surrogate saved from Python with parameters: a number, or several as 0.5,2"
    parser.add_argument("-p", "--parameter", type=_arguments.numbers, metavar="MU", help=about)
    _models.add_snapshots_output(parser, "-prediction.npz")


def run(args: argparse.Namespace) -> Report:
    saved, times = read_model_file(args.model), np.concatenate(args.times)
    if isinstance(saved.model, _surrogate.Surrogate):
        _models.choose_output(args, saved, saved.data)
        values, like = _from_surrogate(saved, times, args.parameter)
    else:
        if args.parameter is not None:
            raise UsageError(f"{args.model} is a fit of one run, so it takes no --parameter")
        _models.check_fit(args.model, saved)
        _models.choose_output(args, saved, like := _models.coordinates(saved))
        values = _from_fit(saved, like, times)
    report = _models.write_values(args.output, values, dataclasses.replace(like, t=times))
    return report.then(Report({"times": times, "time_units": like.t_units}, []))


def _from_surrogate(
    saved: Saved, times: np.ndarray, parameter: list[float] | None
) -> tuple[np.ndarray, Snapshots]:
    given = [] if parameter is None else [np.squeeze(parameter)]
    values = np.asarray(saved.model(times, *given))
    return values, saved.data or Snapshots(values)


def _from_fit(saved: Saved, like: Snapshots, times: np.ndarray) -> np.ndarray:
    known = np.arange(like.values.shape[-1], dtype=float) if like.t is None else like.t
    if times.min() < known.min() or times.max() > known.max():
        span = f"{known.min():.12g} to {known.max():.12g}"
        warnings.warn(f"Times outside the fitted range, {span}, are extrapolated.", stacklevel=1)
    # A greedy fit's cut-offs do not move smoothly, so its reconstruction is fitted anew.
    source = saved.model if isinstance(saved.model, Decomposition) else saved.model.reconstruct()
    return np.asarray(_surrogate.fit_surrogate(source, known)(times))
