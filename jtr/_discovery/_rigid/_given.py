"""The fit when ranks and shifts are given, which leaves the boundary and the level to choose."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jtr._discovery._options import Options
from jtr._discovery._rigid._levels import bearable_without_level
from jtr._discovery._rigid._seam import calls_for_open
from jtr._fit._data import Data
from jtr._fit._fourier._given import Freedom, fit_given
from jtr._fit._fourier._problem import least_misfit
from jtr._model._decomposition import Decomposition
from jtr._motions import open_extent


def fit_with_all_given(
    prepared: Callable[[bool], Data], options: Options, level: bool | None, seam: float
) -> Decomposition:
    """Paths that may move do so with the level free, so that they do not depend on the zero."""
    paths, ranks, move, traced = options.paths, options.ranks, options.move, options.traced
    assert paths is not None and ranks is not None
    tol: Any = options.tol
    tol = tol if isinstance(tol, jax.Array) else np.asarray(tol, paths.dtype)

    def fit(extent: tuple[int, ...], paths: Any, moving: bool, free_level: bool) -> Decomposition:
        data, free = prepared(free_level), Freedom(np.asarray(moving), np.asarray(free_level))
        domain, on_host = data.domain(extent), isinstance(data.values, np.ndarray)
        paths = np.asarray(paths) if on_host else paths
        model = fit_given(data, paths, tol, free, ranks, domain, options.fields, move, traced)
        model = jax.device_put(model) if on_host else model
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
        misfits = [float(model.variation_error) ** 2 for model in (apart, plain)]
        return apart if bearable_without_level(misfits[0]) < misfits[1] else plain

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
