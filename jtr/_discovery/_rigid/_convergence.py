"""How far a candidate is fitted: a few sweeps to rank it, and many for one that is kept."""

import math

import numpy as np

from jtr._discovery._rigid._candidate import Candidate
from jtr._discovery._rigid._objective import FREE, Objective, Steps

BRIEF = Steps(3, 0.02, continued=True)  # tells good starts from bad ones
THOROUGH = Steps(12, 0.02, continued=True)  # leaves a residual in which the next mode shows
WHILE_QUICK = Steps(60, 0.15)  # cheap for a wrong structure, and takes a right one most of the way
_LARGE_GAIN = 0.1  # in the score, for which large data get another sweep
WORK = 1e7  # for converging one candidate, in the units of `Objective.work`: about half a second


def converged(objective: Objective, candidate: Candidate) -> Candidate:
    """Alternating sweeps for as long as they are quick to gain, and then second-order steps."""
    if not objective.has_second_order(candidate):
        most = int(np.clip(WORK / objective.sweep_cost(candidate), 10, 100))
        return objective.fit(candidate, Steps(most, 0.005))
    candidate = objective.fit(candidate, WHILE_QUICK)
    if candidate.misfit <= objective.solved:
        return candidate
    return objective.fit(candidate, Steps(20, 0.02, second_order=True))


def is_large(objective: Objective, candidate: Candidate, work: float = WORK) -> bool:
    """Whether this much work pays for too few sweeps to converge."""
    return work < BRIEF.most * objective.sweep_cost(candidate)


def polished(
    objective: Objective, candidate: Candidate, paths: int | None = FREE, work: float = WORK
) -> Candidate:
    """Converged to the last percent of the error. Large data get sweeps while each gains 5%."""
    if is_large(objective, candidate, work):
        if not objective.problem.spectral:  # The modes come fitted, so one sweep may be enough.
            before = objective.misfits(candidate).sum()
            candidate = objective.fit(candidate, Steps(1, 0), paths)
            if math.exp(_LARGE_GAIN) * candidate.misfit > before:
                return candidate
        return objective.fit(candidate, Steps(30, _LARGE_GAIN, patience=1), paths)
    sweeps = int(min(work / objective.sweep_cost(candidate), 300))
    if not objective.has_second_order(candidate):
        return objective.fit(candidate, Steps(sweeps, 5e-4), paths)
    candidate = objective.fit(candidate, Steps(sweeps, 0.05, patience=1), paths)
    if candidate.misfit <= objective.exact:
        return candidate
    steps = Steps(max(sweeps // 3, 2), 4e-3, second_order=True, patience=2)
    return objective.fit(candidate, steps, paths)
