"""How the time and memory of `decompose` grow with the grid and with the snapshots."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jtr
from experiments._measure import Row, Usage, duration, in_new_process
from experiments._palette import with_palette
from experiments._report import ROOT
from experiments.speed._data import six_modes

BASE, LARGEST = (1024, 200), (16384, 2000)
FACTORS = 1, 2, 5, 10


def work(size: int, count: int) -> functools.partial:
    return functools.partial(_error, six_modes(size, count))


def _error(A: np.ndarray) -> float:
    return float(jtr.decompose(A, 6, progress=False).error)


def rows(data: Path) -> Iterator[Row]:
    base, curves = in_new_process(work, *BASE), {}
    for axis, name in enumerate("NM"):
        shapes = [np.where(np.arange(2) == axis, f, 1) * BASE for f in FACTORS[1:]]
        curves[name] = [base, *(in_new_process(work, *shape.tolist()) for shape in shapes)]
        last = curves[name][-1]
        time, memory = last.warm / base.warm, last.working / base.working
        yield Row(
            f"`decompose`, rank 6, {FACTORS[-1]} times the {name}",
            duration(last.first),
            duration(last.warm),
            f"N = {BASE[0]}, M = {BASE[1]}: {duration(base.warm)}",
            f"{time:.2g}× the time, {memory:.2g}× the working memory; error {last.result:.0e}",
        )
    draw(curves)
    large = in_new_process(work, *LARGEST)
    yield Row(
        f"`decompose`, rank 6, N = {LARGEST[0]}, M = {LARGEST[1]}",
        duration(large.first),
        duration(large.warm),
        "none",
        f"{large.peak / 1e9:.2f} GB at the peak, for the whole process; error {large.result:.0e}",
    )


def draw(curves: dict[str, list[Usage]]) -> None:
    figure = Figure(figsize=(8, 3), layout="constrained")
    panels = ("warm", "warm time (s)", 1), ("working", "working memory (MB)", 1e-6)
    for axes, (field, label, unit) in zip(figure.subplots(1, 2), panels, strict=True):
        for name, curve in curves.items():
            values = [unit * getattr(usage, field) for usage in curve]
            axes.loglog(FACTORS, values, "o-", label=f"larger {name}")
        axes.loglog(FACTORS, values[0] * np.array(FACTORS), ":", color="0.5", label="linear")
        axes.set(xlabel=f"multiple of N = {BASE[0]} or M = {BASE[1]}", ylabel=label)
        axes.set_xticks(FACTORS, map(str, FACTORS))
        axes.set_xticks([], minor=True)
        axes.legend()
    path = ROOT / "docs" / "growth.png"
    figure.savefig(path, dpi=100)
    path.write_bytes(with_palette(path.read_bytes()))
