"""The best modes and level for given amplitudes and shifts.

The level is solved for as one more mode, which has amplitude 1 and only the wavenumber 0.
"""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Complex, Float

from jtr._core.backend import (
    Array,
    divide,
    namespace,
    positive_inverse,
    power_of,
    product,
    repeat,
)
from jtr._core.numerics import epsilon
from jtr._fit._fourier._problem import Layout, Unknowns
from jtr._fit._fourier._travel import Travel, level_spectrum

_CG_STEPS = 3  # The modes need not be exact, since the next sweep starts from them.
_CORRECTIONS = 3
_LARGE = 2**15  # entries
_LEAST_COVERAGE = 0.1  # limits the longer steps of cells that few snapshots see

Modes = Complex[Array, "R+1 C K"]  # the level comes last


def best_modes(
    travel: Travel, x: Unknowns, ridge: Float[Array, ""], steps: int = _CG_STEPS
) -> tuple[Unknowns, Array]:
    """Minimise the misfit plus `ridge` times the frames' own energies. Also return the systems.

    On a periodic grid without weights, each wavenumber is one R×R system. Otherwise those systems
    precondition a few conjugate-gradient steps from the present modes.
    """
    problem, layout, domain, xp = travel.problem, travel.layout, travel.domain, travel.xp
    penalty = ridge * _bordered(layout.same_frame * (x.amplitudes.conj().T @ x.amplitudes))
    matrices = _gram(travel, x) + penalty[..., None]
    systems = matrices * _free(layout)
    solve = _solver(systems, epsilon(matrices.dtype) ** 0.75)
    if problem.spectral:
        right = travel.scan(lambda t, data, _, a: (None, t.onto_modes(a, data)), x.amplitudes)[1]

        # Frames of steady amplitude make wavenumber 0 nearly singular, so correct the solution.
        def correct(_: Array, modes: Modes, matrices: Array = matrices) -> Modes:
            return modes + solve(right - _by_wavenumber(matrices, modes))

        start = _stacked(
            x._replace(modes=0 * x.modes, level=xp.where(layout.free_level, 0, x.level))
        )
        return _unstacked(x, repeat(xp, _CORRECTIONS, correct, start)), systems
    del matrices  # On a large grid they take more memory than the data.

    def cover(travel: Travel, data: Array, weights: Array | None, amplitudes: Array) -> tuple:
        seen = xp.ones((1, 1, *domain.grid), x.shifts.dtype) if weights is None else weights
        return None, travel.onto_modes(power_of(amplitudes), domain.forward(seen))

    # A cell of a mode that few snapshots see needs a longer step than the systems give it.
    coverage = abs(domain.backward(travel.scan(cover, x.amplitudes)[1][:-1]))
    peak = coverage.max(domain.axes, keepdims=True)
    whole = power_of(x.amplitudes).sum(0).reshape(-1, *[1] * (coverage.ndim - 1))
    extra = divide(1, xp.maximum(coverage, _LEAST_COVERAGE * peak)) - divide(1, whole)
    extra = xp.maximum(extra, 0)

    def precondition(g: Modes) -> Modes:
        longer = domain.forward(extra * domain.backward(g[:-1]))
        return solve(g) + xp.concatenate([longer, 0 * g[-1:]])

    def descent(modes: Modes, with_data: Array) -> Modes:
        def block(travel: Travel, data: Array, weights: Array | None, amplitudes: Array) -> tuple:
            model = problem.seen(travel.model(amplitudes, modes[:-1], modes[-1, :, 0]))
            misfit = problem.spectra(with_data * data - model, weights)
            return None, travel.onto_modes(amplitudes, misfit)

        return travel.scan(block, x.amplitudes)[1] - product(penalty, modes)

    return _unstacked(x, _conjugate_gradients(descent, precondition, _stacked(x), steps)), systems


def mode_preconditioner(travel: Travel, x: Unknowns) -> Callable[[Unknowns], Unknowns]:
    """The inverse of the normal equations of the modes and the level, without weights."""
    solve = _solver(_gram(travel, x) * _free(travel.layout), 1e-6)
    return lambda y: _unstacked(y, solve(_stacked(y)))


def _stacked(x: Unknowns) -> Modes:
    return namespace(x).concatenate([x.modes, level_spectrum(x.level, x.modes)[None]])


def _unstacked(x: Unknowns, modes: Modes) -> Unknowns:
    return x._replace(modes=modes[:-1], level=modes[-1, :, 0])


def _bordered(matrices: Array) -> Array:
    """With a row and a column of zeros for the level."""
    xp = namespace(matrices)
    matrices = xp.concatenate([matrices, 0 * matrices[:1]])
    return xp.concatenate([matrices, 0 * matrices[:, :1]], 1)


def _free(layout: Layout) -> Bool[Array, "R+1 R+1 1"]:
    """False in the row and column of a level that is held."""
    free = (np.arange(sum(layout.ranks) + 1) < sum(layout.ranks)) | layout.free_level
    return (free[:, None] & free)[..., None]


def _solver(matrices: Array, damping: float) -> Callable[[Modes], Modes]:
    inverse = positive_inverse(matrices, damping)
    return lambda g: _by_wavenumber(inverse, g)


def _gram(travel: Travel, x: Unknowns) -> Complex[Array, "R+1 R+1 K"]:
    """The normal equations of each wavenumber, as they would be without weights or open ends."""
    xp, shape = travel.xp, travel.domain.spectrum_shape
    size = shape[-1] + math.prod(shape[:-1]) * max(travel.layout.ranks) ** 2
    gram = travel.scan(lambda t, *own: (None, t.gram(own[-1])), x.amplitudes, size=size)[1]
    sums = xp.append(x.amplitudes.sum(0), len(x.amplitudes)).astype(gram.dtype)
    border = level_spectrum(sums, gram)
    return xp.concatenate([xp.concatenate([gram, border[:-1, None].conj()], 1), border[None]])


def _by_wavenumber(matrices: Complex[Array, "R R K"], modes: Modes) -> Modes:
    if type(modes) is np.ndarray and matrices.size > _LARGE:
        return np.einsum("rsk,sck->rck", matrices, modes)  # It needs no array of all the products.
    return (matrices[:, :, None] * modes).sum(1)


def _conjugate_gradients(
    descent: Callable[[Modes, Array], Modes],
    precondition: Callable[[Modes], Modes],
    start: Modes,
    steps: int,
) -> Modes:
    """`descent(u, 1)` is b − A u and `descent(u, 0)` is −A u. Step 0 only finds the residual."""
    xp = namespace(start)

    def dot(u: Modes, v: Modes) -> Array:
        return xp.vdot(u, v).real

    def step(index: Array, state: tuple) -> tuple:
        modes, residual, direction, size = state
        first = index == 0
        change = descent(direction, xp.asarray(first, size.dtype))
        length = xp.where(first, 1, divide(size, -dot(direction, change)))
        residual = residual + length * change
        steepest = precondition(residual)
        new_size = dot(residual, steepest)
        modes = modes + length * direction
        return modes, residual, steepest + divide(new_size, size) * direction, new_size

    zero = xp.zeros_like(start)
    return repeat(xp, steps + 1, step, (zero, zero, start, xp.zeros((), start.real.dtype)))[0]
