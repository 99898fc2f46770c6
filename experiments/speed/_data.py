"""Synthetic snapshots for the benchmarks."""

import numpy as np


def pulse(size: int, centres: np.ndarray, width: float) -> np.ndarray:
    """Periodic Gaussians, one a column. `centres` are in cells, `width` in domain lengths."""
    offsets = (np.arange(size)[:, None] - centres + size / 2) % size - size / 2
    return np.exp(-((offsets / (width * size)) ** 2))


def two_pulses(size: int, count: int) -> np.ndarray:
    """Two pulses that cross, while one decays and the other widens."""
    t = np.linspace(0, 1, count)
    decaying = np.exp(-t) * pulse(size, size * (0.2 + 0.6 * t), 0.02)
    return decaying + 0.6 * pulse(size, size * (0.7 - 0.4 * t), 0.01 * (1 + t))
