"""Paths on which a new frame might travel, by transport reversal of the residual."""

import numpy as np

from jtr._frames._discovery._curves import mended, smooth_paths
from jtr._frames._discovery._draft import Draft, Part
from jtr._frames._discovery._scan import Peaks, Residual, lags
from jtr._frames._discovery._tracks import Path, follow, steady_speeds, unwrapped, wrapped
from jtr._frames._discovery._workshop import Workshop
from jtr._frames._joint._domain import Domain

_LINES = 2
_CURVES = 4
_LONGEST_STEP = 16


def steady_paths(shop: Workshop, residual: Residual) -> list[Path]:
    """Straight lines, and sums of the steps between snapshots a few apart.

    These follow speeds, not pulses, so they do not change frames where two of them cross.
    """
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
    return paths + smooth_paths(summed, shop.length, _CURVES)


def pivot_paths(shop: Workshop, residual: Residual) -> list[Path]:
    """Where the largest snapshots, or their largest pulses, match the others."""
    pivots = np.asarray(residual.pivots)
    strongest = pivots[_first_largest((np.abs(pivots[..., 1:]) ** 2).sum((1, 2)))]
    plain, sharp = _emphases(shop)
    tables = [shop.peaks(residual, emphasis, strongest[None]) for emphasis in (plain, sharp)]
    tables += [shop.peaks(residual, plain, _one_pulse(shop, pivot)[None]) for pivot in pivots]
    paths = [*_follow(shop, tables), *(_jumping(shop.domain, table) for table in tables[:3])]
    return [path - path[0] for path in paths]


ALL_SOURCES = steady_paths, pivot_paths


def drifts(shop: Workshop) -> list[Path]:
    """No motion, and the sums of the steps between neighbouring snapshots if they are steady."""
    still = np.zeros((shop.count, shop.domain.dimensions))
    whole, found = shop.residual(Draft()), [still]
    unsteady = shop.residual(Draft((shop.seed(whole, still, False),)))
    for residual in (whole, unsteady) if shop.count > 3 else ():
        best = shop.peaks(residual, _emphases(shop)[0], 0).shifts[:, 0]
        steps = wrapped(best, shop.domain.extent)
        if np.median(np.linalg.norm(np.diff(steps, axis=0), axis=1)) < 0.3 + 0.3 * shop.length:
            found.append(mended(np.cumsum(steps, axis=0), shop.length))
    return found


def other_paths(shop: Workshop, residual: Residual, part: Part) -> list[Path]:
    """Where a frame's own modes match best, given the residual of all the other frames."""
    table = shop.peaks(residual, _emphases(shop)[0], part.modes)
    return [_follow(shop, [table])[0], _jumping(shop.domain, table)]


def largest_pulse_path(shop: Workshop, residual: Residual, part: Part) -> Path:
    """The path of one pulse of a frame alone, given the residual of all the other frames."""
    snapshot = _first_largest((np.abs(part.amplitudes) ** 2).sum(1))
    phases = np.exp(-1j * part.path[snapshot].astype(float) @ shop.domain.wavenumbers)
    pulse = _one_pulse(shop, np.tensordot(part.amplitudes[snapshot], part.modes, 1) * phases)
    return _follow(shop, [shop.peaks(residual, _emphases(shop)[1], pulse[None])])[0]


def _first_largest(values: np.ndarray) -> int:
    """So that rounding cannot choose between mirror images."""
    return int(np.argmax(values >= (1 - 1e-4) * values.max()))


def _emphases(shop: Workshop) -> tuple[np.ndarray, np.ndarray]:
    """Weights on wavenumbers: all but the mean, and those of the slope, which brings out fronts."""
    k2 = (shop.domain.wavenumbers**2).sum(0)
    return (k2 > 0) * 1.0, k2 / (1 + k2 * max(shop.length / 4, 1) ** 2) ** 2


def _follow(shop: Workshop, tables: list[Peaks]) -> np.ndarray:
    shifts, heights = np.stack([t.shifts for t in tables]), np.stack([t.heights for t in tables])
    return follow(shifts, heights, shop.domain.extent, 0.3 + 0.15 * shop.length)


def _jumping(domain: Domain, table: Peaks) -> Path:
    """The best shift of each snapshot by itself, for snapshots in no order."""
    best = table.shifts[:, 0]
    return wrapped(best, domain.extent) if domain.is_open else unwrapped(best, domain.extent)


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
