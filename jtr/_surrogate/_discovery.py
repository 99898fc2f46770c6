"""Frames for a surrogate: found in one run, followed through the others, and fitted to all."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jtr._core.times import unwrapped
from jtr._discovery import decompose
from jtr._model import Decomposition
from jtr._model._decomposition import with_level_as_mode
from jtr._surrogate._blend import outwards
from jtr._surrogate._form import Candidate, widened
from jtr._surrogate._moving_frames import completed, side_by_side
from jtr._surrogate._other_motions import with_other_motions
from jtr._surrogate._samples import Samples
from jtr._surrogate._spline import fit_spline
from jtr._surrogate._tracking import track

_ROUGH = 1e-2  # of the variation. Only the paths are needed, and more modes would blur them.
_FINE = 1e-4
_RANK = 6
_MORE_MODES = 3
_CANCELLING = 4  # the frames' energy over a snapshot's, in multiples of what is usual
_OPPOSED = 2  # and what is usual for frames that cancel throughout


class Wishes(NamedTuple):
    """The options that `fit_surrogate` hands on to `decompose`."""

    rank: Any
    boundary: Any
    progress: bool | None
    motion: Any
    spacing: Any


def with_frames(samples: Samples, wishes: Wishes, tol: float) -> Iterator[Candidate]:
    """Candidates whose frames correspond from run to run."""
    middle = side_by_side(samples.values[[outwards(samples.points)[0][0]]])
    limit = min(middle.shape[-1], middle[..., 0].size)
    variation = min(samples.variation, 1) or 1
    options: Any = wishes._asdict() | {"fields": samples.fields, "times": samples.times}
    if wishes.rank is None and not isinstance(wishes.motion, tuple | list):
        options |= {"rank": max(min(_RANK, limit // 2), 1), "tol": _ROUGH * variation}
    if wishes.motion is not None or wishes.boundary == "wall":
        found = decompose(middle * samples.scales[..., None], **options)
        if not found._rigid:
            yield from with_other_motions(found, samples, tol * variation)
            if wishes.motion != "auto" or wishes.boundary == "wall" or samples.points is None:
                return
        options |= {
            "motion": None,
            "spacing": None,
            "rank": found.ranks if isinstance(wishes.motion, tuple | list) else options["rank"],
        }
    model = _rigid_fit(middle, **options)
    model = _without_cancelling(model, middle, samples.times)
    paths = _paths(model, samples.times)
    model = _with_paths(model, paths)
    if (steady := _without_erratic_frames(model, paths[:, 0], samples.times)) is not model:
        if samples.points is None:
            yield completed(model, paths, samples)
        model = steady
    if samples.points is None:
        yield completed(model, _paths(model, samples.times), samples)
        return

    data, (paths, clear) = side_by_side(samples.values), track(model, samples)
    most = min(data.shape[-1], data[..., 0].size)
    # Where frames overlap, only modes of their own can tell whose change of shape it is.
    ranks = [min(rank + _MORE_MODES, most) for rank in model.ranks]
    options = {"boundary": model.boundary, "fields": samples.fields, "progress": False}
    options |= {"shifts": _joined(paths), "level": False}
    yield completed(_rigid_fit(data, ranks, tol=_FINE * variation, **options), paths, samples)
    if not clear or model.boundary == "open":
        # Frames that never part, or that an end cuts off, are hard to follow one at a time.
        model = _rigid_fit(data, model.ranks, refine_shifts=True, **options)
        yield completed(model, widened(model.shifts).reshape(paths.shape), samples)


def _rigid_fit(*arguments: Any, **options: Any) -> Decomposition:
    """Rigid frames are shifted back with all that they miss, which leaves no place for a level."""
    return with_level_as_mode(decompose(*arguments, **options))


def _without_cancelling(model: Decomposition, A: np.ndarray, times: np.ndarray) -> Decomposition:
    """At a crossing, frames can settle on top of each other with huge, opposite amplitudes.

    The paths are then bridged. Frames that cancel throughout need only a fresh start from theirs.
    """
    own = _energies(model).sum(0)
    excess = own / (
        np.sum(np.abs(A.reshape(-1, len(times))) ** 2, 0) + 0.01 * np.median(own) + 1e-30
    )
    sound = excess <= _CANCELLING * np.median(excess)
    calm = sound.all() and (np.median(excess) < _OPPOSED or model.error < _FINE)
    if calm or len(model.frames) == 1 or sound.sum() < 4:
        return model
    start = fit_spline(times[sound], _paths(model, times)[:, 0, sound], 3)(times)
    options: Any = {"boundary": model.boundary, "fields": model.fields, "refine_shifts": True}
    options |= {"times": times, "level": False, "progress": False}
    other = _rigid_fit(A, model.ranks, shifts=_joined(start[:, None]), **options)
    calmer = _energies(other).sum() < own.sum()
    return other if calmer and other.error < max(2 * float(model.error), _ROUGH) else model


def _energies(model: Decomposition) -> Float[np.ndarray, "F M"]:
    """Of the whole of each frame, in sight or not."""
    cores = (np.linalg.qr(widened(f.modes).reshape(-1, f.rank), "r") for f in model.frames)
    parts = (core @ widened(f.amplitudes) for core, f in zip(cores, model.frames, strict=True))
    return np.stack([np.sum(np.abs(part) ** 2, 0) for part in parts])


def _paths(model: Decomposition, times: np.ndarray) -> Float[np.ndarray, "F 1 M D"]:
    paths = np.stack([widened(frame.shifts).reshape(len(times), -1) for frame in model.frames])
    if model.boundary == "periodic":
        paths = np.stack([unwrapped(path, times, model.grid) for path in paths])
    return paths[:, None]


def _joined(paths: Float[np.ndarray, "F P M D"]) -> np.ndarray:
    """In the shape that `decompose` takes."""
    return paths.reshape(len(paths), -1, *paths.shape[3:] * (paths.shape[3] > 1))


def _with_paths(model: Decomposition, paths: np.ndarray) -> Decomposition:
    frames = tuple(
        dataclasses.replace(frame, shifts=path.astype(frame.shifts.dtype))
        for frame, path in zip(model.frames, _joined(paths), strict=True)
    )
    return dataclasses.replace(model, frames=frames)


def _without_erratic_frames(
    model: Decomposition, paths: Float[np.ndarray, "F M D"], times: np.ndarray
) -> Decomposition:
    """Without the weak frames whose shifts cannot be told from those before and after."""
    if len(times) < 4:
        return model
    later = ((times[1:-1] - times[:-2]) / (times[2:] - times[:-2]))[:, None]
    misses = (paths[:, 1:-1] - (1 - later) * paths[:, :-2] - later * paths[:, 2:]) / model.grid
    steps = np.diff(paths, axis=1) / model.grid
    miss, step = (np.sqrt(np.mean(x**2, (1, 2))) for x in (misses, steps))
    energies = _energies(model).sum(1)
    erratic = (miss > 0.01) & (miss > step / 3) & (energies < 0.1 * energies.max())
    if not erratic.any():
        return model
    return dataclasses.replace(
        model, frames=tuple(f for f, drop in zip(model.frames, erratic, strict=True) if not drop)
    )
