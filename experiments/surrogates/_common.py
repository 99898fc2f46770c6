"""What the surrogate experiments share."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jtr
from experiments._report import OUTPUT


def error(values: Any, truth: Any) -> float:
    return float(np.linalg.norm(np.subtract(values, truth)) / np.linalg.norm(truth))


@functools.cache
def burgers_family(folder: Path) -> tuple[dict[str, np.ndarray], jtr.Surrogate]:
    """The nine runs, and a surrogate of the even ones."""
    with np.load(folder / "burgers_family.npz") as file:
        data = dict(file)
    return data, jtr.fit_surrogate(data["u"][::2], data["t"], data["amplitude"][::2])


def panels(count: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(4.8 * count, 3.4), layout="constrained")
    return figure, figure.subplots(1, count)


def save(figure: Figure, name: str) -> None:
    (OUTPUT / "surrogates").mkdir(parents=True, exist_ok=True)
    figure.savefig(OUTPUT / "surrogates" / f"{name}.png", dpi=110)


def compare(axes: Any, title: str, x: np.ndarray, truth: Any, ours: Any, **baselines: Any) -> None:
    axes.plot(x, truth, color="0.75", linewidth=4, label="truth")
    axes.plot(x, ours, label="surrogate")
    for name, values in baselines.items():
        axes.plot(x, values, "--", linewidth=1, label=name)
    axes.set(title=title, xlabel="x", ylabel="u")
    axes.legend(fontsize="small")
