"""`jtr predict`."""

import argparse
import dataclasses
import warnings

import numpy as np

from jtr._cli import _arguments, _models
from jtr._cli._arguments import UsageError
from jtr._cli._output import Report, counted
from jtr._model import Decomposition
from jtr._read import Snapshots, first_run
from jtr._storage import read_model_file
from jtr._surrogate import Surrogate, fit_surrogate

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
    model, like = saved.model, saved.data and first_run(saved.data)
    _check_parameter(args, model)
    if isinstance(model, Surrogate):
        _models.choose_output(args, saved, like)
    else:
        _models.check_fit(args.model, saved)
        _models.choose_output(args, saved, like := _models.coordinates(saved))
        known = np.arange(like.values.shape[-1]) if like.t is None else like.t
        # A greedy fit's cut-offs do not move smoothly, so its reconstruction is fitted anew.
        source = model if isinstance(model, Decomposition) else model.reconstruct()
        model = fit_surrogate(source, known)
    if not model.in_range(times).all():
        span = "{:.12g} to {:.12g}".format(*model._time_range)
        warnings.warn(f"Times outside the fitted range, {span}, are extrapolated.", stacklevel=1)
    values = np.asarray(model(times, args.parameter))
    like = like or Snapshots(values, fields=model.scales.size > 1)
    report = _models.write_values(args.output, values, dataclasses.replace(like, t=times))
    return report.then(Report({"times": times, "time_units": like.t_units}, []))


def _check_parameter(args: argparse.Namespace, model: object) -> None:
    if not isinstance(model, Surrogate) or model.blend is None:
        if args.parameter is not None:
            raise UsageError(f"{args.model} is a fit of one run, so it takes no --parameter")
    elif len(args.parameter or ()) != (size := model.blend.points.shape[-1]):
        raise UsageError(f"{args.model} needs --parameter with {counted(size, 'number')}")
