"""The state of one call of `read_snapshots`: its size limit, its notes and its errors."""

import errno
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np


def printable(text: str) -> str:
    """`text` on one line, with control characters spelled out, since files supply part of it."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def listing(items: Iterable[object], most: int = 12) -> str:
    """The items separated by commas, cut short after `most`."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


class ReadError(ValueError):
    """A source that cannot be read as snapshots, or not without a choice by the user."""

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))


class SeveralArraysError(ReadError):
    """A source in which each of the arrays called `names` could be the data."""

    def __init__(self, message: str, names: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.names = tuple(names)


def lacking(what: str, package: str, extra: str) -> ReadError:
    """The error for a file that needs one of jtr's extras."""
    return ReadError(f'{what} needs {package}; run `pip install ".[{extra}]"` in a clone of jtr')


@contextmanager
def damage(verdict: str = "the file is truncated or damaged") -> Iterator[None]:
    """Turn a failure into a `ReadError`. File libraries answer damage with every exception."""
    try:
        with np.errstate(all="ignore"):  # Values that are not finite are reported as missing.
            yield
    except ReadError:
        raise
    except MemoryError as error:
        raise ReadError("declares more data than fits in memory") from error
    except BlockingIOError as error:
        raise ReadError("is locked by a program that is still writing it") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise ReadError(os.strerror(error.errno or 0).lower()) from error
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise ReadError(f"{verdict} ({detail})") from error


@contextmanager
def blame(source: object, verdict: str = "the file is truncated or damaged") -> Iterator[None]:
    """Turn any failure into a `ReadError` that starts with the name of `source`."""
    try:
        with damage(verdict):
            yield
    except ReadError as error:
        error.args = (printable(f"{source}: {error}"),)
        raise


UNEXPECTED = "jtr cannot make sense of its layout"  # The verdict on a file that did open.


@dataclass
class Reading:
    """What a reader needs besides the path. The last five fields concern delimited text."""

    max_bytes: float
    used_bytes: int = 0
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    one_snapshot: bool = False  # The file is one of a series.
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    coordinate_column: bool | None = None
    skip_lines: int = 0

    def note(self, sentence: str) -> None:
        """Tell the user of a decision or a change, once."""
        sentence = printable(sentence)
        if sentence not in self.notes:
            self.notes.append(sentence)

    def text_options(self) -> list[str]:
        """The options for delimited text that the user set."""
        keywords = "delimiter", "decimal", "header", "coordinate_column", "skip_lines"
        return [key for key in keywords if getattr(self, key) != getattr(Reading, key)]

    def refuse_text_options(self) -> None:
        """Refuse an option that would have no effect, as the source is not delimited text."""
        for keyword in self.text_options():
            raise ReadError(f"{keyword} applies only to delimited text")

    def check(self, what: str, size: int) -> None:
        """Refuse `size` bytes of working space if they alone pass the limit."""
        if size > self.max_bytes:
            raise ReadError(
                f"{what} needs {size:,} bytes, over the limit of {math.floor(self.max_bytes):,}; "
                f"if that is expected, raise it, for example max_bytes={2 * size}"
            )

    def claim(self, what: str, size: int) -> None:
        """Count `size` bytes that are about to be loaded towards the limit."""
        self.used_bytes += size
        self.check(what if self.used_bytes == size else f"reading up to {what}", self.used_bytes)
