"""From a candidate to a surrogate: the splines and ranks that do best on data left out."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jtr._core.compiling import quick_jit
from jtr._core.numerics import epsilon
from jtr._surrogate._blend import Option
from jtr._surrogate._forecast import fit_forecast, forecast_changes
from jtr._surrogate._form import AbstractForm, Candidate
from jtr._surrogate._model import Series, Surrogate
from jtr._surrogate._samples import Samples
from jtr._surrogate._spline import fit_spline, inner_times, left_out

_SNAPSHOTS = 256  # the most on which an error is measured
_ENTRIES = 2**23  # and the most numbers in them, unless that leaves fewer than 16
_ON_HOST = 2**17  # numbers that NumPy renders in less time than compiling takes
_DEGREES = 3, 5, 1
_RANKS = 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64
_CLEARLY = 0.9  # a later spline replaces an earlier one if it lowers the error by this factor
_FAILED = 0.5
_SLACK = 1.005  # dropping a group's weak modes may raise an error by this factor


class _Trial(NamedTuple):
    """Coefficients that were predicted for some snapshots, and those snapshots."""

    groups: tuple[np.ndarray, ...]
    truth: np.ndarray


class _Judge:
    """Measures errors. It always renders one shape, so that large data compile once."""

    def __init__(self, form: AbstractForm, samples: Samples) -> None:
        runs, count, *shape = samples.values.shape
        self.size = min(runs * count, _SNAPSHOTS, max(_ENTRIES // math.prod(shape), 16))
        self.on_host = form.takes_numpy and self.size * math.prod(shape) <= _ON_HOST
        self.samples, self.place = samples, _in_precision if self.on_host else to_device
        self.form = self.place(form, samples.dtype)

    def trial(self, groups: Sequence[np.ndarray], runs: np.ndarray, times: np.ndarray) -> _Trial:
        """`groups` predict these `times` of these `runs`."""
        chosen = np.random.default_rng(0).permutation(len(runs) * len(times))[: self.size]
        p, j = np.divmod(np.resize(chosen, self.size), len(times))
        truth = self.samples.values[runs[p], times[j]][: len(chosen)]
        return _Trial(tuple(group[p, j] for group in groups), np.moveaxis(truth, 0, -1))

    def error(self, trial: _Trial, sizes: Sequence[int] | None = None) -> float:
        """With only the first `sizes` coefficients of each group."""
        groups = trial.groups
        if sizes is not None:
            groups = tuple(
                np.pad(g[:, :n], ((0, 0), (0, g.shape[1] - n)))
                for g, n in zip(groups, sizes, strict=True)
            )
        groups = self.place(groups, self.samples.dtype)
        drawn = np.asarray(self.form.render(groups) if self.on_host else _render(self.form, groups))
        miss = np.linalg.norm(drawn[..., : trial.truth.shape[-1]] - trial.truth)
        # Snapshots that happen to be blank are measured against the others, whose RMS is 1.
        return float(miss / (np.linalg.norm(trial.truth) or math.sqrt(trial.truth.size)))

    def best(self, trials: list[_Trial]) -> int:
        errors, best = [self.error(trial) for trial in trials], 0
        for k, error in enumerate(errors):
            best = k if error + 64 * epsilon(self.samples.dtype) < _CLEARLY * errors[best] else best
        return best


def validated(
    candidate: Candidate,
    samples: Samples,
    blends: list[Option],
    epoch: float,
    tol: float | None,
    to_beat: float = math.inf,
) -> Surrogate | None:
    """In NumPy arrays, or None if it interpolates worse than the error `to_beat`.

    With `tol=None`, every mode is kept.
    """
    (form, groups), times, judge = candidate, samples.times, _Judge(candidate.form, samples)
    runs, every = np.arange(len(samples.values)), np.arange(len(times))
    trials: dict[str, _Trial] = {}
    degree, blend = 0, None
    if len(times) > 1:
        inner, degrees = (
            inner_times(len(times)),
            [d for d in _DEGREES if d <= max(len(times) - 2, 3)],
        )
        options = [
            judge.trial([left_out(times, g, d)[:, inner] for g in groups], runs, inner)
            for d in degrees
        ]
        degree, trials["time"] = degrees[best := judge.best(options)], options[best]
    if blends:
        options = [
            judge.trial([np.tensordot(b.weights, g, 1) for g in groups], b.held, every)
            for b in blends
        ]
        blend, trials["parameter"] = blends[best := judge.best(options)].blend, options[best]

    sizes = [group.shape[-1] for group in groups]
    if tol is not None:
        # A trial that extrapolates, or that fails, would favour modes that ignore the differences.
        inside = {"time": len(times) > 2, "parameter": bool(blends) and blends[0].interpolates}
        telling = [t for name, t in trials.items() if inside[name] and judge.error(t) < _FAILED]
        telling = telling or [judge.trial(groups, runs, every)]
        for k in np.flatnonzero(form.modal).tolist():
            sizes[k] = _least_rank(judge, telling, sizes, k, tol)
    errors = {name: judge.error(trial, sizes) for name, trial in trials.items()}
    if math.hypot(*errors.values()) > to_beat:
        return None
    kept = [group[..., :size] for group, size in zip(groups, sizes, strict=True)]
    if len(times) > 1:
        errors["forecast"] = judge.error(_backtest(judge, kept, candidate), sizes)

    splines = [fit_spline(times, group, degree) for group in kept]
    series = tuple(
        Series(
            np.moveaxis(spline.c, 0, 1),  # type: ignore[arg-type]
            fit_forecast(-times[::-1], group[:, ::-1], drifts),
            fit_forecast(times, group, drifts),
        )
        for spline, group, drifts in zip(splines, kept, form.drifting, strict=True)
    )
    measured: Any = {name: np.asarray(error) for name, error in errors.items()}
    return Surrogate(
        form.truncated(tuple(sizes)),
        series,
        splines[0].t,
        samples.scales[..., None],  # type: ignore[arg-type]
        blend,
        time_error=measured.get("time"),
        parameter_error=measured.get("parameter"),
        forecast_error=measured.get("forecast"),
        shape=samples.values.shape[2:],
        epoch=epoch,
    )


def to_device(tree: Any, dtype: np.dtype) -> Any:
    """With its NumPy arrays as JAX arrays of the precision of `dtype`."""
    return _in_precision(tree, dtype, jax.device_put)


def _in_precision(tree: Any, dtype: np.dtype, place: Callable = np.asarray) -> Any:
    def convert(leaf: Any) -> Any:
        if not isinstance(leaf, np.ndarray):
            return leaf
        wanted = np.result_type(dtype, np.complex64) if np.iscomplexobj(leaf) else dtype
        return place(leaf.astype(wanted) if leaf.dtype.kind in "fc" else leaf)

    return jax.tree.map(convert, tree)


@quick_jit
def _render(form: AbstractForm, groups: tuple) -> jax.Array:
    return form.render(groups)


def _least_rank(judge: _Judge, trials: list[_Trial], sizes: list[int], k: int, tol: float) -> int:
    """The fewest modes in group k that do about as well as any number, or that reach `tol`."""
    ranks = [*(rank for rank in _RANKS if rank < sizes[k]), sizes[k]]
    errors = []
    for rank in ranks:
        errors.append([judge.error(t, [*sizes[:k], rank, *sizes[k + 1 :]]) for t in trials])
        if max(errors[-1]) <= tol:
            return rank
    excess = (errors / np.maximum(np.min(errors, 0), max(tol, 1e-30))).max(1)
    return ranks[int(np.argmax(excess <= _SLACK * excess.min()))]


def _backtest(judge: _Judge, kept: list[np.ndarray], candidate: Candidate) -> _Trial:
    """The last quarter of the snapshots of a few runs, forecast from the rest."""
    times = judge.samples.times
    runs = np.arange(len(kept[0]))[:: -(-len(kept[0]) // 5)]
    start = len(times) - max(len(times) // 4, 1)
    predicted = []
    for group, whole, drifts in zip(kept, candidate.groups, candidate.form.drifting, strict=True):
        forecast = fit_forecast(times[:start], group[runs, :start], drifts)
        changes = forecast_changes(forecast, times[start:] - times[start - 1])
        dropped = (0, 0), (0, 0), (0, whole.shape[-1] - group.shape[-1])
        predicted.append(np.pad(group[runs, start - 1 : start] + changes, dropped))
    return judge.trial(predicted, runs, np.arange(start, len(times)))
