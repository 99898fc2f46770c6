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


def six_modes_paths(count: int) -> np.ndarray:
    """In domain lengths."""
    t = np.linspace(0, 1, count)
    return np.array([0.6 * t, -0.4 * t + 0.05 * np.sin(6 * t)])


def six_modes(size: int, count: int) -> np.ndarray:
    """Two frames of three pulses with their own amplitudes, one on a curved path."""
    t, total = np.linspace(0, 1, count), np.zeros((size, count))
    for f, path in enumerate(six_modes_paths(count)):
        for k in range(3):
            centres = size * (0.1 + 0.17 * f + 0.3 * k + path)
            total += np.cos((2 + 3 * k + f) * t + k) * pulse(size, centres, 0.015 + 0.005 * k)
    return total


def blobs(size: int, count: int) -> np.ndarray:
    """Two frames of two blobs with their own amplitudes on a square, one on a curved path."""
    t, total = np.linspace(0, 1, count), np.zeros((size, size, count))
    paths = (0.5 * t, 0.3 * t), (-0.4 * t, 0.2 * t + 0.05 * np.sin(6 * t))
    for f, path in enumerate(paths):
        for k in range(2):
            starts = 0.1 + 0.3 * f + 0.4 * k, 0.2 + 0.45 * f + 0.25 * k
            x, y = (pulse(size, size * (starts[d] + path[d]), 0.04 + 0.02 * k) for d in range(2))
            total += (np.cos((2 + 3 * k + f) * t + k) * x)[:, None] * y
    return total


def gauges(size: int, count: int) -> np.ndarray:
    """Two pulses that go opposite ways round a ring of gauges, with 5% noise."""
    t, width = np.arange(count), 1.5 / size
    waves = pulse(size, 0.31 * t, width) + 0.6 * np.cos(t / 17) * pulse(size, -0.47 * t, width)
    return waves + 0.05 * waves.std() * np.random.default_rng(0).normal(size=waves.shape)
