"""Whether the standard errors of the speeds are the right size."""

import sys
from pathlib import Path

import numpy as np

import jtr
from experiments._messy import CELLS, COUNT
from experiments._report import table

DRAWS, NOISE = 100, 0.2
X, T = np.arange(CELLS)[:, None], np.arange(COUNT)


def pulse(start: float, speed: float) -> np.ndarray:
    return np.exp(-((((X - start - speed * T + CELLS / 2) % CELLS - CELLS / 2) / 4) ** 2))


CASES = {
    "a pulse": (pulse(30, 0.83), [0.83]),
    "a front with open ends, on a level": (300 + np.tanh((X - 30 - 1.17 * T) / 4), [1.17]),
    "two pulses that cross": (pulse(25, 1.21) + 0.6 * pulse(80, -0.67), [-0.67, 1.21]),
}


def estimates(clean: np.ndarray, rank: int, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """The speeds in ascending order and their standard errors, each of shape (rank, draws)."""
    found = []
    for seed in range(draws):
        noise = NOISE * clean.std() * np.random.default_rng(seed).normal(size=clean.shape)
        model = jtr.decompose(clean + noise, rank, progress=False)
        found.append(np.array([model.speeds, model.speed_errors])[:, np.argsort(model.speeds)])
    speeds, errors = np.moveaxis(found, 0, -1)
    return speeds, errors


def run(folder: Path) -> str:
    rows = []
    for name, (clean, true) in CASES.items():
        for speed, found, errors in zip(true, *estimates(clean, len(true), DRAWS), strict=True):
            covered = np.sum(np.abs(found - speed) <= 2 * errors)
            scatter = np.sqrt(np.mean((found - speed) ** 2))
            rows.append((name, speed, f"{scatter:.1e}", f"{np.median(errors):.1e}", covered))
            print(*rows[-1], file=sys.stderr)
    header = "data", "speed", "RMS error", "median standard error", "within two standard errors"
    return (
        "### Standard errors\n\n"
        f"Each case is fitted with {DRAWS} draws of white noise of {NOISE:.0%} of the waves' RMS. "
        f"Errors of the right size would cover the true speed in about {0.95 * DRAWS:.0f} of them."
        f"\n\n{table(header, rows)}"
    )
