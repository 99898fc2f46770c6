"""Which frames a reduced model has."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jtr._core import checks
from jtr._dynamics._align import aligned
from jtr._dynamics._decoder import Frames
from jtr._dynamics._modes import Fit, fit_modes
from jtr._dynamics._paths import discovered, translations
from jtr._dynamics._runs import Runs
from jtr._motions import AbstractMotion, Translation

# Of the variation. If one frame misses more, with two modes or with all, others are looked for.
_POOR = 0.1, 0.03
_SEARCH_RANK = 4
_GAIN = 2  # the factor by which a frame at rest must lower the error, since it ends the symmetry
_FINE = 1e-5


@dataclasses.dataclass(frozen=True)
class Request:
    dimension: int
    frames: int | None
    motion: Any

    @classmethod
    def checked(cls, runs: Runs, dimension: Any, frames: Any, motion: Any) -> "Request":
        dimension = checks.check_count(dimension, "dimension")
        frames = None if frames is None else checks.check_count(frames, "frames", 0)
        most = min(math.prod(runs.values.shape[:2]) - 1, runs.values[0, 0].size)
        if dimension > most:
            raise ValueError(f"dimension is {dimension}, but these runs can fill at most {most}.")
        if not (motion is None or isinstance(motion, AbstractMotion) or motion == "auto"):
            raise TypeError(
                f"motion must be a motion, such as jtr.Affine(), or 'auto', but is {motion!r}."
            )
        motion = None if type(motion) is Translation else motion
        each = (motion if isinstance(motion, AbstractMotion) else Translation())._size(
            len(runs.grid)
        )
        if (needed := each * (motion is not None if frames is None else frames)) > dimension:
            raise ValueError(
                f"dimension is {dimension}, but the motion alone takes {needed} coordinates."
            )
        return cls(dimension, frames, motion)


def candidates(
    runs: Runs, request: Request, periodic: tuple[bool, ...], symmetric: bool | None
) -> list[Fit]:
    """Fits of the requested dimension, the closest first.

    `symmetric` says whether the equation commutes with shifts, and is None without an equation.
    """
    scalable = symmetric is not None

    def fit(frames: Frames, paths: np.ndarray, resting: bool = False) -> Fit:
        frames = dataclasses.replace(frames, motions=frames.motions + (None,) * resting)
        paths = paths.reshape(len(runs.snapshots), frames.size)
        # A wave whose phase turns takes two modes. With fewer, its path would follow the crests.
        held = 2 if runs.layout.complex else 0 if len(frames) > 1 else -1
        rank = request.dimension - frames.size
        return fit_modes(frames, runs.snapshots, paths, rank, scalable, held)

    def at_rest() -> Fit:
        nowhere = np.zeros((len(runs.snapshots), 0))
        return fit(translations(nowhere, runs.grid, periodic), nowhere, True)

    if request.frames == 0 or (request.dimension < len(runs.grid) and request.motion is None):
        return [at_rest()]
    fits, moving = _moving(runs, request, periodic, fit)
    best = min(map(miss, fits))
    if symmetric is None:
        symmetric = all(periodic) and best <= _POOR[1]
    if not symmetric and best > _FINE:
        resting = fit(*moving, True)
        fits += [resting] * (_GAIN * miss(resting) < best)
    if (
        request.frames is None
        and _GAIN * _pod_miss(runs, request.dimension) < min(map(miss, fits)) > _FINE
    ):
        fits.append(at_rest())
    return sorted(fits, key=miss)


def miss(fit: Fit) -> float:
    """The root mean square of what the modes miss, over the data's variation."""
    return float(np.sqrt(np.nan_to_num(fit.misses.mean(), nan=np.inf)))


def _moving(
    runs: Runs, request: Request, periodic: tuple[bool, ...], fit: Callable[..., Fit]
) -> tuple[list[Fit], tuple[Frames, np.ndarray]]:
    """Fits with moving frames alone, and the frames and paths of the best."""
    count = request.frames or 1
    if count == 1 and request.motion is None:
        values = runs.values
        if runs.layout.complex:
            real, imaginary = np.split(values, 2, axis=2)
            values = real + 1j * imaginary
        paths = aligned(values, runs.times, periodic)
        options = [(translations(paths, runs.grid, periodic), paths)]
    else:
        options = list(discovered(runs, periodic, [1] * count, request.motion))
    if options[0][0].size > request.dimension:
        raise ValueError(
            f"dimension is {request.dimension}, but the motions alone take "
            f"{options[0][0].size} coordinates."
        )
    fits = [fit(*options[0])]
    poor = fits[0].coarse > _POOR[0] or miss(fits[0]) > _POOR[1]
    if request.frames is None and poor and request.dimension >= 2 * options[0][0].size:
        for frames, paths in discovered(runs, periodic, _SEARCH_RANK, request.motion):
            if frames.size > request.dimension:
                break
            options.append((frames, paths))
            fits.append(fit(frames, paths))
            if miss(fits[-1]) <= _POOR[1]:
                break
    return fits, options[int(np.argmin([*map(miss, fits)]))]


def _pod_miss(runs: Runs, rank: int) -> float:
    snapshots = runs.values.reshape(len(runs.snapshots), -1).astype(float)
    snapshots -= snapshots.mean(0)
    gram = (
        snapshots @ snapshots.T if len(snapshots) < snapshots.shape[1] else snapshots.T @ snapshots
    )
    return math.sqrt(max(np.linalg.eigvalsh(gram)[:-rank].sum(), 0) / snapshots.size)
