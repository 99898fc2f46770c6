"""From the data to a model: steady waves, the boundary, a search, and the final fit."""

from typing import NamedTuple

import numpy as np

from jtr._core.progress import Report
from jtr._discovery._rigid._coarse import coarse_grid, coarsened
from jtr._discovery._rigid._draft import Draft
from jtr._discovery._rigid._finish import Fit, finished
from jtr._discovery._rigid._goal import Goal
from jtr._discovery._rigid._proposals import drifts
from jtr._discovery._rigid._seam import calls_for_open
from jtr._discovery._rigid._steady import SteadyWaves
from jtr._discovery._rigid._structure import Search
from jtr._discovery._rigid._tracks import Path
from jtr._discovery._rigid._workshop import Workshop
from jtr._fit._data import Data
from jtr._fit._fourier._domain import open_extent
from jtr._model._decomposition import Decomposition

_AS_EXPECTED = 1.1  # the misfit on the whole data, over the noise that their sketch showed


class Evidence(NamedTuple):
    """What is known of the data before any frame is fitted."""

    seam: float  # the share of the jumps across the ends; if large, open, and if small, a trial
    steady: SteadyWaves | None


def discover(
    data: Data, goal: Goal, evidence: Evidence, only_open: bool, fields: bool, report: Report
) -> Decomposition:
    shop, steady = Workshop(data, data.grid, goal), evidence.steady
    fits, settled = [], False
    if steady and (steady.noise is not None or steady.clean):
        fit, settled = _steady_fit(shop, steady, goal, report)
        fits.append(fit)
    if not settled:
        fits += _searched(shop, evidence, goal, report)
    fit = min(fits, key=lambda fit: fit.order(goal))
    return finished(fit, fit.shop if only_open else shop, goal, fields)


def _steady_fit(
    periodic: Workshop, steady: SteadyWaves, goal: Goal, report: Report
) -> tuple[Fit, bool]:
    """Frames on the waves' paths, and whether they leave nothing to search for.

    In noise the paths stay straight. Without it they are a start, from which the fit may be exact.
    """
    shop, data, paths = periodic, periodic.data, _lines(periodic, steady)
    if not steady.periodic:
        shop = Workshop(data, open_extent(data.grid, np.ptp(paths, axis=1).max(0), least=2), goal)
    search = Search(shop, goal._replace(given=paths, move=steady.noise is None), report)
    draft = shop.polished(search.run(True))
    if steady.noise is None:
        return Fit(shop, draft), search.is_solved(draft)
    return Fit(shop, draft, steady), draft.misfit <= _AS_EXPECTED * steady.noise


def _lines(shop: Workshop, steady: SteadyWaves | None) -> tuple[Path, ...]:
    return () if steady is None else tuple(shop.times[:, None] * speed for speed in steady.speeds)


def _searched(shop: Workshop, evidence: Evidence, goal: Goal, report: Report) -> list[Fit]:
    """The best draft for each boundary in question. Large data are searched on a coarse grid."""
    data, fits = shop.data, []
    grid = data.grid if goal.given else coarse_grid(data, shop.domain, shop.power)
    final = grid == data.grid
    lines = tuple(line * np.divide(grid, data.grid) for line in _lines(shop, evidence.steady))
    if not calls_for_open(evidence.seam):
        small = shop if final else Workshop(coarsened(data, grid, True), grid, goal)
        fits.append(Fit(small, Search(small, goal, report, lines).run(final)))
    if not fits or calls_for_open(evidence.seam, fits[0].draft.misfit):
        small_data = data if final else coarsened(data, grid, False)
        fits.append(_open_fit(small_data, goal, report, lines, final, fits[0] if fits else None))
    return fits if final else [_on_whole_grid(fit, shop, goal, report) for fit in fits]


def _travel(draft: Draft) -> np.ndarray:
    """How far along each axis the frames go that hold much of the energy."""
    least = 0.02 * max(part.energy for part in draft.parts)
    return np.max([np.ptp(part.path, axis=0) for part in draft.parts if part.energy >= least], 0)


def _open_fit(
    data: Data,
    goal: Goal,
    report: Report,
    lines: tuple[Path, ...],
    final: bool,
    periodic: Fit | None,
) -> Fit:
    """Modes have room to travel the length of the grid, and more if they turn out to need it."""

    def search(extent: tuple[int, ...], before: Fit | None) -> Fit:
        shop = Workshop(data, extent, goal)
        start = before and shop.adopted(before.draft, data.grid)
        return Fit(shop, Search(shop, goal, report, lines).run(final, start))

    paths = goal.given or drifts(Workshop(data, open_extent(data.grid, 0, least=2), goal))
    travel = np.ptp([*paths, *lines[:1]], axis=1).max(0)
    fit = search(open_extent(data.grid, travel, least=2), periodic)
    wider = open_extent(data.grid, _travel(fit.draft), least=2)
    if np.greater(wider, fit.shop.domain.extent).any():
        return min(fit, search(wider, fit), key=lambda fit: fit.order(goal))
    return fit


def _on_whole_grid(fit: Fit, periodic: Workshop, goal: Goal, report: Report) -> Fit:
    shop, data, coarse = periodic, periodic.data, fit.shop.domain
    if coarse.is_open:
        travel = _travel(fit.draft) * np.divide(data.grid, coarse.grid)
        shop = Workshop(data, open_extent(data.grid, travel), goal)
    return Fit(shop, Search(shop, goal, report).completed(shop.adopted(fit.draft, coarse.grid)))
