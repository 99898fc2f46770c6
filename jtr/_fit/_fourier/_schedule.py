"""From paths and ranks to a converged fit, with no choices made in Python."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jtr._fit._fourier._paths import SMOOTHING
from jtr._fit._fourier._problem import Layout, Problem, Unknowns, without_long_waves
from jtr._fit._fourier._solver import Effort, least_misfit, solve
from jtr._fit._fourier._travel import Travel

_POWER_STEPS = 2


class _Stage(NamedTuple):
    sweeps: int
    progress: float
    held: bool = False
    short_waves: bool = False


_HELD = _Stage(10, 0.01, held=True)  # paths would stray after the first guess's amplitudes
_UNTANGLE = _Stage(30, 0.05), _Stage(40, 0.01, short_waves=True)
_CONVERGE = _Stage(500, 1e-12)


def converged(
    problem: Problem,
    layout: Layout,
    shifts: Float[Array, "M F D"],
    goal: Float[Array, ""],
    ranks: tuple[int, ...],
    move: bool,
) -> Unknowns:
    """Run the stages through one compiled solver, until the misfit is at most `goal`."""
    untangle = len(ranks) > 1 and problem.weights is None
    stages = (_HELD,) * move + _UNTANGLE * untangle + (_CONVERGE,)
    sweeps, progress, held, short_waves = map(jnp.asarray, zip(*stages, strict=True))

    def run(state: tuple) -> tuple:
        index, x, misfit, _ = state
        own = problem
        if untangle:
            own = jax.lax.cond(short_waves[index], without_long_waves, lambda p: p, problem)
        effort = Effort(sweeps[index], progress[index], SMOOTHING, goal, misfit)
        found = solve(own, layout._replace(moving=layout.moving & ~held[index]), x, effort, move)
        reached = found.misfit <= jnp.maximum(goal, least_misfit(shifts.dtype))
        done = (reached & ~short_waves[index]) | (index == len(stages) - 1)
        return index + 1, found.unknowns, found.misfit, done

    start = 0, _first_guess(problem, layout, shifts, ranks), jnp.asarray(0.1, shifts.dtype), False
    return jax.lax.while_loop(lambda state: jnp.logical_not(state[-1]), run, start)[1]


def frame_slices(ranks: tuple[int, ...]) -> list[slice]:
    """Where each frame's modes lie among all."""
    return list(itertools.starmap(slice, itertools.pairwise([0, *itertools.accumulate(ranks)])))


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
        bases = [jnp.linalg.qr(found[:, own])[0] for own in frame_slices(ranks)]
        return x._replace(amplitudes=jnp.concatenate(bases, axis=1))

    noise = np.random.default_rng(0).standard_normal((count, sum(ranks))).astype(kind)
    modes = jnp.zeros((sum(ranks), *problem.shape[1:]), jnp.result_type(kind, jnp.complex64))
    start = Unknowns(modes[0, :, 0], modes, jnp.asarray(noise), shifts)
    return jax.lax.fori_loop(0, _POWER_STEPS, power_step, start)
