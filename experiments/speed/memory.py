"""The peak memory of the greedy algorithm on a large grid."""

from collections.abc import Callable, Iterator
from pathlib import Path

import jtr
from experiments._measure import Row, duration, in_new_process
from experiments.speed._data import two_pulses

SIZE, COUNT, ITERATIONS = 8192, 200, 3


def work() -> Callable[[], object]:
    A = two_pulses(SIZE, COUNT)
    return lambda: jtr.transport_reversal(A, ITERATIONS, progress=False).error


def rows(data: Path) -> Iterator[Row]:
    first, warm, peak, *_ = in_new_process(work)
    yield Row(
        f"{ITERATIONS} greedy iterations, pulses, N = {SIZE}, M = {COUNT}",
        duration(first),
        duration(warm),
        "none",
        f"{peak / 1e9:.2f} GB at the peak, for the whole process",
    )
