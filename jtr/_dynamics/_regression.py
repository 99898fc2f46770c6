"""Inferring the rates: a regression, refined through the integrator and chosen on held-out data."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator

import jax
import numpy as np
from jaxtyping import Array, Float

from jtr._dynamics._decoder import Frames
from jtr._dynamics._inferred import Inferred, variables
from jtr._dynamics._integrate import Drive
from jtr._dynamics._polynomial import Polynomial, blank, degrees, ridge_weights
from jtr._dynamics._shooting import Settings, Shooting, Trial
from jtr._dynamics._structure import miss
from jtr._dynamics._training import Score, Training

_NODES = 3  # of the Gauss rule between two snapshots
_DOUBT = 0.03  # of the data's variation: the first, unless the modes miss more
_DOUBTS = 7  # at most, each a third of the one before
_ENOUGH = 4, 0.03  # errors this near to that of the modes, or this small, keep the symmetry
_GAIN = 2  # the factor by which a higher degree, or less symmetry, must lower the error
_ATTRACTING = 1.2  # the factor in the error that is given up for data that attract nearby states


def inferred(training: Training, degree: int) -> Score:
    """The simplest polynomial that no richer one clearly beats on the data left out."""
    found: list[tuple[Trial, _Regression]] = []
    usual, straight = miss(training.fit), False
    for angles, places in _dependences(training.fit.decoder.frames):
        full = _Regression.of(training, angles, places, degree)
        for limit in range(1, degree + 1):
            regression = full.up_to(limit, straight)
            trial = regression.best_trial(limit > 1)
            if not found or _GAIN * trial.rating < found[-1][0].rating:
                found.append((trial, regression))
            if found[-1][0].rating <= _GAIN * usual:
                break
            # Of two runs neither can be left out, so nothing tests a model between them. If a
            # linear one is good enough, a richer one must keep to it there.
            if limit == 1 and len(training.drives) == 2:
                straight |= regression.shooting.bend(trial.coefficients) <= _ENOUGH[1]
        if found[-1][0].error <= max(_ENOUGH[0] * usual, _ENOUGH[1]):
            break
    trial, regression = found[-1]
    return regression.finished(trial)


def _dependences(frames: Frames) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The `angles` and `places` of ever less symmetric models.

    The rates first depend on no coordinate, then on those that a shift of everything leaves alone,
    and then on all.
    """
    relative: list[tuple[np.ndarray, float | None]] = []  # Rows, with their periods.
    absolute: list[tuple[np.ndarray, float | None]] = []
    shifts = [pick for pick in frames.translations if pick.any()]
    periods = [n if wraps else None for n, wraps in zip(frames.grid, frames.periodic, strict=True)]
    for pick in shifts[1:]:
        relative += zip(pick - shifts[0], periods, strict=True)
    absolute += zip(shifts[0], periods, strict=True) if shifts else []
    names = itertools.chain(*frames.names)
    for row, name, shift in zip(
        np.eye(frames.size), names, frames.translations.sum((0, 1)), strict=True
    ):
        if not shift:
            relative.append((row, 2 * np.pi if name in ("angle", "phase") else None))
    for rows in [[], *[relative] * bool(relative), *[relative + absolute] * bool(absolute)]:
        angles = [2 * np.pi * row / period for row, period in rows if period]
        places = [row for row, period in rows if not period]
        yield (
            np.reshape(angles, (len(angles), frames.size)),
            np.reshape(places, (len(places), frames.size)),
        )


@dataclasses.dataclass(frozen=True)
class _Regression:
    """`terms` holds their means between each two snapshots, along splines through the states."""

    shooting: Shooting
    terms: Float[np.ndarray, "P M-1 K"]

    @classmethod
    def of(
        cls, training: Training, angles: np.ndarray, places: np.ndarray, degree: int
    ) -> "_Regression":
        import scipy.interpolate

        states, rank, dtype = training.states, training.fit.decoder.rank, training.units.dtype
        times = training.runs.times - training.runs.times[0]
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        between = (times[:-1, None] + np.outer(np.diff(times), (1 + nodes) / 2)).ravel()
        curves = scipy.interpolate.make_interp_spline(
            times, states, min(5, len(times) // 2 * 2 - 1), axis=1
        )
        angles, places, between = (x.astype(dtype) for x in (angles, places, between))
        along = zip(curves(between).astype(dtype), training.drives, strict=True)
        samples = np.concatenate(
            [_variables(angles, places, own, between, drive) for own, drive in along]
        )
        polynomial = blank(samples, rank, degree, states.shape[-1])
        terms = np.asarray(_terms(polynomial, samples), float).reshape(
            len(states), len(times) - 1, _NODES, -1
        )
        novelty = np.zeros((terms.shape[-1],) * 2, dtype)
        dynamics = Inferred(polynomial, *jax.device_put((angles, places, novelty)))

        # The steps must follow the fastest amplitude, whose turn in one snapshot this estimates.
        changes = (
            np.diff(states[..., :rank], axis=1) / np.asarray(training.fit.decoder.spreads)[:rank]
        )
        turn = np.sqrt((changes**2).mean(0)).mean(0).max(initial=0)
        substeps = 4 if turn < 0.6 else 8 if turn < 1.2 else 12
        shooting = Shooting(training, dynamics, _penalties(polynomial, samples), substeps, True)
        return cls(shooting, weights / 2 @ terms)

    def up_to(self, degree: int, straight: bool) -> "_Regression":
        """With higher terms unused, so that all degrees share their compiled programs."""
        low = degrees(self.shooting.dynamics.polynomial) <= degree
        penalties = np.where(low, self.shooting.penalties, np.inf)
        return _Regression(
            dataclasses.replace(self.shooting, penalties=penalties, straight=straight), self.terms
        )

    def regressed(self, doubt: float) -> Float[np.ndarray, "n K"]:
        training, active, used = (
            self.shooting.training,
            self.shooting.active,
            ~self.shooting.held[:, 1:],
        )
        terms = self.terms[used][:, active]
        rates = (np.diff(training.states, axis=1) / np.diff(training.runs.times)[:, None])[used]
        rows = np.vstack([terms, np.diag(np.sqrt(len(terms) * self.shooting.ridge(doubt)[active]))])
        coefficients = np.zeros((rates.shape[1], len(active)))
        coefficients[:, active] = np.linalg.lstsq(rows, np.pad(rates, [(0, active.sum()), (0, 0)]))[
            0
        ].T
        return coefficients

    def best_trial(self, nonlinear: bool) -> Trial:
        """Only a `nonlinear` model can attract states to the data without damping the data too."""
        shooting, usual = self.shooting, miss(self.shooting.training.fit)
        doubts = max(_DOUBT, usual) / 3.0 ** np.arange(_DOUBTS)
        doubts = doubts[doubts > usual / 10]
        plain = _best(shooting.rated(self.regressed(d), Settings(d, 1, False)) for d in doubts)
        refined = shooting.lengthened(plain.coefficients, plain.settings.doubt, False)
        plain = _best([plain, *refined])
        if not nonlinear:
            return plain
        start, path = self.regressed(doubts[0]), list[Trial]()
        for doubt in doubts:
            trials = list(shooting.lengthened(start, doubt, True))
            start = trials[-1].coefficients
            path.append(_best(trials))
            stalled = len(path) > 2 and _best(path).rating > 0.7 * _best(path[:-2]).rating
            if stalled or path[-1].rating < 1.1 * usual:
                break
        return _best(path) if _best(path).rating <= _ATTRACTING * plain.rating else plain

    def finished(self, trial: Trial) -> Score:
        """With the data that were left out as well, unless they make it worse."""
        shooting, training = self.shooting, self.shooting.training
        final = shooting.improved(trial.coefficients, trial.settings, shooting.held | True)
        novelty, scores = self._novelty(trial.settings.doubt), []
        for coefficients in final, trial.coefficients:
            dynamics = dataclasses.replace(
                shooting.with_coefficients(coefficients), novelty=novelty
            )
            scores.append(training.score(dynamics, training.stepping(dynamics)))
        best = min(scores, key=lambda score: score.error)
        return best._replace(held_out=max(trial.error, best.misses[shooting.held].mean() ** 0.5))

    def _novelty(self, doubt: float) -> Float[Array, "K K"]:
        """It whitens the terms of the training data, as far as the doubt lets them be known."""
        polynomial, terms = (
            self.shooting.dynamics.polynomial,
            self.terms.reshape(-1, self.terms.shape[-1]),
        )
        counted = self.shooting.active | (degrees(polynomial) == 1)
        terms = terms * counted
        values, vectors = np.linalg.eigh(terms.T @ terms / len(terms))
        floor = (
            max(doubt, miss(self.shooting.training.fit)) / float(polynomial.scales[:1].sum() or 1)
        ) ** 2
        novelty = counted * (vectors / np.sqrt(np.maximum(values, 0) + min(floor, 1e-3))).T
        novelty /= np.ptp(self.shooting.training.runs.times)
        return jax.device_put(novelty.astype(polynomial.coefficients.dtype))


def _best(trials: Iterable[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.rating)


def _penalties(
    polynomial: Polynomial, samples: Float[np.ndarray, "S V"]
) -> Float[np.ndarray, " K"]:
    """Higher degrees cost more. A variable that takes k values determines only powers below k."""
    standard = (samples - np.asarray(polynomial.centres)) / np.asarray(polynomial.scales)
    distinct = np.array([len(np.unique(column.round(4))) for column in standard.T])
    powers = (np.asarray(polynomial.factors)[..., None] == 1 + np.arange(len(distinct))).sum(1)
    return np.where((powers >= distinct).any(1), np.inf, ridge_weights(polynomial))


@jax.jit
def _variables(angles: Array, places: Array, states: Array, elapsed: Array, drive: Drive) -> Array:
    return jax.vmap(variables, (None, None, 0, 0, None))(angles, places, states, elapsed, drive)


@jax.jit
def _terms(polynomial: Polynomial, samples: Array) -> Array:
    return jax.vmap(polynomial.terms)(samples)
