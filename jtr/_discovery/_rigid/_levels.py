"""Where the constant level of the data goes.

A constant looks the same at any speed, so the level and the frames can trade it at little or no
cost in misfit, and end up on backgrounds that cancel. Here the frames' backgrounds are brought to
0 as far as that is nearly free, and the level is moved into the frames if they can hold it.
"""

import dataclasses
import math

import numpy as np
from jaxtyping import Complex

from jtr._discovery._rigid._draft import Draft
from jtr._discovery._rigid._workshop import HELD, Workshop

WORTH_A_LEVEL = 1.2  # the ratio of the misfits without and with it: a tenth of the error
_MENDABLE = 5  # and the ratio, after a few sweeps, which more may still bring down to that
_PRICE = 0.004  # to tidy backgrounds, the misfit may grow by this fraction over the error's root,
_HIGHEST_PRICE = 0.3  # up to this


def without_level(shop: Workshop, draft: Draft, most_misfit: float) -> Draft | None:
    """The same paths with the level in the frames; None if that would cost too much."""
    allowed = min(max(WORTH_A_LEVEL * draft.misfit, 100 * shop.exact), most_misfit)
    shop = shop.with_level_held()
    folded = _traded(shop, draft, shop.held_level, 1e-3 * draft.misfit + shop.exact)
    if folded.misfit > max(1.002 * draft.misfit, 100 * shop.exact):
        held = shop.in_manner(HELD)
        solved = held.solved(folded, 4, 0.01)
        if solved.misfit < _MENDABLE * draft.misfit:
            solved = held.polished(solved)
        folded = min(folded, solved, key=lambda draft: draft.misfit)
    return folded if folded.misfit <= allowed else None


def with_tidy_backgrounds(shop: Workshop, draft: Draft, most_misfit: float) -> Draft:
    """The level, or else a still frame or the strongest, takes the data's own background."""
    if len(draft.parts) + (shop.held_level is None) < 2:
        return draft
    price = min(_PRICE / (draft.misfit + shop.exact) ** 0.25, _HIGHEST_PRICE)
    allowed = min(max((1 + price) * draft.misfit, 2 * shop.exact), most_misfit)
    tidy = _traded(shop, draft, shop.held_level, 0.9 * (allowed - draft.misfit), halve=True)
    return tidy if tidy.misfit <= allowed else draft


def _traded(
    shop: Workshop, draft: Draft, level: np.ndarray | None, budget: float, halve: bool = False
) -> Draft:
    """With the least backgrounds that cost `budget` in misfit, beside the cost of a new `level`.

    A `level` of None is free. With `halve`, a trade that does less for them is not made.
    """
    modes = np.concatenate([part.modes for part in draft.parts])
    owner = np.repeat(np.arange(len(draft.parts)), [part.rank for part in draft.parts])
    columns = np.hstack([*(part.amplitudes for part in draft.parts), np.ones((shop.count, 1))])
    columns = columns * np.sqrt(shop.coverage)[:, None]
    backgrounds = _backgrounds(shop, draft)

    # Each frame's background counts by its energy, but for less in the frames that may take it.
    takers = [1e-6 if not part.path.any() else 1.0 for part in draft.parts]
    takers[np.argmax([round(part.energy, 6) for part in draft.parts])] *= 1e-3 ** (
        level is not None
    )
    own = np.zeros((len(modes), len(modes) + 1), columns.dtype)
    for f, taker in enumerate(takers):
        index = np.flatnonzero(owner == f)
        own[np.ix_(index, index)] = taker**0.5 * np.linalg.qr(columns[:, index], "r")
    before = own[:, :-1] @ backgrounds
    forced = np.zeros((len(modes) + 1, modes.shape[1]), complex)
    if level is not None:
        forced[-1] = level - draft.level

    def change_at(weight: float) -> tuple[np.ndarray, float]:
        free = slice(None, None if level is None else -1)
        matrix = np.vstack([columns, weight * own])[:, free]
        change = forced.copy()
        change[free] = np.linalg.lstsq(matrix, -np.vstack([columns @ forced, weight * before]))[0]
        return change, float(np.linalg.norm(columns @ change) ** 2)

    options = [change_at(weight) for weight in 10.0 ** np.arange(3, -7.1, -0.25)]
    change = next(change for change, cost in options if cost <= options[-1][1] + max(budget, 0))
    if halve and np.linalg.norm(before + own @ change) > np.linalg.norm(before) / 2:
        return draft
    modes[..., 0] += change[:-1]
    parts = (
        p._replace(modes=modes[owner == f]).orthogonalised() for f, p in enumerate(draft.parts)
    )
    new = Draft(tuple(parts), draft.level + change[-1] if level is None else level)
    return dataclasses.replace(new, misfit=float(shop.misfits(new).sum()))


def _backgrounds(shop: Workshop, draft: Draft) -> Complex[np.ndarray, "R C"]:
    """Each mode's median where the data see it, in the units of wavenumber 0."""
    domain, found = shop.domain, []
    for part in draft.parts:
        strongest = np.abs(part.amplitudes[:, 0]).argmax()
        seen = domain.backward(part.modes * domain.phases(part.path[strongest]), np)
        values = domain.window(seen).reshape(*part.modes.shape[:2], -1)
        found.append(np.median(values.real, -1) + 1j * np.median(values.imag, -1))
    return np.concatenate(found) * math.sqrt(math.prod(domain.extent))
