"""Paths on which a new frame might travel, by transport reversal of the residual."""

import numpy as np

from jtr._core.times import wrapped
from jtr._discovery._rigid._curves import mended, smooth_paths
from jtr._discovery._rigid._draft import Draft, Part
from jtr._discovery._rigid._scan import Peaks, Residual, lags
from jtr._discovery._rigid._tracks import Path, follow, steady_speeds
from jtr._discovery._rigid._workshop import Workshop

_LINES = 2
_CURVES = 4
_LONGEST_STEP = 16
_PAUSE = 3  # times the usual step


def steady_paths(shop: Workshop, residual: Residual) -> list[Path]:
    """Straight lines, and sums of the steps between snapshots a few apart.

    These follow speeds, not pulses, so they do not change frames where two of them cross.
    """
    if not shop.even:
        return _paths_at_uneven_times(shop, residual)
    distances = lags(shop.count)
    index = np.arange(shop.count)
    paths, chains = [], []
    for emphasis in _emphases(shop):
        tables = [shop.peaks(residual, emphasis, lag) for lag in range(len(distances))]
        speeds = steady_speeds([t.total for t in tables], distances, shop.length, _LINES)
        paths += [index[:, None] * speed for speed in speeds]
        for table, lag in zip(tables, distances, strict=True):
            if lag == 1 or lag <= min(_LONGEST_STEP, shop.count // 6):
                centred = np.clip(index + lag // 2, lag, shop.count - 1)
                chains.append((lag, Peaks(table.shifts[centred], table.heights[centred], index)))
    # An even lag measures the speed at a snapshot, and not between it and the one before.
    summed = [
        (np.cumsum(steps, axis=0) - (1 - lag % 2) * steps / 2) / lag
        for (lag, _), steps in zip(chains, _follow(shop, [t for _, t in chains]), strict=True)
    ]
    return paths + smooth_paths(summed, shop.times, shop.length, _CURVES)


def _paths_at_uneven_times(shop: Workshop, residual: Residual) -> list[Path]:
    """The speeds of the short steps, carried across the pauses."""
    usable = [n for n, lag in enumerate(lags(shop.count)) if n == 0 or lag <= shop.count // 6]
    summed = [
        _summed_steps(shop, shop.peaks(residual, emphasis, n), lags(shop.count)[n])
        for emphasis in _emphases(shop)
        for n in usable[:3]
    ]
    return smooth_paths(summed, shop.times, shop.length, _CURVES)


def _summed_steps(shop: Workshop, table: Peaks, lag: int) -> Path:
    """From correlations with the snapshot `lag` before. Across a pause they may miss whole laps."""
    later = np.clip(np.arange(shop.count) + lag // 2, lag, shop.count - 1)
    spans = shop.times[later] - shop.times[later - lag]
    usual = np.quantile(spans, 0.3)
    steps = wrapped(table.shifts[later], shop.domain.extent) * (usual / spans)[:, None, None]
    short = np.flatnonzero(spans <= _PAUSE * usual)
    chain = Peaks(steps[short], table.heights[later][short], table.total)
    found = _follow(shop, [chain], np.arange(len(short), dtype=float))[0] / usual
    speeds = np.stack([np.interp(shop.times, shop.times[short], along) for along in found.T], 1)
    return np.cumsum(speeds * np.diff(shop.times, prepend=0)[:, None], axis=0)


def pivot_paths(shop: Workshop, residual: Residual) -> list[Path]:
    """Where the largest snapshots, or their largest pulses, match the others."""
    pivots = np.asarray(residual.pivots)
    strongest = pivots[_first_largest((np.abs(pivots[..., 1:]) ** 2).sum((1, 2)))]
    plain, sharp = _emphases(shop)
    tables = [shop.peaks(residual, emphasis, strongest[None]) for emphasis in (plain, sharp)]
    tables += [shop.peaks(residual, plain, _one_pulse(shop, pivot)[None]) for pivot in pivots]
    paths = [*_follow(shop, tables), *(_jumping(shop, table) for table in tables[:3])]
    return [path - path[0] for path in paths]


ALL_SOURCES = steady_paths, pivot_paths


def drifts(shop: Workshop) -> list[Path]:
    """No motion, and the sums of the steps between neighbouring snapshots if they are steady."""
    still = np.zeros((shop.count, shop.domain.dimensions))
    whole, found = shop.residual(Draft()), [still]
    unsteady = shop.residual(Draft((shop.seed(whole, still, False),)))
    for residual in (whole, unsteady) if shop.count > 3 else ():
        table = shop.peaks(residual, _emphases(shop)[0], 0)
        steps = wrapped(table.shifts[:, 0], shop.domain.extent)
        if not shop.even:
            found.append(mended(_summed_steps(shop, table, 1), shop.times, shop.length))
        elif np.median(np.linalg.norm(np.diff(steps, axis=0), axis=1)) < 0.3 + 0.3 * shop.length:
            found.append(mended(np.cumsum(steps, axis=0), shop.times, shop.length))
    return found


def other_paths(shop: Workshop, residual: Residual, part: Part) -> list[Path]:
    """Where a frame's own modes match best, given the residual of all the other frames."""
    table = shop.peaks(residual, _emphases(shop)[0], part.modes)
    return [_follow(shop, [table])[0], _jumping(shop, table)]


def largest_pulse_path(shop: Workshop, residual: Residual, part: Part) -> Path:
    """The path of one pulse of a frame alone, given the residual of all the other frames."""
    snapshot = _first_largest((np.abs(part.amplitudes) ** 2).sum(1))
    phases = shop.domain.phases(part.path[snapshot])
    pulse = _one_pulse(shop, np.tensordot(part.amplitudes[snapshot], part.modes, 1) * phases)
    return _follow(shop, [shop.peaks(residual, _emphases(shop)[1], pulse[None])])[0]


def _first_largest(values: np.ndarray) -> int:
    """So that rounding cannot choose between mirror images."""
    return int(np.argmax(values >= (1 - 1e-4) * values.max()))


def _emphases(shop: Workshop) -> tuple[np.ndarray, np.ndarray]:
    """Weights on wavenumbers: all but the mean, and those of the slope, which brings out fronts."""
    k2 = (shop.domain.wavenumbers**2).sum(0)
    return (k2 > 0) * 1.0, k2 / (1 + k2 * max(shop.length / 4, 1) ** 2) ** 2


def _follow(shop: Workshop, tables: list[Peaks], times: np.ndarray | None = None) -> np.ndarray:
    shifts, heights = np.stack([t.shifts for t in tables]), np.stack([t.heights for t in tables])
    times = shop.times if times is None else times
    return follow(shifts, heights, shop.domain.extent, 0.3 + 0.15 * shop.length, times)


def _jumping(shop: Workshop, table: Peaks) -> Path:
    """The best shift of each snapshot by itself, for snapshots in no order."""
    best, extent = table.shifts[:, 0], shop.domain.extent
    if shop.domain.is_open:
        return wrapped(best, extent)
    return shop.unwrapped(np.cumsum(wrapped(np.diff(best, axis=0, prepend=0), extent), axis=0))


def _one_pulse(shop: Workshop, spectrum: np.ndarray) -> np.ndarray:
    """The snapshot near its highest point alone, since its other pulses may go other ways."""
    domain = shop.domain
    values = domain.backward(spectrum, np)
    values = values - np.median(domain.window(values).real, domain.axes, keepdims=True)
    height = domain.window((np.abs(values) ** 2).sum(0))
    centre = np.unravel_index(_first_largest(height.ravel()), domain.grid)
    offsets = wrapped(np.moveaxis(np.indices(domain.extent), 0, -1) - centre, domain.extent)
    taper = np.exp(-(((offsets**2).sum(-1) / (4 * shop.length + 1) ** 2) ** 2))
    return domain.forward(domain.window(values * taper), np)
