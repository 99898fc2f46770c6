"""`jtr reconstruct`."""

import argparse

import numpy as np

from jtr._cli import _models
from jtr._cli._arguments import UsageError
from jtr._cli._output import Report
from jtr._reversal import TransportReversal

ABOUT = "write a model's approximation of the data"
EXAMPLES = """examples:
  jtr reconstruct run.jtr -o smooth.mat
  jtr reconstruct run.jtr --frame 0 -o first-wave.csv"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _models.add_model_argument(parser)
    _models.add_snapshots_output(parser, "-reconstruction.npz")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--frame", type=int, metavar="K", help="only this frame or greedy iteration, from 0")
    add("--iterations", type=int, metavar="N", help="only the first N iterations of a greedy fit")


def run(args: argparse.Namespace) -> Report:
    saved = _models.load_fit(args.model)
    model, like = saved.model, _models.coordinates(saved)
    _models.choose_output(args, saved, like)
    if args.frame is not None:
        values = model.contribution(args.frame)
    elif args.iterations is None:
        values = model.reconstruct()
    elif isinstance(model, TransportReversal):
        values = model.reconstruct(args.iterations)
    else:
        raise UsageError("--iterations goes only with a greedy fit; --frame picks a frame")
    return _models.write_values(args.output, np.asarray(values), like)
