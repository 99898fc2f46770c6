"""Runs drafts through the compiled solver and scans, always at the same array shapes."""

import copy
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jtr._core.numerics import epsilon
from jtr._core.times import unwrapped
from jtr._discovery._rigid import _scan
from jtr._discovery._rigid._draft import Draft, Part
from jtr._discovery._rigid._goal import Goal
from jtr._discovery._rigid._tracks import Path
from jtr._fit._data import Data, mean_weights
from jtr._fit._fourier._paths import SMOOTHING
from jtr._fit._fourier._problem import Layout, Unknowns, make_problem, without_long_waves
from jtr._fit._fourier._solver import Effort, least_misfit, solve
from jtr._model._noise import path_share

MOST_FRAMES = 8
# Once a fit is good, a further frame can always shave a little off the error by fitting dust.
_GOOD_MISFIT, _CHARGE_WHEN_GOOD = 1e-4, 0.02
_NOISY_MISFIT = 1e-3  # a smaller residual is less likely to be noise
_NEARLY_EVEN = 0.1  # in steps, as with times that were rounded
_ROUGHNESS_FORGIVEN = 0.75  # it is there to steer the solver more than to choose between drafts


class Manner(NamedTuple):
    """While much is unexplained, a free path strays to whichever pulse is largest at the time."""

    smoothing: float  # the weight of the paths' roughness
    charge: float  # what each frame adds to the score
    move: bool
    straight: bool = False


FREE = Manner(SMOOTHING, 0.004, True)
STIFF = Manner(1.0, 0.1, True)
STRAIGHT = Manner(1.0, 0.1, True, straight=True)
HELD = Manner(1.0, 0.1, False)


class Workshop:
    """One boundary, on one grid."""

    def __init__(self, data: Data, extent: tuple[int, ...], goal: Goal) -> None:
        self.data, self.most_modes = data, goal.room
        self.domain, self.count = data.domain(extent), len(data.values)
        self.times = np.asarray(data.times, float)
        self.even = bool(np.abs(self.times - np.arange(self.count)).max() < _NEARLY_EVEN)
        self.problem, size, power = make_problem(data, self.domain)
        self.size, self.power = float(size), np.asarray(power)
        self.dtype = np.finfo(self.problem.data.dtype).dtype
        self.length = float(self.problem.length)
        self.most_rank = min(self.count, data.values.size // self.count)  # of one frame
        self.manner = FREE
        self.log: list[int] = []  # the sweeps of each solve, in any manner
        centres = np.asarray(data.centres) / np.asarray(data.scales)
        # The level that stands for 0 in the user's data, and the one at which it is held, if any.
        self.zero = -centres.astype(complex) * math.sqrt(math.prod(extent)) / self.size
        self.held_level = self.zero if goal.level is False else None
        # Data on a high level were rounded before they came here. A fit within a hundred times
        # `exact` is as good as any, and that is to be twice the worst such rounding.
        rounding = np.mean(np.abs(epsilon(self.dtype) * centres) ** 2) / 12
        self.exact = max(least_misfit(self.dtype), float(rounding) / 50)
        # A moving frame has to do better than a free path does on pure noise.
        self.path_charge = path_share(math.prod(self.domain.grid)) / self.problem.shape[1]

    @property
    def sweeps(self) -> int:
        """How many have been run so far."""
        return sum(self.log)

    def in_manner(self, manner: Manner) -> "Workshop":
        other = copy.copy(self)
        other.manner = manner
        return other

    def with_level_held(self) -> "Workshop":
        """At the zero of the user's data, so that the frames have to hold all of it."""
        other = copy.copy(self)
        other.held_level = self.zero
        return other

    def in_values(self, level: np.ndarray) -> np.ndarray:
        """A draft's level in the units and type of `data.values`."""
        level = np.broadcast_to(level, self.zero.shape) * self.size
        level = self.domain.coefficient(level / math.sqrt(math.prod(self.domain.extent)))
        return level.astype(self.data.values.dtype)

    @property
    def coverage(self) -> np.ndarray:
        """For each snapshot, the weight that it gives to a constant, against a whole grid."""
        share = math.prod(self.domain.grid) / math.prod(self.domain.extent)
        if self.data.weights is None:
            return np.full(self.count, share)
        return share * np.asarray(mean_weights(self.data.weights))

    def unwrapped(self, path: Path) -> Path:
        """With the laps that a wave made during the pauses."""
        if self.even or self.domain.is_open:
            return path
        return unwrapped(path, self.times, self.domain.extent).astype(path.dtype)

    def without_long_waves(self) -> "Workshop | None":
        """None with weights, which do not commute with a filter."""
        if self.problem.weights is not None:
            return None
        other = copy.copy(self)
        other.problem = without_long_waves(self.problem)
        return other

    def slots(self, draft: Draft) -> tuple[int, int]:
        """Room for modes and frames, in few sizes so that little is compiled."""
        rank = draft.rank
        modes = next(size for size in (6, 12, 20, 32, 16 * math.ceil(rank / 16)) if size >= rank)
        if self.most_modes is not None and self.most_modes <= modes * 4 // 3:
            modes = max(self.most_modes, rank)
        return modes, max(min(modes, MOST_FRAMES), len(draft.parts))

    def _padded(self, draft: Draft) -> tuple[Layout, Unknowns]:
        layout, x = draft.padded(self.problem, *self.slots(draft))
        free: Any = np.asarray(self.held_level is None)
        return Layout(layout.members, layout.moving & self.manner.move, free), x

    def solved(self, draft: Draft, sweeps: int, progress: float) -> Draft:
        """Sweep until the score falls by less than `progress`, unless it has already."""
        settings = id(self.problem), self.manner, progress, self.held_level is None
        if draft.stalled == settings:
            return draft
        reals = (
            np.asarray(value, self.dtype)
            for value in (progress, self.manner.smoothing, 0.0, draft.misfit)
        )
        effort = Effort(np.asarray(sweeps, np.int32), *reals)
        effort = effort._replace(straight=np.asarray(self.manner.straight))
        solution = jax.device_get(solve(self.problem, *self._padded(draft), effort, True))
        self.log.append(int(solution.sweeps))
        if not np.isfinite(solution.score):
            return Draft(draft.parts, draft.level)
        charge = self._charge(draft, float(solution.misfit))
        score = float(solution.score - _ROUGHNESS_FORGIVEN * solution.roughness) + charge
        stalled = settings if solution.sweeps < sweeps else None
        return draft.updated(solution.unknowns, float(solution.misfit), score, stalled)

    def _charge(self, draft: Draft, misfit: float) -> float:
        """What the frames add to the score."""
        gained = max(0.0, math.log(_GOOD_MISFIT / (misfit + self.exact)))
        each = self.manner.charge + _CHARGE_WHEN_GOOD * gained
        path = self.path_charge * min(1, misfit / _NOISY_MISFIT) ** 0.5
        return sum(each + path * part.moving for part in draft.parts)

    def affordable(self, work: float, least: int, most: int) -> int:
        """The number of sweeps that cost about as much as `work` entries without weights."""
        entries = self.count * self.problem.shape[1] * math.prod(self.domain.extent)
        return int(
            np.clip(work / entries / (1 if self.problem.weights is None else 3), least, most)
        )

    def polished(self, draft: Draft) -> Draft:
        return self.solved(draft, self.affordable(5e7, 6, 300), 2e-4)

    def adopted(self, draft: Draft, grid: tuple[int, ...]) -> Draft:
        """A draft from another `grid` or boundary: its paths and amplitudes, with new modes."""
        stretch = np.divide(self.domain.grid, grid)
        blank = np.zeros(self.problem.shape[1:], draft.parts[0].modes.dtype)
        parts = tuple(
            part._replace(modes=np.stack([blank] * part.rank), path=part.path * stretch)
            for part in draft.parts
        )
        return self.solved(Draft(parts, misfit=draft.misfit), self.affordable(2e7, 5, 40), 0.003)

    def rebased(self, part: Part, whole: bool) -> Part:
        """The same frame with its first shift moved into the modes, or its `whole` cells only."""
        first = np.rint(part.path[0]) if whole else part.path[0]
        phases = self.domain.phases(first)
        return part._replace(
            modes=part.modes * phases.astype(part.modes.dtype), path=part.path - first
        )

    def residual(self, draft: Draft) -> _scan.Residual:
        return _scan.residual(self.problem, *self._padded(draft))

    def misfits(self, draft: Draft) -> np.ndarray:
        """Each field's part of the misfit."""
        return np.asarray(self.residual(draft).misfits)

    def seed(self, residual: _scan.Residual, path: Path, moving: bool) -> Part:
        """The frame of one mode that takes the most from the residual along `path`."""
        path = path.astype(self.dtype)
        mode, amplitudes = jax.device_get(_scan.leading_mode(self.domain, residual.spectra, path))
        return Part(mode[None], amplitudes[:, None], path, moving)

    def peaks(
        self, residual: _scan.Residual, emphasis: np.ndarray, against: np.ndarray | int
    ) -> _scan.Peaks:
        """Correlate with templates, or with the snapshots at the lag of this index."""
        templates = np.zeros((4, *self.problem.shape[1:]), residual.spectra.dtype)
        used, lag = 1, against
        if isinstance(against, np.ndarray):
            used, lag = min(len(against), len(templates)), -1
            templates[:used] = against[:used]
        options = emphasis.astype(self.dtype), templates, np.asarray(used), np.asarray(lag)
        found = _scan.correlation_peaks(self.domain, residual.spectra, *options)
        return _scan.Peaks(*(np.array(table, float) for table in found))
