"""From a solver's values, in the units of `Data`, to a model in the user's."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Inexact

from jtr._core.backend import Array, divide, namespace
from jtr._core.linalg import leading_vectors
from jtr._core.numerics import sqrt
from jtr._fit._data import Data
from jtr._model._decomposition import Decomposition
from jtr._model._frame import Frame, moving_frame
from jtr._motions import AbstractMotion, Domain
from jtr._operators import Spectral


class FittedFrame(NamedTuple):
    motion: AbstractMotion
    coordinates: Float[Array, "M Q"]
    modes: Inexact[Array, "C *extent r"]
    amplitudes: Inexact[Array, "r M"]


def as_model(
    frames: Iterable[FittedFrame],
    level: Inexact[Array, " C"] | None,
    misfits: Float[Array, " C"],
    data: Data,
    domain: Domain,
    fields: bool,
) -> Decomposition:
    """Its arrays belong to the library of those given. `misfits` has each field's share."""
    kind, real, xp = data.values.dtype, data.scales.dtype, namespace(misfits)
    centres, scales, sizes, totals = map(xp.asarray, data[3:])

    def in_units(frame: FittedFrame) -> Frame:
        """Several fields carry their units in the modes, and one in the amplitudes."""
        modes, amplitudes = frame.modes.astype(kind), frame.amplitudes.astype(kind)
        if fields:
            modes = modes * scales.reshape(-1, *[1] * (modes.ndim - 1))
        else:
            modes, amplitudes = modes[0], amplitudes * scales[0]
        coordinates = frame.coordinates.astype(real)
        return moving_frame(modes, amplitudes, coordinates, frame.motion, domain.dimensions)

    if level is not None:
        level = centres + scales * level.astype(kind)
        level = level if fields else level[0, ...]
    (varying, whole), ratios = totals, (scales / sizes) ** 2
    square = divide((ratios * misfits.astype(real)).sum() * (varying / ratios).sum(), whole.sum())
    error: Any = np.asarray(np.sqrt(square), real) if xp is np else sqrt(square)
    return Decomposition(
        tuple(map(in_units, frames)),
        Spectral(),
        error,
        (*scales.shape * fields, *domain.grid, len(data.times)),
        domain.boundary,
        sizes if fields else None,
        level=level,
        parities=domain.parities,
    )


def principal(
    modes: Inexact[Array, "r C *extent"], amplitudes: Inexact[Array, "M r"]
) -> tuple[Inexact[Array, "C *extent r"], Inexact[Array, "r M"]]:
    """The SVD of a frame: orthonormal modes, each with its largest entry positive."""
    leading = _leading_vectors_on_host if namespace(modes) is np else leading_vectors
    rank, columns = len(modes), modes.reshape(len(modes), -1).T
    basis = leading(amplitudes, rank)
    left = leading(columns @ (basis.conj().T @ amplitudes).T, rank)
    return left.reshape(*modes.shape[1:], rank), (left.conj().T @ columns) @ amplitudes.T


def _leading_vectors_on_host(matrix: np.ndarray, rank: int) -> np.ndarray:
    left = np.linalg.svd(matrix, full_matrices=False)[0][:, :rank]
    peaks = left[np.argmax(np.abs(left) >= 0.999 * np.abs(left).max(0), 0), np.arange(rank)]
    return left * (np.abs(peaks) / peaks)
