"""Ripples that two frames hold with opposite signs, and that only show between snapshots.

Frames that part by s cells from each snapshot to the next cannot be told apart at the wavelengths
s, s/2, …. A fit splits those evenly, which leaves ripples all over both frames. Of all the modes
that give the same snapshots, those with the least total variation are free of them.
"""

import dataclasses
import itertools
from typing import Any

import numpy as np
from jaxtyping import Complex, Float, Inexact, Int

from jtr._model import Decomposition
from jtr._surrogate._form import widened

_COHERENT = 0.8
_HIDDEN = 1e-6, 0.05  # bounds on the share of a change's energy that may show in the snapshots
_CAPS = np.geomspace(1, 1e-8, 64)  # on the slopes that count as ripples, against the steepest
_BLOCK = 2**20  # numbers in a temporary array


def without_aliases(
    model: Decomposition, paths: Float[np.ndarray, "F P M D"], units: Any = 1
) -> Decomposition:
    """The model itself, unless its frames have aliases. `units` put its fields on one scale."""
    if paths.shape[2] < 2 or not any(_part_evenly(*p) for p in itertools.combinations(paths, 2)):
        return model
    histories, cores = zip(
        *(np.linalg.qr(widened(f.amplitudes).T) for f in model.frames), strict=True
    )
    modes = np.concatenate(
        [widened(f.modes) @ core.T for f, core in zip(model.frames, cores, strict=True)], -1
    )
    modes /= units
    owners = np.repeat(range(len(paths)), [len(core) for core in cores])
    extent = modes.shape[model.fields : -1]
    waves = np.stack(np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n) for n in extent), indexing="ij"))
    waves = waves.reshape(len(extent), -1).T
    share = np.clip(10 * float(model.error), *_HIDDEN)
    where, projectors = _hidden(waves, paths, np.hstack(histories), owners, share)
    if not len(where):
        return model
    # The projectors act on the divergence of the slopes, so they also invert the Laplacian.
    projectors /= (2 - 2 * np.cos(waves[where])).sum(1)[:, None, None]
    calm = _flattened(modes.reshape(-1, *extent, len(owners)), owners, where, projectors)
    change = (calm.reshape(modes.shape) - modes) * units
    frames = []
    for f, (frame, core) in enumerate(zip(model.frames, cores, strict=True)):
        new = widened(frame.modes) + change[..., owners == f] @ np.linalg.pinv(core.T, rtol=1e-10)
        frames.append(dataclasses.replace(frame, modes=new.astype(frame.modes.dtype)))
    return dataclasses.replace(model, frames=tuple(frames))


def _part_evenly(one: Float[np.ndarray, "P M D"], other: Float[np.ndarray, "P M D"]) -> bool:
    apart = one - other
    step = np.median(np.diff(apart, axis=1), (0, 1))
    if step @ step < 2**2:  # no wave on the grid is that short
        return False
    return bool(abs(np.exp(2j * np.pi * apart @ step / (step @ step)).mean()) > _COHERENT)


def _hidden(
    waves: Float[np.ndarray, "K D"],
    paths: Float[np.ndarray, "F P M D"],
    histories: Inexact[np.ndarray, "P*M R"],
    owners: Int[np.ndarray, " R"],
    share: float,
) -> tuple[Int[np.ndarray, " H"], Complex[np.ndarray, "H R R"]]:
    """The waves at which some change of the modes hardly shows, and the projectors onto those."""
    shifts = paths.reshape(len(paths), len(histories), -1).T
    where, projectors = [], []
    for block in np.array_split(np.arange(len(waves)), 1 + len(waves) * histories.size // _BLOCK):
        seen = np.exp(-1j * np.tensordot(waves[block], shifts, 1))[..., owners] * histories
        strengths, changes = np.linalg.eigh(seen.conj().mT @ seen)
        some = (strengths[:, 0] < share) & (block > 0)
        changes = changes[some] * (strengths[some, None] < share)
        where.append(block[some])
        projectors.append(changes @ changes.conj().mT)
    return np.concatenate(where), np.concatenate(projectors)


def _flattened(
    modes: Inexact[np.ndarray, "fields *extent R"],
    owners: Int[np.ndarray, " R"],
    where: Int[np.ndarray, " H"],
    projectors: Complex[np.ndarray, "H R R"],
) -> Inexact[np.ndarray, "fields *extent R"]:
    """Take away the hidden part of the slopes, capped ever lower so that features do not count."""
    axes, together, steepest = range(1, modes.ndim - 1), owners[:, None] == owners, 0.0
    for cap in _CAPS:
        slopes = np.stack([np.roll(modes, -1, axis) - modes for axis in axes])
        sizes = np.sqrt(np.sum(np.abs(slopes) ** 2, (0, 1)) @ together)
        steepest = steepest or sizes.max() or 1.0
        slopes *= cap * steepest / np.maximum(sizes, cap * steepest)
        bends = np.sum([np.roll(s, 1, axis) - s for s, axis in zip(slopes, axes, strict=True)], 0)
        spectra = np.fft.fftn(bends, axes=axes).reshape(len(modes), -1, len(owners), 1)
        hidden = np.zeros_like(spectra)
        hidden[:, where] = projectors @ spectra[:, where]
        ripples = np.fft.ifftn(hidden.reshape(modes.shape), axes=axes)
        modes = modes - (ripples if np.iscomplexobj(modes) else ripples.real)
    return modes
