"""One whole greedy iteration against NumPy, and against a compiled kernel's search alone."""

from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import jtr
from experiments._measure import Row, race
from experiments.speed._data import two_pulses

# An exact match must not count as an overshoot, so the baselines allow for rounding as jtr does.
SLACK = 1e-11


def loosened(rows: np.ndarray) -> np.ndarray:
    return rows + SLACK * np.sign(rows) * np.abs(rows).max(-1, keepdims=True)


def numpy_gains(A: np.ndarray, pivot: np.ndarray) -> np.ndarray:
    """What each shift removes from each column's squared norm, by one N×N table a column."""
    rolled = sliding_window_view(np.tile(pivot, 2), len(pivot))[:0:-1].copy()
    gains = []
    for a, scales in zip(loosened(A.T), (rolled @ A).T / (pivot @ pivot), strict=True):
        fitted = scales[:, None] * rolled
        fitted *= fitted * (a - fitted) >= 0
        gains.append(2 * fitted @ a - np.einsum("si,si->s", fitted, fitted))
    return np.array(gains)


@numba.njit(parallel=True, fastmath=True)
def _kernel(doubled: np.ndarray, pivot: np.ndarray, scales: np.ndarray) -> np.ndarray:
    count, size = scales.shape
    gains = np.empty((count, size))
    for j in numba.prange(count):
        for shift in range(size):
            window, scale, total = doubled[j, shift : shift + size], scales[j, shift], 0.0
            for i in range(size):
                c = scale * pivot[i]
                inside = c * (window[i] - c)
                total += inside + c * window[i] if inside >= 0 else 0.0
            gains[j, shift] = total
    return gains


def numba_gains(A: np.ndarray, pivot: np.ndarray) -> np.ndarray:
    """The same table from a vectorised loop on two threads, with the scales from one FFT."""
    numba.set_num_threads(min(2, numba.config.NUMBA_NUM_THREADS))
    rows = np.ascontiguousarray(A.T)
    products = np.fft.irfft(np.fft.rfft(rows) * np.fft.rfft(pivot).conj(), len(pivot))
    return _kernel(np.tile(loosened(rows), 2), pivot, products / (pivot @ pivot))


def compare(name: str, A: np.ndarray, baseline: str, gains: Callable) -> Row:
    pivot, on_device = A[:, np.linalg.norm(A, axis=0).argmax()].copy(), jax.device_put(A)
    result = race(lambda: jtr.transport_reversal(on_device, 1), lambda: gains(A, pivot), 2, 200)
    size, count = A.shape
    shifts = np.asarray(result.ours.shifts[:, 0], int) % size
    shortfall = result.theirs.max(1) - result.theirs[np.arange(count), shifts]
    same = (shortfall <= 1e-9 * (A**2).sum(0)).sum()
    work = f"one greedy iteration, {name}, N = {size}, M = {count}"
    return result.row(work, baseline, f"same optimum in {same} of {count} columns")


def rows(data: Path) -> Iterator[Row]:
    noise = np.random.default_rng(0).normal(size=(4096, 64))
    yield compare("pulses", two_pulses(1024, 200), "NumPy, N×N tables", numpy_gains)
    yield compare("pulses", two_pulses(4096, 64), "Numba, two threads", numba_gains)
    yield compare("Gaussian noise", noise, "Numba, two threads", numba_gains)
    # No bound rules out any shift of these, so this is the worst case.
    yield compare("positive noise", np.abs(noise), "Numba, two threads", numba_gains)
