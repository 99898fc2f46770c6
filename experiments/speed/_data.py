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


def six_modes(size: int, count: int) -> np.ndarray:
    """Two frames of three pulses with their own amplitudes, one on a curved path."""
    t, total = np.linspace(0, 1, count), np.zeros((size, count))
    for f, path in enumerate((0.6 * t, -0.4 * t + 0.05 * np.sin(6 * t))):
        for k in range(3):
            centres = size * (0.1 + 0.17 * f + 0.3 * k + path)
            total += np.cos((2 + 3 * k + f) * t + k) * pulse(size, centres, 0.015 + 0.005 * k)
    return total
