"""`jtr demo`."""

import argparse
import dataclasses
import shlex
from pathlib import Path

from jtr import problems
from jtr._cli._fit import add_output_arguments, choose_outputs, fit_and_write
from jtr._cli._output import Report
from jtr._discovery import decompose
from jtr.plot._view import as_snapshots

ABOUT = "solve a small wave problem and fit it, with no input"
EXAMPLES = """examples:
  jtr demo
  jtr demo burgers -o shocks.jtr"""

# Each has its solver, the name of the field that is fitted, a rank and a title.
_PROBLEMS = {
    "acoustics": (problems.acoustics, "pressure", 2, "a sound pulse that splits in two"),
    "burgers": (problems.burgers, "u", 6, "two humps that steepen into shocks"),
    "outflow": (problems.advection_outflow, "u", 1, "a pulse and a box that leave"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "; ".join(f"{name}: {problem[-1]}" for name, problem in _PROBLEMS.items())
    parser.add_argument(
        "problem",
        nargs="?",
        choices=_PROBLEMS,
        default="acoustics",
        help=f"{about} (default: acoustics)",
    )
    add_output_arguments(parser, "jtr-demo")


def run(args: argparse.Namespace) -> Report:
    choose_outputs(args, Path("jtr-demo.jtr"), [])
    solve, field, rank, title = _PROBLEMS[args.problem]
    data = as_snapshots(solve())  # type: ignore[operator]
    values = data.values[0] if data.fields else data.values
    data = dataclasses.replace(data, values=values, fields=False, names=(field,), units=(None,))
    origin = {"source": title.capitalize(), "method": "decompose"}
    report = fit_and_write(lambda: decompose(values, rank), data, origin, args)
    model = shlex.quote(str(args.output))
    steps = (
        f"jtr plot {model} --kind animation",
        f"jtr predict {model} --times 0:0.5:11",
        "jtr fit YOUR_FILE",
    )
    return report.then(Report({}, ["Next, try", *(f"  {step}" for step in steps)]))
