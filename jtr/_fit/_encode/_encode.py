"""`Decomposition.encode`."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jtr._core.checks import check_single, is_traced
from jtr._core.columns import map_columns, scan_in_order
from jtr._core.numerics import (
    abs2,
    divide,
    epsilon,
    frozen,
    norm,
    real_dtype,
    sqrt,
    tolerance,
    unit_of,
)
from jtr._core.sharding import keeps_sharding, on_host
from jtr._core.times import in_mean_steps, unwrapped
from jtr._core.weights import as_weighted
from jtr._fit._encode._shift_search import SNAPSHOTS, best_shifts
from jtr._fit._snapshot import Fit, as_optimum
from jtr._fit._tracking import best_coordinates
from jtr._model._decomposition import Decomposition, Frame, relative_error
from jtr._motions import MovingModes, slices

_AS_GOOD = 2  # A snapshot within this factor of the model's own error needs no more trials.
_MOST_TRIALS = 200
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
    model = replace(model, frames=tuple(frame._extended() for frame in model.frames))
    dtype = jnp.result_type(*jax.tree.leaves([(f.modes, f.amplitudes) for f in model.frames]))
    if jnp.iscomplexobj(A) and not jnp.issubdtype(dtype, jnp.complexfloating):
        raise ValueError("snapshots is complex, but the model is real.")
    times = in_mean_steps(times, A.shape[-1], np.finfo(dtype).dtype)
    result = _encode(model, A.astype(dtype), weights)
    return result if times is None else _at_times(result, times)


def _at_times(model: Decomposition, times: Any) -> Decomposition:
    """With the laps that periodic waves made during the pauses, if the paths can be read."""
    if model.boundary != "periodic" or not model._rigid or is_traced(model, times):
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
    factors = [_mode_factors(fixed, frame) for frame in fixed.frames]
    moving = _in_common_units(model, factors, A.dtype)
    waves = A if model.level is None else A - model._background()[..., None]
    shape = count, -1, *model.grid
    rows = jnp.moveaxis(model._in_common_units(waves), -1, 0).astype(A.dtype).reshape(shape)
    roots = None if weights is None else sqrt(jnp.moveaxis(weights, -1, 0)).reshape(shape)
    known = jnp.hstack(fixed.coordinates).astype(dtype)
    guesses = known[_most_alike(replace(fixed, level=None), *frozen((rows, roots)))]
    reach = np.concatenate([motion._reach(model.grid) for motion in model.motions], dtype=dtype)
    search = _each_alone if model._rigid else _one_after_another
    found, misfits = search(fixed, frozen(moving), reach, frozen(rows), frozen(roots), guesses)

    def finish(values: Array, root: Any, found: Array, misfit: Array, moving: MovingModes) -> tuple:
        fit, size = _snapshot_fit(moving, reach, values, root)
        if all(transport.continuous for transport in moving.transports):
            found = as_optimum(fit, found, misfit)
        return found, size * fit.solve(found, jnp.ones(len(factors), bool), misfit).amplitudes

    each, columns = (
        eqx.filter_vmap(finish, in_axes=(0, 0, 0, 0, None)),
        (rows, roots, found, misfits),
    )
    found, amplitudes = map_columns(each, *columns, width=_width(model), shared=(moving,))
    places = zip(model.frames, factors, slices(model.ranks), slices(moving.sizes), strict=True)
    frames = tuple(
        frame._with_states((amplitudes[:, r] * own).astype(A.dtype).T, found[:, q])
        for frame, own, r, q in places
    )
    of_old_snapshots: Any = dict.fromkeys(["loss_history", "times", "outliers", "_line_errors"])
    result = replace(model, frames=frames, shape=A.shape, **of_old_snapshots)
    return replace(result, error=relative_error(result, A, weights))


def _each_alone(
    model: Decomposition, moving: MovingModes, reach: Any, rows: Array, roots: Any, guesses: Array
) -> tuple[Float[Array, "M Q"], Float[Array, " M"]]:
    """Rigid frames can be tried at all shifts at once, so a snapshot needs no neighbour."""

    def block(rows: Array, roots: Any, guesses: Array, moving: MovingModes, error: Array) -> tuple:
        def one(values: Array, root: Array | None, guess: Array) -> tuple[Array, Array]:
            return best_shifts(_snapshot_fit(moving, reach, values, root)[0], guess, error)

        return jax.vmap(one, axis_name=SNAPSHOTS)(rows, roots, guesses)

    guesses = guesses.reshape(len(guesses), len(model.frames), -1)
    shared = moving, model.error
    shifts, misfits = map_columns(block, rows, roots, guesses, width=_width(model), shared=shared)
    extent = np.array(moving.transports[0].domain.extent, shifts.dtype)
    shifts += extent * _laps(shifts, guesses, extent, model.boundary)
    return shifts.reshape(len(shifts), -1), misfits


def _one_after_another(
    model: Decomposition, moving: MovingModes, reach: Any, rows: Array, roots: Any, guesses: Array
) -> tuple[Float[Array, "M Q"], Float[Array, " M"]]:
    """Each snapshot first tries to continue the path so far, which keeps angles unwrapped."""
    shifts = tuple(len(model.grid) * frame.motion._shifts for frame in model.frames)
    enough = ((_AS_GOOD * model.variation_error) ** 2 + epsilon(guesses.dtype)).astype(
        guesses.dtype
    )

    def step(path: tuple[Array, Array, Array], own: tuple) -> tuple:
        (done, before, last), (values, root, guess) = path, own
        fit = _snapshot_fit(moving, reach, values, root)[0]
        last = jnp.where(done > 0, last, guess)
        starts = jnp.stack([jnp.where(done > 1, 2 * last - before, last), last, guess])
        found, misfit, _ = best_coordinates(fit, starts, shifts, np.int32(_MOST_TRIALS), enough)
        return (done + 1, last, found), (found, misfit)

    start = jnp.zeros((), int), guesses[0], guesses[0]
    return scan_in_order(step, start, (rows, roots, guesses))[1]


def _snapshot_fit(moving: MovingModes, reach: Any, values: Array, root: Any) -> tuple[Fit, Array]:
    """The problem of one snapshot, and the size by which it was divided."""
    root = jnp.ones(values.shape, reach.dtype) if root is None else root / unit_of(root)
    size = norm(jax.lax.stop_gradient(values * root))
    size = jnp.where(size > 0, size, 1)
    return Fit(moving, values * root * (1 / size), root, reach), size


def _width(model: Decomposition) -> int:
    return sum(frame.modes.size for frame in model.frames) * (max(model.ranks) + 2)


def _in_common_units(model: Decomposition, factors: list[Array], dtype: Any) -> MovingModes:
    """The model's modes times their `factors`, with each field divided by its scale."""

    def scaled(frame: Frame, own: Array) -> Frame:
        return replace(frame, modes=(model._in_common_units(frame.modes) * own).astype(dtype))

    moving = replace(model, frames=tuple(map(scaled, model.frames, factors)))._moving()
    if model.field_scales is None:
        return moving
    return replace(
        moving, transports=tuple(t.in_units(model.field_scales) for t in moving.transports)
    )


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


def _laps(shifts: Array, guesses: Array, extent: np.ndarray, boundary: str) -> Array:
    """Whole turns that bring each shift near its guess or, if periodic, near the one before."""
    if boundary != "periodic":
        return jnp.round((guesses - shifts) / extent)
    return -jnp.cumsum(jnp.round(jnp.diff(shifts, axis=0, prepend=guesses[:1]) / extent), axis=0)
