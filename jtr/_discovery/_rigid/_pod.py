"""POD by subspace iteration, which needs no more than products with the data."""

import jax
import numpy as np
from jaxtyping import Inexact

from jtr._core.backend import Array, compiled_for_jax, everywhere, scan, squared_norm
from jtr._core.numerics import epsilon

_SPARE = 12
_STEPS = 400
_FEW = 256  # snapshots, whose inner products cost less than the first steps


def pod_unless_worse(
    values: Inexact[Array, "M C *grid"],
    level: Inexact[np.ndarray, " C"],
    rank: int,
    misfit: float,
) -> tuple[Inexact[np.ndarray, "rank C *grid"], Inexact[np.ndarray, "M rank"]] | None:
    """That of `values` − `level`; None once it is plain that its squared error exceeds `misfit`."""
    count, cells = len(values), values.size // len(values)
    if isinstance(values, np.ndarray) and count <= _FEW and _least(values, level, rank) > misfit:
        return None
    size = min(rank + _SPARE, count, cells)
    basis = np.random.default_rng(0).standard_normal((cells, size)).astype(values.dtype)
    last = np.inf
    for step in range(_STEPS):
        basis = np.linalg.qr(basis)[0]
        amplitudes, image, outside = jax.device_get(_project(values, level, basis))
        left, singular, right = np.linalg.svd(amplitudes, full_matrices=False)
        energies = singular.astype(float) ** 2
        now = outside + energies[rank:].sum()
        if step > 1 and last - now <= 4 * epsilon(values.dtype) * now:
            break
        if step > 1 and now - misfit > 1000 * (last - now):
            return None
        last = now
        if step < _STEPS - 1:
            basis = image @ right.T  # its columns differ in size, but are nearly orthogonal
    if now > misfit:
        return None
    modes = (right[:rank] @ basis.T).reshape(rank, *values.shape[1:])
    return modes, left[:, :rank] * singular[:rank]


def _least(values: np.ndarray, level: np.ndarray, rank: int) -> float:
    """A lower bound on the squared error, by the method of snapshots, which loses digits."""
    flat = (values.reshape(*values.shape[:2], -1) - level[:, None]).reshape(len(values), -1)
    energies = np.linalg.eigvalsh(flat @ flat.conj().T)
    return float(energies[:-rank].sum() - epsilon(values.dtype) ** 0.5 * energies.sum())


@compiled_for_jax
def _project(values: Array, level: Array, basis: Inexact[Array, "cells size"]) -> tuple:
    """The snapshots' coordinates, a power step of the basis, and the energy outside it."""

    def block(snapshots: Array) -> tuple:
        flat = (snapshots.reshape(*snapshots.shape[:2], -1) - level[:, None]).reshape(
            len(snapshots), -1
        )
        amplitudes = flat @ basis.conj()
        return amplitudes, (flat.T @ amplitudes.conj(), squared_norm(flat - amplitudes @ basis.T))

    amplitudes, sums = scan(block, values, size=len(basis))
    return everywhere((amplitudes, *sums), values)
