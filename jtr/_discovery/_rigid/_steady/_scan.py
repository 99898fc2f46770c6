"""Likely speeds, from the peaks of a slant stack."""

import numpy as np
from jaxtyping import Float

from jtr._discovery._rigid._steady._record import Record

_MOST_LAPS = 8  # outside pauses. Faster waves are left to the search for free paths.
_MOST_TRAVEL = 20_000  # bins, which bounds the size of the stack
_WIDTH = 8  # of a peak, in bins of travel over the run
_RIVAL = 0.6  # of the highest peak


class SlantStack:
    """Σ_k |Σ_j â_j(k) exp(i k v t_j)|² / Σ_j |â_j(k)|², for all speeds v.

    Every wavenumber counts alike, so the long waves of a front do not hide where it is.
    """

    def __init__(self, record: Record) -> None:
        self.record, times = record, record.times
        bins, span = record.values.shape[-1], np.ptp(times)
        # Beyond half the grid in the shortest step, a speed is an alias of a slower one.
        steps = np.diff(times)
        recorded = np.minimum(steps, 10 * np.median(steps)).sum()
        laps = span * min(_MOST_LAPS / recorded, 0.5 / steps.min())
        travel = int(min(bins * laps, _MOST_TRAVEL))
        travels = np.arange(-2 * travel, 2 * travel + 1) / 2  # in bins, over the whole run
        self.speeds = travels * record.spacing / span
        self.phases = np.exp(1j * np.pi * np.outer(times / span, travels)).astype(np.complex64)
        # Wavenumber k at speed v has the frequency of wavenumber π at speed v k / π.
        fractions = np.arange(1, bins // 2 + 1) * 2 / bins
        self.columns = np.rint(2 * np.outer(fractions, travels)).astype(np.int32) + 2 * travel

    def peaks(self, residual: Float[np.ndarray, "C M n"], wanted: int) -> Float[np.ndarray, " P"]:
        """The speeds of the highest peaks, in cells a snapshot."""
        # Differences along the grid remove the level, and the jump between open ends.
        slopes = np.diff(_filled(residual, self.record.weights > 0))
        spectra = np.fft.rfft(slopes, residual.shape[-1])[..., 1:].swapaxes(1, 2)
        power = (np.abs(spectra) ** 2).sum((0, 2))
        spectra /= np.sqrt(power + 1e-4 * power.max() + 1e-300)[:, None]
        table = sum(np.abs(field.astype(np.complex64) @ self.phases) ** 2 for field in spectra)
        stack = np.take_along_axis(np.asarray(table), self.columns, 1).sum(0)
        summits = np.flatnonzero((stack >= np.roll(stack, 1)) & (stack > np.roll(stack, -1)))
        speeds, heights = self.speeds[summits], stack[summits] - np.median(stack)
        highest = np.argsort(-heights, kind="stable")[:wanted]
        # A periodic wave has aliases as high as itself, and the slowest is the likeliest.
        rivals = np.flatnonzero(heights >= _RIVAL * heights.max(initial=0))
        slowest = rivals[np.argsort(np.abs(speeds[rivals]), kind="stable")[:1]]
        # Noise puts several summits on its peak.
        beside = rivals[(np.abs(summits[rivals, None] - summits[slowest]) <= 2 * _WIDTH).any(1)]
        slowest = beside[np.argsort(-heights[beside], kind="stable")[:1]]
        return speeds[np.union1d(highest, slowest)]


def _filled(values: np.ndarray, present: np.ndarray) -> np.ndarray:
    """With gaps bridged along the grid, since a dead sensor would look like a wave at rest."""
    filled, cells = np.where(present, values, 0), np.arange(values.shape[-1])
    for index in zip(*np.nonzero(present.any(-1) & ~present.all(-1)), strict=True):
        filled[index] = np.interp(cells, cells[present[index]], values[index][present[index]])
    return filled
