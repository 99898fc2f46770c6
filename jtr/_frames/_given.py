"""`decompose` with ranks and shifts given: one compiled, differentiable program."""

import itertools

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
from jtr._frames._joint._paths import SMOOTHING
from jtr._frames._joint._problem import Layout, Problem, Unknowns, make_problem
from jtr._frames._joint._solver import Effort, solve
from jtr._frames._joint._travel import Travel
from jtr._frames._model import Decomposition, Frame
from jtr._operators import Spectral

_SWEEPS = 500
_POWER_STEPS = 2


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
    effort = Effort(_SWEEPS, 1e-12, SMOOTHING, goal, 0.1)
    x = solve(fixed, on_device, _first_guess(fixed, on_device, start, ranks), effort, move).unknowns
    if traced:
        x = differentiable(problem, layout, x if move else x._replace(shifts=paths), move)

    frames = []
    for f, own in enumerate(_slices(ranks)):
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


def _slices(ranks: tuple[int, ...]) -> list[slice]:
    return list(itertools.starmap(slice, itertools.pairwise([0, *itertools.accumulate(ranks)])))


def _principal(modes: Inexact[Array, "N r"], amplitudes: Inexact[Array, "M r"]) -> tuple:
    """The SVD of modes · amplitudesᵀ: orthonormal modes, and (r, M) amplitudes."""
    basis = leading_vectors(amplitudes, modes.shape[1])
    core = modes @ (jnp.conj(basis).T @ amplitudes).T
    left = leading_vectors(core, modes.shape[1])
    return left, (jnp.conj(left).T @ modes) @ amplitudes.T


def _first_guess(problem: Problem, layout: Layout, shifts: Array, ranks: tuple) -> Unknowns:
    """About the leading singular vectors of the data reversed along each path."""
    domain, count = problem.domain, len(shifts)
    kind = shifts.dtype if domain.real else problem.data.dtype

    def power_step(_: Array, x: Unknowns) -> Unknowns:
        def spectra(data: Array, weights: Array | None) -> Array:
            return data if weights is None else domain.forward(weights * data)

        def to_modes(data: Array, weights: Array | None, amplitudes: Array, nu: Array) -> tuple:
            return None, Travel(domain, layout, nu).onto_modes(amplitudes, spectra(data, weights))

        def to_amplitudes(data: Array, weights: Array | None, nu: Array) -> tuple:
            return Travel(domain, layout, nu).onto_amplitudes(modes, spectra(data, weights)), None

        modes = problem.scan(to_modes, x.amplitudes, shifts, depth=len(ranks))[1]
        found = problem.scan(to_amplitudes, shifts, depth=len(ranks))[0]
        bases = [jnp.linalg.qr(found[:, own])[0] for own in _slices(ranks)]
        return x._replace(amplitudes=jnp.concatenate(bases, axis=1))

    noise = np.random.default_rng(0).standard_normal((count, sum(ranks))).astype(kind)
    modes = jnp.zeros((sum(ranks), *problem.shape[1:]), jnp.result_type(kind, jnp.complex64))
    start = Unknowns(modes, jnp.asarray(noise), shifts)
    return jax.lax.fori_loop(0, _POWER_STEPS, power_step, start)
