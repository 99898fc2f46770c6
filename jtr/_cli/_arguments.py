"""The parser, and the kinds of value that options take."""

import argparse
import math
import re
import sys
from typing import Any, NoReturn

import numpy as np

from jtr._cli._output import say

_MOST_TIMES = 10_000_000


class UsageError(ValueError):
    """Arguments that do not go together."""


class Parser(argparse.ArgumentParser):
    """Errors take one line, and a value may start with a minus sign."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=layout, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        say(f"{self.prog}: error: {message} (see {self.prog} --help)", sys.stderr)
        raise SystemExit(2)


def _refuse(text: str, wanted: str) -> NoReturn:
    raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")


def numbers(text: str) -> list[float]:
    try:
        values = [float(word) for word in text.split(",")]
    except ValueError:
        _refuse(text, "a number, or several with commas between them")
    return values if all(map(math.isfinite, values)) else _refuse(text, "finite")


def positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    return value if 0 < value < math.inf else _refuse(text, "a positive number")


def fraction(text: str) -> float:
    value = positive(text)
    return value if value < 1 else _refuse(text, "a relative error below 1, such as 0.01")


def ranks(text: str) -> int | tuple[int, ...] | str:
    if text == "auto":
        return text
    if not re.fullmatch(r"0*[1-9][0-9]*(,0*[1-9][0-9]*)*", text):
        _refuse(text, "a positive whole number, one for each frame such as 4,2, or auto")
    return tuple(map(int, text.split(","))) if "," in text else int(text)


def times(text: str) -> list[float]:
    """`0.1,0.25` or `START:STOP:COUNT`, both ends included."""
    if ":" not in text:
        return numbers(text)
    match = re.fullmatch(r"([^:,]+):([^:,]+):([0-9]+)", text)
    if match is None or not 1 <= int(match[3]) <= _MOST_TIMES:
        _refuse(text, f"START:STOP:COUNT with a whole COUNT from 1 to {_MOST_TIMES:,}")
    return np.linspace(*numbers(match[1]), *numbers(match[2]), int(match[3])).tolist()  # type: ignore[call-overload]
