"""From paths and ranks to a converged fit, with no choices made in Python."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jtr._core.backend import Array, repeat, select, while_loop
from jtr._fit._fourier._problem import Layout, Problem, Unknowns, without_long_waves
from jtr._fit._fourier._solver import Effort, solve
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
    move: bool,
) -> Unknowns:
    """Run the stages through one solver, until the misfit is at most `goal`."""
    xp, untangle = problem.xp, len(layout.ranks) > 1 and problem.spectral
    stages = (_HELD,) * move + _UNTANGLE * untangle + (_CONVERGE,)
    sweeps, progress, held, short_waves = map(xp.asarray, zip(*stages, strict=True))

    def run(state: tuple) -> tuple:
        index, x, misfit, _ = state
        own = problem
        if untangle:
            data = select(short_waves[index], without_long_waves(problem).data, problem.data)
            own = problem._replace(data=data)
        effort = Effort(sweeps[index], progress[index], goal, misfit)
        found = solve(own, layout._replace(moving=layout.moving & ~held[index]), x, effort, move)
        reached = found.misfit <= xp.maximum(goal, problem.floor)
        done = (reached & ~short_waves[index]) | (index == len(stages) - 1)
        return index + 1, found.unknowns, found.misfit, done

    start = 0, _first_guess(Travel(problem, layout, shifts)), xp.asarray(0.1, shifts.dtype), False
    return while_loop(xp, lambda state: xp.logical_not(state[-1]), run, start)[1]


def _first_guess(travel: Travel) -> Unknowns:
    """About the leading singular vectors of the data reversed along each path."""
    problem, shifts, xp, rank = travel.problem, travel.shifts, travel.xp, sum(travel.layout.ranks)
    kind = shifts.dtype if problem.domain.real else problem.data.dtype

    def power_step(_: Array, x: Unknowns) -> Unknowns:
        def to_modes(travel: Travel, data: Array, weights: Array | None, a: Array) -> tuple:
            return None, travel.onto_modes(a, problem.spectra(data, weights))[:-1]

        def to_amplitudes(travel: Travel, data: Array, weights: Array | None) -> tuple:
            return travel.onto_amplitudes(modes, problem.spectra(data, weights)), None

        modes = travel.scan(to_modes, x.amplitudes)[1]
        found = travel.scan(to_amplitudes)[0]
        bases = [xp.linalg.qr(found[:, own])[0] for own in travel.slices]
        return x._replace(amplitudes=xp.concatenate(bases, axis=1))

    noise = np.random.default_rng(0).standard_normal((len(shifts), rank)).astype(kind)
    modes = xp.zeros((rank, *problem.shape[1:]), np.result_type(kind, np.complex64))
    return repeat(
        xp, _POWER_STEPS, power_step, Unknowns(modes[0, :, 0], modes, xp.asarray(noise), shifts)
    )
