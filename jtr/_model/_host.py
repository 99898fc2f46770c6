"""The snapshots of what `decompose` returns, in NumPy if its frames are rigid.

JAX would compile a program for each new set of ranks, which takes far longer than the work itself.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Inexact

from jtr._core.compiling import quick_jit
from jtr._operators import Spectral

_BLOCK = 2**20  # The entries that are shifted at a time.


def is_at_hand(model: Any) -> bool:
    """Whether this process can read all its arrays."""

    def is_here(leaf: Any) -> bool:
        return not isinstance(leaf, jax.core.Tracer) and getattr(leaf, "is_fully_addressable", True)

    return all(map(is_here, jax.tree.leaves(model)))


def suits_the_host(model: Any) -> bool:
    plain = model._rigid and type(model.operator) is Spectral and model.sharpening is None
    return plain and is_at_hand(model)


def blocks_of_parts(model: Any) -> Iterator[list[Inexact[np.ndarray, "B *shape"]]]:
    """For each block of snapshots, the part of each frame."""
    if not suits_the_host(model):
        extras = dict.fromkeys(["error", "level", "times", "outliers", "loss_history"])
        yield jax.device_get(_compiled_parts(replace(model, **extras)))
        return
    frames, count = jax.device_get(model.frames), model.shape[-1]
    step = max(1, _BLOCK // frames[0].modes[..., 0].size)
    for start in range(0, count, step):
        block, parts = slice(start, start + step), []
        for frame in frames:
            values = np.tensordot(frame.amplitudes[:, block], frame.modes, (0, -1))
            parts.append(shifted(values, frame.shifts[block], model.grid))
        yield parts


@quick_jit
def _compiled_parts(model: Any) -> list:
    return model._over_snapshots(tuple(range(len(model.frames))), list)


def frame_parts(model: Any) -> list[Inexact[np.ndarray, "*shape M"]]:
    """`model.contribution` of every frame, without the level."""
    by_frame = zip(*blocks_of_parts(model), strict=True)
    return [np.moveaxis(np.concatenate(blocks), 0, -1) for blocks in by_frame]


def reconstruction(model: Any) -> Inexact[np.ndarray, "*shape M"]:
    level = 0 if model.level is None else np.asarray(model._background())
    return np.moveaxis(np.concatenate([sum(p) + level for p in blocks_of_parts(model)]), 0, -1)


def shifted(
    values: Inexact[np.ndarray, "B ..."], shifts: Float[np.ndarray, "B *D"], grid: tuple[int, ...]
) -> np.ndarray:
    """The first cells of each row, after `Spectral` has moved it along its last axes."""
    for axis, nu in enumerate(np.reshape(shifts, (len(values), len(grid))).T, -len(grid)):
        moved = _shifted_along_last(values.swapaxes(axis, -1), nu.astype(float))
        values = moved[..., : grid[axis]].swapaxes(axis, -1)
    return values


def _shifted_along_last(values: Inexact[np.ndarray, "B ... N"], nu: np.ndarray) -> np.ndarray:
    size, real = values.shape[-1], not np.iscomplexobj(values)
    frequencies = np.fft.rfftfreq(size) if real else np.fft.fftfreq(size)
    phases = np.exp(-2j * np.pi * nu[:, None] * frequencies)
    if size % 2 == 0:
        phases[:, size // 2] = phases[:, size // 2].real
    forward, backward = (np.fft.rfft, np.fft.irfft) if real else (np.fft.fft, np.fft.ifft)
    spectra = forward(values)
    spectra *= phases.reshape(len(nu), *[1] * (values.ndim - 2), -1)
    return backward(spectra, size)
