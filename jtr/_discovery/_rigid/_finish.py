"""From the best draft to the model: converged, compared with POD, and in the user's units."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jtr._discovery._rigid._draft import Draft, Part
from jtr._discovery._rigid._edits import Editor
from jtr._discovery._rigid._goal import Goal
from jtr._discovery._rigid._levels import with_tidy_backgrounds, without_level
from jtr._discovery._rigid._pod import pod_unless_worse
from jtr._discovery._rigid._steady import SteadyWaves
from jtr._discovery._rigid._structure import SOLVED
from jtr._discovery._rigid._workshop import Workshop
from jtr._fit._data import relative_to_data
from jtr._fit._fourier._given import as_frame, as_model
from jtr._model._decomposition import Decomposition

_NEGLIGIBLE = 1e-18  # a misfit that is worth less than a path that starts at 0


class Fit(NamedTuple):
    shop: Workshop
    draft: Draft
    steady: SteadyWaves | None = None  # if the paths are theirs

    def order(self, goal: Goal) -> tuple[float, float]:
        """Like `Goal.order`, across boundaries. The longer modes of open ends fit more noise."""
        rank, score = goal.order(self.draft)
        domain = self.shop.domain
        if domain.is_open:
            for part in self.draft.parts:
                seen = np.minimum(np.ptp(part.path, axis=0) + domain.grid, domain.extent)
                score += 2 * part.rank * (np.prod(seen / domain.grid) - 1) / self.shop.count
        return rank, score


def finished(fit: Fit, still_shop: Workshop, goal: Goal, fields: bool) -> Decomposition:
    """The paths are settled with the level free, so they do not depend on the data's zero."""
    fit = fit._replace(draft=_converged(fit.shop, fit.draft, goal))
    may_stand_still = not goal.given and len(goal.ranks or ()) <= 1
    # Weights keep POD from being exact, and a level that is kept has no place in it.
    pod_first = still_shop.data.weights is not None or goal.level is not None
    if may_stand_still and pod_first:
        fit = _or_pod(fit, still_shop)
    if not goal.given:
        parts = sorted(fit.draft.parts, key=lambda part: -_rounded_energy(part, fit.shop))
        fit = fit._replace(draft=dataclasses.replace(fit.draft, parts=tuple(parts)))
    most_misfit = goal.misfit if fit.draft.misfit <= goal.misfit else math.inf
    if goal.level is None and (folded := without_level(fit.shop, fit.draft, most_misfit)):
        fit = fit._replace(shop=fit.shop.with_level_held(), draft=folded)
    fit = fit._replace(draft=with_tidy_backgrounds(fit.shop, fit.draft, most_misfit))
    if may_stand_still and not pod_first:
        fit = _or_pod(fit, still_shop.with_level_held())
    return _assemble(fit, goal, fields)


def _rounded_energy(part: Part, shop: Workshop) -> float:
    """So that rounding cannot choose between mirror images."""
    return float(f"{part.energy_in_view(shop.domain):.6g}")


def _converged(shop: Workshop, draft: Draft, goal: Goal) -> Draft:
    """With each path that was found unwrapped, and starting at 0."""
    draft = shop.polished(draft)
    if 100 * shop.exact < draft.misfit < SOLVED and (short_waves := shop.without_long_waves()):
        # The last digits can hang on long waves that cancel between frames.
        other = shop.polished(short_waves.polished(draft))
        draft = min(draft, other, key=lambda draft: draft.misfit)
    if goal.given:
        return draft
    if not goal.ranks:
        draft = Editor(shop, fixed_frames=False).merged(draft)
    parts = tuple(shop.rebased(p._replace(path=shop.unwrapped(p.path)), True) for p in draft.parts)
    whole = dataclasses.replace(draft, parts=parts)
    parts = tuple(shop.rebased(part, False)._replace(moving=False) for part in whole.parts)
    exact = shop.solved(draft.with_parts(parts), 3, 0.0)
    # Only whole shifts keep the highest wavenumber, so the fraction can matter for rough data.
    allowed = 1.001 * draft.misfit + min(100 * draft.misfit, _NEGLIGIBLE) + 10 * shop.exact
    lost = exact.misfit > allowed or draft.misfit <= goal.misfit < exact.misfit
    return whole if lost else exact


def _or_pod(fit: Fit, shop: Workshop) -> Fit:
    """One still frame of the same rank instead, if that is as good."""
    draft, weighted = fit.draft, shop.data.weights is not None
    # Even an exact fit runs this, so that later data of this shape find it compiled.
    exact, most_rank = draft.misfit <= 100 * shop.exact, shop.most_modes or draft.rank
    to_beat = math.inf if weighted and not exact else draft.misfit * shop.size**2
    level = 0 * shop.zero if shop.held_level is None else shop.held_level
    found = pod_unless_worse(
        shop.data.values, shop.in_values(level), draft.rank, most_rank, to_beat
    )
    if found is None or exact:
        return fit
    still = np.zeros((shop.count, shop.domain.dimensions), shop.dtype)
    part = Part(shop.domain.forward(found[0], np), found[1] / shop.size, still, False)
    pod = shop.solved(Draft((part,), level, draft.misfit * weighted), 12, 1e-3)
    if weighted and pod.misfit < 1.2 * draft.misfit:
        pod = shop.polished(pod)
    return Fit(shop, pod) if pod.misfit <= draft.misfit else fit


def _assemble(fit: Fit, goal: Goal, fields: bool) -> Decomposition:
    shop, parts, data = fit.shop, list(fit.draft.parts), fit.shop.data
    ranks = [part.rank for part in parts]
    if goal.ranks:
        parts = [parts.pop([part.rank for part in parts].index(rank)) for rank in goal.ranks]
        ranks = list(goal.ranks)
    elif goal.rank:
        ranks[0] += goal.rank - sum(ranks)  # the fit was exact with fewer
    scales, frames = np.asarray(data.scales), []
    for part, rank in zip(parts, ranks, strict=True):
        modes, amplitudes = part.on_grid(shop.domain, rank)
        path = part.path.astype(shop.dtype)
        frames.append(as_frame(modes, amplitudes * shop.size, path, scales, fields))  # type: ignore[arg-type]
    misfit = relative_to_data(data, shop.misfits(fit.draft))
    level: Any = None
    if shop.held_level is None:
        level = np.asarray(data.centres) + scales * shop.in_values(fit.draft.level)
    error = np.asarray(math.sqrt(misfit), shop.dtype)
    model = as_model(frames, error, shop.domain, data, level, fields)  # type: ignore[arg-type]
    if fit.steady:
        speeds = np.array([part.path[-1] / shop.times[-1] for part in parts])
        errors = fit.steady.errors[np.abs(speeds - fit.steady.speeds).argmin(1)]
        model = dataclasses.replace(model, _line_errors=errors.astype(shop.dtype))
    return jax.device_put(model)
