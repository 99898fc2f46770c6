"""`find_shifts` against scikit-image, and `transport` against a copy."""

from collections.abc import Iterator
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from skimage.registration import phase_cross_correlation

import jtr
from experiments._measure import Row, race
from experiments.speed._data import pulse

SIZE, COUNT = 4096, 1000


def registered(A: np.ndarray, pivot: np.ndarray) -> np.ndarray:
    """Plain cross-correlation: the default whitening is far less accurate on smooth data."""
    options = {"upsample_factor": 100, "normalization": None}
    return np.array([phase_cross_correlation(a, pivot, **options)[0][0] for a in A.T])


def rows(data: Path) -> Iterator[Row]:
    true = np.random.default_rng(0).uniform(-SIZE / 2, SIZE / 2, COUNT)
    A, pivot = pulse(SIZE, true, 0.01), pulse(SIZE, np.zeros(1), 0.01)[:, 0]
    on_device, nu, shape = jnp.asarray(A), jnp.asarray(true), f"N = {SIZE}, M = {COUNT}"

    result = race(lambda: jtr.find_shifts(on_device, pivot), lambda: registered(A, pivot))
    ours, theirs = (
        np.abs((np.asarray(found) - true + SIZE / 2) % SIZE - SIZE / 2).max()
        for found in (result.ours, result.theirs)
    )
    note = f"worst error {ours:.0e} cells against {theirs:.0e}"
    yield result.row(f"`find_shifts`, real shifts, {shape}", "scikit-image", note)

    copy = jax.jit(jnp.copy)
    result = race(lambda: jtr.transport(on_device, nu), lambda: copy(on_device))
    yield result.row(f"`transport`, `Upwind`, {shape}", "a jitted copy")
