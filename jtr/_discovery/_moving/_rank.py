"""How many modes the frames get, if the user gives no rank."""

import math
from collections.abc import Callable

import numpy as np

from jtr._discovery._moving._draft import COORDINATE, Draft, Solver, with_rank
from jtr._discovery._moving._pieces import claims
from jtr._discovery._moving._scene import scene_of
from jtr._discovery._moving._simplest import is_rigid
from jtr._model._noise import noise_share

SEARCHED = 3  # Ranks up to this get a search of their own, and larger ones only add modes.
_RESOLVED = 10  # Within this factor of what interpolation leaves, a misfit needs no more modes.


def with_rank_chosen(
    search: Callable[[int], Draft], most: int, solver: Solver, unless_rigid: bool
) -> Draft:
    """Add modes until the misfit is small enough, or they gain what they would on noise."""
    draft = search(1)
    while draft.rank < most and not _is_resolved(draft, solver):
        if draft.rank < SEARCHED:
            larger = search(draft.rank + 1)
        elif unless_rigid and is_rigid(draft):
            break
        else:
            larger = _deepened(draft, min(1 + draft.rank // 4, most - draft.rank), solver)
        if not _is_worth_its_modes(draft, larger, solver):
            break
        draft = larger
    return draft


def _is_resolved(draft: Draft, solver: Solver) -> bool:
    return draft.misfit <= max(solver.floor, _RESOLVED * solver.negligible(draft))


def _deepened(draft: Draft, count: int, solver: Solver) -> Draft:
    """With more modes in the frame near which most of the residual lies."""
    scene = scene_of(draft, solver.data)
    misses = claims(scene) * (scene.weights * np.abs(scene.residual) ** 2).sum(1)
    f = int(misses.reshape(len(misses), -1).sum(1).argmax())
    part = with_rank(draft.parts[f], len(draft.parts[f].modes) + count)
    return solver.solved(draft.with_part(f, part))


def _is_worth_its_modes(smaller: Draft, larger: Draft, solver: Solver) -> bool:
    """A mode must gain more than on noise and, with no error to reach, as much as a coordinate."""
    (count, *shape), added = solver.data.values.shape, larger.rank - smaller.rank
    if added < 1:
        return False
    gain = math.log(smaller.misfit / max(larger.misfit, solver.floor))
    chance = -math.log1p(-min(noise_share(math.prod(shape), count, added, 0), 0.99))
    return gain >= max(chance, 0 if solver.enough else COORDINATE * added)
