"""Choosing the frames and their ranks: greedy growth, local search and restarts."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from jtr._core.times import bends
from jtr._discovery._rigid import _moves
from jtr._discovery._rigid._candidate import Candidate, by_score
from jtr._discovery._rigid._convergence import THOROUGH, WHILE_QUICK, WORK, converged
from jtr._discovery._rigid._goal import Goal, is_worth_its_modes
from jtr._discovery._rigid._objective import FREE, SMOOTH, STRAIGHT, Objective, Steps
from jtr._discovery._rigid._proposals import Proposer, paths_from_pivots, paths_from_speeds
from jtr._model._verdicts import is_erratic

# Each start grows a model with paths of one kind. Stiff paths come first, because a free one can
# hop between pulses, or imitate a missing mode. Only pivots find snapshots that are in no order.
_STARTS = (
    (SMOOTH, paths_from_speeds),
    (STRAIGHT, paths_from_speeds),
    (FREE, paths_from_speeds),
    (FREE, paths_from_pivots),
)
CAREFUL_RANK = 8  # Modes beyond it are small corrections, which are added and not reconsidered.
PROPOSED_RANK = 12  # Beyond it, modes only join old frames, and several at a time.

# Differences in the score
_WORTHWHILE = 0.05  # Less is what a few more sweeps would gain anyway.
_PROGRESS = 0.15  # renews the search's patience
_NEAR = 0.5  # what second-order steps can make up, and half of what local search can

_PATIENCE = 2.5 * WORK  # without progress: about two starts
_POOR, _PERSISTENCE = 1e-3, 3  # Above this misfit a wave may be missing, which earns more patience.
_GOOD = 1e-4  # Below this one all waves are found, so the costliest steps are not repeated.
_HOPELESS = 0.03  # a misfit after a few sweeps, from which more will not lead to an exact fit

Watch = Callable[[Candidate, float], None]
"""Takes the best candidate so far, and an estimate of the share of the search that is done."""


class Search:
    def __init__(self, objective: Objective, goal: Goal, watch: Watch) -> None:
        self.objective, self.goal, self.watch = objective, goal, watch
        self.record, self.deadline = Candidate(), objective.work + _PATIENCE

    def best(self, best: Candidate | None = None) -> Candidate:
        """The best that any start leads to. A known candidate may compete with the first."""
        objective, goal = self.objective, self.goal
        starts: list[float] = []  # their scores
        ends: list[float] = []  # and those that local search brought them to
        for candidate in self._starts():
            if goal.pilot:
                return self._better(best, candidate)
            if not starts:
                best = candidate = self._better(best, candidate)
            assert best is not None
            known = any(abs(candidate.score - score) < _WORTHWHILE for score in starts + ends)
            near = candidate.score < best.score + 2 * _NEAR or candidate.misfit <= goal.enough
            # Weights and open ends make sweeps slow, so two starts with the same frames will do.
            slow = not objective.problem.spectral
            if known and slow and _moves.are_alike(objective, candidate, best):
                best = self._better(best, candidate)
                break
            starts.append(candidate.score)
            if near and not (known and _is_good(candidate)):
                candidate = self._improved(candidate)
            best = self._better(best, candidate)
            ends.append(candidate.score)
            agreeing = np.sum(np.abs(np.subtract(ends, best.score)) < _WORTHWHILE)
            agreed = agreeing >= (2 if _is_good(best) else max(3, len(ends)))
            # Pivots have nothing to add once paths from the speeds have found all the waves.
            agreed |= _is_good(best) and len(ends) == len(_STARTS) - 1 and not self._jumps(best)
            reached = len(ends) > 1 and best.misfit <= goal.enough
            if agreed or reached or self._is_solved(best) or self._is_spent(best):
                break
        assert best is not None
        if goal.ranks:
            best = converged(objective, _moves.with_ranks(objective, best, goal.ranks))
        return self._or_straightened(best)

    def grown(
        self,
        candidate: Candidate,
        rank: int,
        proposers: Sequence[Proposer] = (),
        paths: int | None = FREE,
    ) -> Candidate:
        """With one mode after another, until there are `rank` or as many as the goal needs."""
        objective, goal = self.objective, self.goal
        enough = max(goal.enough, objective.exact, objective.solved * 1e-8)
        while candidate.rank < rank and not (candidate.frames and candidate.misfit <= enough):
            if candidate.rank < PROPOSED_RANK:
                larger = _moves.with_another_mode(objective, candidate, proposers, paths)
            else:
                count = min(candidate.rank // 4, rank - candidate.rank)
                larger = _moves.deepened(objective, candidate, count)
            larger = self._merged(objective.fit(larger, THOROUGH, paths), paths)
            if goal.rank is None and larger.misfit < _HOPELESS and larger.rank <= CAREFUL_RANK:
                # The next mode must not get the credit for what free paths would have gained.
                larger = converged(objective, larger)
            if (
                goal.automatic
                and candidate.frames
                and not is_worth_its_modes(objective, candidate, larger)
            ):
                break
            self._report(candidate := larger)
        return candidate

    def pruned(self, candidate: Candidate) -> Candidate:
        """Without modes that gain too little, or that the goal or an exact fit does not need."""
        objective, goal = self.objective, self.goal
        exact = objective.solved if candidate.misfit > objective.exact else objective.exact
        enough = max(goal.enough, exact)
        while options := list(_moves.with_a_mode_less(candidate, bool(goal.given))):
            reached = candidate.misfit <= enough
            if not (reached or (goal.automatic and candidate.rank <= CAREFUL_RANK)):
                break
            smaller = _moves.race(objective, options[:3])
            if reached and not goal.enough and smaller.misfit > _HOPELESS:
                break
            smaller = objective.fit(smaller, WHILE_QUICK)
            if goal.rank is None and smaller.misfit > enough:
                smaller = converged(objective, smaller)
                if goal.enough and smaller.misfit > enough and smaller.rank < CAREFUL_RANK:
                    self.deadline = objective.work + WORK
                    smaller = self._improved(smaller)
            if smaller.misfit > enough and (
                reached or is_worth_its_modes(objective, smaller, candidate)
            ):
                break
            candidate = smaller
        return candidate

    def _or_straightened(self, best: Candidate) -> Candidate:
        """A free path can imitate a mode that is the slope of another, and a straight one cannot.

        This is for weights and open ends, where no second-order steps lead out of that valley.
        """
        objective, goal = self.objective, self.goal
        close = max(objective.solved, goal.enough) < best.misfit < _POOR
        if objective.problem.spectral or goal.given or not close:
            return best
        merged = _moves.with_frames_merged(
            objective, best, 0 if goal.ranks else _moves.RELATED_PATH
        )
        straight = [_moves.with_straight_paths(objective, own) for own in (best, *merged)]
        return self._better(best, converged(objective, min(straight, key=by_score)))

    def _merged(self, candidate: Candidate, paths: int | None = FREE) -> Candidate:
        """With frames joined that have converged to much the same path, if the score agrees."""
        objective, within = self.objective, 0 if self.goal.given else _moves.NEAR_PATH
        for merged in _moves.with_frames_merged(objective, candidate, within):
            merged = objective.fit(merged, THOROUGH, paths)
            if merged.score < candidate.score:
                return self._merged(merged, paths)
        return candidate

    def _starts(self) -> Iterator[Candidate]:
        objective, goal = self.objective, self.goal
        rank = goal.most if goal.pilot else min(goal.most, CAREFUL_RANK)
        if goal.given:
            start = objective.fit(_moves.on_paths(objective, goal.given, goal.move), THOROUGH)
            yield converged(objective, self.grown(start, rank))
            return
        for paths, proposer in _STARTS:
            yield converged(objective, self.grown(Candidate(), rank, (proposer,), paths))

    def _improved(self, candidate: Candidate) -> Candidate:
        """Local search: move to the first neighbour that is better, until there is none."""
        objective = self.objective
        failed: set[Callable] = set()
        while not self._is_solved(candidate):
            exact = candidate.misfit <= objective.solved
            neighbours = _moves.neighbours(
                objective, candidate, bool(self.goal.given), exact, failed
            )
            while not self._is_spent(candidate) and (other := next(neighbours, None)):
                other = objective.fit(other, WHILE_QUICK)
                if other.score < candidate.score + _NEAR:
                    second_order = objective.has_second_order(other)
                    other = objective.fit(other, Steps(5, 0.02, True) if second_order else THOROUGH)
                if other.score < candidate.score - (0 if exact else _WORTHWHILE):
                    failed = failed if _is_good(candidate) else set()
                    candidate = converged(objective, other)
                    break
            else:
                break
            if exact:  # One round of smoothing undoes a bounce. What is left is in the data.
                break
        return candidate

    def _is_spent(self, candidate: Candidate) -> bool:
        objective = self.objective
        if candidate.score < self.record.score - _PROGRESS:
            poor = candidate.misfit > _POOR and objective.problem.spectral
            patience = _PATIENCE * (_PERSISTENCE if poor or self._jumps(candidate) else 1)
            self.record, self.deadline = candidate, objective.work + patience
        self._report(candidate)
        return objective.work >= self.deadline

    def _report(self, candidate: Candidate) -> None:
        best = min(self.record, candidate, key=lambda candidate: candidate.misfit)
        self.watch(best, min(self.objective.work / self.deadline, 1))

    def _is_solved(self, candidate: Candidate) -> bool:
        """Exact, on smooth paths. Equal pulses that bounce fit as well as two that cross."""
        if candidate.misfit > self.objective.solved or self._jumps(candidate):
            return False
        times = self.objective.times
        sizes = (np.linalg.norm(bends(frame.path, times), axis=1) for frame in candidate.frames)
        return all(len(own) == 0 or own.max() <= 10 * np.median(own) + 0.01 for own in sizes)

    def _jumps(self, candidate: Candidate) -> bool:
        times, grid = self.objective.times, self.objective.domain.grid
        return any(is_erratic(f.path, times, f.energies, grid) for f in candidate.frames)

    def _better(self, first: Candidate | None, second: Candidate) -> Candidate:
        """A tie goes to the `first`, whose paths were the stiffer."""
        if first is None or not math.isfinite(first.score):
            return second
        if max(first.misfit, second.misfit) <= self.objective.solved and first.rank == second.rank:
            return second if self._is_solved(second) else first
        tie = first.misfit <= (1 + _WORTHWHILE) * second.misfit
        handicapped = second._replace(score=second.score + tie * _WORTHWHILE / 2)
        return first if self.goal.order(first) <= self.goal.order(handicapped) else second


def _is_good(candidate: Candidate) -> bool:
    return candidate.misfit < _GOOD
