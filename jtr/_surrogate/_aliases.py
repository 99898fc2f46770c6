"""Ripples that two frames hold with opposite signs, and that only show between snapshots.

Frames that part by s cells from each snapshot to the next cannot be told apart at the wavelengths
s, s/2, …. A fit splits those evenly, which leaves ripples all over both frames. Far from a frame's
own features they can be recognised, and handed back to the residual.
"""

import dataclasses
import itertools

import numpy as np
from jaxtyping import Float

from jtr._frames import Decomposition, Frame
from jtr._surrogate._form import widened

_COHERENT = 0.8
_QUIET = 1e-3, 3e-2  # bounds on the squared slope, against the largest, that counts as a ripple


def without_aliases(model: Decomposition, paths: Float[np.ndarray, "F P M D"]) -> Decomposition:
    """The model itself, unless its frames have aliases."""
    if paths.shape[2] < 2:
        return model
    extent = model.frames[0].modes.shape[model.fields : -1]
    waves = np.ix_(*(2 * np.pi * np.fft.fftfreq(n) for n in extent))
    passed = np.zeros((len(paths), *extent))
    for f, g in itertools.combinations(range(len(paths)), 2):
        apart = paths[f] - paths[g]
        step = np.median(np.diff(apart, axis=1), (0, 1))
        if step @ step < 2**2:  # no wave on the grid is that short
            continue
        if abs(np.exp(2j * np.pi * apart @ step / (step @ step)).mean()) > _COHERENT:
            phase = sum((k * s) ** 2 for k, s in zip(waves, step, strict=True)) / np.pi**2
            passed[[f, g]] = np.maximum(passed[[f, g]], 1 - np.exp(-(phase**2)))
    if not passed.any():
        return model
    frames = (_cleaned(*pair, waves) for pair in zip(model.frames, passed, strict=True))
    return dataclasses.replace(model, frames=tuple(frames))


def _cleaned(frame: Frame, passed: Float[np.ndarray, "*extent"], waves: tuple) -> Frame:
    from scipy.ndimage import gaussian_filter

    modes, axes = np.moveaxis(widened(frame.modes), -1, 0), range(-passed.ndim, 0)
    spectra = np.fft.fftn(modes, axes=axes)
    slopes = sum(np.abs(np.fft.ifftn(spectra * np.sin(k), axes=axes)) ** 2 for k in waves)
    energy = np.tensordot(np.linalg.norm(widened(frame.amplitudes), axis=1) ** 2, slopes, 1)
    energy = gaussian_filter(energy.reshape(-1, *passed.shape).sum(0), 2, mode="wrap")
    if energy.max() == 0:
        return frame
    level = np.clip(10 * np.median(energy) / energy.max(), *_QUIET) * energy.max()
    ripples = np.fft.ifftn(spectra * passed, axes=axes) / (1 + (energy / level) ** 2)
    modes = modes - (ripples if np.iscomplexobj(modes) else ripples.real)
    return dataclasses.replace(frame, modes=np.moveaxis(modes, 0, -1).astype(frame.modes.dtype))
