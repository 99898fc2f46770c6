"""The commands' common frame: parsing, float64, warnings, errors and exit codes."""

import argparse
import contextlib
import importlib.metadata
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import jax

from jtr._cli import _demo, _fit, _info, _plot, _predict, _reconstruct
from jtr._cli._arguments import Parser, UsageError
from jtr._cli._cache import keep_compilation_cache
from jtr._cli._output import as_json, say
from jtr._cli._reader import with_flags

_COMMANDS = _demo, _fit, _info, _reconstruct, _predict, _plot
_EXPECTED = ValueError, OSError, MemoryError, ImportError

_EPILOG = """Start with `jtr demo`, then `jtr fit FILE`. Each command has its own --help.

exit codes: 0 done, 1 failed, 2 wrong arguments, 130 interrupted, 143 terminated"""


def build_parser() -> Parser:
    parser = Parser(
        prog="jtr",
        description="Find the travelling waves in snapshots, and model them.",
        epilog=_EPILOG,
    )
    version = "unknown"
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        version = importlib.metadata.version("jtr")
    parser.add_argument("--version", action="version", version=f"jtr {version}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for module in _COMMANDS:
        name, about = module.__name__.rpartition("._")[2], module.ABOUT
        sentence = f"{about[0].upper()}{about[1:]}."
        command = commands.add_parser(
            name, help=about, description=sentence, epilog=module.EXAMPLES
        )
        command.add_argument("--json", action="store_true", help="print one JSON object, not text")
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
        module.add_arguments(command)
        command.set_defaults(run=module.run, command=command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    parser = build_parser()
    try:
        args, extra = parser.parse_known_args(argv)
        if extra:
            getattr(args, "command", parser).error(f"unrecognized arguments: {' '.join(extra)}")
    except SystemExit as stop:
        return int(stop.code or 0)
    if "run" not in args:
        parser.print_help(sys.stderr)
        return 2
    try:
        return _run(args)
    except KeyboardInterrupt:
        say("jtr: interrupted", sys.stderr)
        return 130
    except BrokenPipeError:
        # Python flushes standard output once more as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if args.traceback:
            raise
        say(f"{args.command.prog}: error: {_explain(error)}", sys.stderr)
        return 2 if isinstance(error, UsageError) else 1


def _run(args: argparse.Namespace) -> int:
    jax.config.update("jax_enable_x64", True)
    keep_compilation_cache()
    with _warnings_as_lines() as warned:
        report = args.run(args)
    if args.json:
        print(as_json(report.facts | {"warnings": warned}))
    else:
        for line in report.lines:
            say(line, sys.stdout)
    sys.stdout.flush()
    return 0


@contextlib.contextmanager
def _warnings_as_lines() -> Iterator[list[str]]:
    warned: list[str] = []

    def show(message: Warning | str, *place: Any, **more: Any) -> None:
        if (text := with_flags(" ".join(str(message).split()))) not in warned:
            warned.append(text)
            say(f"jtr: warning: {text}", sys.stderr)

    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("always", UserWarning)
        warnings.filterwarnings("ignore", ".*(persistent compilation cache|missing from font)")
        warnings.showwarning = show
        yield warned


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror[0].lower()}{error.strerror[1:]}"
    text = " ".join(str(error).splitlines())
    if isinstance(error, _EXPECTED):
        return text or "there is not enough memory" * isinstance(error, MemoryError) or repr(error)
    return f"{type(error).__name__}: {text[:300]} (--traceback shows where)"
