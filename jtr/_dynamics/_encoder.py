"""From a snapshot to its state."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jtr._core.numerics import divide, epsilon, frozen
from jtr._dynamics._decoder import Decoder
from jtr._dynamics._least_squares import eliminated, gauss_newton_steps, improved
from jtr._dynamics._modes import Fit

_LANDMARKS = 4, 32  # where one search over all shifts finds the place, and elsewhere
_STEPS = 40


def choose_landmarks(fit: Fit, runs: int) -> Float[np.ndarray, "K n"]:
    """Training states from which to start a search: first snapshots, then others far from them."""
    frames, rank = fit.decoder.frames, fit.decoder.rank
    searchable = frames.symmetric and len(frames) == 1
    count = _LANDMARKS[not searchable]
    points = fit.states * np.sqrt(np.diag(fit.gram))
    points = points[:, :rank] if searchable else points
    first = np.arange(len(points)) % (len(points) // runs) == 0
    chosen, distances = [], np.full(len(points), np.inf)
    for k in range(count):
        starts = k < min(runs, count // 2)
        chosen.append(np.argmax(np.where(first | ~starts, distances, -1) if starts else distances))
        distances = np.minimum(distances, ((points - points[chosen[-1]]) ** 2).sum(1))
    return fit.states[chosen]


def encode(decoder: Decoder, landmarks: Float[Array, "K n"], snapshot: Array) -> Float[Array, " n"]:
    """Derivatives come from the condition that the state meets, and not from the search."""
    start = nearest(*frozen((decoder, landmarks, snapshot)))
    place = start[decoder.rank :]

    def step(state: Array) -> Array:
        return gauss_newton_steps(decoder, state, place, snapshot, jnp.ones(1, state.dtype))[0]

    def linear_solve(linear: Any, right: Array) -> Array:
        identity = jnp.eye(len(right), dtype=right.dtype)
        matrix = jax.vmap(linear, 1, 1)(identity)
        return jax.vmap(eliminated, (None, 1), 1)(matrix, identity) @ right

    return jax.lax.custom_root(
        step, start, lambda _, z: settled(decoder, z, snapshot), linear_solve
    )


def settled(decoder: Decoder, start: Array, snapshot: Array) -> Array:
    """The state that Gauss–Newton reaches from `start`."""
    place, small = start[decoder.rank :], max(1e-8, 10 * epsilon(start.dtype))
    units = decoder.spreads.at[: decoder.rank].set(1)

    def step(carry: tuple) -> tuple:
        state = improved(decoder, carry[0], place, snapshot)[0]
        return state, jnp.abs((state - carry[0]) / units).max(), carry[2] + 1

    first = start, jnp.ones((), start.dtype), 0
    return jax.lax.while_loop(lambda c: (c[1] > small) & (c[2] < _STEPS), step, first)[0]


def nearest(decoder: Decoder, landmarks: Array, snapshot: Array) -> Float[Array, " n"]:
    """The landmark most like `snapshot`, after its frames have moved together and then singly."""
    frames, rank = decoder.frames, decoder.rank
    moves = [f for f, pick in enumerate(frames.translations) if pick.any()]

    def slid(state: Array, chosen: list[int]) -> Array:
        parts = decoder.parts(state)
        own: Any = sum(parts[f] for f in chosen)
        shift = _best_shift(snapshot - sum(parts) + own, own, frames.periodic)
        return state.at[rank:].add(shift @ frames.translations[chosen].sum(0))

    def best(states: Array) -> Array:
        def miss(state: Array) -> Array:
            """With the best scale, since the amplitudes are yet to be fitted."""
            values = decoder(state)
            scale = jnp.clip(divide(jnp.vdot(values, snapshot), jnp.vdot(values, values)), 0.25, 4)
            return ((snapshot - scale * values) ** 2).mean()

        # Of two that are about equal, the earlier lies nearer to the start of a training run.
        misses = jax.lax.map(miss, states)
        return states[jnp.argmax(misses <= 1.1 * misses.min() + decoder.noise**2)]

    if moves:
        others = jax.lax.map(lambda state: slid(state, moves), landmarks)
        alone = frames.symmetric and len(frames) == 1
        landmarks = others if alone else jnp.concatenate([landmarks, others])
    state = best(landmarks)
    for f in moves if len(moves) > 1 else ():
        state = best(jnp.stack([state, slid(state, [f])]))
    return state


def _best_shift(target: Array, template: Array, periodic: tuple[bool, ...]) -> Float[Array, " D"]:
    """In whole cells. With an open end the slopes are matched, which no level disturbs."""
    grid, axes = target.shape[1:], tuple(range(1, target.ndim))
    size = tuple(n if wraps else 2 * n for n, wraps in zip(grid, periodic, strict=True))
    if not all(periodic):
        target, template = (
            jnp.concatenate([jnp.asarray(jnp.gradient(x, axis=a)) for a in axes])
            for x in (target, template)
        )
    spectrum = jnp.fft.rfftn(target, size, axes) * jnp.fft.rfftn(template, size, axes).conj()
    peak = jnp.argmax(jnp.fft.irfftn(spectrum.sum(0), size))
    half = np.array(size) // 2
    return ((jnp.stack(jnp.unravel_index(peak, size)) + half) % np.array(size) - half).astype(
        target.dtype
    )
