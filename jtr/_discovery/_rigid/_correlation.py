"""The peaks of the cross-correlations of snapshots, which is where a shift is likely."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from jtr._core.backend import divide, power_of, scan
from jtr._fit._fourier._domain import FourierDomain

_PEAKS = 8  # kept for each snapshot: more than the pulses that a path could hop between


class Peaks(NamedTuple):
    """The highest local maxima of each snapshot's squared correlation with something."""

    shifts: Float[np.ndarray, "M P D"]
    heights: Float[np.ndarray, "M P"]


def correlations(
    domain: FourierDomain,
    spectra: Complex[np.ndarray, "M C K"],
    partners: Complex[np.ndarray, "#M T C K"],
    emphasis: Float[np.ndarray, " K"],
) -> tuple[Peaks, Float[np.ndarray, "*extent"]]:
    """The peaks of the squared correlations with T partners, and the sum over the snapshots.

    `emphasis` weights the wavenumbers.
    """
    emphasis = emphasis / np.sqrt(domain.multiplicity)
    partners = np.broadcast_to(partners, (len(spectra), *partners.shape[1:]))

    def block(values: np.ndarray, others: np.ndarray) -> tuple:
        products = ((values * emphasis)[:, None] * others.conj()).sum(2)
        table = power_of(domain.backward(products)).sum(1)
        return _highest_peaks(table), table.sum(0)

    return scan(block, spectra, partners, size=partners[0].size, depth=2)


def _highest_peaks(table: Float[np.ndarray, "M *extent"]) -> Peaks:
    """Their positions, between the cells by a parabola through the logarithms, and heights."""
    extent, flat = table.shape[1:], table.reshape(len(table), -1)
    summit = table > 0
    for axis in range(1, table.ndim):
        summit &= (table >= np.roll(table, 1, axis)) & (table > np.roll(table, -1, axis))
    # Heights that agree to single precision count as equal, and the first cell goes first.
    rows, cells = np.nonzero(summit.reshape(flat.shape))
    # The bits of a positive number are in its order, so one integer sorts by row and by height.
    shares = (flat[rows, cells] / flat.max(1)[rows]).astype(np.float32).view(np.int32)
    order = np.argsort((rows.astype(np.int64) << 32) - shares, kind="stable")
    places = np.arange(len(rows)) - np.searchsorted(rows, rows)
    rows, cells, places = (x[places < _PEAKS] for x in (rows, cells[order], places))
    peaks = Peaks(np.zeros((len(flat), _PEAKS, len(extent))), np.zeros((len(flat), _PEAKS)))
    peaks.heights[rows, places] = heights = flat[rows, cells]
    for axis, size in enumerate(extent):
        stride = math.prod(extent[axis + 1 :])
        cell = cells // stride % size
        sides = (flat[rows, cells + ((cell + side) % size - cell) * stride] for side in (-1, 1))
        left, right = (-np.log(np.clip(values / heights, 1e-3, 1)) for values in sides)
        peaks.shifts[rows, places, axis] = cell + divide(left - right, 2 * (left + right))
    return peaks
