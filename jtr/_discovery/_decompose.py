"""`decompose`."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal

import jax.numpy as jnp
from jaxtyping import ArrayLike, Shaped

from jtr._core import checks
from jtr._core.numerics import real_dtype
from jtr._core.sharding import keeps_sharding
from jtr._core.times import in_mean_steps
from jtr._core.weights import as_weighted
from jtr._discovery._fitting import fit_once
from jtr._discovery._motion_options import check_coordinates, check_motion, check_walls
from jtr._discovery._options import Options, check_rank, check_shifts, check_tol
from jtr._discovery._robust import robustly
from jtr._discovery._warnings import fit_warnings
from jtr._model._decomposition import Decomposition
from jtr._model._verdicts import FitWarning
from jtr._motions import AbstractMotion, Translation, Walls
from jtr._motions._base import as_spacing, check_spacing


@keeps_sharding
def decompose(
    A: Shaped[ArrayLike, "..."],
    rank: int | Sequence[int] | None = None,
    *,
    tol: float | None = None,
    shifts: Shaped[ArrayLike, "..."] | None = None,
    refine_shifts: bool = False,
    boundary: Literal["auto", "periodic", "open", "wall"] | Walls = "auto",
    fields: bool = False,
    weights: Shaped[ArrayLike, "..."] | None = None,
    mask: Shaped[ArrayLike, "..."] | None = None,
    progress: bool | None = None,
    times: Shaped[ArrayLike, " M"] | None = None,
    robust: bool = False,
    level: bool | None = None,
    motion: AbstractMotion | Sequence[AbstractMotion] | Literal["auto"] | None = None,
    coordinates: Sequence[Shaped[ArrayLike, "M Q"]] | None = None,
    spacing: Sequence[float] | None = None,
) -> Decomposition:
    """A[..., j] ≈ Σ_f T_f(θ_f[j]) · modes_f · amplitudes_f[:, j], with the frames found unaided.

    Given `shifts` or `coordinates`, and each frame's rank, it works under `jit`, `vmap` and `grad`.
    A frame that the data do not pin down brings a `FitWarning`, and shows in `model.verdicts`.

    Args:
        A: real or complex snapshots, (*grid, M).
        rank: the number of modes in all frames, or a number for each frame. With `tol`, the most
            to use, which is otherwise 32, or half of what makes POD exact if that is less. With
            neither, modes are added until the residual looks like noise or hardly falls.
        tol: the relative error to reach with as few modes as can be found. If it is out of reach,
            the best model comes back with a warning.
        shifts: the known paths in cells, (frames, M), or (frames, M, D) on a grid of D > 1
            dimensions. The model has these frames, in this order, and no others.
        refine_shifts: take `shifts` or `coordinates` as a start, and do not hold them fixed.
        boundary: "periodic", or "open" for waves that enter and leave. "auto" looks for
            jumps across the ends of the grid; under `jit`, `vmap` and `grad` it is "periodic".
            "wall" is for waves that reflect. A model's `walls` also say how they do.
        fields: whether the first axis lists fields that share the shifts. Each is divided by its
            variation for the fit, and by its RMS for the error.
        weights: factors on the squared errors, which broadcast to the shape of `A`.
        mask: True where `A` has a value, and False where it is missing. Those may be NaN.
        progress: whether to show a progress bar. The default is to, on a terminal or in a notebook.
        times: those of the snapshots, ascending, if they may be unevenly spaced. `speeds` are then
            in cells a mean step.
        robust: set aside spikes, stuck sensors and lost snapshots. `model.outliers` marks them.
        level: whether the model has a constant beside its frames. By default it has one if that
            lowers the error by a tenth or, with rigid frames, by 1% of the data's variation. Under
            `jit`, `vmap` and `grad` it has none. With False, the frames hold it throughout the
            fit, so that the paths depend on the data's zero.
        motion: how frames move: a `Translation`, which is the default, an `Affine`, a `Flow`, a
            `Radial` or a motion of your own; a sequence with one for each frame; or "auto", which
            gives each frame the simplest motion that is worth its extra numbers.
        coordinates: the known coordinates of each frame's motion, (M, Q) for each.
        spacing: for "auto", the width of a cell along each axis, if they differ.
    """
    fields = checks.check_flag(fields, "fields")
    move = checks.check_flag(refine_shifts, "refine_shifts")
    robust = checks.check_flag(robust, "robust")
    level = None if level is None else checks.check_flag(level, "level")
    A, weights = as_weighted(A, weights, mask, "A")
    if A.ndim < 2 + fields:
        axes = "fields, " * fields + "cells, snapshots"
        hint = " For one snapshot, pass A[..., None]." if A.ndim == 1 + fields else ""
        raise ValueError(f"A must have shape ({axes}), but has shape {A.shape}.{hint}")
    grid, count = A.shape[fields:-1], len(A) if fields else 1
    ends, walls = check_walls(boundary, grid, count)
    motions, widths = check_motion(motion, grid, count), as_spacing(spacing)
    check_spacing(widths, grid)
    if widths and not isinstance(motions, str):
        raise ValueError(
            'spacing is for motion="auto". Give it to the motion: Affine(spacing=...).'
        )
    if move and shifts is None and coordinates is None:
        raise ValueError("refine_shifts needs shifts to start from.")
    paths = None if shifts is None else check_shifts(shifts, A, fields)
    motions, paths, known = _structure(motions, paths, coordinates, A, len(grid), ends)
    frames = paths if paths is not None else motions if isinstance(motions, tuple) else None
    most, ranks = check_rank(rank, tol, frames, min(A.shape[-1], A.size // A.shape[-1]))
    if paths is None and frames is not None and ranks is None:
        if rank is not None or tol is not None:
            raise ValueError(
                f"rank must have a number for each of the {len(frames)} frames, but is {rank!r}."
            )
        most, ranks = len(frames), (1,) * len(frames)
    automatic, tol = rank is None and tol is None, 0.0 if tol is None else check_tol(tol)
    times = in_mean_steps(times, A.shape[-1], real_dtype(A))
    traced = checks.is_traced(A, weights, paths, tol, times, motions, known)
    if traced and ((paths is None and known is None) or ranks is None):
        raise TypeError(
            "Finding frames or ranks does not work under jit, vmap or grad. Call decompose once "
            "outside, and inside pass rank=model.ranks and shifts=model.shifts, or for other "
            "motions motion=model.motions and coordinates=model.coordinates."
        )
    if traced and ends == "wall" and walls is None:
        raise TypeError(
            "Finding how waves reflect does not work under jit, vmap or grad. Call decompose once "
            "outside, and inside pass boundary=model.walls."
        )
    if traced and robust:
        raise TypeError(
            "Finding outliers does not work under jit, vmap or grad. Call decompose once outside, "
            "and inside pass mask=~model.outliers."
        )

    options = Options(
        most, ranks, automatic, tol, paths, move, times, level, ends, fields, progress, traced
    )._replace(motion=motions, coordinates=known, walls=walls, spacing=widths)
    model = (robustly if robust else fit_once)(A, weights, options)
    for message in () if traced else fit_warnings(model, A, weights, options):
        warnings.warn(message, FitWarning, stacklevel=3)
    return model


def _structure(
    motion: Any, paths: Any, coordinates: Any, A: Any, dimensions: int, ends: str
) -> tuple[Any, Any, Any]:
    """The motions, with known paths as shifts if all is rigid, and otherwise as coordinates."""
    if paths is not None and coordinates is not None:
        raise ValueError("Give shifts or coordinates, not both.")
    each = motion if isinstance(motion, tuple) else (motion,)
    shifting = all(type(own) is Translation for own in each)
    if paths is not None and not shifting:
        raise ValueError(
            "shifts= gives the paths of translations. For other motions give all their "
            "coordinates with coordinates=, or neither."
        )
    if coordinates is None and (paths is None or (ends != "wall" and len(each) == 1)):
        return motion, paths, None
    motions, known = check_coordinates(
        coordinates if paths is None else paths, motion, A, dimensions
    )
    if shifting and ends != "wall":
        return motions, jnp.stack(known), None
    return motions, None, known
