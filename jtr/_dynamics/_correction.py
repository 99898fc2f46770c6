"""A correction to a projection, for the effect that what the modes leave out has on the rest.

A stiff term, such as a high derivative, can make that effect large although the modes fit well.
The correction is a polynomial in the amplitudes, fitted to the runs through the integrator.
"""

import dataclasses
import math

import numpy as np

from jtr._dynamics._polynomial import blank, ridge_weights
from jtr._dynamics._projection import Projection
from jtr._dynamics._shooting import Shooting
from jtr._dynamics._structure import miss
from jtr._dynamics._training import Score, Training

_NEEDED = 4  # the error over that of the modes, from which a correction is tried
_FINE = 0.02  # of the variation: a smaller error is not worth the time
_GAIN = 2  # by which it must lower the error, on data left out as well
_TURN = 1.5  # the fastest rate, times the length of a step
_MOST_STEPS = 64  # between two snapshots


def corrected(training: Training, plain: Score) -> Score:
    """`plain`, or its dynamics with a correction if that clearly helps."""
    decoder, usual = training.fit.decoder, miss(training.fit)
    if (
        plain.error < max(_NEEDED * usual, _FINE)
        or not decoder.rank
        or len(training.runs.times) < 6
    ):
        return plain
    fastest = np.median(np.abs(training.eigenvalues(plain.dynamics)).max(1))
    substeps = max(4, math.ceil(fastest * np.diff(training.runs.times).max() / _TURN))
    if substeps > _MOST_STEPS:
        return plain
    polynomial = blank(training.fit.states[:, : decoder.rank], decoder.rank, 2, decoder.dimension)
    assert isinstance(plain.dynamics, Projection)
    projection = dataclasses.replace(plain.dynamics, polynomial=polynomial)
    shooting = Shooting(training, projection, ridge_weights(polynomial), substeps, False)
    trials = []
    for trial in shooting.lengthened(np.asarray(polynomial.coefficients), max(usual, 1e-3), False):
        trials.append(trial)
        if trial.error < _GAIN * usual:
            break
    trial = min(trials, key=lambda trial: trial.error)
    if not _GAIN**2 * trial.error**2 < plain.misses[shooting.held].mean():
        return plain
    found = [trial.coefficients]
    if trial.error > _GAIN * usual:
        found.append(shooting.improved(trial.coefficients, trial.settings, shooting.held | True))
    scores = (training.score(shooting.with_coefficients(c), plain.stepping) for c in found)
    best = min(scores, key=lambda score: score.error)
    return best._replace(held_out=trial.error) if _GAIN * best.error < plain.error else plain
