"""The starts that each kind of motion offers, and what each may come to."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from jtr._discovery._moving._draft import Draft, Solver
from jtr._discovery._moving._flow_start import bending, flow_start
from jtr._discovery._moving._pieces import cut_at_gaps, cut_by_frames
from jtr._discovery._moving._radial_start import in_quadrature, radial_start
from jtr._discovery._moving._scene import Scene
from jtr._discovery._moving._warp_starts import freed, tracked
from jtr._discovery._options import Options
from jtr._motions import AbstractMotion, Affine, Flow, Radial, Translation

_SOLVING = 100  # by about how much solving lowers the misfit of a start, at best
_PLAUSIBLE = 10  # A start is followed up while its misfit is within this factor of another's.
_APART = 0.2  # a difference in coordinates, against their reach
_BENT = 0.2  # in `bending`. Errors in the field of a rigid rotation give far less.
_ORDERS = 6  # the most ways in which given motions are dealt to the rigid frames


class Proposal(NamedTuple):
    draft: Draft
    estimate: float  # of its misfit when solved
    hope: float  # and the least that this could be
    order: tuple[int, ...] | None = None  # in which its frames are to be listed

    def solved(self, solver: Solver, rival: float) -> Draft:
        draft = self.draft._replace(damping=np.inf, promise=np.inf)
        if any(part.learning for part in draft.parts):
            # While a velocity field is far off, free times would only make up for it.
            draft = solver.solved(draft, rival=rival + 1, held=True)
            if solver.score(draft) > rival + 1:
                return draft
        draft = solver.solved(draft, rival=rival)
        return (
            draft._replace(parts=tuple(draft.parts[f] for f in self.order)) if self.order else draft
        )


def proposals(rigid: Draft, scene: Scene, options: Options, solver: Solver) -> list[Proposal]:
    """One frame for all the data, and one in the place of each rigid frame."""
    frames, asked = len(rigid.parts), options.motion
    if isinstance(asked, tuple):
        return [
            start._replace(order=tuple(np.argsort(order)))
            for order in _orders(rigid, asked, options.ranks)
            for start in _frame_by_frame(rigid, scene, [asked[f] for f in order], solver)
        ]
    warp, *others = _candidates(options, rigid.domain.grid) if asked == "auto" else (asked,)
    whole, rank = (
        not options.ranks or len(options.ranks) == 1,
        sum(len(p.modes) for p in rigid.parts),
    )
    found, empty = [], rigid._replace(parts=(), level=0 * rigid.level)
    for motion in (warp, *others) if whole else ():
        if isinstance(motion, Flow | Radial):
            found.append(_with_motion(empty, 0, scene, motion, rank))
        if isinstance(motion, Radial) and rank > 1 and not options.ranks:
            found[-1] = found[-1]._replace(draft=in_quadrature(found[-1].draft))
    if isinstance(warp, Flow | Radial):
        return found + (
            _frame_by_frame(rigid, scene, [warp] * frames, solver) if frames > 1 else []
        )
    if frames == 1 and any(_is_plainly_a_flow(start, rigid, scene) for start in found):
        return found
    most = _PLAUSIBLE * min((start.estimate for start in found), default=np.inf)
    apart = False
    if frames == 1 or options.walls or most > rigid.misfit / 4:  # Else one frame explains far more.
        found += (each := _frame_by_frame(rigid, scene, [warp] * frames, solver, most))
        apart = _SOLVING**2 * each[0].estimate < rigid.misfit and _move_apart(each[0].draft)
    if whole and frames > 1 and not options.walls and not apart:
        cut = cut_by_frames(scene._replace(parts=[scene.values]))
        found.append(_from_start(tracked(rigid, scene, cut, [warp], solver, most)))
    return found


def _is_plainly_a_flow(start: Proposal, rigid: Draft, scene: Scene) -> bool:
    """Then no affine frame is worth the seconds that its search takes to compile."""
    part, decisive = start.draft.parts[0], _SOLVING * start.estimate < rigid.misfit
    return decisive and part.learning is not None and bending(part, scene) > _BENT


def _move_apart(draft: Draft) -> bool:
    """Whether the frames turn or stretch so differently that one motion cannot hold them."""
    part, dimensions = draft.parts[0], draft.domain.dimensions
    spreads = np.ptp([own.coordinates for own in draft.parts], axis=0) / part.motion._reach(
        draft.domain.grid
    )
    return bool(
        np.median(spreads[:, dimensions * part.motion._shifts :].max(1, initial=0)) > _APART
    )


def replacements(draft: Draft, index: int, scene: Scene, options: Options) -> list[Proposal]:
    """The draft with one frame as a flow, or as a ring."""
    own, rank = scene.of_frame(index), len(draft.parts[index].modes)
    return [
        _with_motion(draft, index, own, m, rank)
        for m in _candidates(options, draft.domain.grid)[1:]
    ]


def _candidates(options: Options, grid: tuple[int, ...]) -> list[AbstractMotion]:
    """Those of "auto" that make sense on the grid."""
    found: list[AbstractMotion] = [Affine(spacing=options.spacing)]
    found += [Flow()] * (min(grid) >= 4)
    return found + [Radial(spacing=options.spacing)] * (sum(cells > 1 for cells in grid) > 1)


def _frame_by_frame(
    rigid: Draft, scene: Scene, motions: list, solver: Solver, most: float = np.inf
) -> list[Proposal]:
    shifting = Affine(stretch=False, rotation=False, shear=False)
    warps = [shifting if isinstance(m, Translation | Flow | Radial) else m for m in motions]
    drafts = []
    if not all(motion is shifting for motion in warps):
        drafts.append(tracked(rigid, scene, cut_by_frames(scene), warps, solver, most))
        doubtful = len(warps) > 1 and _SOLVING * drafts[0].misfit > rigid.misfit
        if doubtful and rigid.domain.parities is None and (cut := cut_at_gaps(scene)):
            other = tracked(rigid, scene, cut, warps, solver, min(most, drafts[0].misfit))
            drafts = [other, *drafts] if other.misfit < drafts[0].misfit else drafts
    if all(m._shifts or (isinstance(m, Affine) and m.centre is None) for m in warps):
        drafts.append(freed(rigid, scene, warps))
    found = list(map(_from_start, drafts))
    for f, motion in enumerate(motions):
        if isinstance(motion, Flow | Radial):
            own, rank = scene.of_frame(f), len(rigid.parts[f].modes)
            found = [_with_motion(start.draft, f, own, motion, rank) for start in found]
    return found


def _from_start(draft: Draft) -> Proposal:
    return Proposal(draft, draft.misfit, _hope(draft.misfit, _SOLVING))


def _hope(misfit: float, gain: float) -> float:
    """A start that explains little is far from any good minimum, and solving does less for it."""
    return misfit * max(min(misfit, 1) / 2, 1 / gain)


def _with_motion(draft: Draft, index: int, scene: Scene, motion: Any, rank: int) -> Proposal:
    """The frame takes a motion that is read from the scene. If it is alone, it picks its extent."""
    alone = not draft.parts
    if isinstance(motion, Flow):
        part, domain, misfit = flow_start(scene, rank, alone)
        # Errors that neighbouring snapshots hardly show add up over the run.
        estimate, hope = _SOLVING * misfit, _SOLVING * misfit / 4
    else:
        part, domain, misfit = radial_start(scene, motion, rank, alone)
        estimate, hope = misfit, _hope(misfit, 10)
    if not alone:
        share = np.sum(np.abs(scene.values) ** 2) / np.sum(np.abs(scene.whole) ** 2)
        estimate, hope = share * estimate, share * hope
    return Proposal(draft.with_part(index, part)._replace(domain=domain), estimate, hope)


def _orders(rigid: Draft, motions: tuple, ranks: Any) -> list[tuple[int, ...]]:
    """The motion that each rigid frame is to get, in every way that suits their ranks."""
    own = tuple(len(part.modes) for part in rigid.parts)
    found: dict[tuple[str, ...], tuple[int, ...]] = {}
    kinds = [str(motion) for motion in motions]
    for order in itertools.islice(itertools.permutations(range(len(motions))), 720):
        if tuple(ranks[f] for f in order) == own:
            found.setdefault(tuple(kinds[f] for f in order), order)
    return list(found.values())[:_ORDERS]
