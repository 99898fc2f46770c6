"""The data on one grid with one boundary, and the fits that lower a candidate's score there."""

import copy
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Complex

from jtr._core.numerics import epsilon
from jtr._core.times import unwrapped
from jtr._discovery._rigid._candidate import Candidate, Path, SpectralFrame
from jtr._discovery._rigid._score import Score
from jtr._discovery._rigid._steady import SteadyWaves
from jtr._fit._data import Data
from jtr._fit._fourier import _coupling, _residual
from jtr._fit._fourier._given import rounded
from jtr._fit._fourier._problem import Layout, Problem, Unknowns, make_problem, without_long_waves
from jtr._fit._fourier._solver import Effort, best_states, modes_for, solve

SOLVED = 1e-12  # a misfit that only the right structure reaches
OVERHEAD = 30_000  # the fixed cost of a sweep, as a number of entries
_LONG = 1e6  # the cost of a sweep, from which its time goes into transforms and memory traffic
_ROUGH = 1e-4  # a misfit that single precision resolves with ease
_SECOND_ORDER_COST = 2.5  # of a step, in sweeps

# How a fit may change the paths: not at all, by polynomials of this degree, or freely.
# Degree 9 follows about three swings to and fro, but no jump.
HELD, STRAIGHT, SMOOTH, FREE = -1, 1, 9, None


class Steps(NamedTuple):
    """How far to take a fit."""

    most: int
    progress: float  # Stop when steps lower the score by less.
    second_order: bool = False
    continued: bool = False  # Another fit follows, so keep the last step although it is unchecked.
    patience: int = 3  # slow steps in a row


class Objective:
    def __init__(self, data: Data, extent: tuple[int, ...], level: bool | None) -> None:
        self.data, self.domain, self.count = data, data.domain(extent), len(data.values)
        self.times = np.asarray(data.times, float)
        self.even = bool(np.abs(self.times - np.arange(self.count)).max() < 0.1)
        self.problem, size, power = make_problem(data, self.domain)
        self.size, self.power = float(size), np.asarray(power)
        # White noise adds the same to every wavenumber, so the weakest ones bound it.
        self.floor = float(np.quantile(self.power / self.domain.multiplicity, 0.1))
        self.length = float(self.problem.length)
        self.most_rank = min(self.count, data.values.size // self.count)  # of one frame
        self.costs: list[float] = []  # of each fit so far
        centres = np.asarray(data.centres) / np.asarray(data.scales)
        # The level that stands for 0 in the user's data, and the one at which it is held, if any.
        self.zero = -centres.astype(complex) * math.sqrt(math.prod(extent)) / self.size
        self.held_level = self.zero if level is False else None
        # Data on a high level were rounded before they came here, and no fit can undo that.
        rounding = float(np.mean(np.abs(epsilon(data.values.dtype) * centres) ** 2)) / 12
        self.exact = max(100 * self.problem.floor, 2 * rounding)  # as good a misfit as any
        self.solved = max(self.exact, SOLVED)
        noise = self.floor * math.prod(extent) / self.size**2
        self.score = Score(self.domain, len(centres), self.problem.floor, self.solved, noise)

    @property
    def work(self) -> float:
        """Done so far, counted in the entries that were swept over. It stands in for time."""
        return sum(self.costs)

    def sweep_cost(self, candidate: Candidate) -> float:
        unknowns = candidate.rank + len(candidate.frames) * self.domain.dimensions
        return OVERHEAD + math.prod(self.problem.shape) * unknowns * (2 - self.problem.spectral)

    def error(self, candidate: Candidate) -> float:
        """About the relative error in the user's data."""
        varying, whole = np.asarray(self.data.totals, float).sum(1)
        return math.sqrt(candidate.misfit * varying / whole) if whole else 0.0

    def fit(self, candidate: Candidate, steps: Steps, paths: int | None = FREE) -> Candidate:
        """The same structure with better values, and its score."""
        problem = self._problem_for(candidate)
        (layout, x), rough = self._stacked(candidate, problem), problem is not self.problem
        move = paths != HELD and bool(layout.moving.any()) and self.count > 1
        second = steps.second_order and _coupling.is_affordable(problem, layout)
        limits = map(np.asarray, (steps.most, steps.progress, rough * _ROUGH, candidate.misfit))
        effort = Effort._make((*limits, steps.patience))
        found = solve(problem, layout, x, effort, move, paths if move else None, second)
        found = _in_double(found)
        cost = self.sweep_cost(candidate) * (_SECOND_ORDER_COST if second else 1)
        self.costs.append(float(found.sweeps * cost))
        if not np.isfinite(found.score):
            return Candidate(candidate.frames, candidate.level)
        values = found.ahead if steps.continued else found.unknowns
        fitted = candidate.with_values(layout, values)._replace(misfit=float(found.misfit))
        if rough and fitted.misfit <= _ROUGH:
            left = max(steps.most - int(found.sweeps), 1)
            return self.fit(fitted, steps._replace(most=left), paths)
        return fitted._replace(score=self.score(fitted, found))

    def with_best_states(self, candidate: Candidate) -> Candidate:
        """Gauss-Newton steps in the amplitudes and shifts alone."""
        layout, x = self._stacked(candidate)
        return candidate.with_values(layout, best_states(self.problem, layout, x, candidate.misfit))

    def with_best_modes(self, candidate: Candidate, steps: int) -> Candidate:
        """Conjugate-gradient steps in the modes alone."""
        layout, x = self._stacked(candidate, problem := self._problem_for(candidate))
        x = modes_for(problem, layout, x, np.asarray(candidate.misfit), steps)
        return candidate.with_values(layout, _in_double(x))

    def has_second_order(self, candidate: Candidate) -> bool:
        return _coupling.is_affordable(self.problem, self._stacked(candidate)[0])

    def misfits(self, candidate: Candidate, as_stored: bool = False) -> np.ndarray:
        """Each field's part of the misfit."""
        layout, x = self._stacked(candidate)
        x = rounded(x, self.data) if as_stored else x
        return np.asarray(_residual.misfits(self.problem, layout, x))

    def residual(self, candidate: Candidate) -> Complex[np.ndarray, "M C K"]:
        """Its spectra, which stay on the devices if the data are there."""
        if not candidate.frames:
            shape, kind = self.problem.shape, self.data.values.dtype
            blank = np.zeros((1, *shape[1:]), complex), np.zeros((self.count, 1), kind)
            candidate = candidate.replacing(0, SpectralFrame(*blank, self.at_rest, False))
        return _residual.residual_spectra(self.problem, *self._stacked(candidate))

    def seed(self, residual: Any, path: Path, moving: bool) -> SpectralFrame:
        """The frame of one mode that takes the most from the residual along `path`."""
        path = path.astype(self.problem.length.dtype)
        found = _residual.leading_mode(self.problem, residual, path)
        modes, amplitudes, path = _in_double((*found, path))
        return SpectralFrame(modes, amplitudes, path, moving)

    @property
    def at_rest(self) -> Path:
        return np.zeros((self.count, self.domain.dimensions))

    def unwrapped(self, path: Path) -> Path:
        """With the laps that a wave made during the pauses."""
        if self.even or self.domain.is_open:
            return path
        return unwrapped(path, self.times, self.domain.extent)

    def with_level_held(self) -> "Objective":
        """At the zero of the user's data, so that the frames have to hold all of it."""
        other = copy.copy(self)
        other.held_level = self.zero
        return other

    def without_long_waves(self) -> "Objective":
        other = copy.copy(self)
        other.problem = without_long_waves(self.problem)
        return other

    def in_values(self, level: np.ndarray) -> np.ndarray:
        """A candidate's level in the units and type of `data.values`."""
        level = np.broadcast_to(level, self.zero.shape) * self.size
        level = self.domain.coefficient(level / math.sqrt(math.prod(self.domain.extent)))
        return level.astype(self.data.values.dtype)

    def _problem_for(self, candidate: Candidate) -> Problem:
        """In single precision if the host's sweeps are long and the fit is far from exact."""
        problem = self.problem
        long = problem.xp is np and not problem.spectral and self.sweep_cost(candidate) > _LONG
        if not long or candidate.misfit <= _ROUGH:
            return problem
        return Problem._make((*_in_precision(problem[:4], np.dtype("f4")), *problem[4:]))

    def _stacked(
        self, candidate: Candidate, problem: Problem | None = None
    ) -> tuple[Layout, Unknowns]:
        if self.held_level is not None:
            candidate = candidate._replace(level=self.held_level)
        layout, x = candidate.stacked(self.held_level is None)
        return layout, _in_precision(x, (problem or self.problem).length.dtype)


class Fit(NamedTuple):
    objective: Objective
    candidate: Candidate
    steady: SteadyWaves | None = None  # if the paths are theirs


def _in_precision(tree: Any, dtype: Any) -> Any:
    kinds = {"f": dtype, "c": np.result_type(dtype, np.complex64)}
    return jax.tree.map(lambda x: np.asarray(x, kinds.get(x.dtype.kind)), tree)


def _in_double(tree: Any) -> Any:
    return _in_precision(tree, np.dtype(float))
