"""`fit_surrogate`."""

import dataclasses
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import ArrayLike, Shaped

from jtr._core import checks
from jtr._core.memory import require_memory
from jtr._core.numerics import epsilon, real_dtype
from jtr._core.times import unwrapped
from jtr._model import Decomposition, FitWarning
from jtr._model._decomposition import with_level_as_mode
from jtr._motions import AbstractMotion
from jtr._operators import Lagrange
from jtr._surrogate._aliases import without_aliases
from jtr._surrogate._blend import blends
from jtr._surrogate._discovery import Wishes, with_frames
from jtr._surrogate._form import Candidate, widened
from jtr._surrogate._model import Surrogate
from jtr._surrogate._moving_frames import MovingFrames, reach, standing
from jtr._surrogate._moving_quantiles import displaced, reaches_the_ends
from jtr._surrogate._other_motions import as_candidate
from jtr._surrogate._samples import Samples, Schedule, check_parameters, in_common_units, schedule
from jtr._surrogate._validation import to_device, validated

_METHODS = "auto", "frames", "displacement", "pod"
# In the choice of a method, against the errors of interpolation: for one run, and for a family.
_FORECAST_WEIGHTS = 0.05, 0.01
_UNNOTICED = 0.5  # the share of a Decomposition's error by which its snapshots may change
_COPIES = 24  # of the data, at the peak of displacement interpolation


def fit_surrogate(
    data: Shaped[ArrayLike, "..."] | Decomposition,
    times: Shaped[ArrayLike, " M"],
    parameters: Shaped[ArrayLike, "P *d"] | None = None,
    *,
    method: Literal["auto", "frames", "displacement", "pod"] = "auto",
    tol: float = 1e-4,
    rank: int | Sequence[int] | None = None,
    boundary: Literal["auto", "periodic", "open", "wall"] = "auto",
    fields: bool = False,
    progress: bool | None = None,
    motion: AbstractMotion | Sequence[AbstractMotion] | Literal["auto"] | None = None,
    spacing: Sequence[float] | None = None,
) -> Surrogate:
    """A model of snapshots at any time and parameter, which moves features instead of fading them.

    The fit chooses its structure in Python. The result works under `jit`, `vmap` and `grad`.

    Args:
        data: real or complex snapshots, (*grid, M); with `parameters`, runs, (P, *grid, M). Or a
            `Decomposition`, whose modes, amplitudes and motions are then used without refitting.
        times: those of the M snapshots, in any order. Snapshots at equal times are averaged.
        parameters: those of the runs, (P,) or (P, d). They may be scattered.
        method: "frames" interpolates the shifts and amplitudes of frames as `decompose` finds them.
            "displacement" interpolates the places of rises and falls, for real data on a line
            whose waves steepen or spread. "pod" moves nothing. "auto" takes the one that best
            predicts data left out.
        tol: a held-out error that is good enough: no more modes are kept than it needs. Weak modes
            that do not lower that error are dropped in any case.
        rank: for `decompose`, when it looks for frames in one run. By default it takes up to 6
            modes to reach 1%. This does not limit the modes of the surrogate.
        boundary: "periodic", "open" for waves that enter and leave, or "wall" for waves that
            reflect. "auto" chooses between the first two, once a wave has reached an end.
        fields: whether the axis before the grid lists fields that move together. Each is divided by
            its RMS, for the fit and for the errors.
        progress: as in `decompose`.
        motion: how frames move, as in `decompose`.
        spacing: as in `decompose`.
    """
    checks.check_choice(method, "method", _METHODS)
    checks.check_choice(boundary, "boundary", ("auto", "periodic", "open", "wall"))
    fields = checks.check_flag(fields, "fields")
    if checks.is_traced(data, times, parameters, tol):
        raise TypeError(
            "fit_surrogate does not work under jit, vmap or grad. Call it once outside; the "
            "surrogate that it returns does."
        )
    tol = checks.check_number(tol, "tol", 0, 1)
    if isinstance(data, Decomposition):
        unused = {"parameters": parameters is not None, "rank": rank is not None}
        unused |= {"method": method not in ("auto", "frames"), "fields": fields > data.fields}
        unused |= {"boundary": boundary not in ("auto", data.boundary)}
        unused |= {"motion": motion is not None, "spacing": spacing is not None}
        if any(unused.values()):
            raise ValueError(
                f"A Decomposition is used as it is, so {max(unused, key=unused.__getitem__)}= does "
                "not apply. Pass the snapshots instead."
            )
        return _from_decomposition(data, times)
    for_frames = {"rank": rank is not None, "motion": motion is not None}
    for name, given in (for_frames | {'boundary="wall"': boundary == "wall"}).items():
        if given and method not in ("auto", "frames"):
            raise ValueError(f"{name} is for finding frames, which method={method!r} does not do.")

    runs = _check_runs(data, parameters is not None, fields)
    dtype = real_dtype(runs)
    points = None if parameters is None else check_parameters(parameters, len(runs), dtype)
    order = schedule(times, runs.shape[-1], dtype, 2 if points is None else 1)
    samples = in_common_units(runs, order, points, fields)
    if 0 < (share := samples.variation) <= tol:
        warnings.warn(
            f"tol={tol:g} is met by the level of the data alone, since they vary by only "
            f"{share:.3g} of their size. To resolve the waves, lower tol= or subtract the level.",
            FitWarning,
            stacklevel=2,
        )
    options = [] if points is None else list(blends(points, samples.dtype))
    # With nothing to leave out from between others, the methods tie, and waves are taken to move.
    comparable = options[0].interpolates if options else len(samples.times) > 2
    best, wishes = None, Wishes(rank, boundary, progress, motion, spacing)
    least = math.inf, 0
    # A surrogate is judged by its held-out errors, so the doubts of its fits are not passed on.
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        for candidate in _candidates(samples, method, comparable, wishes, tol):
            model = validated(candidate, samples, options, order.epoch, tol, least[0])
            if model is not None and (best is None or _score(model, tol) < least):
                best, least = model, _score(model, tol)
    return to_device(best, samples.dtype)


def _check_runs(data: Any, parametric: bool, fields: bool) -> np.ndarray:
    if hasattr(data, "reconstruct"):
        raise TypeError(
            f"data must be snapshots or a Decomposition, not a {type(data).__name__}. "
            "Pass its reconstruct()."
        )
    array = checks.as_finite(data, "data")
    if array.ndim < 2 + parametric + fields:
        axes = "runs, " * parametric + "fields, " * fields + "cells, snapshots"
        hint = " For one snapshot in each run, pass data[..., None]." * parametric
        raise ValueError(f"data must have shape ({axes}), but has shape {array.shape}.{hint}")
    require_memory(_COPIES * array.nbytes, array, "fit_surrogate")
    return np.asarray(array) if parametric else np.asarray(array)[None]


def _candidates(
    samples: Samples, method: str, comparable: bool, wishes: Wishes, tol: float
) -> Iterator[Candidate]:
    boundary = wishes.boundary
    on_a_line = len(samples.grid) == 1 and samples.grid[0] > 1 and np.isrealobj(samples.values)
    if method == "displacement" and not on_a_line:
        raise ValueError(
            "method='displacement' needs real data on a line of cells, but the snapshots are "
            f"{samples.values.dtype} on a grid of shape {samples.grid}."
        )
    if method in ("auto", "frames"):
        yield from with_frames(samples, wishes, tol)
    if method in ("auto", "displacement") and on_a_line:
        if boundary != "periodic":
            yield from displaced(samples, False)
        if boundary == "periodic" or (boundary == "auto" and reaches_the_ends(samples)):
            yield from displaced(samples, True)
    if method == "pod" or (method == "auto" and comparable):
        yield standing(samples)


def _score(model: Surrogate, tol: float) -> tuple[float, int]:
    """The held-out errors together; among models within `tol`, the size."""
    errors = model.time_error, model.parameter_error, model.forecast_error
    weighted = zip((1, 1, _FORECAST_WEIGHTS[model.blend is not None]), errors, strict=True)
    total = math.hypot(*(w * float(error) for w, error in weighted if error is not None))
    return max(total, tol), model.stored_values


def _from_decomposition(model: Decomposition, times: Any) -> Surrogate:
    if model.error.ndim:
        raise ValueError("The Decomposition is a batch of results. Pass one of them.")
    model = with_level_as_mode(model) if model._rigid else model
    values = np.asarray(model.reconstruct())
    order = schedule(times, model.shape[-1], real_dtype(values), 2)
    samples = in_common_units(values[None], order, None, model.fields)
    if model._rigid:
        candidate = _rigid_candidate(model, values, samples, order)
    else:
        form, groups = as_candidate(model, samples)
        candidate = Candidate(form, tuple(order.merged(group[:, order.order]) for group in groups))
    found = validated(candidate, samples, [], order.epoch, None)
    assert found is not None
    errors = jax.tree.map(
        lambda error: np.asarray(math.hypot(error, model.error)),
        (found.time_error, found.forecast_error),
    )
    found = dataclasses.replace(found, time_error=errors[0], forecast_error=errors[1])
    return to_device(found, samples.dtype)


def _rigid_candidate(
    model: Decomposition, values: np.ndarray, samples: Samples, order: Schedule
) -> Candidate:
    """With the paths unwrapped in the order of time, and without aliases."""
    operator = model.operator
    every = np.repeat(order.times, np.diff(order.starts, append=len(order.order)))
    # One field keeps its units in the amplitudes, and several in the modes.
    in_modes, in_amplitudes = (
        (samples.scales[..., None], 1) if model.fields else (1, samples.scales.item())
    )
    frames, groups = [], []
    for frame in model.frames:
        path = widened(frame.shifts).reshape(model.shape[-1], -1)[order.order]
        if model.boundary == "periodic":
            path = unwrapped(path, every, model.grid)
        amplitudes = np.asarray(frame.amplitudes, widened(values[..., :0]).dtype).T[order.order]
        groups += [order.merged(amplitudes[None] / in_amplitudes), order.merged(path[None])]
        frames.append(dataclasses.replace(frame, amplitudes=groups[-2][0].T))
    ordered = dataclasses.replace(model, frames=tuple(frames))
    if (clean := without_aliases(ordered, np.stack(groups[1::2]), in_modes)) is not ordered:
        model = _with_modes_of(clean, model, values, samples)
    if operator._rolls and not operator.continuous:
        operator = Lagrange()  # the same at whole shifts, and smooth between them
    modes = tuple(np.asarray(frame.modes) / in_modes for frame in model.frames)
    ends = reach(np.stack(groups[1::2]), model.boundary)
    form = MovingFrames(modes, operator, model.shape[:-1], model.fields, ends, model.sharpening)  # type: ignore[arg-type]
    return Candidate(form, tuple(groups))


def _with_modes_of(
    other: Decomposition, model: Decomposition, values: np.ndarray, samples: Samples
) -> Decomposition:
    """`model` with the other's modes, if that changes its `values` by less than its error."""
    frames = (
        dataclasses.replace(frame, modes=jax.device_put(new.modes))
        for frame, new in zip(model.frames, other.frames, strict=True)
    )
    changed = dataclasses.replace(model, frames=tuple(frames))
    change = (np.asarray(changed.reconstruct()) - values) / samples.scales[..., None]
    allowed = max(_UNNOTICED * float(model.error), math.sqrt(epsilon(samples.dtype)))
    return changed if np.mean(np.abs(change) ** 2) <= allowed**2 else model
