"""Runs drafts through the compiled solver and scans, always at the same array shapes."""

import copy
import math
from typing import NamedTuple

import jax
import numpy as np

from jtr._frames._discovery import _scan
from jtr._frames._discovery._draft import Draft, Part
from jtr._frames._discovery._tracks import Path
from jtr._frames._joint._data import Data
from jtr._frames._joint._paths import SMOOTHING
from jtr._frames._joint._problem import make_problem, without_long_waves
from jtr._frames._joint._solver import Effort, least_misfit, solve

MOST_FRAMES = 8
# Once a fit is good, a further frame can always shave a little off the error by fitting dust.
_GOOD_MISFIT, _CHARGE_WHEN_GOOD = 1e-4, 0.02
_NOISY_MISFIT = 1e-3  # a smaller residual is less likely to be noise
_ROUGHNESS_FORGIVEN = 0.75  # it is there to steer the solver more than to choose between drafts


class Manner(NamedTuple):
    """While much is unexplained, a free path strays to whichever pulse is largest at the time."""

    smoothing: float  # the weight of the paths' roughness
    charge: float  # what each frame adds to the score
    move: bool


FREE = Manner(SMOOTHING, 0.004, True)
STIFF = Manner(1.0, 0.1, True)
HELD = Manner(1.0, 0.1, False)


class Workshop:
    """`most_modes` is the rank that the drafts will reach, if known."""

    def __init__(self, data: Data, extent: tuple[int, ...], most_modes: int | None) -> None:
        self.data, self.most_modes = data, most_modes
        self.domain, self.count = data.domain(extent), len(data.values)
        self.problem, size, power = make_problem(data.values, data.weights, self.domain)
        self.size, self.power = float(size), np.asarray(power)
        self.dtype = np.finfo(self.problem.data.dtype).dtype
        self.length = float(self.problem.length)
        self.most_rank = min(self.count, data.values.size // self.count)  # of one frame
        self.manner = FREE
        self.log: list[int] = []  # the sweeps of each solve, in any manner
        self.exact = least_misfit(self.dtype)
        # A free path can pick the best of all shifts in every snapshot, which lowers the misfit of
        # pure noise by this much. A moving frame has to do better than that.
        cells = math.prod(self.domain.grid)
        self.path_charge = 2 * math.log(cells) / (cells * self.problem.shape[1])

    @property
    def sweeps(self) -> int:
        """How many have been run so far."""
        return sum(self.log)

    def in_manner(self, manner: Manner) -> "Workshop":
        other = copy.copy(self)
        other.manner = manner
        return other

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

    def solved(self, draft: Draft, sweeps: int, progress: float) -> Draft:
        """Sweep until the score falls by less than `progress`, unless it has already."""
        settings = id(self.problem), self.manner, progress
        if draft.stalled == settings:
            return draft
        reals = (
            np.asarray(value, self.dtype)
            for value in (progress, self.manner.smoothing, 0.0, draft.misfit)
        )
        effort = Effort(np.asarray(sweeps, np.int32), *reals)
        layout, start = draft.padded(self.problem, *self.slots(draft))
        layout = layout._replace(moving=layout.moving & self.manner.move)
        solution = jax.device_get(solve(self.problem, layout, start, effort, True))
        self.log.append(int(solution.sweeps))
        if not np.isfinite(solution.score):
            return Draft(draft.parts)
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
        return self.solved(Draft(parts, draft.misfit), self.affordable(2e7, 5, 40), 0.003)

    def rebased(self, part: Part, whole: bool) -> Part:
        """The same frame with its first shift moved into the modes, or its `whole` cells only."""
        first = np.rint(part.path[0]) if whole else part.path[0]
        phases = np.exp(-1j * first.astype(float) @ self.domain.wavenumbers)
        return part._replace(
            modes=part.modes * phases.astype(part.modes.dtype), path=part.path - first
        )

    def residual(self, draft: Draft) -> _scan.Residual:
        return _scan.residual(self.problem, *draft.padded(self.problem, *self.slots(draft)))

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
