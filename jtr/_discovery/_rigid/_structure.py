"""Choosing the frames and their ranks: add a mode at a time, then try to undo early mistakes."""

import dataclasses
import math

import numpy as np

from jtr._core.progress import Report
from jtr._core.times import bends
from jtr._discovery._rigid._alternatives import alternatives, with_mended_paths
from jtr._discovery._rigid._curves import smooth_paths
from jtr._discovery._rigid._draft import Draft, Part, by_score
from jtr._discovery._rigid._edits import Editor, Source
from jtr._discovery._rigid._goal import Goal
from jtr._discovery._rigid._proposals import (
    ALL_SOURCES,
    pivot_paths,
    steady_paths,
)
from jtr._discovery._rigid._rank import pays
from jtr._discovery._rigid._tracks import Path
from jtr._discovery._rigid._workshop import HELD, STIFF, STRAIGHT, Workshop
from jtr._model._verdicts import is_erratic

_WORTHWHILE = 0.02  # the least fall in the score for which a change of structure is kept
_NEAR = 0.5  # how much worse a score may be for its draft to get more work
_AGREE = 0.04  # attempts whose scores differ by less have probably found the same
SOLVED = 1e-12  # a misfit that only the right structure reaches
_NEARLY_SOLVED = 1e-6  # a misfit that leaves little doubt of the structure
_HOPELESS = 0.03  # a misfit after a few sweeps, from which more will not lead to an exact fit
_WORK = 1e8  # entries to sweep over, after which a draft is improved no further
_CAREFUL_RANK = 8  # above it, modes are added several at a time and not reconsidered


def _has_kink(part: Part, times: np.ndarray) -> bool:
    sizes = np.linalg.norm(bends(part.path, times), axis=1)
    return len(sizes) > 0 and sizes.max() > 10 * np.median(sizes) + 0.01


@dataclasses.dataclass
class Search:
    shop: Workshop
    goal: Goal
    report: Report
    lines: tuple[Path, ...] = ()  # of steady waves that the data seem to hold
    budget: int = 0  # in sweeps
    short_waves: Workshop | None = None

    def __post_init__(self) -> None:
        self.edit = Editor(self.shop, fixed_frames=bool(self.goal.given))
        self.stiff, self.held = map(self.edit.in_manner, (STIFF, HELD))
        self.enough = self.goal.misfit if self.goal.rank is None else 0.0

    def run(self, final: bool, start: Draft | None = None) -> Draft:
        """The best structure found. Unless it is `final`, it will be `completed` on a finer grid.

        With a `start` from another search, this one does less.
        """
        self.short_waves = self.shop.without_long_waves()
        careful = self.goal.most if self.goal.pilot else min(self.goal.most, _CAREFUL_RANK)
        self.budget = self.shop.affordable(_WORK, 500 if start is None else 0, 1000)
        if self.goal.given:
            draft = self.edit.on_paths(self.goal.given, self.goal.move)
            draft = self.relaxed(self.grown(self.edit, draft, careful, ()))
        elif start is not None and self.budget < 100 and start.rank >= self.goal.most:
            return start
        else:
            before = self.shop.sweeps
            draft = self.along_lines(careful) if self.lines else Draft()
            self.budget += self.shop.sweeps - before
            if not self.is_final(draft) or self.jumps(draft):
                other = self.attempt(self.stiff, steady_paths, careful)
                draft = self.preferred(draft, other) if self.lines else other
        if self.goal.pilot:
            return draft
        draft = self.improved(draft if start is None else self.preferred(draft, start))
        if start is None and not self.goal.given:
            draft = self.best_of_attempts(draft, careful)
        if self.goal.ranks:
            return self.edit.with_ranks(draft, self.goal.ranks, ALL_SOURCES)
        return self.completed(draft) if final or self.goal.rank else self.pruned(draft)

    def along_lines(self, rank: int) -> Draft:
        """A free path can imitate a mode that is the slope of another. A straight one cannot."""
        edit = self.edit.in_manner(STRAIGHT)
        draft = self.grown(edit, edit.on_paths(self.lines, True), rank, ())
        draft = edit.shop.solved(draft, 30, 0.01)
        # Two lines either side of a frame's own can imitate it too.
        joined = [edit.settled(edit.absorbed(draft, *pair)) for pair in edit.pairs(draft, 3)]
        return self.relaxed(min([draft, *joined], key=by_score))

    def best_of_attempts(self, draft: Draft, rank: int) -> Draft:
        """Start again in another way; and in yet others if results differ and sweeps are cheap."""
        ways = (self.edit, pivot_paths), (self.edit, steady_paths), (self.stiff, pivot_paths)
        allowance, scores = self.budget, [draft.score]
        for edit, source in ways:
            if self.is_solved(draft):
                break
            self.budget = self.shop.sweeps + allowance
            other = self.attempt(edit, source, rank)
            if other.score < draft.score + _NEAR or other.misfit <= self.enough:
                other = self.improved(other)
                draft = self.preferred(draft, other)
            scores.append(other.score)
            settled = np.ptp(scores) < _AGREE or draft.misfit <= self.enough
            if settled or self.shop.sweeps >= self.shop.affordable(_WORK, 0, 4000):
                break
        return draft

    def attempt(self, edit: Editor, source: Source, rank: int) -> Draft:
        """Grow a draft from nothing, and once more along smooth versions of its paths."""
        draft = self.relaxed(self.grown(edit, Draft(), rank, (source,)))
        found = [part.path for part in draft.parts if part.moving]
        if not found or self.is_final(draft):
            return draft
        if draft.misfit < _NEARLY_SOLVED:
            smooth = self.relaxed(with_mended_paths(self.edit, draft))
            if self.is_final(smooth):
                return smooth
        paths = smooth_paths(found, self.shop.times, self.shop.length, len(found) + 1)
        again = self.grown(self.held, Draft(), rank, (lambda *_: paths,))
        return self.preferred(self.relaxed(self.stiff.settled(again)), draft)

    def preferred(self, smoother: Draft, other: Draft) -> Draft:
        """Equal pulses that cross fit as well as two that bounce, so a tie goes to `smoother`."""
        if self.is_solved(smoother) and smoother.rank <= other.rank:
            return smoother
        if self.is_solved(smoother) and self.is_solved(other) and self.jumps(smoother):
            return other
        tie = smoother.misfit <= (1 + _AGREE) * other.misfit
        handicapped = dataclasses.replace(other, score=other.score + _WORTHWHILE * tie)
        return smoother if self.goal.order(smoother) <= self.goal.order(handicapped) else other

    def completed(self, draft: Draft) -> Draft:
        """With as many modes as the goal asks for, and no more."""
        if self.goal.ranks:
            return draft
        if self.enough < draft.misfit < 4 * self.enough:
            draft = self.shop.polished(draft)
        while not self.is_done(draft, self.goal.most):
            if draft.rank < 2 * _CAREFUL_RANK - 4:
                larger = self.edit.settled(self.edit.extended(draft, ALL_SOURCES))
            else:
                more = min(draft.rank // 4, self.goal.most - draft.rank)
                larger = self.shop.solved(self.edit.deepened(draft, more), 15, 0.01)
            if not self.is_wanted(draft, larger):
                break
            draft = larger
            self.report(draft.rank, math.sqrt(draft.misfit))
        return self.pruned(draft)

    def is_exact(self, draft: Draft) -> bool:
        return draft.misfit <= max(100 * self.shop.exact, 1e-20)

    def is_solved(self, draft: Draft) -> bool:
        """Whether only the right structure could fit this well."""
        return draft.misfit <= max(100 * self.shop.exact, SOLVED)

    def is_final(self, draft: Draft) -> bool:
        return self.is_solved(draft) and not any(_has_kink(p, self.shop.times) for p in draft.parts)

    def jumps(self, draft: Draft) -> bool:
        """Whether a path is erratic. With modes to spare, that can fit a curved one exactly."""
        times, grid = self.shop.times, self.shop.domain.grid
        energies = [(np.abs(part.amplitudes) ** 2).sum(1) for part in draft.parts]
        own = zip(draft.parts, energies, strict=True)
        return any(is_erratic(part.path, times, energy, grid) for part, energy in own)

    def is_done(self, draft: Draft, rank: int) -> bool:
        good = draft.misfit <= self.enough or self.is_exact(draft)
        return draft.rank >= rank or (good and bool(draft.parts))

    def is_wanted(self, draft: Draft, larger: Draft) -> bool:
        """Whether the further modes of `larger` are to be kept."""
        return not (self.goal.automatic and draft.parts) or pays(self.shop, draft, larger)

    def grown(self, edit: Editor, draft: Draft, rank: int, sources: tuple[Source, ...]) -> Draft:
        while not self.is_done(draft, rank):
            larger = edit.settled(edit.extended(draft, sources))
            if not self.is_wanted(draft, larger):
                break
            draft = larger
            self.report(draft.rank, math.sqrt(draft.misfit))
        return draft

    def relaxed(self, draft: Draft) -> Draft:
        return self.shop.solved(draft, self.shop.affordable(2e7, 20, 100), 0.003)

    def pruned(self, draft: Draft) -> Draft:
        """Without the modes that do not pay, or that the goal or an exact fit can do without."""
        enough = max(self.enough, 100 * self.shop.exact)
        while self.goal.automatic and draft.misfit > enough and draft.rank <= _CAREFUL_RANK:
            if not (options := list(self.edit.smaller(draft))):
                break
            smaller = self.relaxed(self.edit.settled(self.edit.best_of(options[:3])))
            if pays(self.shop, smaller, draft):
                break
            draft = smaller
        while draft.misfit <= enough and (options := list(self.edit.smaller(draft))):
            smaller = self.edit.best_of(options[:3])
            if smaller.misfit > _HOPELESS and not self.enough:
                break
            smaller = self.edit.settled(smaller)
            if smaller.misfit > enough and self.enough and smaller.rank < _CAREFUL_RANK:
                self.budget = self.shop.sweeps + self.shop.affordable(_WORK, 0, 300)
                smaller = self.improved(self.relaxed(smaller))
            if smaller.misfit > enough:
                break
            draft = smaller
        return draft

    def improved(self, draft: Draft) -> Draft:
        while not self.is_solved(draft) and self.shop.sweeps < self.budget:
            for other in alternatives(self.edit, self.short_waves, draft):
                other = self.shop.solved(other, 8, 0.01)
                if other.score < draft.score + _NEAR:
                    other = self.edit.settled(other)
                self.report(draft.rank, math.sqrt(draft.misfit))
                if other.score < draft.score - _WORTHWHILE:
                    draft = self.relaxed(other)
                    break
                if self.shop.sweeps >= self.budget:
                    break
            else:
                break
        return draft
