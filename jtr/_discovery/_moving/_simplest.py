"""The simplest case of `Affine` that each frame needs, judged from the curvature of the misfit."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jtr._discovery._moving._axes import along_own_axes, shear_of
from jtr._discovery._moving._draft import Draft, Part, Solver
from jtr._motions import Affine, Translation, slices
from jtr._motions._affine import linear_part

_CLEARLY = 10


def simplest(draft: Draft, solver: Solver) -> Draft:
    """A case costs what its missing coordinates explained (Wald's test), and saves the charge."""
    draft = _with_own_axes(draft, solver, [False] * len(draft.parts))
    for f, part in enumerate(draft.parts):
        if part.case is not None:
            cases = _cases(part.case, draft.domain.dimensions)
            draft = min((restricted(draft, f, case) for case in cases), key=solver.score)
    for f in range(len(draft.parts)):
        draft = _unturned_if_round(draft, f, solver)
    return draft


def _with_own_axes(draft: Draft, solver: Solver, forced: list[bool]) -> Draft:
    """Frames take their own axes if they are `forced` to, or lose most of a clear shear by it."""
    found, dimensions = draft, draft.domain.dimensions
    for f, part in enumerate(draft.parts):
        if (
            dimensions > 1
            and part.case is not None
            and part.case.shear
            and part.case.stretch is True
        ):
            other, shear = along_own_axes(part, dimensions), shear_of(part, dimensions)
            if forced[f] or shear > max(
                _CLEARLY * shear_of(other, dimensions), _CLEARLY * draft.misfit**0.5
            ):
                found = found.with_part(f, other)
    return draft if found is draft else solver.solved(found)


def _unturned_if_round(draft: Draft, index: int, solver: Solver) -> Draft:
    """The angle of a round body follows noise, and noise in the modes gives it a curvature.

    That is at most the misfit times the square of the grid's length. Below it, only solving tells.
    """
    case, grid = draft.parts[index].case, draft.domain.grid
    if case is None or not case.rotation or len(grid) == 1:
        return draft
    case = dataclasses.replace(case, rotation=False)
    unturned = restricted(
        draft, index, dataclasses.replace(case, shift=case.shift or not case.names(len(grid)))
    )
    if unturned.misfit > max(grid) ** 2 * draft.misfit:
        return draft
    return min(draft, solver.solved(unturned, rival=solver.score(draft)), key=solver.score)


def _cases(widest: Affine, dimensions: int) -> Iterator[Affine]:
    stretches: Any = (False, "uniform", True) if dimensions > 1 else (False, True)
    others = (False, True)[: min(dimensions, 2)]
    for shift, stretch, rotation, shear in itertools.product(
        (True, False), stretches, others, others
    ):
        case = dataclasses.replace(
            widest, shift=shift, stretch=stretch, rotation=rotation, shear=shear
        )
        if case.names(dimensions):
            yield case


def restricted(draft: Draft, index: int, case: Affine) -> Draft:
    """With one frame held to a `case`, the states that make up for that best, and their misfit."""
    assert draft.grams is not None
    part, dimensions, grams = draft.parts[index], draft.domain.dimensions, draft.grams.astype(float)
    motion: Any = part.motion
    count, size = grams.shape[:2]
    sizes = [p.coordinates.shape[1] for p in draft.parts]
    own = np.arange(size - sum(sizes), size)[slices(sizes)[index]]
    kept = part._replace(case=case).projector(dimensions)
    free = np.eye(size)
    free[np.ix_(own, own)] = kept

    # The forced change of each state, and how it depends on a move of the centre and on
    # a change in all snapshots alike, which the modes can make up for.
    forced = np.zeros((count, size, 1 + dimensions + len(own)))
    forced[:, own, 1 + dimensions :] = np.eye(len(own)) - kept
    forced[:, own, 0] = part.coordinates @ kept - part.coordinates
    swing = np.eye(dimensions) - linear_part(
        part.coordinates, dimensions, case.spacing, motion._axes, np
    )
    if not case.shift and case.centre is None:
        forced[:, own[:dimensions], 1 : 1 + dimensions] = swing
        forced[:, own[:dimensions], 1 + dimensions : 1 + 2 * dimensions] = (
            np.eye(dimensions) - swing
        )
    inner = free @ grams @ free
    inner += np.eye(size) * (1e-9 * np.diagonal(grams, 0, 1, 2)[:, None] + 1e-30)
    changes = forced - free @ np.linalg.solve(inner, free @ grams @ forced)
    costs = (changes.swapaxes(1, 2) @ grams @ changes).sum(0)
    move = np.append(1, -np.linalg.lstsq(costs[1:, 1:], costs[1:, 0], 1e-9)[0])

    coordinates = (part.coordinates + changes[:, own] @ move) @ kept
    centre = np.asarray(motion.centre)
    motion = dataclasses.replace(
        motion, centre=(centre + move[1 : 1 + dimensions]).astype(centre.dtype)
    )
    misfit = draft.misfit + max(move @ costs @ move, 0)
    part = part._replace(motion=motion, coordinates=coordinates, case=case)
    return draft.with_part(index, part)._replace(misfits=np.array([misfit]))


def as_asked(draft: Draft, asked: Any, solver: Solver) -> Draft:
    """Without the shifts and shears by which frames were to find their centres and axes."""
    motions = asked if isinstance(asked, tuple) else (asked,) * len(draft.parts)
    unsheared = [isinstance(motion, Affine) and not motion.shear for motion in motions]
    found, dimensions = _with_own_axes(draft, solver, unsheared), draft.domain.dimensions
    for f, (part, motion) in enumerate(zip(draft.parts, motions, strict=True)):
        if part.case is not None and part.case.names(dimensions) != motion.names(dimensions):
            found = restricted(found, f, motion)
    return found if found is draft else found._replace(grams=None)


def with_translations(draft: Draft) -> Draft:
    """Frames that only shift become translations, which interpolate exactly and faster."""
    dimensions = draft.domain.dimensions

    def plain(part: Part) -> Part:
        if part.case is None or part.case.names(dimensions) != Translation().names(dimensions):
            return part
        return part._replace(
            motion=Translation(), coordinates=part.coordinates[:, :dimensions], case=None
        )

    parts = tuple(map(plain, draft.parts))
    same = all(new is old for new, old in zip(parts, draft.parts, strict=True))
    return draft if same else draft._replace(parts=parts, promise=math.inf)


def is_rigid(draft: Draft) -> bool:
    return all(isinstance(part.motion, Translation) for part in with_translations(draft).parts)
