"""A sketch of data on a line, small enough to fit on the host."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jtr._core.backend import Array, compiled_for_jax, everywhere, namespace, scan
from jtr._fit._data import Data


class Record(NamedTuple):
    """Means over bins of cells, so that noise which was white stays white.

    The real and imaginary parts of complex data are listed as fields.
    """

    values: Float[np.ndarray, "C M n"]
    weights: Float[np.ndarray, "C M n"]
    times: Float[np.ndarray, " M"]  # in mean steps, from the middle of the whole run
    spacing: int  # the cells in a bin
    cells: int  # of the whole grid

    @property
    def entries(self) -> int:
        return int(np.count_nonzero(self.weights))

    @property
    def energy(self) -> float:
        return float((self.weights * self.values**2).sum())


def sketch(data: Data, most_bins: int, most_snapshots: int) -> Record:
    """The snapshots kept are unevenly spaced, so that no speed has an alias that it lacked."""
    (cells,), count = data.grid, len(data.values)
    spacing = math.ceil(cells / most_bins)
    kept = np.sort(np.random.default_rng(0).permutation(count)[:most_snapshots])
    rows = np.full(count, len(kept))
    rows[kept] = np.arange(len(kept))
    sums, weights = jax.device_get(_binned(data.values, data.weights, rows, len(kept), spacing))
    values = sums / np.where(weights > 0, weights, 1)
    if np.iscomplexobj(values):
        values, weights = np.hstack([values.real, values.imag]), np.hstack([weights, weights])
    varying, times = values.any((0, 2)), np.asarray(data.times, float)
    values, weights = (np.array(x.swapaxes(0, 1)[varying], float) for x in (values, weights))
    return Record(values, weights, times[kept] - times[-1] / 2, spacing, cells)


@compiled_for_jax
def _binned(
    values: Array, weights: Array | None, rows: Any, kept: int, spacing: int
) -> tuple[Array, Array]:
    """Each snapshot goes to its row of the sketch, or is left out if there is no such row."""

    def block(values: Array, weights: Array | None, rows: Array) -> tuple:
        xp, chosen = namespace(values), (np.arange(kept)[:, None] == rows).astype(values.dtype)

        def sums(array: Array) -> Array:
            whole = array[..., : array.shape[-1] // spacing * spacing]
            return xp.tensordot(chosen, whole.reshape(*array.shape[:2], -1, spacing).sum(-1), 1)

        weights = xp.ones_like(values.real) if weights is None else weights
        return None, (sums(weights * values), sums(weights).real)

    return everywhere(scan(block, values, weights, rows, size=values[0].size)[1], values)
