"""The global search for one snapshot's shifts: many starts, each followed by Gauss-Newton steps."""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from jtr._core.linalg import positive_inverse
from jtr._core.numerics import abs2, divide, epsilon, real_dtype, sqrt
from jtr._fit._snapshot import Fit, descend
from jtr._operators import shift_grid

Shifts = Float[Array, "F D"]

SNAPSHOTS = "snapshots"
"""The name that the `vmap` around `best_shifts` must give its axis."""

_PEAKS = 3  # the places tried for each frame
_HOPS = 0.35, -0.35, 0.8, -0.8, 1.5, -1.5  # in lengths of the frame's features
_ROUNDS = 3
_ROUGH, _FINE = 8, 30  # Gauss-Newton steps
_RIDGE = 1e-2  # times the misfit: while much is unexplained, a frame's strong modes place it


class _Stage(NamedTuple):
    """Move one frame while the others are held, then let all descend."""

    frame: int = -1
    steps: int = _ROUGH
    peak: int = -1  # which of its best places the frame takes, if any
    hop: float = 0.0
    axis: int = 0  # of the hop
    partner: int = -1  # a frame to trade places with
    alone: bool = False  # whether to remove the other frames first
    from_best: bool = True  # else from the stage before
    round: int = 0  # a round after the first runs only if the one before found something


def _schedule(frames: int, axes: int) -> list[_Stage]:
    """Descend from the guess; build up from each frame in turn; then try to escape from the best.

    A frame's modes can mimic a small shift, so minima lie closer than the peaks show: hence hops.
    """
    stages = [_Stage(steps=_FINE)]
    for first, peak in itertools.product(range(frames), range(_PEAKS)):
        stages.append(_Stage(first, 0, peak, alone=True))
        stages += [_Stage(f, 0, 0, from_best=False) for f in range(frames) if f != first]
        stages[-1] = stages[-1]._replace(steps=_ROUGH)
    for turn in range(_ROUNDS):
        for frame in range(frames):
            stages += [_Stage(frame, peak=peak, round=turn) for peak in range(_PEAKS)]
            hops = itertools.product(_HOPS, range(axes))
            stages += [_Stage(frame, hop=hop, axis=axis, round=turn) for hop, axis in hops]
            stages += [_Stage(frame, partner=other, round=turn) for other in range(frame)]
        stages.append(_Stage(steps=_FINE, round=turn))
    return stages


class _State(NamedTuple):
    best: Shifts
    least: Float[Array, ""]
    rounds: Int[Array, ""]  # the last round that is worth running
    last: tuple[Shifts, Bool[Array, " F"], Float[Array, ""]]  # with its frames and its misfit


def best_shifts(fit: Fit, guess: Shifts, error: Array) -> tuple[Shifts, Float[Array, ""]]:
    """The best shifts and their misfit. The descent from `guess` wins unless another beats it."""
    everything, one = jnp.ones(len(guess), bool), jnp.ones((), guess.dtype)
    # Frames of one shape can trade places. A gain below the model's own error is no reason to.
    slack = jnp.minimum(error**2, 1e-6).astype(one.dtype) + (32 * epsilon(one.dtype)) ** 2
    centres, lengths = _features(fit)

    def attempt(state: _State, stage: _Stage, wanted: Array) -> _State:
        pairs = zip((state.best, everything, state.least), state.last, strict=True)
        shifts, active, misfit = (jnp.where(stage.from_best, *pair) for pair in pairs)
        own = jnp.arange(len(guess)) == stage.frame
        others = active & ~own & jnp.logical_not(stage.alone)
        misfit = jnp.where(stage.alone, 1, misfit)
        hop = lengths[stage.frame] * stage.hop * (jnp.arange(guess.shape[1]) == stage.axis)
        gap = (shifts + centres)[stage.partner] - (shifts + centres)[stage.frame]
        hop = jnp.where(stage.partner >= 0, gap, hop).astype(one.dtype)
        shifts -= (jnp.arange(len(guess)) == stage.partner)[:, None] * hop
        place = jax.lax.cond(
            stage.peak >= 0,
            lambda: _place(fit, shifts, others, misfit, stage),
            lambda: shifts[stage.frame] + hop,
        )
        shifts, active = jnp.where(own[:, None], place, shifts), others | own
        shifts = fit.moving.allowed(shifts.ravel()).reshape(shifts.shape)
        shifts, misfit, _ = descend(fit, shifts, active, misfit, jnp.where(wanted, stage.steps, 0))
        found = wanted & active.all() & (misfit < 0.999 * state.least - slack)
        kept = found | (wanted & (stage.frame < 0))
        return _State(
            jnp.where(kept, shifts, state.best),
            jnp.where(kept, misfit, state.least),
            jnp.where(found & stage.from_best & (stage.frame >= 0), stage.round + 1, state.rounds),
            (shifts, active, misfit),
        )

    def advance(state: _State, stage: _Stage) -> tuple[_State, None]:
        wanted = (stage.round <= state.rounds) & ((state.least > slack) | (stage.frame < 0))
        by_any = jax.lax.pmax(wanted.astype(int), SNAPSHOTS) > 0
        return jax.lax.cond(by_any, lambda: attempt(state, stage, wanted), lambda: state), None

    stages = _Stage._make(map(np.array, zip(*_schedule(*guess.shape), strict=True)))
    start = _State(guess, one, jnp.zeros((), int), (guess, everything, one))
    return jax.lax.scan(advance, start, stages)[0][:2]


def _features(fit: Fit) -> tuple[Float[Array, "F D"], Float[Array, "F D"]]:
    """Along each axis, where each frame's modes lie, and ‖u‖ / ‖∂u‖ up to a quarter of the grid."""
    members = fit.owners == np.arange(len(fit.moving.ranks))[:, None]
    modes, grid = jnp.concatenate(fit.moving.profiles), fit.values.shape[1:]
    density = jnp.tensordot(members, abs2(modes), 1)
    centres, lengths = [], []
    for axis, cells in enumerate(grid, -len(grid)):
        along = (
            jnp.moveaxis(density, axis, -1).reshape(len(members), -1, density.shape[axis]).sum(1)
        )
        centres.append(along.argmax(1).astype(along.dtype))
        steps = abs2(jnp.roll(modes, 1, axis) - modes).reshape(len(modes), -1).sum(1)
        lengths.append(jnp.minimum(sqrt(divide(along.sum(1), members @ steps)), cells / 4))
    return jnp.stack(centres, 1), jnp.stack(lengths, 1)


def _place(
    fit: Fit, shifts: Shifts, others: Bool[Array, " F"], misfit: Array, stage: _Stage
) -> Float[Array, " D"]:
    """Where one frame removes most of the misfit, if the `others` keep their shifts only."""
    ranks = np.array(fit.moving.ranks)
    index = (np.cumsum(ranks) - ranks)[:, None] + np.arange(ranks.max())
    index = np.where(np.arange(ranks.max()) < ranks[:, None], index, ranks.sum())
    modes = (
        jnp.concatenate(fit.moving.profiles)
        .at[jnp.asarray(index)[stage.frame]]
        .get(mode="fill", fill_value=0)
    )
    if len(shifts) == 1:
        gram, products = _overlaps(fit, modes, fit.values[None])
    else:
        held = fit.solve(shifts, others, misfit)
        vectors = jnp.concatenate([held.basis, held.residual[None]])
        gram, products = _overlaps(fit, modes, vectors.reshape(-1, *fit.values.shape))
        shared = products[:-1]
        gram -= (shared[:, :, None] * jnp.tensordot(held.inverse.T, shared.conj(), 1)[:, None]).sum(
            0
        )
    ridge = _RIDGE * misfit + epsilon(misfit.dtype) ** 0.5
    gains = _quadratic_form(gram + ridge * np.eye(len(modes), dtype="f4")[..., None], products[-1])
    extent = modes.shape[-shifts.shape[1] :]
    return _peak(gains.reshape(extent), jnp.asarray(stage.peak))


def _overlaps(
    fit: Fit, modes: Array, vectors: Array
) -> tuple[Inexact[Array, "r r S"], Inexact[Array, "V r S"]]:
    """⟨m_i, m_j⟩ and ⟨m_i, v⟩ for the weighted modes m at each of the S whole shifts."""
    grid, operator = fit.values.shape[1:], fit.moving.transports[0].operator  # type: ignore[attr-defined]
    extent, axes = modes.shape[-len(grid) :], tuple(range(-len(grid), 0))
    if not operator._rolls:

        def at(shift: Array) -> tuple[Array, Array]:
            moved = shift_grid(operator, modes, shift)[(..., *map(slice, grid))] * fit.root_weights
            moved = moved.reshape(len(modes), -1)
            return moved.conj() @ moved.T, vectors.reshape(len(vectors), -1) @ moved.conj().T

        cells = jnp.indices(extent, real_dtype(modes)).reshape(len(grid), -1).T
        gram, products = jax.lax.map(at, cells)
        return jnp.moveaxis(gram, 0, -1), jnp.moveaxis(products, 0, -1)

    real = not jnp.iscomplexobj(modes)
    forward, backward = (jnp.fft.rfftn, jnp.fft.irfftn) if real else (jnp.fft.fftn, jnp.fft.ifftn)

    def correlate(fixed: Array, moving: Array) -> Array:
        spectra = forward(fixed, extent, axes) * forward(moving, extent, axes).conj()
        spectra = spectra.sum(2)
        return backward(spectra, extent, axes).reshape(*spectra.shape[:2], -1)

    gram = correlate(fit.root_weights[None, None] ** 2, modes[:, None] * modes.conj())
    return gram, correlate((vectors * fit.root_weights)[:, None], modes[None])


def _quadratic_form(gram: Inexact[Array, "r r S"], p: Inexact[Array, "r S"]) -> Float[Array, " S"]:
    """pᴴ gram⁻¹ p."""
    inverse = jnp.moveaxis(positive_inverse(jnp.moveaxis(gram, -1, 0)), 0, -1)
    return (p.conj()[:, None] * inverse * p).real.sum((0, 1))


def _peak(table: Float[Array, "*extent"], rank: Int[Array, ""]) -> Float[Array, " D"]:
    """The local maximum that has `rank` higher ones, placed and measured by parabolas."""
    summit, heights, offsets = jnp.ones(table.shape, bool), table, []
    for axis in range(table.ndim):
        before, after = (table - jnp.roll(table, side, axis) for side in (1, -1))
        summit &= (before >= 0) & (after >= 0)
        offsets.append(divide(before - after, 2 * (before + after)))
        heights += offsets[-1] * (before - after) / 4
    heights = jnp.where(summit, heights, -jnp.inf).ravel()
    cells = jnp.arange(math.prod(table.shape))
    heights = jax.lax.fori_loop(
        0, rank, lambda _, h: jnp.where(cells == h.argmax(), -jnp.inf, h), heights
    )
    index = heights.argmax()
    whole = jnp.stack(jnp.unravel_index(index, table.shape)).astype(table.dtype)
    return whole + jnp.clip(jnp.stack([offset.ravel()[index] for offset in offsets]), -0.5, 0.5)
