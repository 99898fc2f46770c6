"""Outliers that are not marked, and ranks that are not given."""

from pathlib import Path

import numpy as np

import jtr
from experiments._report import table
from experiments.frames.reference import describe

NOISE_DRAWS = 10


def with_noise(A: np.ndarray, seed: int) -> np.ndarray:
    return A + 0.1 * np.sqrt(np.mean(A**2)) * np.random.default_rng(seed).normal(size=A.shape)


def run(folder: Path) -> str:
    def row(name: str, model: jtr.Decomposition, A: np.ndarray, clean: np.ndarray) -> tuple:
        left = np.linalg.svd(A, full_matrices=False)[0][:, : model.rank]
        fits = model.reconstruct(), left @ (left.T @ A)
        ours, pod = (np.linalg.norm(clean - fit) / np.linalg.norm(clean) for fit in fits)
        return name, describe(model), f"{ours:.2g}", f"{pod:.2g}"

    with np.load(folder / "frames_spiked.npz") as file:
        spiked, clean = file["u"], file["clean"]
    robust = jtr.decompose(spiked, 3, robust=True, progress=False)
    rows = [row("frames_spiked, rank 3, `robust=True`", robust, spiked, clean)]
    bad, aside = spiked != clean, np.asarray(robust.outliers)

    with np.load(folder / "frames_multirank.npz") as file:
        noisy = with_noise(clean := file["u"], 0)
    model = jtr.decompose(noisy, progress=False)
    rows.append(row("frames_multirank, noise of 10% of its RMS, no rank", model, noisy, clean))

    noises = np.random.default_rng(0).normal(size=(NOISE_DRAWS, 120, 50))
    models = [jtr.decompose(noise, progress=False) for noise in noises]
    moving = sum(bool(np.asarray(model.speeds).any()) for model in models)
    told = sum(model.verdicts == ("noise",) for model in models)
    header = "data", "frames: rank at cells a snapshot", "jtr", "POD"
    return (
        "### Outliers, and no rank given\n\n"
        "The errors are relative to the clean field, and POD has the same rank.\n\n"
        f"{table(header, rows)}\n\n"
        f"Of the {bad.sum():,} overwritten entries in frames_spiked, {(bad & aside).sum():,} are "
        f"set aside, along with {(aside & ~bad).sum():,} others. In {NOISE_DRAWS} draws of pure "
        f"noise on 120 × 50 entries with no rank given, {moving} models have a moving frame, and "
        f'{told} are one frame with the verdict "noise".'
    )
