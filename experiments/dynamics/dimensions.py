"""The error against the dimension."""

import io

import jax
import matplotlib.figure
import numpy as np

from experiments._palette import with_palette
from experiments._report import ROOT, table
from experiments.dynamics.baselines import baseline
from experiments.dynamics.cases import BEATING, HUMP, INFLOW, LEARNT, WATER, WIND, Case, number

SWEEPS = {
    HUMP: (3, 5, 7, 10, 14),
    INFLOW: (4, 7, 10, 14),
    WIND: (3, 5, 7, 10),
    WATER: (9, 13, 17),
    BEATING: (4, 6, 8, 12),
    LEARNT["beating"]: (4, 6, 8),
    LEARNT["hump"]: (5, 7, 10, 14),
    LEARNT["wind"]: (3, 5, 10),
}


def errors(case: Case, dimension: int) -> tuple[float, float]:
    """That of jtr, and that of the baseline."""
    model = case.model(dimension)
    found = case.error(model.decode(case.solve(model).states)), baseline(case, dimension)
    print(case.title, dimension, *map(number, found), flush=True)
    jax.clear_caches()
    return found


def run() -> str:
    figure, rows = matplotlib.figure.Figure((13, 6), layout="constrained"), []
    for ax, (case, sizes) in zip(figure.subplots(2, 4).flat, SWEEPS.items(), strict=True):
        ours, theirs = np.transpose([errors(case, size) for size in sizes])
        ax.semilogy(sizes, ours, "o-", label="jtr")
        ax.semilogy(sizes, theirs, "s--", label="opinf" if case.inferred else "POD-Galerkin")
        ax.set(xlabel="dimension", ylabel="relative error", xticks=sizes)
        ax.set_title(case.title, fontsize="medium")
        ax.legend()
        listed = "; ".join(
            f"{size}: {number(error)}" for size, error in zip(sizes, ours, strict=True)
        )
        rows.append([case.title, listed, f"{(ours / np.minimum.accumulate(ours)).max():.2f}"])
    figure.savefig(picture := io.BytesIO(), dpi=80)
    (ROOT / "docs" / "dimensions.png").write_bytes(with_palette(picture.getvalue()))
    header = "case", "error at each dimension", "most over that of a smaller dimension"
    return f"""### More modes

![The error of each benchmark against the dimension, beside its baseline](dimensions.png)

{table(header, rows)}"""
