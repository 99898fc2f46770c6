"""The data on fewer cells and snapshots, where the structure is found sooner, and the way back."""

import itertools
import math
from typing import Any

import numpy as np
from jaxtyping import Float

from jtr._core.backend import Array, compiled_for_jax, divide, namespace, scan
from jtr._core.sharding import on_host
from jtr._discovery._rigid._candidate import Candidate, Path, SpectralFrame
from jtr._discovery._rigid._convergence import WORK
from jtr._discovery._rigid._objective import Objective, Steps
from jtr._fit._data import Data
from jtr._fit._fourier._domain import FourierDomain

_SNAPSHOTS = 44  # about how many are kept, which is several for each coefficient of a smooth path
_CHANGE = 2  # from one to the next, at most: a wave then moves by about two of its widths
_BEARABLE = 0.03  # the share of the signal's energy that large data give up
_SMALL = 30_000  # entries of a sketch, below which a sweep's cost is mostly fixed
_LARGEST = 2**24  # entries that the host takes, whatever that loses
_LEAST_CELLS = 108, 64, 24  # along an axis in 1D, 2D and 3D; fewer would save little
_MODE_STEPS = 3, 60  # conjugate-gradient steps for new modes, on large data and on small


def coarse_grid(whole: Objective, share: float | None) -> tuple[int, ...]:
    """Shorten axes while at most `share` of the signal is lost, or a little more of large data.

    With no `share`, small data keep their grid.
    """
    domain, (count, fields, _) = whole.domain, whole.problem.shape
    k, grid = np.abs(domain.wavenumbers), domain.grid
    signal = np.maximum(whole.power - 1.5 * whole.floor * domain.multiplicity, 0) * k.any(0)

    def loss(grid: tuple[int, ...]) -> float:
        return signal[(k >= np.pi * (np.array(grid) / domain.grid)[:, None]).any(0)].sum()

    least = _LEAST_CELLS[min(len(grid), 3) - 1]
    while True:
        shorter = [_fast_size(round(0.75 * size)) for size in grid]
        options = [(*grid[:d], n, *grid[d + 1 :]) for d, n in enumerate(shorter) if n >= least]
        entries, allowed = fields * math.prod(grid), -1 if share is None else share
        if min(count, _SNAPSHOTS) * entries > _SMALL:
            allowed = _BEARABLE if count * entries <= _LARGEST else 1
        if not options or loss(smaller := min(options, key=loss)) > allowed * signal.sum():
            return grid
        grid = smaller


def _fast_size(least: int) -> int:
    """The next size whose only prime factors are 2, 3 and 5, which suits the FFT."""
    return next(size for size in itertools.count(least) if pow(30, 64, size) == 0)


def coarsened(data: Data, grid: tuple[int, ...], periodic: bool) -> Data:
    """On the host. The low wavenumbers alone, or with weights or open ends, local means."""
    return on_host(data if grid == data.grid else _coarsened(data, grid, periodic))


@compiled_for_jax
def _coarsened(data: Data, grid: tuple[int, ...], periodic: bool) -> Data:
    xp, plain = namespace(data.values), periodic and data.weights is None
    fine = data.domain(None if periodic else tuple(2 * n for n in data.grid))
    coarse = FourierDomain(grid, grid if periodic else tuple(2 * n for n in grid), fine.real)
    index, taper = _shared_waves(coarse, fine)
    if not plain:
        cut = np.not_equal(grid, data.grid)[:, None] * np.abs(coarse.wavenumbers)
        taper = taper * np.exp(-0.4 * (cut**2).sum(0))  # a Gaussian, so that means stay means
    taper = (taper * math.sqrt(math.prod(grid) / math.prod(data.grid))).astype(data.scales.dtype)

    def smooth(values: Array) -> Array:
        return coarse.backward(fine.forward(values)[..., index] * taper, grid)

    def block(values: Array, weights: Array | None) -> tuple:
        if plain:
            return (smooth(values), None), None
        seen = xp.ones_like(values[:1].real) if weights is None else weights
        total = smooth(seen).real
        total = xp.where(total > 0.02 * total.max(coarse.axes, keepdims=True), total, 0)
        return (divide(smooth(seen * values), total), None if weights is None else total), None

    size = data.values.shape[1] * math.prod(fine.extent)
    values, weights = scan(block, data.values, data.weights, size=size)[0]
    return data._replace(values=values, weights=weights)


def _shared_waves(coarse: FourierDomain, fine: FourierDomain) -> tuple[np.ndarray, np.ndarray]:
    """Where each coarse wavenumber lies among the fine, and whether it means the same there."""
    waves = np.rint(coarse.wavenumbers * np.array(coarse.extent)[:, None] / (2 * np.pi))
    index = np.ravel_multi_index(tuple(waves.astype(int)), fine.spectrum_shape, mode="wrap")
    cut = np.not_equal(coarse.grid, fine.grid)[:, None] * np.abs(coarse.wavenumbers)
    return index, (cut < np.pi * (1 - 1e-9)).all(0)


def stride_for(data: Data, rank: int) -> int:
    """Every how-manieth snapshot is enough. Noise, uneven times and disorder leave them all."""
    values, count = data.values, len(data.values)
    most = round(count / max(_SNAPSHOTS, 4 * rank))
    if most < 2 or np.abs(data.times - np.arange(count)).max() > 0.1:
        return 1
    weights: Any = 1 if data.weights is None else np.minimum(data.weights[1:], data.weights[:-1])
    varying = values[1:] - values.mean(0)
    steps, size = ((weights * np.abs(x) ** 2).sum() for x in (np.diff(values, axis=0), varying))
    return int(np.clip(_CHANGE * math.sqrt(divide(size, steps)), 1, most))


def kept(count: int, stride: int) -> slice:
    return slice((count - 1) % stride // 2, None, stride)


def thinned(data: Data, stride: int) -> Data:
    if stride == 1:
        return data
    own = kept(len(data.values), stride)
    values, weights = data.values[own], None if data.weights is None else data.weights[own]
    times: Any = np.arange(len(values)) * 1.0
    return data._replace(values=values, weights=weights, times=times)


def at_all_snapshots(
    candidate: Candidate,
    sketch: Objective,
    objective: Objective,
    stride: int,
    given: tuple[Path, ...],
) -> Candidate:
    """From a sketch on the same grid. The states are interpolated, and then fitted to the modes."""
    places = (np.arange(objective.count) - kept(objective.count, stride).start) / stride
    ratio, frames = sketch.size / objective.size, []
    for f, frame in enumerate(candidate.frames):
        path = _interpolated(frame.path, places)
        if given and not frame.moving:
            path = given[f]
        amplitudes = ratio * _interpolated(frame.amplitudes, places)
        frames.append(frame._replace(amplitudes=amplitudes, path=path))
    spread = Candidate(tuple(frames), ratio * candidate.level, candidate.misfit)
    return objective.fit(objective.with_best_states(spread), Steps(2, 0))


def _interpolated(values: np.ndarray, places: Float[np.ndarray, " M"]) -> np.ndarray:
    """At these fractional rows, by the cubic through the nearest four."""
    first = np.clip(np.floor(places).astype(int) - 1, 0, len(values) - 4)
    weights = np.vander(places - first, 4) @ np.linalg.inv(np.vander(np.arange(4.0)))
    return np.einsum("mi,mir->mr", weights, values[first[:, None] + np.arange(4)])


def on_grid_of(candidate: Candidate, sketch: Objective, objective: Objective) -> Candidate:
    """From another grid or boundary: its paths and amplitudes, as the start of a fit."""
    stretch = np.divide(objective.domain.grid, sketch.domain.grid)
    blank: Float[np.ndarray, "C K"] = np.zeros(objective.problem.shape[1:], complex)
    frames = tuple(
        SpectralFrame(np.stack([blank] * f.rank), f.amplitudes, f.path * stretch, f.moving)
        for f in candidate.frames
    )
    candidate = Candidate(frames, misfit=candidate.misfit)
    if objective.problem.spectral:  # The first sweep solves for the modes exactly.
        return candidate
    steps = np.clip(2 * WORK / objective.sweep_cost(candidate), *_MODE_STEPS)
    return objective.with_best_modes(candidate, int(steps))
