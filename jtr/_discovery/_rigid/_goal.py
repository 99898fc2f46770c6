"""What the user asks of discovery, and when a further mode is worth keeping."""

import math
from typing import NamedTuple

import numpy as np

from jtr._discovery._options import Options
from jtr._discovery._rigid._candidate import Candidate, Path, by_score
from jtr._discovery._rigid._objective import Objective
from jtr._model._noise import noise_share

_MODE_COST = 0.15  # in the score, between candidates whose rank was left open
_SIZEABLE = 0.01  # of the data's variation: a mode that explains this much is kept
# Otherwise, for errors above each bound, the part of the error that a mode may leave. Small errors
# are mostly those of sampling, which any further mode lowers without being a wave.
_FALLS = {1e-2: 0.8, 1e-3: 0.5, 1e-5: 0.01}


class Goal(NamedTuple):
    most: int  # modes in all frames
    misfit: float  # to reach with as few modes as possible; 0 for none
    automatic: bool  # whether to stop where further modes gain too little, and not use them all
    ranks: tuple[int, ...] | None  # of each frame, if the user chose them
    given: tuple[Path, ...]  # the only paths to use, if any
    move: bool  # whether the given paths may change
    level: bool | None  # whether the model has a level; None if that depends on what it gains
    pilot: bool  # whether a first attempt will do

    @classmethod
    def of(cls, options: Options, misfit: float) -> "Goal":
        given = () if options.paths is None else tuple(np.asarray(options.paths, float))
        most, ranks = (options.pilot, None) if options.pilot else (options.most, options.ranks)
        freedom = options.move, options.level, bool(options.pilot)
        return cls(most, misfit, options.automatic, ranks, given, *freedom)

    @property
    def rank(self) -> int | None:
        """The model's rank, if it is known beforehand."""
        return None if self.automatic or (self.misfit and not self.ranks) else self.most

    @property
    def enough(self) -> float:
        """The misfit at which no more modes are added."""
        return 0.0 if self.rank else self.misfit

    def order(self, candidate: Candidate) -> tuple[float, float]:
        """Sorts the better model first."""
        score = by_score(candidate) + _MODE_COST * candidate.rank * self.automatic
        return candidate.rank if candidate.misfit <= self.misfit else math.inf, score


def is_worth_its_modes(objective: Objective, smaller: Candidate, larger: Candidate) -> bool:
    """Whether each added mode takes more from the residual than noise would give it, and enough."""
    added = max(larger.rank - smaller.rank, 1)
    paths = sum(f.moving for f in larger.frames) - sum(f.moving for f in smaller.frames)
    cells = math.prod(objective.data.values.shape[1:])
    ratio = larger.misfit / max(smaller.misfit, 1e-300)
    if 1 - ratio <= noise_share(cells, objective.count, added, max(paths, 0)):
        return False
    sizeable = smaller.misfit - larger.misfit >= _SIZEABLE * added
    fall = next((fall for error, fall in _FALLS.items() if smaller.misfit >= error**2), 0)
    return sizeable or ratio < fall ** (2 * added)
