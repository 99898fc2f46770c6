"""Seeded travelling waves from formulas, whose frames and ranks are known."""

from typing import NamedTuple

import numpy as np


class Waves(NamedTuple):
    values: np.ndarray  # (N, M)
    shifts: np.ndarray  # (frames, M)
    ranks: tuple[int, ...]


def random_waves(seed: int, shape: tuple[int, int] | None = None) -> Waves:
    """One to three frames of one to three pulses, at most six in all, on a periodic grid.

    Each pulse has its own amplitude, which changes sign for about half of them. Two paths in three
    are curved, and most cross. The default shape is drawn too, and is often odd.
    """
    rng = np.random.default_rng(seed)
    drawn = (161, 200, 255)[rng.integers(3)], (75, 100)[rng.integers(2)]
    cells, count = shape or drawn
    frames = rng.integers(1, 4)
    while sum(ranks := tuple(rng.integers(1, 4, frames).tolist())) > 6:
        pass
    x, t = np.arange(cells)[:, None] / cells, np.linspace(0, 1, count)
    speeds = rng.permutation([-0.9, -0.45, 0.0, 0.45, 0.9]) + rng.uniform(-0.12, 0.12, 5)
    values, paths = np.zeros((cells, count)), []
    for rank, speed in zip(ranks, speeds, strict=False):
        swing = rng.uniform(0.03, 0.12) * np.sin(rng.uniform(3, 10) * t + rng.uniform(0, 7))
        path = speed * t + rng.choice([0 * t, swing, rng.uniform(-0.4, 0.4) * t**2])
        for mode in range(rank):
            width = rng.uniform(0.015, 0.035)
            z = ((x - rng.uniform() - path + 0.5) % 1 - 0.5) / width
            pulse = np.exp(-(z**2)) * (1, 2 * z, np.cos(2 * z))[rng.choice(3, p=[0.6, 0.2, 0.2])]
            wave = np.cos(rng.uniform(2, 6) * (mode + 1) * t + rng.uniform(0, 7))
            amplitude = wave if rng.random() < 0.5 else 1 + 0.5 * wave
            values += rng.uniform(0.4, 1) * amplitude * pulse
        paths.append(cells * path)
    return Waves(values, np.array(paths), ranks)
