"""`decompose` with ranks and shifts given: one compiled, differentiable program."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact

from jtr._core.linalg import leading_vectors
from jtr._core.numerics import sqrt
from jtr._fit._data import Data, misfit_for, relative_to_data
from jtr._fit._fourier._domain import Domain
from jtr._fit._fourier._implicit import differentiable, misfits
from jtr._fit._fourier._problem import Layout, make_problem
from jtr._fit._fourier._schedule import converged, frame_slices
from jtr._model._decomposition import Decomposition, Frame
from jtr._operators import Spectral


class Freedom(NamedTuple):
    """What the fit may change. Both values of each share one compiled program."""

    shifts: Bool[ArrayLike, ""]
    level: Bool[ArrayLike, ""]


@eqx.filter_jit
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
    members = np.repeat(np.eye(len(ranks), dtype=shifts.dtype), ranks, axis=0)
    layout = Layout(members, jnp.full(len(ranks), free.shifts), jnp.asarray(free.level))  # type: ignore[arg-type]
    paths = shifts.swapaxes(0, 1)

    fixed, start, goal = jax.lax.stop_gradient((problem, paths, misfit_for(data, tol)))
    on_device = Layout(*map(jnp.asarray, layout))
    x = converged(fixed, on_device, start, goal, ranks, move)
    if traced:
        x = differentiable(problem, layout, x if move else x._replace(shifts=paths), move)

    frames = []
    for f, own in enumerate(frame_slices(ranks)):
        values = domain.backward(x.modes[own])
        modes, amplitudes = _principal(values.reshape(ranks[f], -1).T, x.amplitudes[:, own])
        modes = jnp.moveaxis(modes.T.reshape(values.shape), 0, -1)
        frames.append(as_frame(modes, size * amplitudes, x.shifts[:, f], data.scales, fields))
    error = sqrt(relative_to_data(data, misfits(problem, layout, x)))
    level = size * domain.coefficient(x.level) / math.sqrt(math.prod(domain.extent))
    return as_model(frames, error, domain, data, data.centres + data.scales * level, fields)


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


def _principal(modes: Inexact[Array, "N r"], amplitudes: Inexact[Array, "M r"]) -> tuple:
    """The SVD of modes · amplitudesᵀ: orthonormal modes, and (r, M) amplitudes."""
    basis = leading_vectors(amplitudes, modes.shape[1])
    core = modes @ (jnp.conj(basis).T @ amplitudes).T
    left = leading_vectors(core, modes.shape[1])
    return left, (jnp.conj(left).T @ modes) @ amplitudes.T
