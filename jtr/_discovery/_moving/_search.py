"""The search for frames that do more than shift.

1. Rigid frames come first. They say how many parts the data have and where those go, and they are
   the model to beat.
2. Each kind of motion proposes a start, with an estimate of its misfit (`_proposals`).
3. The starts are solved in the order of their estimates, until the rest have no prospect. With
   "auto", each affine frame gives up the coordinates that raise its score (`_simplest`).
4. The lowest score wins: log(misfit), plus a charge for each coordinate (`Solver.score`).
5. Each of its frames is offered the motions that it lacks, with the other frames held.

On a large grid, steps 2 to 5 use a coarser copy of the data (`_coarse`). If no rank is given,
they are repeated with more modes (`_rank`).
"""

import functools
import math

import jax
import numpy as np
from jaxtyping import Array

from jtr._core.numerics import epsilon
from jtr._core.progress import progress_stages
from jtr._core.sharding import on_host
from jtr._discovery._moving._coarse import coarse_data, coarsened, refined, stride_for
from jtr._discovery._moving._draft import COORDINATE, FINE, Draft, Solver
from jtr._discovery._moving._models import as_draft, draft_as_model, strongest_first
from jtr._discovery._moving._proposals import Proposal, proposals, replacements
from jtr._discovery._moving._rank import SEARCHED, with_rank_chosen
from jtr._discovery._moving._scene import Scene, denoised, interpolation_misfit, scene_of
from jtr._discovery._moving._simplest import as_asked, is_rigid, simplest, with_translations
from jtr._discovery._moving._walls import bouncing_frames, find_walls
from jtr._discovery._options import Options
from jtr._discovery._rigid import fit_rigid
from jtr._fit._data import Data, misfit_for
from jtr._model import Decomposition
from jtr._motions import Translation

_DECISIVE = 100  # A motion that lowers the misfit by this factor is taken to be the right one.
_NOISE = 0.1  # If neighbouring cells share less of the residual, no coordinate can lower the score.


def find_motions(A: Array, weights: Array | None, options: Options) -> Decomposition:
    if not A.is_fully_addressable:
        raise ValueError(
            "Finding motions or walls needs all of A in one process, but A is spread over several. "
            "Find them in a part of the data, and pass motion= and coordinates=."
        )
    data = options.prepared(A, weights, options.level is not False)
    if options.pilot:
        options = options.at_rank(options.pilot)
    if options.boundary == "wall":
        options = options._replace(walls=options.walls or find_walls(data))

    chooses_rank = not options.ranks and bool(options.automatic or options.tol)
    # Where rigid frames are the wrong kind, many of them would take long and tell nothing.
    first = options._replace(most=min(options.most, SEARCHED)) if chooses_rank else options
    rigid = fit_rigid(A, weights, first) if options.motion == "auto" and not options.walls else None
    if rigid and _is_exact(float(misfit_for(data, rigid.error)), data):
        return rigid
    with progress_stages(options.progress) as report:
        enough = float(misfit_for(data, options.tol))
        solver = Solver(data, enough, report, interpolation_misfit(data))
        search = functools.partial(_searched, A, weights, options, rigid, solver)
        if chooses_rank:
            most = rigid.rank if rigid and rigid.rank < first.most else options.most
            draft = with_rank_chosen(search, most, solver, rigid is not None)
            if rigid and first.most < most and (is_rigid(draft) or draft.rank >= first.most):
                rigid = fit_rigid(A, weights, options)
        else:
            draft = search(None)
        if rigid and is_rigid(draft):
            return rigid
        draft = _finished(draft, options, solver._replace(enough=0.0))
    draft = draft if isinstance(options.motion, tuple) else strongest_first(draft)
    model = draft_as_model(draft, data, options.fields)
    return model if rigid is None or _is_better(model, rigid, options.tol) else rigid


def _searched(
    A: Array,
    weights: Array | None,
    options: Options,
    rigid: Decomposition | None,
    solver: Solver,
    rank: int | None,
) -> Draft:
    """The best draft of this rank, or of the user's. `rigid` is a fit that may serve as a start."""
    if options.walls:
        start = _between_walls(options, rank or options.most, solver)
    else:
        if rigid is None or rank not in (None, rigid.rank):
            rigid = fit_rigid(A, weights, options.at_rank(rank) if rank else options)
        start = as_draft(rigid, solver.data)
    return _best_draft_of_any_size(start, options, solver)


def _best_draft_of_any_size(rigid: Draft, options: Options, solver: Solver) -> Draft:
    if (stride := stride_for(rigid.domain, options.motion)) == 1:
        return _best_draft(rigid, options, solver)
    # Blurring does not commute with a stretch, so an error of a percent is not worth pursuing.
    coarse = solver._replace(data=coarse_data(solver.data, rigid.domain, stride), enough=1e-4)
    best = _best_draft(coarsened(rigid, stride), options, coarse)
    if options.motion == "auto" and is_rigid(best):
        return rigid
    return solver.solved(refined(best, stride))


def _best_draft(rigid: Draft, options: Options, solver: Solver) -> Draft:
    scene = scene_of(rigid, solver.data)
    rigid = rigid._replace(misfits=scene.misfits(), free_level=options.level is not False)
    automatic = options.motion == "auto"
    if isinstance(options.motion, Translation) or (automatic and _is_complete(scene, solver)):
        return rigid
    solver.report("looking for motions", 0.05, rigid.misfit**0.5)
    best = _contest(
        proposals(rigid, denoised(scene), options, solver), rigid if automatic else None, solver
    )
    if automatic and len(best.parts) > 1 and _DECISIVE * best.misfit > rigid.misfit:
        for f in range(len(best.parts)):
            scene = denoised(scene_of(best, solver.data))
            best = _contest(replacements(best, f, scene, options), best, solver)
    return best


def _contest(starts: list[Proposal], best: Draft | None, solver: Solver) -> Draft:
    """With a draft to beat, the motions are free to be chosen, and each start is simplified."""
    choosing = best is not None
    for start in sorted(starts, key=lambda start: start.estimate):
        if best is None:
            best = start.solved(solver, math.inf)
        elif start.hope < best.misfit and best.misfit > solver.floor:
            draft = (
                _simplified(start, best, solver)
                if choosing
                else start.solved(solver, solver.score(best))
            )
            best = min(best, draft, key=solver.score)
    assert best is not None
    return best


def _simplified(start: Proposal, best: Draft, solver: Solver) -> Draft:
    """The start, solved and with its simplest motions, as far as it may still beat the `best`."""
    dimensions, rival = start.draft.domain.dimensions, solver.score(best)
    spare = sum(len(p.case.names(dimensions)) - 1 for p in start.draft.parts if p.case is not None)
    limit = rival + solver.charge(spare)
    if is_rigid(best):  # Whatever coordinates remain, one of them has to lower the misfit.
        limit = min(limit, solver.score(start.draft._replace(misfits=best.misfits)) - COORDINATE)
    draft = start.solved(solver, limit)
    if not spare or solver.score(draft) > limit:
        return draft
    return min(draft, solver.solved(simplest(draft, solver), rival=rival), key=solver.score)


def _finished(draft: Draft, options: Options, solver: Solver) -> Draft:
    """With the motions that were asked for, with a level only if it pays, and converged."""
    solver = solver._replace(stage=("converging", 0.8, 1.0))
    draft = with_translations(
        draft if options.motion == "auto" else as_asked(draft, options.motion, solver)
    )
    if options.level is None:
        draft = solver.solved(draft) if draft.grams is None else draft
        to_beat = solver.score(draft) + COORDINATE
        bare = solver.solved(_without_level(draft, solver.data), FINE, to_beat)
        if solver.score(bare) < to_beat:
            return bare
    return solver.solved(draft, FINE)


def _without_level(draft: Draft, data: Data) -> Draft:
    """The modes take it up, as far as their amplitudes can add up to a constant."""
    centres, scales = on_host((data.centres, data.scales))
    level = (draft.level + centres / scales).reshape(-1, *[1] * draft.domain.dimensions)
    amplitudes = np.hstack([part.amplitudes for part in draft.parts])
    shares = iter(np.linalg.lstsq(amplitudes, np.ones(len(amplitudes)), 1e-3)[0])
    parts = (
        p._replace(modes=np.stack([mode + next(shares) * level for mode in p.modes]))
        for p in draft.parts
    )
    return draft._replace(parts=tuple(parts), level=-centres / scales, free_level=False)


def _between_walls(options: Options, rank: int, solver: Solver) -> Draft:
    assert options.walls is not None
    mirrored_options = options._replace(
        boundary="periodic", fields=True, level=True, walls=None, motion=Translation()
    )

    def fit_mirrored(data: Data, most: int) -> Draft:
        values, weights = (
            None if x is None else jax.device_put(np.moveaxis(x, 0, -1)) for x in on_host(data[:2])
        )
        most = min(most, len(data.times), data.values[0].size)
        model = fit_rigid(values, weights, mirrored_options.at_rank(most))  # type: ignore[arg-type]
        ones = np.ones_like(on_host(data.scales))
        return as_draft(model, data._replace(scales=ones, centres=0 * ones))  # type: ignore[arg-type]

    domain = options.walls.around(solver.data.grid)
    start = bouncing_frames(solver.data, domain, options.ranks or rank, fit_mirrored)
    return solver.solved(start._replace(free_level=options.level is not False))


def _is_complete(scene: Scene, solver: Solver) -> bool:
    misfit = scene.misfits().sum()
    exact = misfit <= solver.floor or _is_exact(misfit, solver.data)
    return exact or scene.structured_share() < _NOISE or len(scene.times) < 3


def _is_exact(misfit: float, data: Data) -> bool:
    return misfit <= 100 * epsilon(data.scales.dtype)


def _is_better(model: Decomposition, rigid: Decomposition, tol: float) -> bool:
    """At the same rank it has to be more accurate, and at a lower rank about as accurate."""
    error, to_beat = max(float(model.error), tol), max(float(rigid.error), tol)
    if model.rank < rigid.rank:
        return error < to_beat * math.exp(COORDINATE / 2)
    return error < to_beat
