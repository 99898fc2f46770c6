"""`decompose`: its options, and the way from them to a model."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Any, Literal

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Array, ArrayLike, Float, Shaped

from jtr._core import checks
from jtr._core.memory import require_memory
from jtr._core.numerics import real_dtype
from jtr._core.progress import progress_bar
from jtr._core.sharding import keeps_sharding
from jtr._core.weights import as_weighted
from jtr._frames._discovery._seam import calls_for_open, seam_share
from jtr._frames._discovery._stages import discover
from jtr._frames._discovery._structure import Goal
from jtr._frames._given import fit_given
from jtr._frames._joint._data import Data, prepare
from jtr._frames._joint._domain import open_extent
from jtr._frames._model import Decomposition, Frame

_MOST_MODES_FOR_TOL = 32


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
) -> Decomposition:
    """A[..., j] ≈ Σ_f K(ν_f[j]) · modes_f · amplitudes_f[:, j], with the frames found unaided.

    With `shifts` and a rank for each frame, this works under `jit`, `vmap` and `grad`.

    Args:
        A: real or complex snapshots, (*grid, M).
        rank: the number of modes in all frames, or a number for each frame. With `tol`, the most
            to use, which is otherwise 32, or half of what makes POD exact if that is less.
        tol: the relative error to reach with as few modes as can be found. If it is out of reach,
            the best model comes back with a warning.
        shifts: the known paths in cells, (frames, M), or (frames, M, D) on a grid of D > 1
            dimensions. The model has these frames, in this order, and no others.
        refine_shifts: take `shifts` as a start, and do not hold them fixed.
        boundary: "periodic", or "open" for waves that enter and leave. "auto" looks for
            jumps across the ends of the grid; under `jit`, `vmap` and `grad` it is "periodic".
        fields: whether the first axis lists fields that share the shifts. Each is divided by its
            RMS, for the fit and for the error.
        weights: factors on the squared errors, which broadcast to the shape of `A`.
        mask: True where `A` has a value, and False where it is missing. Those may be NaN.
        progress: whether to show a progress bar. The default is to, on a terminal or in a notebook.
    """
    fields, move = (
        checks.check_flag(fields, "fields"),
        checks.check_flag(refine_shifts, "refine_shifts"),
    )
    checks.check_choice(boundary, "boundary", ("auto", "periodic", "open"))
    A, weights = as_weighted(A, weights, mask, "A")
    if A.ndim < 2 + fields:
        axes = "fields, " * fields + "cells, snapshots"
        hint = " For one snapshot, pass A[..., None]." if A.ndim == 1 + fields else ""
        raise ValueError(f"A must have shape ({axes}), but has shape {A.shape}.{hint}")
    if move and shifts is None:
        raise ValueError("refine_shifts needs shifts to start from.")
    paths = None if shifts is None else _check_shifts(shifts, A, fields)
    limit = min(A.shape[-1], A.size // A.shape[-1])
    most, ranks = _check_rank(rank, tol, paths, limit)
    tol = 0.0 if tol is None else _check_tol(tol)
    traced = checks.is_traced(A, weights, paths, tol)
    if traced and (paths is None or ranks is None):
        raise TypeError(
            "Finding frames or ranks does not work under jit, vmap or grad. Call decompose once "
            "outside, and inside pass rank=model.ranks and shifts=model.shifts."
        )

    require_memory(_working_bytes(A, weights, most, boundary == "open", fields), A, "decompose")
    data = prepare(A, weights, fields)
    seam = float(seam_share(data) if boundary == "auto" and not traced else boundary == "open")
    if calls_for_open(seam):
        require_memory(_working_bytes(A, weights, most, True, fields), A, "decompose")

    with progress_bar(False if traced else progress, "modes", None if tol else most) as report:
        if paths is not None and ranks is not None:
            model = _with_all_given(data, paths, tol, ranks, seam, fields, move, traced)
        else:
            given = () if paths is None else tuple(np.asarray(paths))
            goal = Goal(most, tol**2, ranks, given, move)
            model = _placed_like(discover(data, goal, seam, boundary == "open", fields, report), A)
    if not traced and tol and float(model.error) > tol:
        warnings.warn(
            f"tol={tol:g} was not reached: the best model found has rank {model.rank} and a "
            f"relative error of {float(model.error):.3g}. The data may hold that much noise or "
            "rounding error. If not, allow more modes with rank=.",
            stacklevel=3,
        )
    return model


def _with_all_given(
    data: Data,
    paths: Array,
    tol: Any,
    ranks: tuple[int, ...],
    seam: float,
    fields: bool,
    move: bool,
    traced: bool,
) -> Decomposition:
    def fit(extent: tuple[int, ...]) -> Decomposition:
        goal: Any = tol if isinstance(tol, jax.Array) else np.asarray(tol, paths.dtype)
        return fit_given(data, paths, goal, ranks, data.domain(extent), fields, move, traced)

    def open_fit() -> Decomposition:
        known = not isinstance(paths, jax.core.Tracer)
        travel = np.ptp(np.asarray(paths), axis=1).max(0) if known else 0
        return fit(open_extent(data.grid, travel, least=2))

    if calls_for_open(seam):
        return open_fit()
    model = fit(data.grid)
    if seam and calls_for_open(seam, float(model.error) ** 2):
        return min(model, open_fit(), key=lambda model: float(model.error))
    return model


def _check_shifts(shifts: Any, A: Array, fields: bool) -> Float[Array, "F M D"]:
    paths = checks.as_real(shifts, "shifts").astype(real_dtype(A))
    count, dimensions = A.shape[-1], A.ndim - 1 - fields
    one = (count,) if dimensions == 1 else (count, dimensions)
    if one not in (paths.shape, paths.shape[1:]):
        wanted = ", ".join(map(str, ("frames", *one)))
        raise ValueError(f"shifts must have shape ({wanted}), but has shape {paths.shape}.")
    return paths.reshape(-1, count, dimensions)


def _check_rank(
    rank: Any, tol: Any, paths: Array | None, limit: int
) -> tuple[int, tuple[int, ...] | None]:
    """The most modes in all frames, and the number in each if that is settled."""
    frames = 1 if paths is None else len(paths)
    ranks: tuple[int, ...] | None
    if rank is None:
        if tol is None:
            raise ValueError("Give rank, the number of modes, or tol, the error to reach.")
        return max(min(_MOST_MODES_FOR_TOL, limit // 2), frames), None
    if isinstance(rank, (tuple, list)) or getattr(rank, "ndim", 0) == 1:
        ranks = tuple(checks.check_count(r, "each frame's rank") for r in rank)
        if not ranks or (paths is not None and len(ranks) != frames):
            wanted = "at least one frame" if paths is None else f"the {frames} paths in shifts"
            raise ValueError(f"rank must have a number for each of {wanted}, but is {rank!r}.")
        total, largest = sum(ranks), max(ranks)
    else:
        total = largest = checks.check_count(rank, "rank")
        if total < frames:
            raise ValueError(f"rank is {total}, but each of the {frames} paths needs a mode.")
        settled = paths is not None and (total == frames or (frames == 1 and tol is None))
        ranks = (total // frames,) * frames if settled else None
    if largest > limit:
        raise ValueError(f"rank is {rank}, but data of this shape have at most {limit} modes.")
    return total, ranks


def _check_tol(tol: Any) -> Any:
    tol = checks.check_number(tol, "tol", 0, 1)
    if isinstance(tol, float) and tol == 0:
        raise ValueError("tol must be above 0.")
    return tol


def _working_bytes(
    A: Array, weights: Array | None, rank: int, open_ends: bool, fields: bool
) -> float:
    """Copies of the data and of the modes, and the R×R systems of wavenumbers and snapshots."""
    grid, count = A.shape[fields:-1], A.shape[-1]
    padding = 2 ** len(grid) if open_ends else 1
    copies = (5 if weights is None else 8) + padding
    modes = (30 if open_ends or weights is not None else 6) * rank * padding * A.size // count
    systems = 4 * rank**2 * padding * math.prod(grid) + 16 * rank**2 * count
    return (copies * A.size + modes + systems) * A.dtype.itemsize


def _placed_like(model: Decomposition, A: Array) -> Decomposition:
    """With each snapshot's amplitudes and shifts on the device that holds it."""
    if not isinstance(A.sharding, NamedSharding):
        return model
    mesh, columns = A.sharding.mesh, (*A.sharding.spec, *[None] * A.ndim)[A.ndim - 1]

    def put(values: Array, *spec: Any) -> Array:
        return jax.device_put(np.asarray(values), NamedSharding(mesh, PartitionSpec(*spec)))

    frames = tuple(
        Frame(put(f.modes), put(f.amplitudes, None, columns), put(f.shifts, columns))
        for f in model.frames
    )
    return dataclasses.replace(jax.tree.map(put, model), frames=frames)
