"""Changes to the structure of a draft: modes added or dropped, and frames joined."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from jtr._core.times import wrapped
from jtr._discovery._rigid._draft import Draft, Part, by_score
from jtr._discovery._rigid._scan import Residual
from jtr._discovery._rigid._tracks import Path
from jtr._discovery._rigid._workshop import HELD, MOST_FRAMES, Manner, Workshop

Source = Callable[[Workshop, Residual], list[Path]]
"""Proposes paths for a new frame."""

_NEW_FRAME_TRIALS = 3
_CLEAR_LEAD = 1.0  # in the score, which is about the logarithm of the misfit
_SAME_PATH = 0.01  # in feature lengths: modes fit as well on a path that differs by less
_HOPED_FOR = 1e-4  # a misfit that starts the ridge low, since a high one blends close frames
_PROMISING = 0.25  # of the best seed's energy


def _by_energy(part: Part) -> float:
    return -float(f"{part.energy:.4g}")


@dataclasses.dataclass
class Editor:
    shop: Workshop
    fixed_frames: bool  # whether no frame may be added or removed

    def in_manner(self, manner: Manner) -> "Editor":
        return Editor(self.shop.in_manner(manner), self.fixed_frames)

    def best_of(self, drafts: list[Draft]) -> Draft:
        """A few sweeps for all, and more for the best two."""
        shop = self.shop
        if len(drafts) > 2:
            drafts = sorted((shop.solved(d, 3, 0.01) for d in drafts), key=by_score)[:2]
            if drafts[1].score > drafts[0].score + _CLEAR_LEAD:
                return drafts[0]
        if len(drafts) > 1:
            drafts = [min((shop.solved(d, 6, 0.01) for d in drafts), key=by_score)]
        return drafts[0]

    def settled(self, draft: Draft) -> Draft:
        """Nearly converged, with frames on much the same path joined."""
        draft = self.shop.solved(draft, 30, 0.01)
        for pair in self.pairs(draft, 0.5):
            joined = self.absorbed(draft, *pair)
            if joined.score < draft.score or joined.misfit < 100 * self.shop.exact:
                return self.settled(joined)
        return draft

    def merged(self, draft: Draft) -> Draft:
        """With frames joined whose paths have converged to the same."""
        for pair in self.pairs(draft, _SAME_PATH):
            joined = self.shop.polished(self.absorbed(draft, *pair))
            if joined.misfit <= max(1.05 * draft.misfit, 100 * self.shop.exact):
                return self.merged(joined)
        return draft

    def on_paths(self, paths: Sequence[Path], moving: bool) -> Draft:
        """One mode on each path.

        Seeded in turn, the first of two close paths takes both waves, and the second only a slope.
        A start from constant amplitudes lets the modes share the waves out.
        """
        draft = Draft()
        for f, path in enumerate(paths):
            draft = draft.replacing(f, self.shop.seed(self.shop.residual(draft), path, moving))
        if len(paths) > 1:
            ones = np.ones_like(draft.parts[0].amplitudes) / math.sqrt(self.shop.count)
            even = draft.with_parts(
                p._replace(modes=0 * p.modes, amplitudes=ones) for p in draft.parts
            )
            starts = draft, dataclasses.replace(even, misfit=_HOPED_FOR)
            draft = min(
                (self.shop.in_manner(HELD).solved(d, 15, 0.01) for d in starts), key=by_score
            )
        return self.settled(draft)

    def extended(self, draft: Draft, sources: Sequence[Source]) -> Draft:
        """The best of the drafts with one more mode, in an old frame or a new one."""
        residual = self.shop.residual(draft)
        seeds = self._seeds_for_old_frames(draft, residual)
        options = [(seed, f, draft.parts[f].joined(seed)) for f, seed in seeds.items()]
        if not self.fixed_frames and len(draft.parts) < MOST_FRAMES:
            fresh = self._seeds_for_new_frames(draft, residual, sources)
            options += [(seed, len(draft.parts), seed) for seed in fresh]
        least = _PROMISING * max(seed.energy for seed, _, _ in options)
        return self.best_of(
            [draft.replacing(f, p) for seed, f, p in options if seed.energy >= least]
        )

    def deepened(self, draft: Draft, count: int, frame: int | None = None) -> Draft:
        """With `count` more modes in `frame`, or each where it takes the most from the residual."""
        for _ in range(count):
            seeds = self._seeds_for_old_frames(draft, self.shop.residual(draft), frame)
            f = min(seeds, key=lambda f: _by_energy(seeds[f]))
            draft = draft.replacing(f, draft.parts[f].joined(seeds[f]))
        return draft

    def smaller(self, draft: Draft) -> Iterator[Draft]:
        """Without the last mode of a frame, the weakest first."""
        last = [np.linalg.norm(part.amplitudes[:, -1]) for part in draft.parts]
        for f in np.argsort(last, kind="stable"):
            part = draft.parts[f]
            if part.rank > 1 or (len(last) > 1 and not self.fixed_frames):
                yield draft.replacing(f, part.truncated(part.rank - 1))

    def with_ranks(self, draft: Draft, ranks: Sequence[int], sources: Sequence[Source]) -> Draft:
        """With exactly these ranks in its frames, in any order."""
        wanted = sorted(ranks, reverse=True)
        if sorted((part.rank for part in draft.parts), reverse=True) == wanted:
            return draft
        parts = sorted(draft.parts, key=_by_energy)[: len(wanted)]
        parts.sort(key=lambda part: -part.rank)
        kept = (part.truncated(rank) for part, rank in zip(parts, wanted, strict=False))
        draft = self.shop.solved(draft.with_parts(kept), 8, 0.01)
        while len(draft.parts) < len(wanted):
            residual = self.shop.residual(draft)
            seeds = self._seeds_for_new_frames(draft, residual, sources) or [
                self._still_seed(residual)
            ]
            draft = self.best_of([draft.replacing(len(draft.parts), seed) for seed in seeds])
        for f, rank in enumerate(wanted):
            draft = self.deepened(draft, rank - draft.parts[f].rank, f)
        return self.shop.solved(draft, 100, 0.003)

    def absorbed(self, draft: Draft, keeper: int, other: int) -> Draft:
        """With the modes of frame `other` moved to frame `keeper`."""
        rest, extra = draft.replacing(other, None), draft.parts[other].rank
        kept, moved, index = draft.parts[keeper], draft.parts[other], keeper - (keeper > other)
        if self.distance(moved, kept.path) > _SAME_PATH * self.shop.length:
            return self.shop.solved(self.deepened(rest, extra, index), 12, 0.01)
        phases = self.shop.domain.phases(np.median(moved.path - kept.path, axis=0))
        moved = moved._replace(modes=moved.modes * phases.astype(moved.modes.dtype))
        return self.shop.solved(rest.replacing(index, kept.joined(moved)), 12, 0.01)

    def pairs(self, draft: Draft, within: float) -> Iterator[tuple[int, int]]:
        """Frames whose paths differ by less than `within` feature lengths, the stronger first."""
        if self.fixed_frames:
            return
        order = sorted(range(len(draft.parts)), key=lambda f: _by_energy(draft.parts[f]))
        for place, keeper in enumerate(order):
            for other in order[place + 1 :]:
                first, second = draft.parts[keeper], draft.parts[other]
                close = self.distance(second, first.path) < within * self.shop.length
                if close and first.rank + second.rank <= self.shop.most_rank:
                    yield keeper, other

    def distance(self, part: Part, path: Path) -> float:
        """The RMS difference of two paths, up to a constant, where `part` has energy."""
        weights = (np.abs(part.amplitudes) ** 2).sum(1).astype(float) + 1e-300
        gap = part.path - path
        gap = wrapped(gap - gap[weights.argmax()], self.shop.domain.extent)
        gap = gap - np.average(gap, axis=0, weights=weights)
        return float(np.sqrt(np.average((gap**2).sum(1), weights=weights)))

    def _seeds_for_old_frames(
        self, draft: Draft, residual: Residual, only: int | None = None
    ) -> dict[int, Part]:
        return {
            f: self.shop.seed(residual, part.path, part.moving)
            for f, part in enumerate(draft.parts)
            if only in (None, f) and part.rank < self.shop.most_rank
        }

    def _still_seed(self, residual: Residual) -> Part:
        path = np.zeros((self.shop.count, self.shop.domain.dimensions))
        return self.shop.seed(residual, path, False)

    def _seeds_for_new_frames(
        self, draft: Draft, residual: Residual, sources: Sequence[Source]
    ) -> list[Part]:
        """A still frame if there is none, and the strongest seeds on paths not yet taken."""
        shop = self.shop
        paths = [p for source in sources for p in source(shop, residual)] if shop.count > 1 else []
        taken = [part.path for part in draft.parts if part.moving]
        chosen: list[Part] = []
        for seed in sorted((shop.seed(residual, path, True) for path in paths), key=_by_energy):
            others = taken + [part.path for part in chosen]
            if all(self.distance(seed, path) > 0.5 * shop.length for path in others):
                chosen.append(seed)
        still = [self._still_seed(residual)] if len(taken) == len(draft.parts) else []
        return still + chosen[:_NEW_FRAME_TRIALS]
