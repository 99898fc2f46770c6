"""`decompose` with ranks and shifts given: one compiled, differentiable program."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jtr._core.linalg import leading_vectors
from jtr._core.numerics import sqrt
from jtr._frames._joint._data import Data
from jtr._frames._joint._domain import Domain
from jtr._frames._joint._implicit import differentiable, misfit
from jtr._frames._joint._problem import Layout, make_problem
from jtr._frames._joint._schedule import converged, frame_slices
from jtr._frames._model import Decomposition, Frame
from jtr._operators import Spectral


@eqx.filter_jit
def fit_given(
    data: Data,
    shifts: Float[Array, "F M D"],
    tol: Float[Array, ""],
    ranks: tuple[int, ...],
    domain: Domain,
    fields: bool,
    move: bool,
    traced: bool,
) -> Decomposition:
    """Iterate to convergence or to an error of `tol`. Only a `traced` fit has derivatives."""
    problem, size, _ = make_problem(data.values, data.weights, domain)
    members = np.repeat(np.eye(len(ranks), dtype=shifts.dtype), ranks, axis=0)
    layout = Layout(members, np.full(len(ranks), move))  # type: ignore[arg-type]
    paths = shifts.swapaxes(0, 1)

    fixed, start, goal = jax.lax.stop_gradient((problem, paths, tol**2))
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
    error = sqrt(misfit(problem, layout, x))
    return as_model(frames, error, domain, data.scales if fields else None)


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
    frames: list[Frame], error: Array, domain: Domain, field_scales: Array | None
) -> Decomposition:
    shape = *(() if field_scales is None else field_scales.shape), *domain.grid
    boundary = "open" if domain.is_open else "periodic"
    return Decomposition(
        tuple(frames), Spectral(), error, (*shape, len(frames[0].shifts)), boundary, field_scales
    )


def _principal(modes: Inexact[Array, "N r"], amplitudes: Inexact[Array, "M r"]) -> tuple:
    """The SVD of modes · amplitudesᵀ: orthonormal modes, and (r, M) amplitudes."""
    basis = leading_vectors(amplitudes, modes.shape[1])
    core = modes @ (jnp.conj(basis).T @ amplitudes).T
    left = leading_vectors(core, modes.shape[1])
    return left, (jnp.conj(left).T @ modes) @ amplitudes.T
