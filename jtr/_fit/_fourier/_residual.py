"""What a fit leaves of the data, and the best further mode for it."""

import numpy as np
from jaxtyping import Complex, Float, Inexact

from jtr._core.backend import (
    Array,
    compiled_for_jax,
    divide,
    everywhere,
    power_of,
    repeat,
    squared_norm,
)
from jtr._fit._fourier._problem import Layout, Problem, Unknowns
from jtr._fit._fourier._travel import Travel

_POWER_STEPS = 3  # The solver does the rest.


@compiled_for_jax
def misfits(problem: Problem, layout: Layout, x: Unknowns) -> Float[Array, " C"]:
    """Of each field."""

    def block(travel: Travel, data: Array, weights: Array | None, amplitudes: Array) -> tuple:
        squares = power_of(data - problem.seen(travel.model(amplitudes, x.modes, x.level)))
        squares = squares if weights is None else weights * squares
        return None, squares.reshape(*squares.shape[:2], -1).sum((0, 2))

    return everywhere(Travel(problem, layout, x.shifts).scan(block, x.amplitudes)[1], problem.data)


@compiled_for_jax
def residual_spectra(problem: Problem, layout: Layout, x: Unknowns) -> Complex[Array, "M C K"]:
    """Of weights · (data − model)."""

    def block(travel: Travel, data: Array, weights: Array | None, amplitudes: Array) -> tuple:
        model = problem.seen(travel.model(amplitudes, x.modes, x.level))
        return problem.spectra(data - model, weights), None

    return Travel(problem, layout, x.shifts).scan(block, x.amplitudes)[0]


@compiled_for_jax
def leading_mode(
    problem: Problem, spectra: Complex[Array, "M C K"], path: Float[Array, "M D"]
) -> tuple[Complex[Array, "1 C K"], Inexact[Array, "M 1"]]:
    """A mode of norm 1 that travels along `path`, and its amplitudes, by power iteration."""
    xp, count = problem.xp, len(spectra)
    layout = Layout((1,), np.zeros(1, bool), False)
    travel = Travel(problem._replace(data=spectra, weights=None), layout, path[:, None])

    def step(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        mode = travel.scan(lambda t, data, _, a: (None, t.onto_modes(a, data)), state[1])[1][:1]
        mode = mode * divide(1, xp.sqrt(squared_norm(mode)))
        return mode, travel.scan(lambda t, data, _: (t.onto_amplitudes(mode, data), None))[0]

    # Any fixed start with some of every temporal frequency will do.
    start = 1 + np.cos(np.arange(count) ** 2 * np.pi / count)[:, None]
    start = start.astype(path.dtype if problem.domain.real else spectra.dtype)
    state = xp.zeros((1, *spectra.shape[1:]), spectra.dtype), xp.asarray(start)
    return everywhere(repeat(xp, _POWER_STEPS + 1, step, state), spectra)
