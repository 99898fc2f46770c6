"""`decompose` with ranks and shifts given: one differentiable program."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact

from jtr._core.linalg import leading_vectors
from jtr._core.numerics import frozen, sqrt
from jtr._fit._data import Data, misfit_for, relative_to_data
from jtr._fit._fourier._backend import Array, compiled_for_jax, namespace
from jtr._fit._fourier._domain import Domain
from jtr._fit._fourier._implicit import differentiable
from jtr._fit._fourier._problem import Layout, Unknowns, make_problem
from jtr._fit._fourier._residual import misfits
from jtr._fit._fourier._schedule import converged
from jtr._model._decomposition import Decomposition, Frame
from jtr._operators import Spectral


class Freedom(NamedTuple):
    """What the fit may change. Both values of each share one compiled program."""

    shifts: Bool[Array, ""]
    level: Bool[Array, ""]


@compiled_for_jax
def fit_given(
    data: Data,
    shifts: Float[Array, "F M D"],
    tol: Float[Array, ""],
    free: Freedom,
    ranks: tuple[int, ...],
    domain: Domain,
    fields: bool,
    move: bool,
    traced: bool,
) -> Decomposition:
    """Iterate to convergence or to an error of `tol`. Only a `traced` fit has derivatives.

    The model has a level, which is 0 unless it is free. Only `move` compiles steps in the shifts.
    """
    problem, size, _ = make_problem(data, domain)
    xp, goal = problem.xp, misfit_for(data, tol)
    layout = Layout(ranks, xp.full(len(ranks), free.shifts), xp.asarray(free.level))
    paths = shifts.swapaxes(0, 1).astype(problem.length.dtype)
    if traced:
        fixed, start, goal = frozen((problem, paths, goal))
        x = converged(fixed, layout, start, goal, move)
        x = differentiable(problem, layout, x if move else x._replace(shifts=paths), move)
    else:
        x = converged(problem, layout, paths, xp.asarray(goal), move)

    frames, kind = [], data.values.dtype
    for f, own in enumerate(layout.slices):
        values = domain.backward(x.modes[own])
        modes, amplitudes = principal(values.reshape(ranks[f], -1).T, x.amplitudes[:, own])
        modes = xp.moveaxis(modes.T.reshape(values.shape), 0, -1).astype(kind)
        path = x.shifts[:, f].astype(shifts.dtype)
        frames.append(as_frame(modes, (size * amplitudes).astype(kind), path, data.scales, fields))
    misfit = relative_to_data(data, misfits(problem, layout, rounded(x, data)).astype(shifts.dtype))
    error = np.sqrt(np.asarray(misfit)) if xp is np else sqrt(misfit)
    level = size * domain.coefficient(x.level) / math.sqrt(math.prod(domain.extent))
    level = data.centres + data.scales * level.astype(kind)
    return as_model(frames, error, domain, data, level, fields)


def rounded(x: Unknowns, data: Data) -> Unknowns:
    """As a model holds them, which for data in single precision is less exactly than NumPy does."""
    least = data.scales.dtype
    kinds = (np.result_type(least, np.complex64) if v.dtype.kind == "c" else least for v in x)
    return Unknowns(*(v.astype(kind).astype(v.dtype) for v, kind in zip(x, kinds, strict=True)))


def as_frame(
    modes: Inexact[Array, "C *extent r"],
    amplitudes: Inexact[Array, "r M"],
    path: Float[Array, "M D"],
    scales: Float[Array, " C"],
    fields: bool,
) -> Frame:
    """In the user's units and axes. Several fields carry their units in the modes."""
    shifts = path[:, 0] if path.shape[1] == 1 else path
    if fields:
        return Frame(modes * scales.reshape(-1, *[1] * (modes.ndim - 1)), amplitudes, shifts)
    return Frame(modes[0], amplitudes * scales[0], shifts)


def as_model(
    frames: list[Frame], error: Array, domain: Domain, data: Data, level: Array | None, fields: bool
) -> Decomposition:
    shape = *data.sizes.shape * fields, *domain.grid, len(frames[0].shifts)
    boundary = "open" if domain.is_open else "periodic"
    level = level if level is None or fields else level[0]
    scales = data.sizes if fields else None
    return Decomposition(tuple(frames), Spectral(), error, shape, boundary, scales, level=level)


def principal(modes: Inexact[Array, "N r"], amplitudes: Inexact[Array, "M r"]) -> tuple:
    """The SVD of modes · amplitudesᵀ: orthonormal modes, and (r, M) amplitudes."""
    leading = _leading_vectors_on_host if namespace(modes) is np else leading_vectors
    basis = leading(amplitudes, modes.shape[1])
    left = leading(modes @ (basis.conj().T @ amplitudes).T, modes.shape[1])
    return left, (left.conj().T @ modes) @ amplitudes.T


def _leading_vectors_on_host(matrix: np.ndarray, rank: int) -> np.ndarray:
    left = np.linalg.svd(matrix, full_matrices=False)[0][:, :rank]
    peaks = left[np.argmax(np.abs(left) >= 0.999 * np.abs(left).max(0), 0), np.arange(rank)]
    return left * (np.abs(peaks) / peaks)
