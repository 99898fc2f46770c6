"""The reference data, with default settings and only the rank given."""

import functools
import re
import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

import jtr
from experiments._measure import duration, peak_bytes, timed
from experiments._report import OUTPUT, table
from experiments.frames.cases import CASES

HEADER = (
    *("data", "rank", "POD", "jtr", "frames: rank at cells a snapshot", "ends"),
    *("stored values", "POD at equal storage", "first call", "warm"),
)
LARGEST = "Melbourne radar, 2D"


def pod_errors(A: np.ndarray) -> np.ndarray:
    """The relative error at rank 0, 1, 2, …, up to 0 at full rank."""
    energies = np.linalg.svd(A.reshape(-1, A.shape[-1]), compute_uv=False) ** 2
    return np.sqrt(np.append(np.cumsum(energies[::-1])[::-1], 0) / energies.sum())


def describe(model: jtr.Decomposition) -> str:
    speeds = np.asarray(model.speeds).reshape(len(model.frames), -1).round(6) + 0.0
    texts = (", ".join(f"{v:.3g}" for v in speed) for speed in speeds)
    return "; ".join(
        f"{rank} at {text}" + f" ({verdict})" * (verdict != "sound")
        for rank, text, verdict in zip(model.ranks, texts, model.verdicts, strict=True)
    )


def row(name: str, folder: Path) -> tuple:
    case = CASES[name]
    A = case.values(folder)
    fit = functools.partial(jtr.decompose, A, case.rank, progress=False)
    jax.clear_caches()
    (first, _), (warm, model) = timed(fit), timed(fit)
    error = np.linalg.norm(A - model.reconstruct()) / np.linalg.norm(A)
    pod = pod_errors(A)
    equal = min(-(-model.stored_values // (A[..., 0].size + A.shape[-1])), len(pod) - 1)
    (OUTPUT / "frames").mkdir(parents=True, exist_ok=True)
    figure = jtr.plot.summary(model, A)
    figure.savefig(OUTPUT / "frames" / f"{re.sub(r'[ ,]+', '_', name)}.png")
    plt.close(figure)
    print(f"measured {name}: {error:.4g} in {duration(warm)}", file=sys.stderr)
    return (
        *(name, case.rank, f"{pod[case.rank]:.2g}", f"{error:.3g}"),
        *(describe(model), model.boundary, f"{model.stored_values:,}"),
        *(f"{pod[equal]:.2g} (rank {equal})", duration(first), duration(warm)),
    )


def run(folder: Path) -> str:
    largest, peak = row(LARGEST, folder), peak_bytes()
    rows = [largest if name == LARGEST else row(name, folder) for name in CASES]
    return (
        "## Finding frames\n\n"
        "`python -m experiments.frames` measures all of this section in float64, and draws into "
        "`experiments/output/frames/`. `decompose` gets the data and the rank, which counts the "
        "modes of all frames. Errors are relative. POD's rank at equal storage is rounded up, and "
        "a first call includes compilation. A frame that is not sound has its "
        "[verdict](measurements.md#speeds-and-verdicts) in brackets.\n\n"
        f"{table(HEADER, rows)}\n\n"
        f"For the radar, the whole process peaks at {peak / 1e9:.1f} GB, with the picture."
    )
