"""How many steady waves there are, how fast they go, and whether the ends are open."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jtr._core.threads import one_blas_thread
from jtr._discovery._rigid._steady._fit import CLEAN, Fit, Waves
from jtr._discovery._rigid._steady._record import Record, sketch
from jtr._discovery._rigid._steady._scan import SlantStack
from jtr._fit._data import Data

# The bins and snapshots of the sketch that is searched, and of the one that is fitted last.
_SEARCHED, _FITTED = (160, 64), (512, 256)
_QUIET = 160, 32  # Without noise or gaps there is nothing to average out.
_LEAST_CELLS, _LEAST_SNAPSHOTS = 8, 4  # With fewer, a straight line is no more sure than a path.
MOST_WAVES = 3  # The linear system grows with their square, and free paths can find more.
_PEAKS = 3  # of the slant stack, tried for each new wave
_DEGREE = 4  # of an amplitude that changes, which can then rise and fall twice
_EVIDENCE = 30  # the fall in the score that a wave must bring; the best of all speeds brings less
_PLAINLY_BETTER = 4  # the ratio of two misfits, at which one error is half of the other
_CHIPPING = 0.8  # A wave that leaves this much of a residual with structure is not what it holds.
_ROUGHLY = 0.01  # the share of the misfit that a step has to promise, until only noise is left
_REWEIGHTINGS = 6  # rounds of local smoothing, each with the stiffness that the last one found
_SIGNIFICANT = 4  # standard deviations, which chance exceeds in one test of 30,000
# A wave's gain is discounted by this, times the logarithm of its speed. The aliases of a wave train
# fit as well as its true speed, and noise would choose among them.
_HASTE = 0.03
_NOISY = 1e-3  # of the data's variation: the size of noise from which steady waves are tried
_SIXTH = 924  # the variance of the sixth differences of unit white noise


class SteadyWaves(NamedTuple):
    speeds: Float[np.ndarray, " F"]  # in cells a snapshot
    errors: Float[np.ndarray, " F"]  # their standard errors
    periodic: bool
    noise: float | None  # the misfit that is left, if it looks like independent noise
    clean: bool  # whether next to nothing is left


def is_noisy(data: Data) -> bool:
    """Whether most entries differ from their neighbours as no resolved wave does."""
    if len(data.grid) > 1 or data.grid[0] < _LEAST_CELLS:
        return False
    values = sketch(data, data.grid[0], 16).values
    return (
        bool(values.size) and np.median(np.diff(values, 6) ** 2, (1, 2)).max() > _SIXTH * _NOISY**2
    )


@one_blas_thread()
def steady_waves(data: Data, most: int, enough: float, boundary: str) -> SteadyWaves | None:
    """Up to `most` waves, and no more than the misfit `enough` needs; None if there seem none."""
    if len(data.grid) > 1 or data.grid[0] < _LEAST_CELLS or len(data.values) < _LEAST_SNAPSHOTS:
        return None
    record = sketch(data, *(_QUIET if data.weights is None and not is_noisy(data) else _SEARCHED))
    if not record.energy:
        return None
    stack = SlantStack(record)
    fit = _best(stack, boundary != "open", most, enough)
    if boundary == "auto" and not (fit and (fit.misfit <= CLEAN / 10 or _leaves_noise(fit))):
        fit = _better_boundary(fit, _best(stack, False, most, enough))
    if fit is None:
        return None
    if (record.spacing > 1 or len(record.times) < len(data.values)) and _leaves_noise(fit):
        fit = _smoothed(Fit(sketch(data, *_FITTED), fit.waves))

    (fit, errors), span = _disentangled(fit), np.ptp(fit.record.times)
    speeds = fit.waves.speeds
    still = np.abs(speeds) < np.minimum(_SIGNIFICANT * errors + 0.01 / span, 1 / span)
    speeds, errors = np.where(still, 0, speeds), np.where(still, 0, errors)
    # Waves that part by less than a cell are modes of one frame, which is for the search to find.
    distinct = (np.diff(np.sort(speeds)) * span > 1).all()
    noise = None
    if distinct and _leaves_noise(fit):
        # A bin weighs as much as its cells together, so it has the weighted variance of one cell.
        entries = fit.record.entries * fit.record.spacing * (2 - data.domain().real)
        noise = fit.variance * entries / fit.record.weights.sum()
    return SteadyWaves(speeds, errors, fit.waves.periodic, noise, distinct and fit.misfit <= CLEAN)


def _disentangled(fit: Fit) -> tuple[Fit, np.ndarray]:
    """The fit and its speeds' errors, free of the bias that close speeds have in each other.

    Local smoothing removes it for pulses and fronts. Textures have no quiet stretches to go by, so
    their errors are widened to the distance between the two estimates.
    """
    partings = np.diff(np.sort(fit.waves.speeds)) * np.ptp(fit.record.times)
    if (partings > fit.record.cells / 2).all() or not (fit.misfit <= CLEAN or _leaves_noise(fit)):
        return fit, fit.speed_errors()
    local = fit
    for _ in range(_REWEIGHTINGS):
        local = local.with_local_smoothing().refined(3, 0.01)
    if local.score() < fit.score() - 1.5 * _EVIDENCE or local.misfit < fit.misfit / 2:
        return local, local.speed_errors()
    return fit, np.maximum(fit.speed_errors(), np.abs(local.waves.speeds - fit.waves.speeds))


def _better_boundary(periodic: Fit | None, open_: Fit | None) -> Fit | None:
    """The longer shapes of open ends also fit more of whatever is not a steady wave."""
    if periodic is None or open_ is None:
        return periodic or open_
    if _leaves_noise(open_):
        return open_ if open_.score() < periodic.score() - _EVIDENCE / 3 else periodic
    return open_ if _PLAINLY_BETTER * open_.misfit < periodic.misfit else periodic


def _best(stack: SlantStack, periodic: bool, most: int, enough: float) -> Fit | None:
    """Of constant amplitude, unless waves that fade or grow do better."""

    def search(degree: int, grow: Callable[[Fit], Fit | None]) -> Fit | None:
        best, fit = None, Fit(stack.record, Waves(np.zeros((0, 1 + degree)), periodic, 1.0))
        for _ in range(min(most, MOST_WAVES)):
            larger = grow(fit)
            if larger is None or larger.score() > fit.score() - _EVIDENCE:
                break
            if best and larger.misfit > _CHIPPING * fit.misfit and not _leaves_noise(larger):
                break
            best = fit = larger
            if fit.misfit <= max(enough, CLEAN / 10):
                break
        return best

    constant = search(0, lambda fit: _with_another_wave(fit, stack))
    if constant is None or constant.misfit <= CLEAN / 10:
        return constant
    if constant.misfit > _CHIPPING**2 and not _leaves_noise(constant):
        return constant

    growing = np.pad(constant.waves.parameters, ((0, 0), (0, _DEGREE)))
    trial = Fit(constant.record, constant.waves._replace(parameters=growing)).refined(2)
    if trial.score() > constant.score() or (
        trial.misfit > _CHIPPING * constant.misfit and not _leaves_noise(trial)
    ):
        return constant

    def with_next_speed(fit: Fit) -> Fit | None:
        known, speeds = fit.waves.parameters, constant.waves.speeds
        if len(known) == len(speeds):
            return None
        parameters = np.vstack([known, speeds[len(known)] * np.eye(1, 1 + _DEGREE)])
        return _smoothed(Fit(fit.record, constant.waves._replace(parameters=parameters)))

    changing = search(_DEGREE, with_next_speed)
    return (
        changing if changing and changing.score() < constant.score() - _EVIDENCE / 3 else constant
    )


def _with_another_wave(fit: Fit, stack: SlantStack) -> Fit | None:
    def gain(trial: Fit) -> float:
        """Of a speed and its aliases, which fit alike, the slowest gains most."""
        haste = _HASTE * math.log1p(abs(trial.waves.speeds[-1]))
        return (fit.objective - trial.objective) * (1 - haste)

    known = fit.waves.parameters
    speeds = stack.peaks(fit.residual.reshape(fit.record.values.shape), _PEAKS)
    starts = (np.vstack([known, speed * np.eye(1, known.shape[1])]) for speed in speeds)
    trials = [Fit(fit.record, fit.waves._replace(parameters=start)) for start in starts]
    if not trials:
        return None
    slowest = min(trials, key=lambda trial: abs(trial.waves.speeds[-1]))
    likely = sorted(trials, key=gain)[-2:]
    if slowest not in likely and gain(slowest) > gain(likely[-1]) / 2:
        likely.append(slowest)
    return _smoothed(max((trial.refined(2) for trial in likely), key=gain))


def _smoothed(fit: Fit) -> Fit:
    """Converged, or only roughly while the residual holds more than noise."""
    fit = fit.refined(enough=_ROUGHLY * fit.record.entries)
    fit.choose_smoothing()
    return fit.refined(enough=0.01 if _leaves_noise(fit) else _ROUGHLY * fit.record.entries)


def _leaves_noise(fit: Fit) -> bool:
    """Whether neighbouring entries of the residual, in space and in time, are uncorrelated."""
    record: Record = fit.record
    residual = np.sqrt(record.weights) * fit.residual.reshape(record.values.shape)
    along = [residual[..., lag:] * residual[..., :-lag] for lag in range(1, 5)]
    pooled = np.concatenate([products.ravel() for products in along])
    groups = *along, pooled, residual[:, 1:] * residual[:, :-1]
    return all(group.sum() <= _SIGNIFICANT * np.linalg.norm(group) for group in groups)
