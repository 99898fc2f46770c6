"""`decompose` with motions, coordinates and ranks given: one compiled, differentiable program."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jtr._core.compiling import quick_jit
from jtr._core.numerics import frozen
from jtr._discovery._moving._draft import COORDINATE
from jtr._discovery._moving._walls import find_walls
from jtr._discovery._options import Options
from jtr._discovery._rigid._seam import calls_for_open, seam_share
from jtr._fit._assembly import FittedFrame, as_model, principal
from jtr._fit._data import Data, misfit_for
from jtr._fit._joint import Problem, Unknowns, converged, differentiable
from jtr._model import Decomposition
from jtr._motions import Domain, open_extent, slices

# The share of the misfit that a step must promise. Derivatives hold only at the very minimum.
_SETTLED = {False: 1e-4, True: 1e-11}


def fit_given_motions(A: Array, weights: Array | None, options: Options) -> Decomposition:
    motions: Any = options.motion
    coordinates: Any = options.coordinates
    prepared = functools.cache(functools.partial(options.prepared, A, weights))
    domain = _domain(prepared(True), options)
    motions = tuple(
        motion._placed(domain, own) for motion, own in zip(motions, coordinates, strict=True)
    )

    def fit(level: bool) -> Decomposition:
        data, tol = prepared(level), jnp.asarray(options.tol, coordinates[0].dtype)
        static: Any = options.ranks, domain, options.fields, options.move, options.traced
        model = _fit(data, motions, coordinates, tol, np.asarray(level), *static)
        return model if level else dataclasses.replace(model, level=None)

    if options.level is not None or options.traced:
        return fit(bool(options.level))
    plain, apart = fit(False), fit(True)
    pays = float(apart.error) * np.exp(COORDINATE / 2) < float(plain.error)
    return (
        apart
        if pays and plain.error > max(options.tol, 1e3 * np.finfo(plain.error.dtype).eps)
        else plain
    )


def _domain(data: Data, options: Options) -> Domain:
    grid, motions = data.grid, options.motion
    if options.boundary == "wall":
        return (options.walls or find_walls(data)).around(grid)
    for motion in motions:  # type: ignore[union-attr]
        if (extent := motion._extent) is not None:
            return Domain(grid, extent, "periodic" if extent == grid else "open")
    looks_open = (
        options.boundary == "auto"
        and not options.traced
        and calls_for_open(float(seam_share(data)))
    )
    if options.boundary != "open" and not looks_open:
        return Domain(grid, grid)
    pairs = zip(motions, options.coordinates, strict=True)  # type: ignore[arg-type]
    paths = [
        m._path(np.asarray(own), len(grid))
        for m, own in pairs
        if not isinstance(own, jax.core.Tracer) and m._shifts
    ]
    return Domain(
        grid, open_extent(grid, np.ptp(paths, axis=1).max(0) if paths else 0, least=2), "open"
    )


@quick_jit
def _fit(
    data: Data,
    motions: tuple,
    coordinates: tuple[Array, ...],
    tol: Array,
    free_level: Any,
    ranks: tuple[int, ...],
    domain: Domain,
    fields: bool,
    move: bool,
    traced: bool,
) -> Decomposition:
    given, (count, channels) = jnp.hstack(coordinates), data.values.shape[:2]
    dtype, none = data.values.dtype, (None,) * len(ranks)
    reach = np.concatenate([motion._reach(domain.grid) for motion in motions]).astype(given.dtype)
    # The modes could make up for a change in all coordinates at once, so one snapshot's stay.
    pinned = jnp.arange(count) == jnp.abs(frozen(given) / reach).sum(1).argmin()
    free = jnp.broadcast_to(move & ~pinned[:, None], given.shape)
    projector = np.eye(given.shape[1], dtype=given.dtype)
    problem = Problem(
        data, motions, none, free, projector, free_level, reach, domain, 0.0, _SETTLED[traced]
    )
    waves = np.hstack(
        [np.cos(np.pi * np.outer(np.arange(count) + 0.5, range(r)) / count) for r in ranks]
    )
    modes = tuple(jnp.zeros((rank, channels, *domain.extent), dtype) for rank in ranks)
    start = Unknowns(modes, jnp.zeros(channels, dtype), none, _perturbed(waves, dtype), given)

    found = converged(*frozen((problem, start, misfit_for(data, tol))))
    x = differentiable(problem, found, given, move) if traced else found.x
    places = zip(motions, x.modes, slices(ranks), slices(problem.sizes), strict=True)
    frames = (
        FittedFrame(motion, x.coordinates[:, q], *principal(own, x.amplitudes[:, r]))
        for motion, own, r, q in places
    )
    misfits = problem.misfits(x) if traced else found.misfits
    return as_model(frames, x.level, misfits, data, domain, fields)


def _perturbed(waves: np.ndarray, dtype: Any) -> Array:
    """Amplitudes to start from. Noise keeps them from being orthogonal to the true ones."""
    noise = np.random.default_rng(0).standard_normal(waves.shape)
    return jnp.asarray(waves + 0.01 * noise, dtype)
