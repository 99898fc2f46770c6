"""Seeded steady waves as they are measured: on a level, with noise and with gaps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

CELLS, COUNT = 120, 50
KINDS = "pulse", "front", "texture"
LEVELS = 0, 1, 15, 300, 1e4  # in wave heights
NOISES = 0, 0.03, 0.1, 0.2, 0.3  # in units of the waves' RMS about their mean
GAPS = "none", "dead sensors", "scattered"
LEAST_DIFFERENCE = 0.15  # of two speeds, in cells a snapshot


class Messy(NamedTuple):
    values: np.ndarray  # (N, M), NaN where missing
    speeds: np.ndarray
    kinds: tuple[str, ...]
    boundary: str
    level: float
    noise: float
    gaps: str

    @property
    def mask(self) -> np.ndarray | None:
        return None if self.gaps == "none" else ~np.isnan(self.values)


def messy_waves(seed: int) -> Messy:
    """One or two waves, each at 0.5 to 1.5 cells a snapshot in either direction."""
    rng = np.random.default_rng(seed)
    count, periodic = rng.integers(1, 3), rng.random() < 0.5
    speeds = np.zeros(2)
    while np.ptp(speeds) < LEAST_DIFFERENCE:
        speeds = rng.uniform(0.5, 1.5, 2) * rng.choice([-1, 1], 2)
    first = rng.choice(KINDS)
    kinds = (str(first), str(first if rng.random() < 0.6 else rng.choice(KINDS)))[:count]
    cells, steps = np.arange(CELLS)[:, None], np.arange(COUNT)
    waves = np.zeros((CELLS, COUNT))
    for kind, speed, height in zip(kinds, speeds, [1, rng.uniform(0.5, 1)], strict=False):
        midway = rng.uniform(0.15, 0.85) * CELLS
        waves += height * _profile(kind, periodic, rng)(
            cells - midway - speed * (steps - COUNT / 2)
        )

    level, noise, gaps = rng.choice(LEVELS), rng.choice(NOISES), str(rng.choice(GAPS))
    values = level + waves + noise * waves.std() * rng.normal(size=waves.shape)
    if gaps == "dead sensors":
        values[rng.choice(CELLS, rng.integers(1, 9), replace=False)] = np.nan
    elif gaps == "scattered":
        values[rng.random(values.shape) < 0.15] = np.nan
    values = values.astype(rng.choice(["float32", "float64"]))
    boundary = "periodic" if periodic else "open"
    return Messy(values, speeds[:count], kinds, boundary, float(level), float(noise), gaps)


def _profile(kind: str, periodic: bool, rng: np.random.Generator) -> Callable:
    """A wave of height 1, as a function of the distance from its centre."""
    width, sign = rng.uniform(2, 6), rng.choice([-1, 1])
    period = CELLS if periodic else 4 * CELLS
    k = 2 * np.pi * np.arange(1, period // 2) / period
    spectrum = np.exp(-((k * width / 2) ** 2)) * ([1, 1j] @ rng.normal(size=(2, len(k))))

    def profile(z: np.ndarray) -> np.ndarray:
        if kind == "texture":
            return (np.exp(1j * z[..., None] * k) @ spectrum).real / np.linalg.norm(spectrum) / 2
        turns = (-1, 0, 1) if periodic else (0,)
        z = (z + CELLS / 2) % CELLS - CELLS / 2 if periodic else z
        if kind == "pulse":
            return sum(np.exp(-(((z + turn * CELLS) / width) ** 2)) for turn in turns)
        if periodic:  # A ring needs a second front to come back down.
            return (1 + np.tanh(CELLS / (2 * np.pi * width) * np.sin(2 * np.pi * z / CELLS))) / 2
        return (1 + sign * np.tanh(z / width)) / 2

    return profile
