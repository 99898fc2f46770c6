"""From checked options to one model, by discovery or with the structure given."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Array

from jtr._core.memory import require_memory
from jtr._core.progress import progress_bar
from jtr._discovery._options import Options
from jtr._discovery._rigid._goal import Goal
from jtr._discovery._rigid._levels import WORTH_A_LEVEL
from jtr._discovery._rigid._seam import TRIAL, calls_for_open, seam_share
from jtr._discovery._rigid._stages import Evidence, discover
from jtr._discovery._rigid._steady import steady_waves
from jtr._fit._data import Data, misfit_for
from jtr._fit._fourier._domain import open_extent
from jtr._fit._fourier._given import Freedom, fit_given
from jtr._fit._fourier._solver import least_misfit
from jtr._model._decomposition import Decomposition, Frame


def fit_rigid(A: Array, weights: Array | None, options: Options) -> Decomposition:
    most, ranks, paths, boundary = options.most, options.ranks, options.paths, options.boundary
    fields, traced = options.fields, options.traced
    require_memory(_working_bytes(A, weights, most, boundary == "open", fields), A, "decompose")
    level = bool(options.level) if traced else options.level
    prepared = functools.partial(options.prepared, A, weights)
    data, steady = prepared(level is not False), None
    seam = float(seam_share(data) if boundary == "auto" and not traced else boundary == "open")
    known = paths is not None and ranks is not None and not options.pilot
    enough = 0.0 if known else float(misfit_for(data, options.tol))
    room = most if ranks or not (options.automatic or enough) else None
    if options.pilot:
        most, ranks = options.pilot, None
    if paths is None:
        ends = "open" if calls_for_open(seam) else boundary
        steady = steady_waves(data, len(ranks) if ranks else most, enough, ends)
        steady = None if steady and ranks and len(steady.speeds) < len(ranks) else steady
        seam = max(seam, TRIAL) if steady and not steady.periodic else seam
    if calls_for_open(seam) or (steady and not steady.periodic):
        require_memory(_working_bytes(A, weights, most, True, fields), A, "decompose")

    if known:
        model = _with_all_given(prepared, options, level, seam)
    else:
        given = () if paths is None else tuple(np.asarray(paths))
        freedom = options.automatic, ranks, given, options.move, level
        goal = Goal(most, enough, *freedom, room, bool(options.pilot))
        with progress_bar(options.progress, "modes", goal.rank) as report:
            model = discover(data, goal, Evidence(seam, steady), boundary == "open", fields, report)
        model = _placed_like(model, A)
    return model


def _with_all_given(
    prepared: Callable[[bool], Data], options: Options, level: bool | None, seam: float
) -> Decomposition:
    """Paths that may move do so with the level free, so that they do not depend on the zero."""
    paths, ranks, move, traced = options.paths, options.ranks, options.move, options.traced
    assert paths is not None and ranks is not None
    tol: Any = options.tol
    tol = tol if isinstance(tol, jax.Array) else np.asarray(tol, paths.dtype)

    def fit(extent: tuple[int, ...], paths: Array, moving: bool, free_level: bool) -> Decomposition:
        data, free = prepared(free_level), Freedom(np.asarray(moving), np.asarray(free_level))
        domain = data.domain(extent)
        model = fit_given(data, paths, tol, free, ranks, domain, options.fields, move, traced)
        return model if free_level else dataclasses.replace(model, level=None)

    def good_enough(model: Decomposition) -> bool:
        return float(model.error) ** 2 <= max(tol**2, 1e4 * least_misfit(paths.dtype))

    def best(extent: tuple[int, ...]) -> Decomposition:
        if level is not None:
            return fit(extent, paths, move, level)
        apart = fit(extent, paths, True, True) if move else None
        held = paths if apart is None else apart.shifts.reshape(paths.shape)
        plain = fit(extent, held, False, False)
        if good_enough(plain):
            return plain
        apart = apart or fit(extent, paths, False, True)
        return apart if WORTH_A_LEVEL * apart.error**2 < plain.error**2 else plain

    def open_fit() -> Decomposition:
        known = not isinstance(paths, jax.core.Tracer)
        travel = np.ptp(np.asarray(paths), axis=1).max(0) if known else 0
        return best(open_extent(grid, travel, least=2))

    grid = prepared(False).grid
    if calls_for_open(seam):
        return open_fit()
    model = best(grid)
    if seam and calls_for_open(seam, float(model.variation_error) ** 2):
        return min(model, open_fit(), key=lambda model: float(model.error))
    return model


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
        Frame(
            put(f.modes),
            put(f.amplitudes, None, columns),
            put(f.shifts, columns),
            f._motion,
            None if f._others is None else put(f._others, columns),
        )
        for f in model.frames
    )
    return dataclasses.replace(jax.tree.map(put, model), frames=frames)
