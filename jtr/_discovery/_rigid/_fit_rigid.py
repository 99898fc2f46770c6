"""Shifted POD with the shifts unknown: how `decompose` finds frames that move rigidly.

The model is that of shifted POD. Each frame f has a path of shifts and a few co-moving modes:

    A[:, j] ≈ level + Σ_f shift(path_f[j]) · modes_f · amplitudes_f[:, j]

Given the *structure*, which is the number of frames, their ranks and a rough path for each, the
solver in `jtr._fit._fourier` finds the modes, amplitudes and shifts by least squares. What is left
is to choose the structure. Candidates are compared by one score (`_score`): the logarithm of the
misfit, plus small prices for frames, for rough paths and for frames that cancel each other.

1. **Boundary** (`_seam`). Jumps across the ends of the grid mean that the ends are open. If the
   evidence is weak, both boundaries are fitted.
2. **Steady waves** (`_steady`). Noise hides a path in any one snapshot, but not a straight line
   through all of them. So waves of constant speed are tried first on noisy data, and they are the
   answer if they leave only noise. On other data they are tried if steps 3 to 6 leave a doubt.
3. **Sketch** (`_sketch`). The search runs on fewer cells and snapshots.
4. **Greedy growth** (`_search`). Modes are added one at a time. Each joins an old frame, or starts
   a new one on a path that cross-correlations of the residual propose (`_proposals`).
5. **Local search** (`_moves`). Paths are smoothed and frames are split, for as long as that lowers
   the score. Steps 4 and 5 restart with other kinds of path until the fit is exact or stalls.
6. **Prolongation** (`_multilevel`). The best candidate is carried to all the data, and converged.
7. **Normal form** (`_finish`). Paths start at 0, the level goes into the frames if they can hold
   it, and plain POD takes the model's place if it is as good.

If the user gives the shifts and the ranks, only the boundary and the level are chosen (`_given`).
"""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Array

from jtr._core.backend import on_host_if_there
from jtr._core.memory import require_memory, reuse_pages
from jtr._core.progress import Stages, progress_stages
from jtr._discovery._options import Options
from jtr._discovery._rigid._candidate import Path
from jtr._discovery._rigid._finish import finished
from jtr._discovery._rigid._given import fit_with_all_given
from jtr._discovery._rigid._goal import Goal
from jtr._discovery._rigid._multilevel import Hints, coarse_to_fine
from jtr._discovery._rigid._objective import Fit, Objective
from jtr._discovery._rigid._seam import TRIAL, calls_for_open, seam_share
from jtr._discovery._rigid._steady import CLEAN, MOST_WAVES, SteadyWaves, is_noisy, steady_waves
from jtr._fit._data import Data, misfit_for
from jtr._model._decomposition import Decomposition, Frame

_AS_EXPECTED = 1.1  # how far the misfit on all the data may exceed the noise that a sketch showed
_RACING = 1 / 8  # of the grid in one step, which may be the alias of a slower wave
_TIE = 0.5  # a difference in the score that does not make up for such a speed


def fit_rigid(A: Array, weights: Array | None, options: Options) -> Decomposition:
    boundary, traced = options.boundary, options.traced
    level = bool(options.level) if traced else options.level

    def check_memory(open_ends: bool) -> None:
        needed = _working_bytes(A, weights, options.most, open_ends, options.fields)
        require_memory(needed, A, "decompose")

    def prepared(centred: bool) -> Data:
        data = options.prepared(A, weights, centred)
        return data if traced else on_host_if_there(data)

    check_memory(boundary == "open")
    reuse_pages()
    data = prepared(level is not False)
    seam = float(seam_share(data) if boundary == "auto" and not traced else boundary == "open")
    check_memory(calls_for_open(seam))
    if options.paths is not None and options.ranks is not None and not options.pilot:
        return fit_with_all_given(prepared, options, level, seam)

    goal = Goal.of(options, float(misfit_for(data, options.tol)) if options.tol else 0.0)
    with progress_stages(options.progress) as stages:
        periodic, steady = Objective(data, data.grid, level), None
        gaps = weights is not None and not goal.pilot  # The last fit of `robust` tests them.
        if tested := not goal.given and (seam or gaps or is_noisy(data)):
            stages("looking for steady waves", 0, None)
            steady = _steady_waves(data, goal, "open" if calls_for_open(seam) else boundary)
        if steady and not steady.periodic:
            check_memory(True)
            seam = max(seam, TRIAL)
        fit = _best_fit(periodic, goal, seam, steady, stages)
        if not (tested or goal.given or goal.pilot):
            fit = _or_steady(fit, periodic, goal, stages)
        stages("finishing", 0.9, fit.objective.error(fit.candidate))
        still = fit.objective if boundary == "open" else periodic
        return placed_like(finished(fit, still, goal, options.fields), A)


def _steady_waves(data: Data, goal: Goal, boundary: str) -> SteadyWaves | None:
    """None if there seem to be none, or fewer than the frames that the user has asked for."""
    frames = len(goal.ranks or ())
    steady = steady_waves(data, frames or goal.most, goal.misfit, boundary)
    return steady if steady and len(steady.speeds) >= frames else None


def _best_fit(
    periodic: Objective, goal: Goal, seam: float, steady: SteadyWaves | None, stages: Stages
) -> Fit:
    """On the lines of the steady waves, or else on free paths, with either boundary."""
    fits = []
    lines = _lines(periodic, steady) if steady else ()
    if steady and (steady.noise is not None or steady.clean):
        on_lines = goal._replace(given=lines, move=steady.noise is None)
        fit = coarse_to_fine(periodic, on_lines, not steady.periodic, Hints(), stages)
        enough = fit.objective.solved
        if steady.noise is not None:
            fit, enough = fit._replace(steady=steady), _AS_EXPECTED * steady.noise
        if fit.candidate.misfit <= enough:
            return fit
        fits.append(fit)

    first = None
    if not calls_for_open(seam):
        fits.append(first := coarse_to_fine(periodic, goal, False, Hints(), stages))
    if first is None or (seam and calls_for_open(seam, first.candidate.misfit)):
        fits.append(coarse_to_fine(periodic, goal, True, Hints(lines[:1], first), stages))
    return min(fits, key=lambda fit: goal.order(fit.candidate))


def _or_steady(fit: Fit, periodic: Objective, goal: Goal, stages: Stages) -> Fit:
    """Free paths can miss fronts that overlap throughout, so their fit is set against lines.

    A few modes on wrong paths can come close, so those are tested unless they are exact. Very fast
    frames are always tested: a square wave fits as well half a grid further, with the other sign.
    """
    enough = periodic.solved if fit.candidate.rank <= MOST_WAVES else CLEAN
    steps = (np.abs(np.diff(frame.path, axis=0)) for frame in fit.candidate.frames)
    races = any(own.size and np.median(own) > _RACING * periodic.domain.grid[0] for own in steps)
    if fit.candidate.misfit <= max(enough, goal.misfit) and not races:
        return fit
    steady = _steady_waves(periodic.data, goal, "periodic")
    if not (steady and steady.clean):
        return fit
    on_lines = goal._replace(given=_lines(periodic, steady), move=True)
    other = coarse_to_fine(periodic, on_lines, False, Hints(), stages)
    free = fit.candidate._replace(score=fit.candidate.score + races * _TIE)
    return other if goal.order(other.candidate) < goal.order(free) else fit


def _lines(objective: Objective, steady: SteadyWaves) -> tuple[Path, ...]:
    return tuple(objective.times[:, None] * speed for speed in steady.speeds)


def _working_bytes(
    A: Array, weights: Array | None, rank: int, open_ends: bool, fields: bool
) -> float:
    """Copies of the data and of the modes, and the R×R systems of wavenumbers and snapshots."""
    grid, count = A.shape[fields:-1], A.shape[-1]
    padding = 2 ** len(grid) if open_ends else 1
    copies = (5 if weights is None else 8) + padding
    modes = (30 if open_ends or weights is not None else 6) * rank * padding * A.size // count
    systems = 4 * rank**2 * padding * math.prod(grid) + 16 * rank**2 * count
    return (copies * A.size + modes + systems) * A.dtype.itemsize


def placed_like(model: Decomposition, A: Array) -> Decomposition:
    """With each snapshot's amplitudes and shifts on the device that holds it."""
    if not isinstance(A.sharding, NamedSharding):
        return model
    mesh, columns = A.sharding.mesh, (*A.sharding.spec, *[None] * A.ndim)[A.ndim - 1]

    def put(values: Array, *spec: Any) -> Array:
        return jax.device_put(np.asarray(values), NamedSharding(mesh, PartitionSpec(*spec)))

    frames = tuple(
        Frame(
            put(f.modes),
            put(f.amplitudes, None, columns),
            put(f.shifts, columns),
            f._motion,
            None if f._others is None else put(f._others, columns),
        )
        for f in model.frames
    )
    return dataclasses.replace(jax.tree.map(put, model), frames=frames)
