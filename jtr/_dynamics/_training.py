"""What both fits share: solving the training runs, and making the model."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jtr._core.compiling import quick_jit
from jtr._core.numerics import epsilon
from jtr._core.progress import Stages
from jtr._dynamics._decoder import Decoder
from jtr._dynamics._encoder import choose_landmarks
from jtr._dynamics._ends import short_of_the_ends
from jtr._dynamics._integrate import AbstractDynamics, Drive, Stepping, integrate
from jtr._dynamics._layout import Layout
from jtr._dynamics._model import POOR, Calibration, ReducedModel, encoded
from jtr._dynamics._modes import Fit, over_snapshots
from jtr._dynamics._projection import Projection
from jtr._dynamics._runs import Runs
from jtr._dynamics._structure import miss
from jtr._model import FitWarning

_ACCURACY = 1e-2  # the tolerance of a step, over what the modes miss
_SURPLUS = 10  # the most by which a defect beyond the usual one counts for more
_FAINT = 0.03  # of the variation: a frame that shows less can lag behind its wave
_STIFF = 200  # the fastest decay, times the time between snapshots
_LIKELY_LOSS = 2  # the factor by which any dynamics are expected to raise the error of the modes


class Score(NamedTuple):
    """How some dynamics do on the training runs."""

    dynamics: AbstractDynamics
    stepping: Stepping
    misses: Float[np.ndarray, "P M"]  # mean squares; infinite after a failure
    defects: Float[np.ndarray, "P M"]
    held_out: float | None = None  # a root mean square

    @property
    def error(self) -> float:
        return float(np.sqrt(self.misses.mean()))


@dataclasses.dataclass(frozen=True)
class Training:
    runs: Runs
    drives: list[Drive]
    fit: Fit
    untried: tuple[int, ...] = ()  # axes at whose ends nothing shows what the waves would do

    @property
    def states(self) -> Float[np.ndarray, "P M n"]:
        return self.fit.states.reshape(*self.runs.values.shape[:2], -1)

    @functools.cached_property
    def landmarks(self) -> Array:
        return jax.device_put(choose_landmarks(self.fit, len(self.drives)))

    @functools.cached_property
    def units(self) -> Float[np.ndarray, " n"]:
        rank, reach = self.fit.decoder.rank, self.fit.decoder.frames.reach
        moving = 1 / np.sqrt(np.diag(self.fit.gram)[rank:] + (0.1 / reach) ** 2)
        return np.concatenate([np.ones(rank), moving]).astype(self.fit.states.dtype)

    @functools.cached_property
    def starts(self) -> list[Array]:
        """The first states, found as those of a new run will be."""
        layout, first = self.runs.layout, self.runs.values[:, 0]
        snapshots = (eqx.filter_jit(Layout.snapshot)(layout, channels) for channels in first)
        return [encoded(layout, self.fit.decoder, self.landmarks, u0)[0] for u0 in snapshots]

    def rates(self, dynamics: AbstractDynamics, run: int, states: np.ndarray) -> np.ndarray:
        """At states of a run, one for each of its times."""
        parts = self.runs.layout, self.fit.decoder, states.astype(self.units.dtype)
        return np.asarray(_rates(dynamics, *parts, self.drives[run]))

    def eigenvalues(self, dynamics: AbstractDynamics) -> Complex[np.ndarray, "K n"]:
        """Those of the linearised rates along the first and the last run."""
        changes, found = np.diag(self.units) * max(1e-6, epsilon(self.units.dtype) ** 0.5), []
        for run in sorted({0, len(self.drives) - 1}):
            base = self.rates(dynamics, run, self.states[run])
            columns = [
                (self.rates(dynamics, run, self.states[run] + c) - base) / c.sum() for c in changes
            ]
            found.append(
                np.linalg.eigvals(np.nan_to_num(np.stack(columns, -1), posinf=0, neginf=0))
            )
        return np.concatenate(found)

    def stepping(self, dynamics: AbstractDynamics) -> Stepping:
        """The steps are implicit if the runs pass through states with a very fast decay."""
        dtype, decay = self.units.dtype, -np.quantile(self.eigenvalues(dynamics).real.min(1), 0.25)
        tolerance = np.clip(_ACCURACY * miss(self.fit), max(1e-8, 10 * epsilon(dtype)), 1e-5)
        numbers = self.units, dtype.type(tolerance), dtype.type(2 * self.runs.step)
        units, tolerance, longest = jax.device_put(numbers)
        return Stepping(units, tolerance, longest, bool(decay * self.runs.step > _STIFF))

    def score(self, dynamics: AbstractDynamics, stepping: Stepping, bound: float = np.inf) -> Score:
        """Stops as soon as the error must exceed `bound`."""
        misses, defects = np.full((2, *self.states.shape[:2]), np.inf)
        decoder, total = self.fit.decoder, 0.0
        for run in range(len(misses)):
            parts = self.runs.layout, decoder, stepping, self.starts[run], self.drives[run]
            found = integrate(dynamics, *parts, {})
            own = np.asarray(_misses(decoder, found.states, self.runs.values[run]))
            misses[run], defects[run] = np.where(np.isfinite(own), own, np.inf), found.defect
            if (total := total + misses[run].sum()) > bound**2 * misses.size:
                break
        return Score(dynamics, stepping, misses, defects)

    def _bounds(self, score: Score) -> Float[np.ndarray, "2 n"]:
        """Frames stay short of untried ends, and near the runs if samples cannot follow them."""
        if self.untried:
            return short_of_the_ends(self.runs, self.fit, self.untried, self.units)
        sampled = isinstance(score.dynamics, Projection) and score.dynamics.samples is not None
        states, decoder = self.fit.states, self.fit.decoder
        limited = np.pad(~decoder.frames.carried & sampled, (decoder.rank, 0))
        margin = np.where(limited, 0.05 * np.ptp(states, axis=0), np.inf)
        return np.stack([states.min(0) - margin, states.max(0) + margin])

    def model(self, score: Score) -> ReducedModel:
        usual, worst, size = miss(self.fit), np.sqrt(self.fit.misses.max()), self.runs.size
        solved = np.isfinite(score.misses) & np.isfinite(score.defects)
        error = max(np.sqrt(score.misses[solved].mean()), score.held_out or 0)
        defect = np.sqrt((score.defects[solved] ** 2).mean())
        gain = max(error - usual, error / 4) / defect if defect > 0 and error < np.inf else 1.0
        elapsed = self.runs.times[1:] - self.runs.times[0]
        usual_defect = (score.defects[:, 1:] / elapsed)[solved[:, 1:]].max(initial=0)
        # Most of a projection's usual defect cancels over time, but a surplus need not.
        projected = isinstance(score.dynamics, Projection)
        surplus_gain = max(min(1, _SURPLUS * gain) - gain, 0) * projected
        allowed, drive = min(4 * worst, worst + 0.2), self.drives[0]
        first = self.runs.values[:, 0]
        variations = np.sqrt(first.reshape(*first.shape[:2], -1).var(2).mean(1))
        faintest = min(_FAINT, variations.min() / 4) * bool(self.fit.decoder.frames.size)
        known = (
            size,
            usual,
            allowed,
            gain,
            usual_defect,
            surplus_gain,
            self._bounds(score),
            faintest,
        )

        def number(value: float) -> Array:
            return jax.device_put(self.units.dtype.type(value))

        return ReducedModel(
            self.runs.layout,
            self.fit.decoder,
            self.landmarks,
            score.dynamics,
            score.stepping,
            Calibration(*jax.device_put([np.array(x, self.units.dtype) for x in known])),
            drive.parameter,
            0 if drive.inputs is None else len(drive.inputs),
            number(score.error / size),
            number(usual / size),
            None if score.held_out is None else number(score.held_out / size),
        )


def best_model(
    runs: Runs,
    drives: list[Drive],
    fits: list[Fit],
    dynamics: Callable[[Training], Score],
    report: Stages,
    untried: Callable[[Fit], tuple[int, ...]] = lambda _: (),
) -> ReducedModel:
    """Of `fits`, the closest first, only those that might still win are given dynamics."""
    scored: list[tuple[float, Training, Score]] = []
    for fit in fits:
        if scored and min(entry[0] for entry in scored) < _LIKELY_LOSS * miss(fit):
            break
        report("dynamics", 0.5 + len(scored) / len(fits) / 2, miss(fit) / runs.size)
        score = dynamics(training := Training(runs, drives, fit, untried(fit)))
        scored.append((max(score.error, score.held_out or 0), training, score))
    _, training, score = min(scored, key=lambda entry: entry[0])
    report("dynamics", 1, score.error / runs.size)
    if len(failed := np.flatnonzero(np.isinf(score.misses).any(1))):
        message = (
            f"The reduced model blows up or stalls on training run {failed[0]}. Try another "
            "dimension."
        )
        warnings.warn(message, FitWarning, stacklevel=3)
    elif score.error > POOR:
        message = (
            f"The reduced model misses {score.error:.0%} of the variation of its training runs, "
            f"and its modes alone miss {miss(training.fit):.0%}. Try another dimension or motion."
        )
        warnings.warn(message, FitWarning, stacklevel=3)
    return training.model(score)


@quick_jit
def _rates(
    dynamics: AbstractDynamics, layout: Layout, decoder: Decoder, states: Any, drive: Drive
) -> Array:
    decoder = decoder.prepared()

    def one(state: Array, elapsed: Array) -> Array:
        return dynamics.rate(layout, decoder, state, elapsed, drive)[0]

    return over_snapshots(one, dynamics.working_size(decoder), states, drive.elapsed)


@quick_jit
def _misses(decoder: Decoder, states: Any, run: Any) -> Array:
    decoder = decoder.prepared()
    return jax.lax.map(lambda x: jnp.mean((decoder(x[0]) - x[1]) ** 2), (states, run))
