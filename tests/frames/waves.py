"""Waves from formulas. Most tests share one shape, so that they share compiled code."""

import numpy as np

SIZE, COUNT = 96, 40
STEPS = np.arange(COUNT)
PATHS = np.stack([1.3 * STEPS, -0.8 * STEPS + 2 * np.sin(STEPS / 8)])


def pulse(centres, width=3.0, size=SIZE):
    offsets = (np.arange(size)[:, None] - centres + size / 2) % size - size / 2
    return np.exp(-((offsets / width) ** 2))


def frames():
    """Of rank 2 and 1. They cross, and one amplitude changes sign."""
    first = (1 + 0.3 * np.sin(STEPS / 5)) * pulse(20 + PATHS[0])
    first += 0.6 * np.cos(STEPS / 7) * pulse(5 + PATHS[0], 4.0)
    return first, 0.8 * np.exp(-STEPS / 60) * pulse(65 + PATHS[1], 3.5)


def crossing():
    return sum(frames())


def three_solitons(count, step):
    """They go one way and part slowly, so long waves can cancel between their frames."""
    speeds, x = np.array([1.5, 1, 0.5]), np.arange(512)[:, None] * 60 / 512 - 30
    travels = np.outer(speeds, step * np.arange(count))
    waves = zip(speeds, [10, -8, -25], travels, strict=True)
    A = sum(c / 2 / np.cosh(c**0.5 / 2 * ((x - x0 - s + 30) % 60 - 30)) ** 2 for c, x0, s in waves)
    return A, travels * 512 / 60


def error(model, A):
    return np.linalg.norm(A - model.reconstruct()) / np.linalg.norm(A)


def pod_error(A, rank):
    values = np.linalg.svd(A.reshape(-1, A.shape[-1]), compute_uv=False)
    return np.linalg.norm(values[rank:]) / np.linalg.norm(values)
