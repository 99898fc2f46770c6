"""Paths on which a new frame might travel, by transport reversal of the residual."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Complex

from jtr._core.times import wrapped
from jtr._discovery._rigid._candidate import Candidate, Path, SpectralFrame
from jtr._discovery._rigid._correlation import Peaks, correlations
from jtr._discovery._rigid._curves import smooth_paths, smoothed
from jtr._discovery._rigid._objective import Objective
from jtr._discovery._rigid._tracks import follow, steady_speeds

Spectra = Complex[np.ndarray, "M C K"]
Proposer = Callable[[Objective, Spectra], list[Path]]

_LINES, _CURVES = 2, 4  # proposed at a time; later modes get proposals of their own
_LAGS = 4  # Steps over 1, 2, 4 and 8 snapshots resolve speeds, and still follow a curve.
_PAUSE = 3  # times the usual step, across which a wave may have made whole laps


def paths_from_speeds(objective: Objective, residual: Spectra) -> list[Path]:
    """Straight lines, and smooth curves through the steps between snapshots a few apart.

    These follow speeds, not pulses, so they do not change frames where two of them cross.
    """
    count, lines = objective.count, []
    tables: list[tuple[Peaks, int]] = []
    lags = [2**power for power in range(max(1, (2 * count // 3).bit_length()))]
    short = [lag for lag in lags[:_LAGS] if lag == 1 or lag <= count // 6]
    lags = lags if objective.even else short
    for emphasis in _emphases(objective):
        peaks, totals = zip(
            *(_lagged(objective, residual, lag, emphasis) for lag in lags), strict=True
        )
        tables += zip(peaks, short, strict=False)
        if objective.even:
            speeds = steady_speeds(
                totals, lags, objective.length, _LINES, not objective.domain.is_open
            )
            lines += [objective.times[:, None] * speed for speed in speeds]
    summed = _summed_steps(objective, tables)
    return lines + smooth_paths(summed, objective.times, objective.length, _CURVES)


def paths_from_pivots(objective: Objective, residual: Spectra) -> list[Path]:
    """Where the largest snapshot matches the others, as in the paper's transport reversal."""
    pivot = residual[_first_largest((np.abs(residual[..., 1:]) ** 2).sum((1, 2)))]
    tables = [_matches(objective, residual, pivot[None], own) for own in _emphases(objective)]
    paths = [*_follow(objective, tables), *(_jumping(objective, table) for table in tables)]
    return [path - path[0] for path in paths]


PROPOSERS = paths_from_speeds, paths_from_pivots


def paths_of_modes(objective: Objective, residual: Spectra, frame: SpectralFrame) -> list[Path]:
    """Where a frame's own modes match best, given the residual of all the other frames."""
    table = _matches(objective, residual, frame.modes[:4], _emphases(objective)[0])
    return [_follow(objective, [table])[0], _jumping(objective, table)]


def path_of_largest_pulse(objective: Objective, residual: Spectra, frame: SpectralFrame) -> Path:
    """The path of one pulse of a frame alone, given the residual of all the other frames."""
    snapshot = _first_largest(frame.energies)
    phases = objective.domain.phases(frame.path[snapshot])
    pulse = _one_pulse(objective, np.tensordot(frame.amplitudes[snapshot], frame.modes, 1) * phases)
    table = _matches(objective, residual, pulse[None], _emphases(objective)[-1])
    return _follow(objective, [table])[0]


def drifts(objective: Objective) -> list[Path]:
    """No motion, and the sums of the steps between neighbouring snapshots if they are steady."""
    whole, found = objective.residual(Candidate()), [objective.at_rest]
    unsteady = objective.residual(Candidate((objective.seed(whole, objective.at_rest, False),)))
    for residual in (whole, unsteady) if objective.count > 3 else ():
        table = _lagged(objective, residual, 1, _emphases(objective)[0])[0]
        steps = wrapped(table.shifts[:, 0], objective.domain.extent)
        jitter = np.median(np.linalg.norm(np.diff(steps, axis=0), axis=1))
        if not objective.even or jitter < 0.3 + 0.3 * objective.length:
            path = (
                np.cumsum(np.pad(steps, ((1, 0), (0, 0))), 0)
                if objective.even
                else _summed_steps(objective, [(table, 1)])[0]
            )
            found.append(smoothed(path, objective.times, objective.length))
    return found


def _lagged(objective: Objective, residual: Spectra, lag: int, emphasis: np.ndarray) -> tuple:
    """The correlations of each snapshot with the one `lag` before it."""
    return correlations(objective.domain, residual[lag:], residual[:-lag, None], emphasis)


def _matches(
    objective: Objective, residual: Spectra, templates: Spectra, emphasis: np.ndarray
) -> Peaks:
    return correlations(objective.domain, residual, templates[None], emphasis)[0]


def _summed_steps(objective: Objective, tables: list[tuple[Peaks, int]]) -> list[Path]:
    """Paths from the speeds that each table and its lag give. Steps across a pause are not used."""
    times, chains, places = objective.times, [], []
    for table, lag in tables:
        spans, middles = times[lag:] - times[:-lag], (times[lag:] + times[:-lag]) / 2
        usual = np.quantile(spans, 0.3)
        short = np.flatnonzero(spans <= _PAUSE * usual)
        # All chains get one length, so that they are followed together.
        own = short[np.minimum(np.arange(objective.count - 1), len(short) - 1)]
        steps = wrapped(table.shifts[own], objective.domain.extent)
        chains.append(Peaks(steps * (usual / spans[own])[:, None, None], table.heights[own]))
        places.append((middles[short], usual))
    paths, between = [], (times[1:] + times[:-1]) / 2
    for steps, (middles, usual) in zip(
        _follow(objective, chains, np.arange(len(between)) * 1.0), places, strict=True
    ):
        speeds = [np.interp(between, middles, along[: len(middles)] / usual) for along in steps.T]
        paths.append(np.cumsum(np.pad(np.diff(times) * speeds, ((0, 0), (1, 0))), axis=1).T)
    return paths


def _first_largest(values: np.ndarray) -> int:
    """So that rounding cannot choose between mirror images."""
    return int(np.argmax(values >= (1 - 1e-4) * values.max()))


def _emphases(objective: Objective) -> tuple[np.ndarray, ...]:
    """Weights on wavenumbers: all but the mean, and those of the slope, which brings out fronts."""
    k2 = (objective.domain.wavenumbers**2).sum(0)
    return (k2 > 0) * 1.0, k2 / (1 + k2 * max(objective.length / 4, 1) ** 2) ** 2


def _follow(
    objective: Objective, tables: list[Peaks], times: np.ndarray | None = None
) -> np.ndarray:
    shifts, heights = map(np.stack, zip(*tables, strict=True))
    times, tolerance = objective.times if times is None else times, 0.3 + 0.15 * objective.length
    return follow(shifts, heights, objective.domain.extent, tolerance, times)


def _jumping(objective: Objective, table: Peaks) -> Path:
    """The best shift of each snapshot by itself, for snapshots in no order."""
    best, extent = table.shifts[:, 0], objective.domain.extent
    if objective.domain.is_open:
        return wrapped(best, extent)
    return objective.unwrapped(np.cumsum(wrapped(np.diff(best, axis=0, prepend=0), extent), axis=0))


def _one_pulse(objective: Objective, spectrum: np.ndarray) -> np.ndarray:
    """The snapshot near its highest point alone, since its other pulses may go other ways."""
    domain = objective.domain
    values = domain.backward(spectrum, domain.grid)
    values = values - np.median(values.real, domain.axes, keepdims=True)
    centre = np.unravel_index(_first_largest((np.abs(values) ** 2).sum(0).ravel()), domain.grid)
    offsets = wrapped(np.moveaxis(np.indices(domain.grid), 0, -1) - centre, domain.extent)
    taper = np.exp(-(((offsets**2).sum(-1) / (4 * objective.length + 1) ** 2) ** 2))
    return domain.forward(values * taper)
