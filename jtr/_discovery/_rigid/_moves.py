"""Changes to the structure of a candidate: modes added or dropped, frames merged or split."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from jtr._discovery._rigid._candidate import Candidate, Path, SpectralFrame, by_score
from jtr._discovery._rigid._convergence import BRIEF, THOROUGH
from jtr._discovery._rigid._curves import smooth_paths, smoothed
from jtr._discovery._rigid._objective import FREE, HELD, OVERHEAD, SMOOTH, STRAIGHT, Objective
from jtr._discovery._rigid._proposals import (
    PROPOSERS,
    Proposer,
    Spectra,
    path_of_largest_pulse,
    paths_of_modes,
)

MOST_FRAMES = 8  # The solver's work grows with their square.
_NEW_FRAMES = 3  # tried for each new mode
_PROMISING = 0.25  # of the best seed's energy: a weaker one does not catch up
_CLEAR_LEAD = 1.0  # in the score, which a few more sweeps do not overturn
_RIGHT_PATHS = 1e-9  # a misfit that comes from long waves which cancel, and not from the paths

# Distances between paths, in feature lengths
SAME_PATH = 0.01  # Modes fit as well on either.
NEAR_PATH = 0.5  # The solver finds its way from one to the other.
RELATED_PATH = 3  # The weaker frame may only imitate a mode that the stronger lacks.


def race(objective: Objective, candidates: list[Candidate], paths: int | None = FREE) -> Candidate:
    """A few sweeps for all, and as many again for the best two."""
    if len(candidates) > 2:
        candidates = sorted((objective.fit(c, BRIEF, paths) for c in candidates), key=by_score)[:2]
        if candidates[1].score > candidates[0].score + _CLEAR_LEAD:
            return candidates[0]
    if len(candidates) > 1:
        return min((objective.fit(c, BRIEF, paths) for c in candidates), key=by_score)
    return candidates[0]


def are_alike(objective: Objective, one: Candidate, other: Candidate) -> bool:
    """Whether their frames have the same ranks and much the same paths."""
    domain, near = objective.domain, NEAR_PATH * objective.length
    return len(one.frames) == len(other.frames) and all(
        any(f.rank == g.rank and f.distance(g.path, domain) < near for g in other.frames)
        for f in one.frames
    )


def on_paths(objective: Objective, paths: Sequence[Path], moving: bool) -> Candidate:
    """One mode on each path.

    Seeded in turn, the first of two close paths takes both waves, and the second only a slope.
    A start from constant amplitudes lets the modes share the waves out.
    """
    seeded = Candidate()
    for f, path in enumerate(paths):
        seeded = seeded.replacing(f, objective.seed(objective.residual(seeded), path, moving))
    ones = np.ones_like(seeded.frames[0].amplitudes) / math.sqrt(objective.count)
    blank = (frame._replace(modes=0 * frame.modes, amplitudes=ones) for frame in seeded.frames)
    # A small misfit makes the ridge small, which would otherwise blend close frames.
    starts = [seeded, Candidate(tuple(blank), misfit=1e-4)][: len(paths)]
    return min((objective.fit(c, THOROUGH, HELD) for c in starts), key=by_score)


def with_another_mode(
    objective: Objective,
    candidate: Candidate,
    proposers: Sequence[Proposer],
    paths: int | None = FREE,
) -> Candidate:
    """The best of the candidates with one more mode: in an old frame, or on a proposed path."""
    residual, frames = objective.residual(candidate), candidate.frames
    seeds = _seeds_in_old_frames(objective, candidate, residual)
    options = [(seed, f, frames[f].joined(seed)) for f, seed in seeds.items()]
    if proposers and len(frames) < MOST_FRAMES:
        fresh = _seeds_of_new_frames(objective, candidate, residual, proposers)
        options += [(seed, len(frames), seed) for seed in fresh]
    least = _PROMISING * max(seed.energy for seed, _, _ in options)
    larger = [candidate.replacing(f, frame) for seed, f, frame in options if seed.energy >= least]
    return race(objective, larger, paths)


def deepened(
    objective: Objective, candidate: Candidate, count: int, only: int | None = None
) -> Candidate:
    """With `count` more modes in one frame, or each where it takes the most from the residual."""
    for _ in range(count):
        seeds = _seeds_in_old_frames(objective, candidate, objective.residual(candidate), only)
        f = max(seeds, key=lambda f: seeds[f].energy)
        candidate = candidate.replacing(f, candidate.frames[f].joined(seeds[f]))
    return candidate


def with_a_mode_less(candidate: Candidate, keep_frames: bool) -> Iterator[Candidate]:
    """Without the last mode of a frame, the weakest first."""
    last = [np.linalg.norm(frame.amplitudes[:, -1]) for frame in candidate.frames]
    for f in np.argsort(last, kind="stable"):
        frame = candidate.frames[f]
        if frame.rank > 1 or (len(last) > 1 and not keep_frames):
            yield candidate.replacing(f, frame.truncated(frame.rank - 1))


def with_ranks(objective: Objective, candidate: Candidate, ranks: Sequence[int]) -> Candidate:
    """With exactly these ranks in its frames, in any order."""
    wanted = sorted(ranks, reverse=True)
    if sorted((frame.rank for frame in candidate.frames), reverse=True) == wanted:
        return candidate
    frames = sorted(candidate.frames, key=lambda frame: -frame.energy)[: len(wanted)]
    frames.sort(key=lambda frame: -frame.rank)
    kept = (frame.truncated(rank) for frame, rank in zip(frames, wanted, strict=False))
    candidate = objective.fit(candidate.with_frames(kept), THOROUGH)
    while (count := len(candidate.frames)) < len(wanted):
        residual = objective.residual(candidate)
        seeds = _seeds_of_new_frames(objective, candidate, residual, PROPOSERS)
        seeds = seeds or [objective.seed(residual, objective.at_rest, False)]
        candidate = race(objective, [candidate.replacing(count, seed) for seed in seeds])
    for f, rank in enumerate(wanted):
        candidate = deepened(objective, candidate, rank - candidate.frames[f].rank, f)
    return candidate


def with_frames_merged(
    objective: Objective, candidate: Candidate, within: float
) -> Iterator[Candidate]:
    """For each two frames within so many feature lengths, the weaker's modes in the stronger."""
    frames, domain = candidate.frames, objective.domain
    order = sorted(range(len(frames)), key=lambda f: -frames[f].energy)
    for place, keeper in enumerate(order):
        for other in order[place + 1 :]:
            kept, moved, index = frames[keeper], frames[other], keeper - (keeper > other)
            distance = moved.distance(kept.path, domain) / objective.length
            if distance >= within or kept.rank + moved.rank > objective.most_rank:
                continue
            rest = candidate.replacing(other, None)
            if distance > SAME_PATH:
                yield deepened(objective, rest, moved.rank, index)
            else:
                offset = np.median(moved.path - kept.path, axis=0)
                yield rest.replacing(index, kept.joined(moved.rebased(offset, domain)))


def neighbours(
    objective: Objective,
    candidate: Candidate,
    keep_frames: bool,
    exact: bool,
    failed: set[Callable],
) -> Iterator[Candidate]:
    """Candidates of the same rank that may undo an early mistake, the likeliest first.

    An `exact` fit can only gain smoother paths. The costliest move is noted in `failed` if it is
    turned down, and is left out while it is there.
    """
    frames = candidate.frames
    may_cancel = len(frames) > 1 and objective.problem.spectral and not exact
    if may_cancel and candidate.misfit < _RIGHT_PATHS:
        yield objective.without_long_waves().fit(candidate, THOROUGH)
    if any(frame.moving for frame in frames):
        yield _with_smoothed_paths(objective, candidate)
        if not keep_frames and _on_untangled_paths not in failed:
            yield _on_untangled_paths(objective, candidate)
            failed.add(_on_untangled_paths)
    if exact:
        return
    if not keep_frames:
        yield from with_frames_merged(objective, candidate, RELATED_PATH)
    if not keep_frames and len(frames) < candidate.rank <= MOST_FRAMES:
        yield _with_a_frame_for_each_mode(candidate)
    for f in range(0 if keep_frames else len(frames)):
        yield from _on_other_paths(objective, candidate, f)
    if not keep_frames and len(frames) < MOST_FRAMES:
        several = (f for f, frame in enumerate(frames) if frame.rank > 1)
        yield from (_with_a_pulse_split_off(objective, candidate, f) for f in several)
    if may_cancel and candidate.misfit >= _RIGHT_PATHS:
        yield objective.without_long_waves().fit(candidate, THOROUGH)


def with_straight_paths(objective: Objective, candidate: Candidate) -> Candidate:
    """Fitted on the lines that are nearest to its paths."""
    powers = np.vander(objective.times, 2)

    def line(frame: SpectralFrame) -> Path:
        weights = np.sqrt(frame.energies)[:, None]
        return powers @ np.linalg.lstsq(weights * powers, weights * frame.path)[0]

    straight = candidate.with_frames(f._replace(path=line(f)) for f in candidate.frames)
    return objective.fit(objective.fit(straight, BRIEF, HELD), THOROUGH, STRAIGHT)


def _with_smoothed_paths(objective: Objective, candidate: Candidate) -> Candidate:
    """A path that hops between pulses is replaced by a curve that follows it most of the time."""
    frames = (
        f._replace(path=smoothed(f.path, objective.times, objective.length)) if f.moving else f
        for f in candidate.frames
    )
    held = objective.fit(Candidate(tuple(frames), candidate.level, 0.01), BRIEF, HELD)
    return objective.fit(held, THOROUGH, SMOOTH)


def _on_untangled_paths(objective: Objective, candidate: Candidate) -> Candidate:
    """Grown anew on curves through the speeds of all paths, which may have changed places."""
    rough = [frame.path for frame in candidate.frames if frame.moving]
    curves = smooth_paths(rough, objective.times, objective.length, len(rough) + 1)
    again = Candidate()
    while again.rank < candidate.rank and (not again.frames or again.misfit > objective.solved):
        larger = with_another_mode(objective, again, (lambda *_: curves,), HELD)
        again = objective.fit(larger, BRIEF, HELD)
    return objective.fit(again, THOROUGH, SMOOTH)


def _on_other_paths(objective: Objective, candidate: Candidate, index: int) -> Iterator[Candidate]:
    """With a still frame set free, or a moving one tracked anew with its own modes as pivots."""
    frame = candidate.frames[index]
    if not frame.moving:
        yield candidate.replacing(index, frame._replace(moving=True))
        return
    residual = objective.residual(candidate.replacing(index, None))
    for path in paths_of_modes(objective, residual, frame):
        if frame.distance(path, objective.domain) > NEAR_PATH * objective.length:
            yield candidate.replacing(index, frame._replace(path=path))


def _with_a_frame_for_each_mode(candidate: Candidate) -> Candidate:
    """The parts of a wave that changes shape can then drift apart."""
    return candidate.with_frames(
        frame._replace(modes=frame.modes[r : r + 1], amplitudes=frame.amplitudes[:, r : r + 1])
        for frame in candidate.frames
        for r in range(frame.rank)
    )


def _with_a_pulse_split_off(objective: Objective, candidate: Candidate, index: int) -> Candidate:
    """Waves of nearly one speed first look like one frame of several modes."""
    frame, residual = candidate.frames[index], objective.residual(candidate.replacing(index, None))
    seed = objective.seed(residual, path_of_largest_pulse(objective, residual, frame), True)
    rest = candidate.replacing(index, frame.truncated(frame.rank - 1)._replace(moving=True))
    return rest.replacing(len(candidate.frames), seed)


def _seeds_in_old_frames(
    objective: Objective, candidate: Candidate, residual: Spectra, only: int | None = None
) -> dict[int, SpectralFrame]:
    return {
        f: objective.seed(residual, frame.path, frame.moving)
        for f, frame in enumerate(candidate.frames)
        if only in (None, f) and frame.rank < objective.most_rank
    }


def _seeds_of_new_frames(
    objective: Objective, candidate: Candidate, residual: Spectra, proposers: Sequence[Proposer]
) -> list[SpectralFrame]:
    """A still frame if there is none, and the strongest seeds on paths not yet taken."""
    paths = [p for f in proposers for p in f(objective, residual)] if objective.count > 1 else []
    objective.costs.append(OVERHEAD * len(paths))
    taken = [frame.path for frame in candidate.frames if frame.moving]
    seeds = [objective.seed(residual, objective.at_rest, False)] * (
        len(taken) == len(candidate.frames)
    )
    chosen: list[SpectralFrame] = []
    for seed in sorted((objective.seed(residual, p, True) for p in paths), key=lambda s: -s.energy):
        others = taken + [frame.path for frame in chosen]
        if all(
            seed.distance(path, objective.domain) > NEAR_PATH * objective.length for path in others
        ):
            chosen.append(seed)
    return seeds + chosen[:_NEW_FRAMES]
