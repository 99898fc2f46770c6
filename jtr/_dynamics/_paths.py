"""The paths of the frames that `decompose` finds in one run, followed through the others."""

import warnings
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jtr._core.compiling import quick_jit
from jtr._core.times import unwrapped
from jtr._discovery import decompose
from jtr._dynamics._align import continued
from jtr._dynamics._decoder import Decoder, Frames
from jtr._dynamics._encoder import nearest
from jtr._dynamics._least_squares import normal_equations, solve
from jtr._dynamics._runs import Runs
from jtr._model import Decomposition, FitWarning
from jtr._motions import Translation

_MARGIN = 8  # cells of an open frame beyond those that the runs show
_ROUGH = 0.05  # of the variation: only the paths are needed, and more modes would blur them
_FAINT = 1e-2  # of a frame's usual energy
_INERTIA = (
    0.03  # the weight of a steady motion, against that of a snapshot in which the frame shows
)
_STEPS = 8


def translations(
    paths: Float[np.ndarray, "... Q"], grid: tuple[int, ...], periodic: tuple[bool, ...]
) -> Frames:
    """Frames with room for these paths."""
    shifts = paths.reshape(-1, len(grid))
    low, high = shifts.min(0, initial=0), shifts.max(0, initial=0)
    origin = np.where(periodic, 0, np.ceil(high) + _MARGIN).astype(int)
    extent = np.where(periodic, grid, 16 * np.ceil((origin + grid - low + _MARGIN) / 16)).astype(
        int
    )
    motions = (Translation(),) * (paths.shape[-1] // len(grid))
    return Frames(motions, grid, tuple(extent.tolist()), periodic, tuple(origin.tolist()))


def discovered(
    runs: Runs, periodic: tuple[bool, ...], rank: int | list[int], motion: Any
) -> Iterator[tuple[Frames, Float[np.ndarray, "P M Q"]]]:
    """The frames of a list of ranks; or for one number, the strongest 2, 3, … that are distinct."""
    values, times = runs.values, runs.times
    energies = (values**2).reshape(len(values), -1).mean(1)
    reference = int(np.argsort(energies)[len(values) // 2])
    options: Any = {"boundary": "periodic" if all(periodic) else "open", "progress": False}
    options |= {} if motion is None else {"motion": motion}
    if isinstance(rank, int):
        rank, options["tol"] = min(rank, len(times)), _ROUGH
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        A = np.moveaxis(values[reference], 0, -1)
        model = decompose(A, rank, fields=True, times=times, **options)
    paths = [_path(model, f, times) for f in range(len(model.frames))]
    kept = _distinct(model, paths) if isinstance(rank, int) else list(range(len(paths)))
    for count in range(2 if isinstance(rank, int) else len(kept), len(kept) + 1):
        yield _in_all_runs(runs, periodic, model, reference, kept[:count])


def _in_all_runs(
    runs: Runs, periodic: tuple[bool, ...], model: Decomposition, reference: int, kept: list[int]
) -> tuple[Frames, Float[np.ndarray, "P M Q"]]:
    values, times = runs.values, runs.times
    extent = model.frames[0].modes.shape[1:-1]
    motions = tuple(model.frames[f].motion._extended() for f in kept)
    frames = Frames(motions, runs.grid, extent, (all(periodic),) * len(extent), None)
    known = np.hstack([_path(model, f, times) for f in kept]).astype(values.dtype)

    def followed(run: np.ndarray) -> np.ndarray:
        if all(frames.rigid):
            return _followed(frames, model, kept, known, run, times)
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            other = model.encode(np.moveaxis(run, 0, -1))
        pairs = zip(kept, frames.slices, strict=True)
        return np.hstack(
            [other.motions[f]._like(_path(other, f, times), known[:, q]) for f, q in pairs]
        )

    found = np.stack([known if k == reference else followed(run) for k, run in enumerate(values)])
    return translations(found, runs.grid, periodic) if all(frames.rigid) else frames, found


def _path(model: Decomposition, f: int, times: np.ndarray) -> Float[np.ndarray, "M Q"]:
    """Bridged where the frame is faint or out of sight."""
    frame = model.frames[f]
    path = np.array(frame.coordinates, float)
    part = np.asarray(model.contribution(f))
    energy = part.var(tuple(range(1, part.ndim - 1))).sum(0)
    clear = energy >= _FAINT * np.quantile(energy, 0.8)
    if model.boundary == "periodic" and type(frame.motion) is Translation:
        path[clear] = unwrapped(path[clear], times[clear], model.grid)
    return continued(path[clear], times[clear], times)


def _distinct(model: Decomposition, paths: list[np.ndarray]) -> list[int]:
    """The strongest frame, and the sound ones that stray from all stronger by over their width."""
    kept, dimensions = [0], len(model.grid)
    for f, verdict in list(enumerate(model.verdicts))[1:]:
        mode = np.asarray(model.frames[f].modes)[..., 0]
        slopes = sum((np.diff(mode, axis=axis) ** 2).sum() for axis in range(1, mode.ndim))
        width = np.sqrt(
            mode.var(tuple(range(1, mode.ndim))).sum() * mode[0].size / (slopes + 1e-30)
        )
        alike = (paths[g] for g in kept if paths[g].shape == paths[f].shape)
        gaps = (np.quantile(paths[f] - other, [0.1, 0.9], axis=0) for other in alike)
        apart = paths[f].shape[1] != dimensions or all(
            np.ptp(g, axis=0).max() > 2 * width for g in gaps
        )
        kept += [f] * bool(apart and verdict not in ("noise", "erratic"))
    return kept


def _followed(
    frames: Frames,
    model: Decomposition,
    kept: list[int],
    known: np.ndarray,
    run: np.ndarray,
    times: np.ndarray,
) -> Float[np.ndarray, "M Q"]:
    """Each frame keeps its own modes here, so that it may be stronger or weaker than it was."""
    own = [model.frames[f] for f in kept]
    amplitudes = np.vstack([frame.amplitudes for frame in own])
    spreads = np.sqrt((amplitudes**2).mean(1)) + 1e-30
    modes = np.zeros((len(own), 1 + len(amplitudes), run.shape[1], *frames.extent), run.dtype)
    ends = np.cumsum([1, *(frame.rank for frame in own)])
    for f, frame in enumerate(own):
        modes[f, ends[f] : ends[f + 1]] = np.moveaxis(np.asarray(frame.modes), -1, 0)
    if model.level is not None:
        run = run - np.asarray(model.level).reshape(-1, *[1] * len(frames.grid))
    states = np.hstack([amplitudes.T, known]).astype(run.dtype)
    spreads = np.concatenate([spreads, frames.reach]).astype(run.dtype)
    ratios = np.diff(times, prepend=times[0], append=times[-1])
    ratios = (ratios[1:] / np.where(ratios[:-1] > 0, ratios[:-1], 1)).astype(run.dtype)
    return np.asarray(_follow(frames, modes, spreads, states, run, ratios))


@quick_jit
def _follow(frames: Frames, modes: Any, spreads: Any, known: Any, run: Any, ratios: Any) -> Array:
    """Where a snapshot cannot place the frames, as when they cross, they keep their speeds."""
    decoder = Decoder(frames, frames.expand(modes), spreads, jnp.asarray(_ROUGH, run.dtype))
    rank, some = decoder.rank, known[:: max(len(known) // 8, 1)]
    usual = jax.lax.map(lambda z: (decoder.linearised(z)[1] ** 2).reshape(len(z), -1).mean(1), some)
    prior = (_INERTIA * usual.mean(0)).at[:rank].multiply(0.1)

    def advance(carry: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple, Array]:
        (before, drift), (state, snapshot, ratio, first) = carry, now
        expected = state.at[rank:].add(before + drift)

        def step(_: int, state: Array) -> Array:
            values, slopes = decoder.linearised(state)
            gram, right = normal_equations(slopes, snapshot - values)
            return state + solve(gram, right - prior * (state - expected), prior)

        found = jax.lax.fori_loop(0, _STEPS, step, expected)
        offset = (found - state)[rank:]
        drift = jnp.where(first, 0, (drift + offset - before) / 2 * ratio)
        return (offset, drift), found[rank:]

    offset = (nearest(decoder, known[:1], run[0]) - known[0])[rank:]
    steps = known, run, ratios, jnp.arange(len(run)) == 0
    return jax.lax.scan(advance, (offset, 0 * offset), steps)[1]
