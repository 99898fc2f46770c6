"""The search on a sketch of the data, and the way from there to all of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jtr._core.progress import Stages
from jtr._core.threads import one_blas_thread
from jtr._discovery._rigid import _sketch
from jtr._discovery._rigid._candidate import Candidate, Path
from jtr._discovery._rigid._convergence import WORK, converged, polished
from jtr._discovery._rigid._goal import Goal
from jtr._discovery._rigid._objective import Fit, Objective
from jtr._discovery._rigid._proposals import PROPOSERS, drifts
from jtr._discovery._rigid._seam import without_jumps
from jtr._discovery._rigid._search import CAREFUL_RANK, PROPOSED_RANK, Search, Watch
from jtr._fit._data import Data
from jtr._motions import open_extent

_NEGLIGIBLE = 3e-3  # the share of the signal's energy that the search does without
_WEAK = 0.02  # of the strongest frame's energy: such a frame's path may be a guess
# Snapshots that were left out fit this much worse only if they cannot be interpolated.
_MISSED, _NOTICEABLE = 4, 1e-3


class Hints(NamedTuple):
    """What is known before a search with open ends."""

    lines: tuple[Path, ...] = ()  # along which waves may travel
    periodic: Fit | None = None


def coarse_to_fine(
    periodic: Objective, goal: Goal, open_ends: bool, hints: Hints, stages: Stages
) -> Fit:
    """Search a sketch, converge with more cells, then with all snapshots, then with all cells."""
    data, searched, sketch_open = periodic.data, periodic, open_ends
    if open_ends and data.weights is None and goal.level is not False:
        flat, ends_rest = without_jumps(data)
        if ends_rest:
            searched, sketch_open = Objective(flat, data.grid, goal.level), False
    sketch_goal = goal._replace(misfit=goal.misfit * (periodic.size / searched.size) ** 2)
    # A search takes about the same work whatever the data, and the rest about ten sweeps.
    rest = 10 * data.values.size * goal.most * (2 ** len(data.grid) if open_ends else 1)
    share = 0.8 * 5 * WORK / (5 * WORK + rest)

    def watching(stage: str, start: float, end: float) -> Watch:
        def watch(candidate: Candidate, done: float) -> None:
            error = searched.error(candidate) * searched.size / periodic.size
            stages(stage, start + done * (end - start), error)

        return watch

    watch = watching(f"searching with {'open' if open_ends else 'periodic'} ends", 0, share)
    sketch, found = _at_all_snapshots(searched, sketch_goal, sketch_open, hints, watch)

    watch = watching("fitting all the data", share, 0.9)
    watch(found, 0)
    whole, stretch = sketch, np.divide(data.grid, sketch.domain.grid)
    on_devices = not isinstance(data.values, np.ndarray)
    if sketch.domain.grid != data.grid or searched is not periodic or on_devices:
        whole = periodic
        if open_ends:
            travel = np.ptp(goal.given, axis=1).max(0) if goal.given else _travel(found) * stretch
            same = sketch_open and sketch.domain.grid == data.grid
            extent = sketch.domain.extent if same else open_extent(data.grid, travel)
            whole = Objective(data, extent, goal.level)
        found = _sketch.on_grid_of(found, sketch, whole)
    if goal.given and not goal.move:
        frames = (f._replace(path=p) for f, p in zip(found.frames, goal.given, strict=True))
        found = found._replace(frames=tuple(frames))
    stages("converging", (share + 0.9) / 2, whole.error(found))
    found = polished(whole, found)
    if goal.ranks or goal.pilot:
        return Fit(whole, found)

    def settling(candidate: Candidate, _: float) -> None:
        stages("settling the rank", 0.9, whole.error(candidate))

    search, rank = Search(whole, goal, settling), found.rank
    if found.misfit > whole.solved:
        found = search.grown(found, goal.most)
    if goal.rank is None:
        found = search.pruned(found)
    return Fit(whole, found if found.rank == rank else polished(whole, found))


@one_blas_thread()
def _at_all_snapshots(
    periodic: Objective, goal: Goal, open_ends: bool, hints: Hints, watch: Watch
) -> tuple[Objective, Candidate]:
    """A fit on all cells of small data, or on a coarser grid for large ones."""
    data = periodic.data
    finer = _sketch.coarse_grid(periodic, None)
    # Means over cells with gaps are inexact, and spare frames would fit their errors.
    grid = _sketch.coarse_grid(periodic, _NEGLIGIBLE) if data.weights is None else finer
    coarse = _sketch.coarsened(data, grid, not open_ends)
    fine = coarse if finer == grid else _sketch.coarsened(data, finer, not open_ends)
    stride = _sketch.stride_for(coarse, min(goal.most, PROPOSED_RANK))
    while True:
        own = _sketch.kept(periodic.count, stride)

        def scaled(paths: tuple[Path, ...], own: slice = own) -> tuple[Path, ...]:
            return tuple((path * np.divide(grid, data.grid))[own] for path in paths)

        small, small_goal = _sketch.thinned(coarse, stride), goal._replace(given=scaled(goal.given))
        if open_ends:
            start = _start_from(hints.periodic, own)
            search, found = _search_open(small, small_goal, scaled(hints.lines), start, watch)
        else:
            search = Search(Objective(small, grid, goal.level), small_goal, watch)
            found = search.best()
        sketch = search.objective
        if not goal.ranks and not goal.pilot:
            if found.rank == CAREFUL_RANK:
                proposers = () if goal.given else PROPOSERS
                found = search.grown(found, min(goal.most, PROPOSED_RANK), proposers)
            if found.misfit <= sketch.solved or (stride == 1 and grid == data.grid):
                found = search.pruned(found)

        if finer != grid:
            travel = _travel(found) * np.divide(finer, grid)
            extent = open_extent(finer, travel, least=1.5) if open_ends else finer
            other = Objective(_sketch.thinned(fine, stride), extent, goal.level)
            sketch, found = other, _sketch.on_grid_of(found, sketch, other)
        if stride > 1 or finer != data.grid:
            found = polished(sketch, found, work=4 * WORK)
        if stride == 1:
            return sketch, found
        every = Objective(fine, sketch.domain.extent, goal.level)
        given = tuple(path * np.divide(finer, data.grid) for path in goal.given)
        spread = _sketch.at_all_snapshots(found, sketch, every, stride, given)
        if spread.misfit <= _MISSED * found.misfit + _NOTICEABLE:
            return every, spread
        stride = 1


def _start_from(fit: Fit | None, own: slice) -> Callable[[Objective], Candidate] | None:
    """What carries a fit of all the data to a sketch of these snapshots."""
    if fit is None:
        return None
    frames = fit.candidate.frames
    thin = fit.candidate.with_frames(
        f._replace(amplitudes=f.amplitudes[own], path=f.path[own]) for f in frames
    )
    return lambda sketch: converged(sketch, _sketch.on_grid_of(thin, fit.objective, sketch))


def _search_open(
    data: Data,
    goal: Goal,
    lines: tuple[Path, ...],
    start: Callable[[Objective], Candidate] | None,
    watch: Watch,
) -> tuple[Search, Candidate]:
    """The modes need room for all that travels into view, which is known only after the search."""

    def with_room(travel: np.ndarray | int) -> Objective:
        return Objective(data, open_extent(data.grid, travel, least=2), goal.level)

    paths = goal.given or drifts(with_room(0))
    search = Search(first := with_room(np.ptp([*paths, *lines], axis=1).max(0)), goal, watch)
    found = search.best(start(first) if start else None)
    wider = with_room(_travel(found))
    if np.greater(wider.domain.extent, first.domain.extent).any():
        moved = converged(wider, _sketch.on_grid_of(found, first, wider))
        if goal.order(moved) < goal.order(found):
            search = Search(wider, goal, watch)
            found = search.best(moved)
    return search, found


def _travel(candidate: Candidate) -> np.ndarray:
    """How far along each axis the frames go that hold much of the energy."""
    least = _WEAK * max(frame.energy for frame in candidate.frames)
    return np.max([np.ptp(f.path, axis=0) for f in candidate.frames if f.energy >= least], 0)
