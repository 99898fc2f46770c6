"""The peak memory of the greedy algorithm on a large grid."""

from collections.abc import Iterator
from pathlib import Path

import jtr
from experiments.speed._data import two_pulses
from experiments.speed._measure import Row, duration, in_new_process

SIZE, COUNT, ITERATIONS, LIMIT = 8192, 200, 3, 1.5e9


def fit() -> jtr.TransportReversal:
    return jtr.transport_reversal(two_pulses(SIZE, COUNT), ITERATIONS, progress=False)


def rows(data: Path) -> Iterator[Row]:
    first, warm, peak = in_new_process(fit)
    yield Row(
        f"{ITERATIONS} greedy iterations, pulses, N = {SIZE}, M = {COUNT}",
        duration(first),
        duration(warm),
        "none",
        f"{peak / 1e9:.2f} GB at the peak, for the whole process",
        f"under {LIMIT / 1e9:g} GB: {'met' if peak < LIMIT else 'missed'}",
    )
