"""What each frame or iteration adds to a model, as NumPy arrays, with little or no compilation."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Inexact

from jtr._frames import Decomposition, Frame
from jtr._operators import Spectral
from jtr._reversal import TransportReversal

_BLOCK = 2**20  # The entries that are shifted at a time.


def frame_parts(model: Decomposition) -> list[Inexact[np.ndarray, "*grid M"]]:
    """`model.contribution` of every frame."""
    if type(model.operator) is Spectral and model.sharpening is None:
        # For what `decompose` returns, compiling would take many times as long as computing.
        return [_spectral_part(frame, model) for frame in model.frames]
    return [np.asarray(part) for part in _contributions(model)]


def iteration_part(result: TransportReversal, index: int) -> Inexact[np.ndarray, "N M"]:
    """`result.contribution(index)`. As a model of its own, each runs the same compiled program."""

    def own(result: TransportReversal) -> list[Array]:
        listed = result.shifts, result.scales, result.packed_cutoffs, result.pivot_index
        return [array for array in listed if array is not None]

    cut = [np.asarray(array)[..., index : index + 1] for array in own(result)]
    return np.asarray(eqx.tree_at(own, result, cut).reconstruct())


@eqx.filter_jit
def _contributions(model: Decomposition) -> list[Array]:
    return [model.contribution(f) for f in range(len(model.frames))]


def _spectral_part(frame: Frame, model: Decomposition) -> np.ndarray:
    modes, amplitudes = np.asarray(frame.modes), np.asarray(frame.amplitudes)
    shifts = np.asarray(frame.shifts, float).reshape(model.shape[-1], -1)
    part = np.empty(model.shape, np.result_type(modes, amplitudes))
    step = max(1, _BLOCK // modes[..., 0].size)
    for start in range(0, len(shifts), step):
        block = slice(start, start + step)
        values = modes @ amplitudes[:, block]
        for axis, (cells, nu) in enumerate(zip(model.grid, shifts[block].T, strict=True)):
            moved = _spectral_shift(values.swapaxes(model.fields + axis, -2), nu)
            values = moved[..., :cells, :].swapaxes(model.fields + axis, -2)
        part[..., block] = values
    return part


def _spectral_shift(values: Inexact[np.ndarray, "... N M"], nu: np.ndarray) -> np.ndarray:
    size, real = values.shape[-2], not np.iscomplexobj(values)
    frequencies = np.fft.rfftfreq(size) if real else np.fft.fftfreq(size)
    phases = np.exp(-2j * np.pi * frequencies[:, None] * nu)
    if size % 2 == 0:
        phases[size // 2] = phases[size // 2].real
    forward, backward = (np.fft.rfft, np.fft.irfft) if real else (np.fft.fft, np.fft.ifft)
    return backward(forward(values, axis=-2) * phases, size, axis=-2)
