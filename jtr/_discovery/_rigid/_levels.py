"""Where the constant level of the data goes.

A constant looks the same at any speed, so the level and the frames can trade it at little or no
cost in misfit, and end up on backgrounds that cancel. Here the frames' backgrounds are brought to
0 as far as that is nearly free, and the level is moved into the frames if they can hold it.
"""

import math

import numpy as np
from jaxtyping import Complex

from jtr._discovery._rigid._candidate import Candidate
from jtr._discovery._rigid._convergence import is_large, polished
from jtr._discovery._rigid._objective import HELD, Objective, Steps
from jtr._fit._data import mean_weights

_WORTH_A_LEVEL = 1.2  # the ratio of the misfits without and with it: a tenth of the error
_MENDABLE = 5  # and the ratio, after a few sweeps, which more may still bring down to that
_VISIBLE = 0.01  # of the data's variation: a rise in the error that is worth a level in any fit
_SLACKS = 1.002, 1.05  # ratios that are not worth more sweeps, on small data and on large
_PRICE = 0.004  # to tidy backgrounds, the misfit may grow by this fraction over the error's root,
_HIGHEST_PRICE = 0.3  # up to this
_FREE = 5e-4  # of the misfit that counts as exact: a few roundings, which any trade may cost


def bearable_without_level(misfit: float) -> float:
    """The largest misfit at which a model does without the level, given the one with it."""
    return min(_WORTH_A_LEVEL * misfit, (math.sqrt(misfit) + _VISIBLE) ** 2)


def without_level(
    objective: Objective, candidate: Candidate, most_misfit: float
) -> Candidate | None:
    """The same paths with the level in the frames; None if that would cost too much."""
    allowed = min(max(bearable_without_level(candidate.misfit), objective.exact), most_misfit)
    objective = objective.with_level_held()
    folded = _traded(
        objective,
        candidate,
        objective.held_level,
        1e-3 * candidate.misfit + _FREE * objective.exact,
    )
    slack = _SLACKS[is_large(objective, candidate)]
    if folded.misfit > min(allowed, max(slack * candidate.misfit, objective.exact)):
        solved = objective.fit(folded, Steps(4, 0.01), HELD)
        if solved.misfit < _MENDABLE * candidate.misfit:
            solved = polished(objective, solved, HELD)
        folded = min(folded, solved, key=lambda candidate: candidate.misfit)
    return folded if folded.misfit <= allowed else None


def with_tidy_backgrounds(
    objective: Objective, candidate: Candidate, most_misfit: float
) -> Candidate:
    """The level, or else a still frame or the strongest, takes the data's own background."""
    if len(candidate.frames) + (objective.held_level is None) < 2:
        return candidate
    price = min(_PRICE / (candidate.misfit + objective.exact) ** 0.25, _HIGHEST_PRICE)
    allowed = min(max((1 + price) * candidate.misfit, _FREE * objective.exact), most_misfit)
    tidy = _traded(
        objective, candidate, objective.held_level, 0.9 * (allowed - candidate.misfit), halve=True
    )
    return tidy if tidy.misfit <= allowed else candidate


def _traded(
    objective: Objective,
    candidate: Candidate,
    level: np.ndarray | None,
    budget: float,
    halve: bool = False,
) -> Candidate:
    """With the least backgrounds that cost `budget` in misfit, beside the cost of a new `level`.

    A `level` of None is free. With `halve`, a trade that does less for them is not made.
    """
    modes = np.concatenate([frame.modes for frame in candidate.frames])
    owner = np.repeat(np.arange(len(candidate.frames)), [frame.rank for frame in candidate.frames])
    columns = np.hstack(
        [*(frame.amplitudes for frame in candidate.frames), np.ones((objective.count, 1))]
    )
    columns = columns * np.sqrt(_coverage(objective))[:, None]
    backgrounds = _backgrounds(objective, candidate)

    # Each frame's background counts by its energy, but for less in the frames that may take it.
    takers = [1e-6 if not frame.path.any() else 1.0 for frame in candidate.frames]
    takers[np.argmax([frame.energy for frame in candidate.frames])] *= 1e-3 ** (level is not None)
    own = np.zeros((len(modes), len(modes) + 1), columns.dtype)
    for f, taker in enumerate(takers):
        index = np.flatnonzero(owner == f)
        own[np.ix_(index, index)] = taker**0.5 * np.linalg.qr(columns[:, index], "r")
    before = own[:, :-1] @ backgrounds
    forced = np.zeros((len(modes) + 1, modes.shape[1]), complex)
    if level is not None:
        forced[-1] = level - candidate.level

    def change_at(weight: float) -> tuple[np.ndarray, float]:
        free = slice(None, None if level is None else -1)
        matrix = np.vstack([columns, weight * own])[:, free]
        change = forced.copy()
        change[free] = np.linalg.lstsq(matrix, -np.vstack([columns @ forced, weight * before]))[0]
        return change, float(np.linalg.norm(columns @ change) ** 2)

    options = [change_at(weight) for weight in 10.0 ** np.arange(3, -7.1, -0.25)]
    change = next(change for change, cost in options if cost <= options[-1][1] + max(budget, 0))
    if halve and np.linalg.norm(before + own @ change) > np.linalg.norm(before) / 2:
        return candidate
    modes[..., 0] += change[:-1]
    frames = (
        p._replace(modes=modes[owner == f]).orthogonalised() for f, p in enumerate(candidate.frames)
    )
    new = Candidate(tuple(frames), candidate.level + change[-1] if level is None else level)
    return new._replace(misfit=float(objective.misfits(new).sum()))


def _coverage(objective: Objective) -> np.ndarray:
    """For each snapshot, the weight that it gives to a constant, against a whole grid."""
    share = math.prod(objective.domain.grid) / math.prod(objective.domain.extent)
    if objective.data.weights is None:
        return np.full(objective.count, share)
    return share * np.asarray(mean_weights(objective.data.weights))


def _backgrounds(objective: Objective, candidate: Candidate) -> Complex[np.ndarray, "R C"]:
    """Each mode's median where the data see it, in the units of wavenumber 0."""
    domain, found = objective.domain, []
    for frame in candidate.frames:
        strongest = np.abs(frame.amplitudes[:, 0]).argmax()
        seen = domain.backward(frame.modes * domain.phases(frame.path[strongest]), domain.grid)
        values = seen.reshape(*frame.modes.shape[:2], -1)
        found.append(np.median(values.real, -1) + 1j * np.median(values.imag, -1))
    return np.concatenate(found) * math.sqrt(math.prod(domain.extent))
