"""How often random bodies that stretch and turn are found."""

import sys
from pathlib import Path

import numpy as np

import jtr
from experiments._report import table

SEEDS = range(7000, 7030)
SOLVED = 1e-2
GRID, COUNT = (80, 72), 24


def random_bodies(seed: int) -> tuple[np.ndarray, int]:
    """Snapshots of one or two bodies on a periodic plane, and their number."""
    random, count = np.random.default_rng(seed), 1 + seed % 2
    s, places = np.linspace(0, 1, COUNT), np.indices(GRID, float)[..., None]
    sizes, total = np.reshape(GRID, (2, 1, 1, 1)), 0
    for _ in range(count):
        start, travel = random.uniform(0, GRID), random.uniform(-30, 30, 2)
        centre = (
            start[:, None]
            + np.outer(travel, s)
            + np.outer(random.normal(0, 2, 2), np.sin(np.pi * s))
        )
        x, y = (places - centre[:, None, None] + sizes / 2) % sizes - sizes / 2
        angle = (
            random.uniform(0, 2 * np.pi) + random.uniform(-4, 4) * s + random.normal(0, 0.3) * s**2
        )
        growth = random.uniform(-0.4, 0.4) + random.uniform(-0.15, 0.15, 2)
        along = (np.cos(angle) * x + np.sin(angle) * y) / np.exp(growth[0] * (s - 0.5))
        across = (np.cos(angle) * y - np.sin(angle) * x) / np.exp(growth[1] * (s - 0.5))
        amplitude = random.uniform(0.6, 1.4) * (1 + random.uniform(-0.3, 0.3) * np.sin(3 * s))
        for _ in range(3):
            (p, q), (a, b) = random.uniform(-6, 6, 2), random.uniform(2.2, 3.5, 2)
            hump = np.exp(-(((along - p) / a) ** 2 + ((across - q) / b) ** 2) / 2)
            total = total + amplitude * random.uniform(0.5, 1) * hump
    return np.asarray(total), count


def run(folder: Path) -> str:
    results = []
    for seed in SEEDS:
        A, count = random_bodies(seed)
        model = jtr.decompose(A, count, motion="auto", progress=False)
        error = np.linalg.norm(A - model.reconstruct()) / np.linalg.norm(A)
        print(f"seed {seed}, {count} bodies: {error:.1e}", file=sys.stderr)
        results.append((count, error))
    counts, errors = map(np.array, zip(*results, strict=True))
    groups = {"1": counts == 1, "2": counts == 2, "all": counts > 0}
    rows = [
        (
            name,
            own.sum(),
            (errors[own] <= SOLVED).sum(),
            *(f"{f(errors[own]):.0e}" for f in (np.median, np.max)),
        )
        for name, own in groups.items()
    ]
    return (
        "### Random bodies\n\n"
        f"Each body is three humps on a periodic grid of {GRID[0]} × {GRID[1]} cells. Over {COUNT} "
        "snapshots it travels up to 30 cells along each axis on a curved path, turns by up to four "
        "radians, and grows or shrinks by up to 70% along each of its own axes. Two may pass "
        "through each other. Only the rank is given.\n\n"
        + table(("bodies", "cases", f"solved to {SOLVED:g}", "median error", "worst error"), rows)
    )
