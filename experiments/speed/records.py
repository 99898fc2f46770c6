"""`decompose` on other kinds of record, and `fit_surrogate`, each against a plain `decompose`."""

import functools
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import jtr
from experiments._measure import Row, Usage, duration, in_new_process
from experiments.speed._data import blobs, gauges, two_pulses

GRID, FEW, RUN, SQUARE = (120, 60), (6, 1200), (256, 100), (512, 100)


def _error(A: np.ndarray, rank: int | None, **options: bool) -> float:
    with warnings.catch_warnings(action="ignore", category=jtr.FitWarning):
        return float(jtr.decompose(A, rank, progress=False, **options).error)


def on_gauges(size: int, count: int) -> Callable[[], float]:
    return functools.partial(_error, gauges(size, count), 2)


def on_a_square(size: int, count: int) -> Callable[[], float]:
    return functools.partial(_error, blobs(size, count), 4)


def on_a_run(size: int, count: int) -> Callable[[], float]:
    return functools.partial(_error, two_pulses(size, count), 4)


def with_spikes(size: int, count: int) -> Callable[[], float]:
    A = two_pulses(size, count) + 3 * (np.random.default_rng(0).random((size, count)) < 0.02)
    return functools.partial(_error, A, 4, robust=True)


def surrogate(size: int, count: int) -> Callable[[], float]:
    A, times = two_pulses(size, count), np.linspace(0, 1, count)
    return lambda: float(jtr.fit_surrogate(A, times, rank=4, progress=False).error)


def rows(data: Path) -> Iterator[Row]:
    def row(work: str, ours: Usage, name: str, other: Usage) -> Row:
        return Row(
            work,
            duration(ours.first),
            duration(ours.warm),
            f"{name}: {duration(other.first)}, and {duration(other.warm)} warm",
            f"{ours.first / other.first:.2g}× as long, and {ours.warm / other.warm:.2g}× warm",
        )

    grid, few = (in_new_process(on_gauges, *shape) for shape in (GRID, FEW))
    yield row(
        "`decompose`, rank 2, {} gauges × {}".format(*FEW), few, "{} × {}".format(*GRID), grid
    )
    plain, size = in_new_process(on_a_run, *RUN), "rank 4, {} × {}".format(*RUN)
    robust = in_new_process(with_spikes, *RUN)
    yield row(f"`decompose`, `robust`, 2% spikes, {size}", robust, "without spikes", plain)
    yield row(f"`fit_surrogate`, {size}", in_new_process(surrogate, *RUN), "`decompose`", plain)
    square = in_new_process(on_a_square, *SQUARE)
    yield Row(
        "`decompose`, rank 4, {0} × {0} × {1}".format(*SQUARE),
        duration(square.first),
        duration(square.warm),
        "none",
        f"{square.peak / 1e9:.2f} GB at the peak, for the whole process; error {square.result:.0e}",
    )
