"""Timing jtr against a baseline, peak memory, and the rows of the table."""

import ctypes
import gc
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from experiments._report import ROOT


class Row(NamedTuple):
    work: str
    first_call: str
    warm: str
    baseline: str
    result: str


HEADER = tuple(name.replace("_", " ") for name in Row._fields)


class Race(NamedTuple):
    """Seconds for jtr's first call, for a warm one and for a warm baseline, and their results."""

    first: float
    warm: float
    baseline: float
    ours: Any
    theirs: Any

    def row(self, work: str, baseline: str, note: str = "") -> Row:
        speedup = self.baseline / self.warm
        return Row(
            work,
            duration(self.first),
            duration(self.warm),
            f"{baseline}: {duration(self.baseline)}",
            _ratio(speedup) + (f"; {note}" if note else ""),
        )


def race(
    ours: Callable[[], Any], theirs: Callable[[], Any], seconds: float = 4, run_up: int = 0
) -> Race:
    """Call each once, then in turn for about `seconds` and at least three times.

    Each timed call comes after untimed ones for `run_up` milliseconds, in which the other side's
    idle threads stop spinning.
    """

    def turn(function: Callable[[], Any]) -> float:
        end = time.perf_counter() + run_up / 1e3
        while time.perf_counter() < end:
            timed(function)
        return timed(function)[0]

    jax.clear_caches()
    (first, result), (_, reference) = timed(ours), timed(theirs)
    rounds: list[tuple[float, float]] = []
    while len(rounds) < 3 or np.sum(rounds) < seconds:
        rounds.append((turn(ours), turn(theirs)))
    warm, baseline = map(statistics.median, zip(*rounds, strict=True))
    return Race(first, warm, baseline, result, reference)


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return time.perf_counter() - start, result


class Usage(NamedTuple):
    first: float  # seconds
    warm: float
    peak: float  # resident bytes of the whole process
    working: float  # what the second call adds to them, at its own peak
    result: float


def in_new_process(prepare: Callable[..., Callable[[], Any]], *arguments: int) -> Usage:
    """Two calls of the work that a module's function returns. The work returns a number."""
    program = (
        "from experiments._measure import _print_usage\n"
        f"from {prepare.__module__} import {prepare.__name__} as prepare\n"
        f"_print_usage(prepare, {arguments!r})"
    )
    output = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
    return Usage(*map(float, output.splitlines()[-1].split()))


def _print_usage(prepare: Callable[..., Callable[[], Any]], arguments: tuple[int, ...]) -> None:
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    work = prepare(*arguments)
    first, first_peak = timed(work)[0], peak_bytes()
    idle = _reset_peak()
    (warm, result), peak = timed(work), peak_bytes()
    print(first, warm, max(first_peak, peak), peak - idle, float(result))


def _reset_peak() -> int:
    """Hand free memory back and forget the peak. Elsewhere than on Linux, all memory counts."""
    if platform.libc_ver()[0] != "glibc":
        return 0
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    return peak_bytes()


def peak_bytes() -> int:
    """The most memory that this process has held."""
    if sys.platform == "linux":
        # Here `getrusage` would also count what the parent process held when it started this one.
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmHWM"))
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def _ratio(speedup: float) -> str:
    return f"{speedup:.3g}× as fast" if speedup >= 1 else f"{1 / speedup:.3g}× as slow"
