"""The one score by which structures are compared. Lower is better.

    score = log(misfit) + the solver's ridge + roughness of the paths + a price for each frame

The misfit is the squared relative error, so a fall of 0.1 is worth 5% of the error at any size.
"""

import math
from typing import NamedTuple

import numpy as np

from jtr._discovery._rigid._candidate import Candidate
from jtr._fit._fourier._domain import FourierDomain
from jtr._fit._fourier._solver import Solution
from jtr._model._noise import path_share

_ROUGHNESS = 0.25  # of the solver's weight: enough to break ties, since real paths are rough too
_FRAME = 0.004  # breaks ties in favour of fewer frames
# Below this misfit, a spare frame can always lower it by imitating a mode. So its price rises.
_GOOD, _FRAME_WHEN_GOOD = 1e-3, 0.02


class Score(NamedTuple):
    domain: FourierDomain
    fields: int
    floor: float  # the misfit that the solver adds before it takes the logarithm
    solved: float  # All misfits below this one count alike.
    noise: float  # a bound on the share of white noise in the data

    def __call__(self, candidate: Candidate, solution: Solution) -> float:
        misfit, grid = candidate.misfit + self.solved, self.domain.grid
        score = float(solution.score - (1 - _ROUGHNESS) * solution.roughness)
        score += max(0.0, math.log(self.solved / (candidate.misfit + self.floor)))
        for frame in candidate.frames:
            score += _FRAME + _FRAME_WHEN_GOOD * max(0.0, math.log(_GOOD / misfit))
            if frame.moving:  # what a free path gains by picking the best of all shifts in noise
                score += path_share(math.prod(grid)) / self.fields * min(1, self.noise / misfit)
            if self.domain.is_open:  # Akaike's price for the cells that travel brings into view
                seen = np.minimum(np.ptp(frame.path, axis=0) + grid, self.domain.extent)
                score += 2 * frame.rank * (np.prod(seen / grid) - 1) / len(frame.path)
        return score
