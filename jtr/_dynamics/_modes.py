"""The modes and states that fit the training snapshots, from rough paths.

This is alternating least squares. Modes are added in stages, so that the paths settle while there
are too few modes to make up for a wrong one.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jtr._core.compiling import quick_jit
from jtr._core.numerics import divide, epsilon
from jtr._dynamics._decoder import Decoder, Frames, combined
from jtr._dynamics._least_squares import improved, normal_equations

_SWEEPS = 4, 16  # at most, for an early stage and for the last
_PROGRESS = 0.01  # the least fall in the error for which sweeps go on
_CONJUGATE_STEPS = 10
_OWN_SCALE = 1e-2  # of a frame: data that vary less give way to a mode that scales that frame alone
_BLOCK = 2**22  # values in the working memory of a loop over snapshots


class Fit(NamedTuple):
    decoder: Decoder
    states: Float[np.ndarray, "S n"]
    misses: Float[np.ndarray, " S"]  # mean squares
    gram: Float[np.ndarray, "n n"]  # the mean square of a change in the snapshot, on average
    coarse: float  # the root mean square of what the means and two modes missed


def fit_modes(
    frames: Frames,
    data: Float[Array, "S C *grid"],
    paths: np.ndarray,
    rank: int,
    scalable: bool,
    held: int,
) -> Fit:
    """With `scalable`, modes that the data hardly need go to scaling each frame on its own.

    The paths are held until the mean and `held` modes are fitted. With −1 they move at once.
    """
    dtype, count = data.dtype, len(data)
    modes = np.zeros((len(frames), 1 + rank, data.shape[1], *frames.extent), dtype)
    paths = paths.astype(dtype)
    states = np.hstack([np.zeros((count, rank), dtype), paths])
    floor = _noise_floor(dtype)
    noise, used, pulled, best = 1.0, 0, None, None
    for stage, move in _stages(rank, held):
        if stage > used:
            states[:, used:stage] = _new_amplitudes(
                np.asarray(pulled), states[:, :used], stage - used
            )
        used = stage
        for _ in range(_SWEEPS[stage == rank] if stage else 2):
            settings = np.array([noise, move], dtype)
            better, moved, misses, pulled = _sweep(frames, modes, states, paths, data, settings)
            modes, states = _whitened(np.array(better), np.array(moved), used)
            before, noise = noise, max(math.sqrt(np.asarray(misses).mean()), floor)
            if abs(noise - before) < _PROGRESS * before:
                break
        if stage == rank and (best is None or noise < best[0]):
            best = noise, modes.copy(), states.copy()
        if stage <= 2:
            coarse = noise
    assert best is not None
    noise, modes, states = best
    weights = np.asarray(_coverage(frames, states[:, rank:], data))
    modes, states, spreads = _principal(modes, states, weights, _OWN_SCALE * scalable)
    spreads = np.concatenate([np.maximum(spreads, noise), frames.reach]).astype(dtype)
    decoder, *found = _finish(frames, modes, states, paths, data, spreads, np.array(noise, dtype))
    final, squares, gram = map(np.asarray, found)
    return Fit(decoder, final, squares, gram, coarse)


def over_snapshots(function: Any, size: int, *columns: Any) -> Any:
    """`vmap` in blocks that bound the memory, for a function that works on `size` values."""
    count, block = len(columns[0]), max(_BLOCK // size, 1)
    if block >= count:
        return jax.vmap(function)(*columns)
    blocks = -(-count // block)
    index = np.arange(blocks * -(-count // blocks)).reshape(blocks, -1) % count
    found = jax.lax.map(lambda own: jax.vmap(function)(*(c[own] for c in columns)), index)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], found)


def _noise_floor(dtype: Any) -> float:
    return max(1e-6, 100 * epsilon(dtype))


def _stages(rank: int, held: int) -> list[tuple[int, bool]]:
    """The number of modes in each, and whether the paths may move."""
    ranks = [*(r for r in (0, 1, 2, 4, 8, 16, 32) if r < rank), rank]
    stages = [(r, r > held) for r in ranks]
    return stages + [(rank, True)] * (0 < rank <= held)


def _new_amplitudes(residuals: np.ndarray, known: np.ndarray, count: int) -> np.ndarray:
    """The leading left singular vectors, with unit variance and unrelated to the `known` ones."""
    known = np.linalg.qr(np.hstack([np.ones((len(known), 1)), known]))[0]
    basis = np.random.default_rng(0).standard_normal((len(known), count + 4))
    residuals = residuals / max(np.abs(residuals).max(), 1e-30)
    for _ in range(3):
        basis = residuals @ (residuals.T @ basis) + 1e-12 * basis
        basis = np.linalg.qr(np.hstack([known, basis]))[0][:, known.shape[1] :]
    return math.sqrt(len(basis)) * basis[:, :count]


def _whitened(modes: np.ndarray, states: np.ndarray, used: int) -> tuple[np.ndarray, np.ndarray]:
    """The same snapshots, from amplitudes of mean 0 and variance 1 that are uncorrelated."""
    count = len(states)
    basis, change = np.linalg.qr(np.hstack([np.ones((count, 1)), states[:, :used]]))
    scale = np.where(np.diag(change) < 0, -1, 1) * math.sqrt(count)
    modes[:, : 1 + used] = np.einsum(
        "ij,fj...->fi...", change / scale[:, None], modes[:, : 1 + used]
    )
    states[:, :used] = (basis * scale)[:, 1:]
    return modes, states


def _principal(
    modes: np.ndarray, states: np.ndarray, weights: np.ndarray, own_scale: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Orthonormal modes in the order of their strength, with their amplitudes and spreads."""
    count, rank = len(modes), modes.shape[1] - 1
    alone = np.einsum("fg,f...->fg...", own_scale * np.eye(count), modes[:, 0])
    columns = np.moveaxis(np.concatenate([modes[:, 1:], alone], 1), 1, 0)
    flat = (columns * np.sqrt(weights)).reshape(len(columns), -1)
    turn, spreads, _ = np.linalg.svd(flat, full_matrices=False)
    turn, spreads = turn[:, :rank], spreads[:rank]
    kept = spreads > 10 * epsilon(modes.dtype) * max(spreads.max(initial=0), 1)
    principal = np.tensordot((turn * kept / np.where(kept, spreads, 1)).T, columns, 1)
    modes[:, 1:] = np.moveaxis(principal, 0, 1)
    states[:, :rank] = states[:, :rank] @ turn[:rank] * spreads
    return modes, states, spreads


def _seen(frames: Frames, coordinates: Any, data: Any) -> Float[Array, "F S *extent"]:
    """The weight that each snapshot gives each cell of each frame."""
    frames, ones = frames.prepared(), jnp.ones(data.shape[1:], data.dtype)

    def one(own: Array) -> Array:
        pairs = zip(frames.transports, frames.split(own), strict=True)
        return jnp.stack([transport.coverage(ones, place)[0] for transport, place in pairs])

    return jax.vmap(one, out_axes=1)(coordinates)


_seen_alone = quick_jit(_seen)


def _evenly_seen(frames: Frames) -> bool:
    return all(frames.periodic) and all(frames.rigid)


def _coverage(frames: Frames, coordinates: np.ndarray, data: Array) -> Any:
    """Weights on the modes' cells that give the mean square of the snapshots."""
    values = math.prod(data.shape[1:])
    if _evenly_seen(frames):
        return 1 / values
    return np.asarray(_seen_alone(frames, coordinates, data)).mean(1)[:, None] / values


@quick_jit
def _sweep(
    frames: Frames, modes: Any, states: Any, paths: Any, data: Any, settings: Any
) -> tuple[Array, ...]:
    """Better modes, then better states, and the residuals as each frame sees them."""
    frames, (noise, move) = frames.prepared(), settings
    modes = _mode_step(frames, modes, states, data, noise)
    spreads = jnp.concatenate([jnp.ones(modes.shape[1] - 1), frames.reach]).astype(data.dtype)
    decoder = Decoder(frames, frames.expand(modes), spreads, noise)

    def one(state: Array, path: Array, snapshot: Array) -> tuple[Array, Array, Array]:
        state, residual = improved(decoder, state, path, snapshot, move)
        pairs = zip(frames.transports, frames.split(state[decoder.rank :]), strict=True)
        pulled = [transport.transpose(residual, own).ravel() for transport, own in pairs]
        return state, (residual**2).mean(), jnp.concatenate(pulled)

    return modes, *over_snapshots(one, decoder.working_size, states, paths, data)


@quick_jit
def _finish(
    frames: Frames, modes: Any, states: Any, paths: Any, data: Any, *prior: Any
) -> tuple[Decoder, Array, Array, Array]:
    plain = Decoder(frames, frames.expand(modes), *prior)
    decoder = plain.prepared()

    def one(state: Array, path: Array, snapshot: Array) -> tuple[Array, Array, Array]:
        def step(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return improved(decoder, carry[0], path, snapshot)

        state, residual = jax.lax.fori_loop(0, 4, step, (state, snapshot))
        gram, _ = normal_equations(decoder.linearised(state)[1], residual)
        return state, (residual**2).mean(), gram

    states, misses, grams = over_snapshots(one, decoder.working_size, states, paths, data)
    return plain, states, misses, grams.mean(0)


def _mode_step(frames: Frames, modes: Array, states: Array, data: Array, noise: Array) -> Array:
    """Conjugate gradients. A penalty on slopes, as large as the noise, fills cells seldom seen."""
    rank, count, axes = modes.shape[1] - 1, len(data), range(3, modes.ndim)
    amplitudes = jnp.concatenate([jnp.ones((count, 1), data.dtype), states[:, :rank]], 1)

    def snapshots(modes: Array) -> Array:
        tables = frames.expand(modes)

        def one(state: Array) -> Any:
            parts = zip(frames.transports, tables, frames.split(state[rank:]), strict=True)
            return sum(t.apply(combined(table, state[:rank]), own) for t, table, own in parts)

        return jax.vmap(one)(states)

    def second_difference(modes: Array) -> Any:
        total: Any = 0
        for axis, periodic in zip(axes, frames.wraps, strict=True):
            ends = [jnp.take(modes, np.array([end]), axis) for end in (0, -1)]
            before, after = ends[::-1] if periodic else ends
            total -= jnp.diff(modes, 2, axis, before, after)
        return total

    # Each mode is taken to be as rough as it is now, or as the noise if that is more.
    roughness = (modes * second_difference(modes)).mean((0, 2, *axes), keepdims=True)
    penalty = noise**2 / (roughness + noise**2)
    pull_back = jax.vjp(snapshots, modes)[1]

    if _evenly_seen(frames):
        seen = jnp.ones((1, count, *[1] * len(axes)), data.dtype)
    else:
        seen = _seen(frames, states[:, rank:], data)
    blocks = jnp.einsum("fs...,si,sj->f...ij", seen, amplitudes, amplitudes)
    inverse = jnp.linalg.inv(blocks + jnp.diag(2 * len(axes) * penalty.ravel() + 0.01))

    def step(k: Array, carry: tuple) -> tuple:
        """The first step finds the residual, so that the motions are compiled only once."""
        modes, residual, direction, size = carry
        first = k == 0
        image = snapshots(direction) - first * data
        image = pull_back(image)[0] + penalty * second_difference(direction)
        length = jnp.where(first, 1, divide(size, jnp.vdot(direction, image)))
        modes, residual = modes + length * direction, residual - length * image
        better = jnp.einsum("f...ij,fjc...->fic...", inverse, residual)
        new = jnp.vdot(residual, better)
        return modes, residual, better + divide(new, size) * direction, new

    start = jnp.zeros_like(modes), jnp.zeros_like(modes), modes, jnp.zeros((), data.dtype)
    return jax.lax.fori_loop(0, 1 + _CONJUGATE_STEPS, step, start)[0]
