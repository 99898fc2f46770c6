"""The paper's three runs, and what its figures share."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from experiments._report import OUTPUT
from jtr import problems

Row = tuple[object, ...]


def load_runs(folder: Path) -> tuple[dict[str, problems.Solution], str]:
    """PyClaw's runs if the folder exists, else the same problems solved here; and which it was."""
    if not folder.is_dir():
        solved = problems.acoustics(), problems.burgers(), problems.acoustics_two_media()
        names = "acoustics", "burgers", "two media"
        return dict(zip(names, solved, strict=True)), "the solvers in `jtr.problems`"

    def acoustic(name: str) -> problems.Solution:
        with np.load(folder / f"{name}.npz") as file:
            one = np.ones_like(file["x"])
            density, bulk = file.get("density", one), file.get("bulk_modulus", one)
            values = np.stack([file["p"], file["u"]])
            speed = np.sqrt(bulk / density)
            return problems.Solution(file["x"], file["t"], values, speed, density, bulk)

    with np.load(folder / "burgers_two_humps.npz") as file:
        burgers = problems.Solution(file["x"], file["t"], file["u"])
    runs = {
        "acoustics": acoustic("acoustics_homogeneous"),
        "burgers": burgers,
        "two media": acoustic("acoustics_two_media"),
    }
    return runs, "the PyClaw reference files"


def pod(A: np.ndarray, rank: int) -> np.ndarray:
    left = np.linalg.svd(A, full_matrices=False)[0][:, :rank]
    return left @ (left.T @ A)


def rms(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """The paper's L² norm."""
    return np.sqrt(np.mean(np.square(values), axis))


def panels(rows: int, columns: int, **options: object) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(max(4.2 * columns, 8), 2.7 * rows + 0.8), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def save(figure: Figure, number: int, title: str) -> None:
    figure.suptitle(f"Figure {number}. {title}")
    (OUTPUT / "paper").mkdir(parents=True, exist_ok=True)
    figure.savefig(OUTPUT / "paper" / f"figure_{number:02}.png", dpi=110)
