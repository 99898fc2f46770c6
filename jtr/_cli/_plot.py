"""`jtr plot`."""

import argparse
import inspect
from pathlib import Path
from typing import Any

from jtr import plot
from jtr._cli import _models, _pictures
from jtr._cli._arguments import UsageError
from jtr._cli._describe import wrote
from jtr._cli._output import Report, check_outputs, default_name
from jtr._cli._reader import add_reader_arguments, read, reader_options
from jtr._read import Snapshots
from jtr._storage import Saved

ABOUT = "draw or animate a model"
EXAMPLES = """examples:
  jtr plot run.jtr --data run.mat
  jtr plot run.jtr --kind modes -o modes.pdf
  jtr plot run.jtr -o waves.gif"""

_KINDS = [
    "summary",
    *(name for name in plot.__all__ if name not in ("summary", "orbit", "trajectory")),
]
_NEED_DATA = "residual", "errors"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL [--kind KIND] [--data FILE ...] [-o PICTURE] [options]"
    _models.add_model_argument(parser)
    add = parser.add_argument
    about = f"{', '.join(_KINDS)} (default: summary, or animation if --output is one)"
    add("-k", "--kind", choices=_KINDS, metavar="KIND", help=about)
    about = "a .png, .pdf, .svg or .jpg; or a .gif, .html or .mp4 (default: NAME-KIND.png or .gif)"
    add("-o", "--output", type=Path, metavar="PICTURE", help=about)
    about = "the data that was fitted, for the residual and POD; read as `jtr fit` read it"
    add("-d", "--data", nargs="+", default=[], metavar="FILE", help=about)
    add("--field", help="which field to show, by name or number (default: the first)")
    add("--show", choices=["real", "imag", "abs"], help="of complex values (default: abs)")
    add("--snapshot", type=int, metavar="J", help="which one to show, from 0 (default: the middle)")
    add_reader_arguments(parser)


def run(args: argparse.Namespace) -> Report:
    moving = args.output is not None and args.output.suffix.lower() in _pictures.FILMS
    kind = args.kind or ("animation" if moving else "summary")
    endings = _pictures.FILMS if kind == "animation" else _pictures.STILLS
    output = args.output or default_name(args.model, f"-{kind}{endings[0]}")
    if kind in _NEED_DATA and not args.data:
        raise UsageError(f"--kind {kind} needs the data that was fitted; give it with --data")
    if reader_options(args) and not args.data:
        raise UsageError("options for reading go only with --data")
    check_outputs({"--output": output}, [args.model, *args.data])
    _pictures.check_picture_name(output, endings)
    saved = _models.load_fit(args.model)
    _models.check_not_fitted(output, saved)
    data = _data(args, saved)
    accepted = inspect.signature(draw := getattr(plot, kind)).parameters
    keywords = _choices(args, data, kind, accepted)
    keywords |= {"data": data} if "data" in accepted else {}
    figure = _pictures.new_figure(None if kind == "summary" else "constrained")
    if kind == "summary":
        keywords |= {"figure": figure, "title": (saved.origin or {}).get("source")}
    else:
        keywords |= {"ax": figure.add_subplot()} if "ax" in accepted else {"axes": figure}
    drawn = draw(model=saved.model, **keywords)
    if kind == "animation":
        _pictures.save_animation(drawn, output)
    else:
        _pictures.save_figure(figure, output)
    return Report({"plot": kind}, []).then(wrote(plot=output))


def _data(args: argparse.Namespace, saved: Saved) -> Snapshots:
    if not args.data:
        return _models.coordinates(saved)
    return read(args.data, (saved.origin or {}).get("reading", {}) | reader_options(args))


def _choices(args: argparse.Namespace, data: Snapshots, kind: str, accepted: Any) -> dict[str, Any]:
    field = args.field
    if field is not None and field not in data.names and field.isdecimal():
        field = int(field)
    given = [("--field", "field", field), ("--show", "part", args.show)]
    given.append(("--snapshot", "snapshot", args.snapshot))
    for flag, keyword, value in given:
        if value is not None and keyword not in accepted:
            raise UsageError(f"{flag} does not go with --kind {kind}")
    return {keyword: value for _, keyword, value in given if value is not None}
