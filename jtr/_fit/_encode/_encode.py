"""`Decomposition.encode`."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jtr._core.checks import check_single, is_traced
from jtr._core.columns import map_columns
from jtr._core.numerics import abs2, divide, frozen, norm, real_dtype, sqrt, tolerance, unit_of
from jtr._core.sharding import keeps_sharding, on_host
from jtr._core.times import in_mean_steps, unwrapped
from jtr._core.weights import as_weighted
from jtr._fit._encode._fit import Fit, as_optimum
from jtr._fit._encode._search import SNAPSHOTS, best_shifts
from jtr._model._decomposition import Decomposition, Frame, relative_error

_WEAKEST = 0.03  # the least weight of a mode in the search, against the strongest of its frame


@keeps_sharding
def encode(
    model: Decomposition, snapshots: Any, weights: Any, mask: Any, times: Any
) -> Decomposition:
    check_single(model)
    A, weights = as_weighted(snapshots, weights, mask, "snapshots")
    one = model.shape[:-1]
    if A.shape == one:
        A, weights = jax.tree.map(lambda x: x[..., None], (A, weights))
    if A.shape[:-1] != one:
        raise ValueError(
            f"snapshots must have shape {one} for one snapshot, or a last axis that lists several, "
            f"but has shape {np.shape(snapshots)}."
        )
    dtype = jnp.result_type(*jax.tree.leaves([(f.modes, f.amplitudes) for f in model.frames]))
    if jnp.iscomplexobj(A) and not jnp.issubdtype(dtype, jnp.complexfloating):
        raise ValueError("snapshots is complex, but the model is real.")
    times = in_mean_steps(times, A.shape[-1], np.finfo(dtype).dtype)
    result = _encode(model, A.astype(dtype), weights)
    return result if times is None else _at_times(result, times)


def _at_times(model: Decomposition, times: Any) -> Decomposition:
    """With the laps that periodic waves made during the pauses, if the paths can be read."""
    if model.boundary != "periodic" or is_traced(model, times):
        return replace(model, times=jnp.asarray(times))

    def with_laps(frame: Frame) -> Frame:
        path = on_host(frame.shifts).reshape(len(times), -1)
        path = unwrapped(path, times, model.grid).astype(path.dtype).reshape(frame.shifts.shape)
        return replace(frame, shifts=jax.device_put(path, frame.shifts.sharding))

    return replace(model, frames=tuple(map(with_laps, model.frames)), times=jax.device_put(times))


@eqx.filter_jit
def _encode(model: Decomposition, A: Array, weights: Array | None) -> Decomposition:
    dtype, count, fixed = real_dtype(A), A.shape[-1], frozen(model)
    weights = None if weights is None else weights.astype(dtype)
    factors = jnp.concatenate([_mode_factors(fixed, frame) for frame in fixed.frames])
    modes = jnp.concatenate([frame.modes for frame in model.frames], -1)
    modes = jnp.moveaxis(model._in_common_units(modes) * factors, -1, 0).astype(A.dtype)
    waves = A if model.level is None else A - model._background()[..., None]
    rows = jnp.moveaxis(model._in_common_units(waves), -1, 0).astype(A.dtype)
    roots = None if weights is None else sqrt(jnp.moveaxis(weights, -1, 0))
    known = jnp.moveaxis(fixed.shifts, 1, 0).reshape(model.shape[-1], len(model.frames), -1)
    known = known.astype(dtype)
    guesses = known[_most_alike(replace(fixed, level=None), *frozen((rows, roots)))]

    def block(rows: Array, roots: Array | None, guesses: Array, *shared: Any) -> tuple:
        each = jax.vmap(lambda *own: _encode_one(*own, *shared), axis_name=SNAPSHOTS)
        return each(rows, roots, guesses)

    width = modes.size * (max(model.ranks) + 2)
    shifts, amplitudes = map_columns(
        block, rows, roots, guesses, width=width, shared=(model, modes)
    )
    extent = np.array(modes.shape[-len(model.grid) :], dtype)
    shifts += extent * _laps(jax.lax.stop_gradient(shifts), guesses, extent, model.boundary)
    by_frame = jnp.split((amplitudes * factors).astype(A.dtype).T, np.cumsum(model.ranks)[:-1])
    frames = tuple(
        Frame(frame.modes, by_frame[f], shifts[:, f].reshape(count, *frame.shifts.shape[1:]))
        for f, frame in enumerate(model.frames)
    )
    of_old_snapshots: Any = dict.fromkeys(["loss_history", "times", "outliers", "_line_errors"])
    result = replace(model, frames=frames, shape=A.shape, **of_old_snapshots)
    return replace(result, error=relative_error(result, A, weights))


def _mode_factors(model: Decomposition, frame: Frame) -> Float[Array, " rank"]:
    """These give the frame's strongest mode the norm 1, and the others their share of it."""
    sizes = jax.vmap(norm, -1)(model._in_common_units(frame.modes))
    strengths = sizes * jax.vmap(norm)(frame.amplitudes)
    return divide(jnp.maximum(divide(strengths, strengths.max()), _WEAKEST), sizes)


def _most_alike(model: Decomposition, rows: Array, roots: Array | None) -> Int[Array, " M"]:
    """For each new snapshot, the first of the model's own that fits it best when scaled."""

    def flat(values: Array) -> Array:
        values = values.reshape(len(values), -1)
        return values / unit_of(values, 1)

    def block(rows: Array, roots: Array | None, own: Array) -> Array:
        weights = (
            jnp.ones((1, own.shape[1]), real_dtype(own)) if roots is None else flat(roots) ** 2
        )
        gains = divide(abs2((weights * flat(rows)) @ own.conj().T), weights @ abs2(own).T)
        return jnp.argmax(gains >= gains.max(1, keepdims=True) * (1 - tolerance(own.dtype)), 1)

    own = flat(jnp.moveaxis(model._in_common_units(model.reconstruct()), -1, 0))
    return map_columns(block, rows, roots, width=len(own), shared=(own,))


def _encode_one(
    values: Array, root: Array | None, guess: Array, model: Decomposition, modes: Array
) -> tuple[Array, Array]:
    root = jnp.ones(values.shape, guess.dtype) if root is None else root / unit_of(root)
    size = norm(jax.lax.stop_gradient(values * root))
    size = jnp.where(size > 0, size, 1)
    fit = Fit(model, modes, values * root * (1 / size), root)
    shifts, misfit = best_shifts(frozen(fit), guess)
    if model.operator.continuous:
        shifts = as_optimum(fit, shifts, misfit)
    return shifts, size * fit.solve(shifts, jnp.ones(len(guess), bool), misfit).amplitudes


def _laps(shifts: Array, guesses: Array, extent: np.ndarray, boundary: str) -> Array:
    """Whole turns that bring each shift near its guess or, if periodic, near the one before."""
    if boundary != "periodic":
        return jnp.round((guesses - shifts) / extent)
    return -jnp.cumsum(jnp.round(jnp.diff(shifts, axis=0, prepend=guesses[:1]) / extent), axis=0)
