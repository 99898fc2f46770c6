"""From the data to a model: the boundary, the structure on a coarse grid, and the final fit."""

import dataclasses
import math
from typing import NamedTuple

import jax
import numpy as np

from jtr._core.progress import Report
from jtr._frames._discovery._coarse import coarse_grid, coarsened
from jtr._frames._discovery._draft import Draft, Part
from jtr._frames._discovery._levels import levelled
from jtr._frames._discovery._pod import pod_unless_worse
from jtr._frames._discovery._proposals import drifts
from jtr._frames._discovery._seam import calls_for_open
from jtr._frames._discovery._structure import Goal, Search
from jtr._frames._discovery._workshop import Workshop
from jtr._frames._given import as_frame, as_model
from jtr._frames._joint._data import Data
from jtr._frames._joint._domain import open_extent
from jtr._frames._model import Decomposition


class _Fit(NamedTuple):
    shop: Workshop
    draft: Draft


def discover(
    data: Data, goal: Goal, seam: float, only_open: bool, fields: bool, report: Report
) -> Decomposition:
    """A large `seam`, the share of the jumps across the ends, means open; a small one, a trial."""
    shop = Workshop(data, data.grid, goal.rank)
    grid = data.grid if goal.given else coarse_grid(data, shop.domain, shop.power)
    final, fits = grid == data.grid, []
    if not calls_for_open(seam):
        small = shop if final else Workshop(coarsened(data, grid, True), grid, goal.rank)
        fits.append(_Fit(small, Search(small, goal, report).run(final)))
    if not fits or calls_for_open(seam, fits[0].draft.misfit):
        small_data = data if final else coarsened(data, grid, False)
        fits.append(_open_fit(small_data, goal, report, final, fits[0] if fits else None))
    if not final:
        fits = [_on_whole_grid(fit, shop, goal, report) for fit in fits]
    fit = min(fits, key=lambda fit: goal.order(fit.draft))
    draft = _finished(fit.shop, fit.draft, goal)
    most_misfit = goal.misfit if draft.misfit <= goal.misfit else math.inf
    fit = _Fit(fit.shop, levelled(fit.shop, draft, most_misfit))
    if not goal.given and len(goal.ranks or ()) <= 1:
        fit = _or_pod(fit, fit.shop if only_open else shop)
    return _assemble(fit, goal, fields)


def _travel(draft: Draft) -> np.ndarray:
    """How far along each axis the frames go that hold much of the energy."""
    least = 0.02 * max(part.energy for part in draft.parts)
    return np.max([np.ptp(part.path, axis=0) for part in draft.parts if part.energy >= least], 0)


def _open_fit(data: Data, goal: Goal, report: Report, final: bool, periodic: _Fit | None) -> _Fit:
    """Modes have room to travel the length of the grid, and more if they turn out to need it."""

    def search(extent: tuple[int, ...], before: _Fit | None) -> _Fit:
        shop = Workshop(data, extent, goal.rank)
        start = before and shop.adopted(before.draft, data.grid)
        return _Fit(shop, Search(shop, goal, report).run(final, start))

    paths = goal.given or drifts(Workshop(data, open_extent(data.grid, 0, least=2), goal.rank))
    travel = np.ptp(paths, axis=1).max(0)
    fit = search(open_extent(data.grid, travel, least=2), periodic)
    wider = open_extent(data.grid, _travel(fit.draft), least=2)
    if np.greater(wider, fit.shop.domain.extent).any():
        return min(fit, search(wider, fit), key=lambda fit: goal.order(fit.draft))
    return fit


def _on_whole_grid(fit: _Fit, periodic: Workshop, goal: Goal, report: Report) -> _Fit:
    shop, data, coarse = periodic, periodic.data, fit.shop.domain
    if coarse.is_open:
        travel = _travel(fit.draft) * np.divide(data.grid, coarse.grid)
        shop = Workshop(data, open_extent(data.grid, travel), goal.rank)
    return _Fit(shop, Search(shop, goal, report).completed(shop.adopted(fit.draft, coarse.grid)))


def _finished(shop: Workshop, draft: Draft, goal: Goal) -> Draft:
    """Converged, with each path that was found starting at 0."""
    draft = shop.polished(draft)
    if goal.given:
        return draft
    whole = dataclasses.replace(draft, parts=tuple(shop.rebased(p, True) for p in draft.parts))
    parts = tuple(shop.rebased(part, False)._replace(moving=False) for part in whole.parts)
    exact = shop.solved(Draft(parts, draft.misfit), 3, 0.0)
    # Only whole shifts keep the highest wavenumber, so the fraction can matter for rough data.
    allowed = max(1.001 * draft.misfit, shop.exact)
    lost = exact.misfit > allowed or draft.misfit <= goal.misfit < exact.misfit
    return whole if lost else exact


def _or_pod(fit: _Fit, shop: Workshop) -> _Fit:
    """One still frame of the same rank instead, if that is as good."""
    draft, weighted = fit.draft, shop.data.weights is not None
    # Even an exact fit runs this, so that later data of this shape find it compiled.
    exact, most_rank = draft.misfit <= shop.exact, shop.most_modes or draft.rank
    to_beat = math.inf if weighted and not exact else draft.misfit
    found = pod_unless_worse(shop.data.values, draft.rank, most_rank, to_beat)
    if found is None or exact:
        return fit
    still = np.zeros((shop.count, shop.domain.dimensions), shop.dtype)
    part = Part(shop.domain.forward(found[0], np), found[1] / shop.size, still, False)
    pod = shop.solved(Draft((part,), draft.misfit * weighted), 12, 1e-3)
    if weighted and pod.misfit < 1.2 * draft.misfit:
        pod = shop.polished(pod)
    return _Fit(shop, pod) if pod.misfit <= draft.misfit else fit


def _assemble(fit: _Fit, goal: Goal, fields: bool) -> Decomposition:
    shop, parts = fit.shop, list(fit.draft.parts)
    if not goal.given:
        parts.sort(key=lambda part: -float(f"{part.energy_in_view(shop.domain):.6g}"))
    ranks = [part.rank for part in parts]
    if goal.ranks:
        parts = [parts.pop([part.rank for part in parts].index(rank)) for rank in goal.ranks]
        ranks = list(goal.ranks)
    elif not goal.misfit:
        ranks[0] += goal.most - sum(ranks)  # the fit was exact with fewer
    scales, frames = np.asarray(shop.data.scales), []
    for part, rank in zip(parts, ranks, strict=True):
        modes, amplitudes = part.on_grid(shop.domain, rank)
        path = part.path.astype(shop.dtype)
        frames.append(as_frame(modes, amplitudes * shop.size, path, scales, fields))  # type: ignore[arg-type]
    error = np.asarray(math.sqrt(fit.draft.misfit), shop.dtype)
    return jax.device_put(as_model(frames, error, shop.domain, scales if fields else None))  # type: ignore[arg-type]
