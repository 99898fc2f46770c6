"""`jtr fit`."""

import argparse
import os
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from jtr._cli import _describe, _methods, _pictures
from jtr._cli._output import Report, check_outputs, default_name
from jtr._cli._reader import add_reader_arguments, read, reader_options, speaking_of_flags
from jtr._read import Snapshots
from jtr._storage import Saved, check_model_target, write_model_file
from jtr.plot._canvas import Scene
from jtr.plot._summary import draw_summary
from jtr.plot._view import Model, View

ABOUT = "find the waves in a file; write a model and a picture"
EXAMPLES = """examples:
  jtr fit run.mat
  jtr fit run.npz --variable p,u --tol 1e-3
  jtr fit shot.txt --shift-axis time --rank 3
  jtr fit frames/ --pattern 'u_*.npy' --method greedy --iterations 30"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [FILE ...] [--rank N] [--tol ERROR] [options]"
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="NumPy, MATLAB, HDF5, netCDF, TIFF, VTK or text; or a folder or list of snapshots",
    )
    add_output_arguments(parser, "NAME")
    _methods.add_method_arguments(parser)
    add_reader_arguments(parser)


def add_output_arguments(parser: argparse.ArgumentParser, name: str) -> None:
    about = f"the model's file (default: {name}.jtr, in the current folder)"
    parser.add_argument("-o", "--output", type=Path, metavar="MODEL", help=about)
    picture = parser.add_mutually_exclusive_group()
    about = f"the picture (default: {name}-summary.png, beside the model)"
    picture.add_argument("--plot", type=Path, metavar="PICTURE", help=about)
    picture.add_argument("--no-plot", action="store_true", help="draw no picture")


def choose_outputs(args: argparse.Namespace, default: Path, inputs: list[str]) -> None:
    args.output = args.output or default
    if not (args.plot or args.no_plot):
        args.plot = args.output.parent / default_name(args.output, "-summary.png")
    check_outputs({"--output": args.output, "--plot": args.plot}, inputs)
    check_model_target(args.output)
    if args.plot:
        _pictures.check_picture_name(args.plot)


def run(args: argparse.Namespace) -> Report:
    _methods.check_method(args)
    inputs = [*args.files, *filter(None, [args.shifts])]
    choose_outputs(args, default_name(args.files[0], ".jtr"), inputs)
    data = read(args.files, options := reader_options(args))
    data = replace(data, files=(*data.files, *map(os.path.expanduser, inputs[len(args.files) :])))
    origin = {
        "source": _describe.source_name(args.files),
        "files": _describe.base_names(args.files),
        "reading": options,
        "method": args.method,
    }
    fit = _methods.METHODS[args.method].fit
    report = fit_and_write(lambda: fit(data, args), data, origin, args)
    if args.tol:
        reached = report.facts["tol_reached"] = report.facts["error"] <= args.tol
        if not reached and args.method == "greedy":
            error = report.facts["error"]
            warnings.warn(
                f"--tol {args.tol:g} was not reached: the error is {error:.3g}.", stacklevel=1
            )
    elif not args.rank:
        report.lines.append(
            "That was the default size. Choose another with --rank N, --rank auto or --tol."
        )
    return report


def fit_and_write(
    fit: Callable[[], Model], data: Snapshots, origin: dict[str, Any], args: argparse.Namespace
) -> Report:
    with _pictures.loading_matplotlib(args.plot is not None):
        start = time.perf_counter()
        with speaking_of_flags():
            view = View(fit(), data)
        seconds = time.perf_counter() - start
        pod = _describe.compare_with_pod(view)
        write_model_file(args.output, Saved(view.model, data, origin | {"pod": pod}))
        model = _describe.describe_model(view, warned=True)
    if args.plot:
        figure = draw_summary(view, Scene(data), origin["source"], _pictures.new_figure())
        _pictures.save_figure(figure, args.plot)
    model.facts.update(method=origin["method"], seconds=seconds)
    model.lines[0] = f"Fitted in {seconds:.1f} s: {model.lines[0]}"
    report = _describe.describe_data(data, origin["source"]).then(model)
    report = report.then(_describe.describe_errors(view, pod))
    return report.then(_describe.wrote(model=args.output, plot=args.plot))
