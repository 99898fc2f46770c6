"""`decompose`."""

import warnings
from collections.abc import Sequence
from typing import Literal

from jaxtyping import ArrayLike, Shaped

from jtr._core import checks
from jtr._core.numerics import real_dtype
from jtr._core.sharding import keeps_sharding
from jtr._core.times import in_mean_steps
from jtr._core.weights import as_weighted
from jtr._discovery._fitting import fit_once
from jtr._discovery._options import Options, check_rank, check_shifts, check_tol
from jtr._discovery._robust import robustly
from jtr._discovery._warnings import fit_warnings
from jtr._model._decomposition import Decomposition
from jtr._model._verdicts import FitWarning


@keeps_sharding
def decompose(
    A: Shaped[ArrayLike, "..."],
    rank: int | Sequence[int] | None = None,
    *,
    tol: float | None = None,
    shifts: Shaped[ArrayLike, "..."] | None = None,
    refine_shifts: bool = False,
    boundary: Literal["auto", "periodic", "open"] = "auto",
    fields: bool = False,
    weights: Shaped[ArrayLike, "..."] | None = None,
    mask: Shaped[ArrayLike, "..."] | None = None,
    progress: bool | None = None,
    times: Shaped[ArrayLike, " M"] | None = None,
    robust: bool = False,
    level: bool | None = None,
) -> Decomposition:
    """A[..., j] ≈ Σ_f K(ν_f[j]) · modes_f · amplitudes_f[:, j], with the frames found unaided.

    With `shifts` and a rank for each frame, this works under `jit`, `vmap` and `grad`.
    A frame that the data do not pin down brings a `FitWarning`, and shows in `model.verdicts`.

    Args:
        A: real or complex snapshots, (*grid, M).
        rank: the number of modes in all frames, or a number for each frame. With `tol`, the most
            to use, which is otherwise 32, or half of what makes POD exact if that is less. With
            neither, modes are added until the residual looks like noise or they stop paying.
        tol: the relative error to reach with as few modes as can be found. If it is out of reach,
            the best model comes back with a warning.
        shifts: the known paths in cells, (frames, M), or (frames, M, D) on a grid of D > 1
            dimensions. The model has these frames, in this order, and no others.
        refine_shifts: take `shifts` as a start, and do not hold them fixed.
        boundary: "periodic", or "open" for waves that enter and leave. "auto" looks for
            jumps across the ends of the grid; under `jit`, `vmap` and `grad` it is "periodic".
        fields: whether the first axis lists fields that share the shifts. Each is divided by its
            variation for the fit, and by its RMS for the error.
        weights: factors on the squared errors, which broadcast to the shape of `A`.
        mask: True where `A` has a value, and False where it is missing. Those may be NaN.
        progress: whether to show a progress bar. The default is to, on a terminal or in a notebook.
        times: those of the snapshots, ascending, if they may be unevenly spaced. `speeds` are then
            in cells a mean step.
        robust: set aside spikes, stuck sensors and lost snapshots. `model.outliers` marks them.
        level: whether the model has a constant beside its frames. By default it has one if that
            lowers the error by a tenth, and none under `jit`, `vmap` and `grad`. With False, the
            frames hold it throughout the fit, so that the paths depend on the data's zero.
    """
    fields = checks.check_flag(fields, "fields")
    move = checks.check_flag(refine_shifts, "refine_shifts")
    robust = checks.check_flag(robust, "robust")
    level = None if level is None else checks.check_flag(level, "level")
    checks.check_choice(boundary, "boundary", ("auto", "periodic", "open"))
    A, weights = as_weighted(A, weights, mask, "A")
    if A.ndim < 2 + fields:
        axes = "fields, " * fields + "cells, snapshots"
        hint = " For one snapshot, pass A[..., None]." if A.ndim == 1 + fields else ""
        raise ValueError(f"A must have shape ({axes}), but has shape {A.shape}.{hint}")
    if move and shifts is None:
        raise ValueError("refine_shifts needs shifts to start from.")
    paths = None if shifts is None else check_shifts(shifts, A, fields)
    most, ranks = check_rank(rank, tol, paths, min(A.shape[-1], A.size // A.shape[-1]))
    automatic, tol = rank is None and tol is None, 0.0 if tol is None else check_tol(tol)
    times = in_mean_steps(times, A.shape[-1], real_dtype(A))
    traced = checks.is_traced(A, weights, paths, tol, times)
    if traced and (paths is None or ranks is None):
        raise TypeError(
            "Finding frames or ranks does not work under jit, vmap or grad. Call decompose once "
            "outside, and inside pass rank=model.ranks and shifts=model.shifts."
        )
    if traced and robust:
        raise TypeError(
            "Finding outliers does not work under jit, vmap or grad. Call decompose once outside, "
            "and inside pass mask=~model.outliers."
        )

    options = Options(
        most, ranks, automatic, tol, paths, move, times, level, boundary, fields, progress, traced
    )
    model = (robustly if robust else fit_once)(A, weights, options)
    for message in () if traced else fit_warnings(model, A, weights, options):
        warnings.warn(message, FitWarning, stacklevel=3)
    return model
