"""What the user asks of discovery."""

import math
from typing import NamedTuple

from jtr._discovery._rigid._draft import Draft, by_score
from jtr._discovery._rigid._tracks import Path

_MODE_CHARGE = 0.15  # in the score, between drafts whose rank was left open


class Goal(NamedTuple):
    most: int  # modes in all frames
    misfit: float  # to reach with as few modes as possible; 0 for none
    automatic: bool  # whether to stop where modes stop paying, and not use them all
    ranks: tuple[int, ...] | None  # of each frame, if the user chose them
    given: tuple[Path, ...]  # the only paths to use, if any
    move: bool  # whether the given paths may change
    level: bool | None  # whether the model has a level; None if that depends on what it gains
    room: int | None  # the rank for which to compile, if it is known beforehand
    pilot: bool  # whether a first attempt will do

    @property
    def rank(self) -> int | None:
        """The model's rank, if it is known beforehand."""
        return None if self.automatic or (self.misfit and not self.ranks) else self.most

    def order(self, draft: Draft) -> tuple[float, float]:
        """Sorts the better model first."""
        score = by_score(draft) + _MODE_CHARGE * draft.rank * self.automatic
        return draft.rank if draft.misfit <= self.misfit else math.inf, score
