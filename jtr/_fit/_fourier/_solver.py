"""The joint solver: alternating steps in the modes and the snapshots, with Anderson mixing."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jtr._core.backend import (
    Array,
    as_complex,
    as_reals,
    compiled_for_jax,
    divide,
    everywhere,
    namespace,
    power_of,
    select,
    while_loop,
)
from jtr._fit._fourier._coupling import Coupling
from jtr._fit._fourier._mode_step import best_modes
from jtr._fit._fourier._paths import Roughness
from jtr._fit._fourier._problem import Layout, Problem, Unknowns
from jtr._fit._fourier._snapshot_step import SecondOrder, snapshot_step
from jtr._fit._fourier._travel import Travel

_RIDGE = 0.02  # Frames may have 50 times the energy of the data for each factor e in the misfit.
_HISTORY = 8  # steps that Anderson mixing combines
_REMEMBERED = 2**22  # numbers in those steps, unless that leaves fewer than two


class Effort(NamedTuple):
    sweeps: Int[Array, ""]  # the most to run
    progress: Float[Array, ""]  # stop when several sweeps each lower the score by less
    goal: Float[Array, ""]  # stop at this misfit, the squared relative error
    expected: Float[Array, ""]  # about the misfit of the start
    patience: int = 4  # how many slow sweeps in a row end it


class Solution(NamedTuple):
    """The score is log(misfit) + ridge · frame energy + roughness.

    Both penalties thus fade with the misfit, and leave an exact fit exact. The first keeps frames
    from growing large parts that cancel; the second carries paths through stretches without energy.
    """

    unknowns: Unknowns
    ahead: Unknowns  # one step further, where the score is not known but likely to be lower
    misfit: Float[Array, ""]
    score: Float[Array, ""]
    roughness: Float[Array, ""]
    sweeps: Int[Array, ""]


class _State(NamedTuple):
    best: Solution
    trial: Float[Array, " n"]
    origin: Float[Array, " n"]  # the best point, and the plain step from it
    step: Float[Array, " n"]
    metric: Float[Array, " n"]
    step_changes: Float[Array, "history n"]
    target_changes: Float[Array, "history n"]
    failures: Int[Array, ""]  # rejected trials in a row
    slow: Int[Array, ""]  # sweeps since the last real progress
    damping: Float[Array, ""]


def ridge_weight(problem: Problem, layout: Layout) -> Any:
    """One frame alone that is seen everywhere needs none, and then its fit is exactly an SVD."""
    return _RIDGE * (layout.free_level | (len(layout.ranks) > 1 or not problem.spectral))


@compiled_for_jax
def solve(
    problem: Problem,
    layout: Layout,
    start: Unknowns,
    effort: Effort,
    move: bool,
    degree: int | None = None,
    second_order: bool = False,
) -> Solution:
    """Improve `start`. Paths change only if they may `move`, and by polynomials of any `degree`.

    Steps of `second_order` take the place of the mixing, where `_coupling` can afford them.
    """
    xp, dtype = problem.xp, start.shifts.dtype
    floor, ridge = problem.floor, xp.asarray(ridge_weight(problem, layout), dtype)
    roughness = Roughness(problem, layout, degree) if move else None
    coupling = Coupling(problem, layout, roughness) if second_order else None
    # The modes of spectral data follow from the rest, and take no part in the mixing.
    mixed = slice(2 if problem.spectral else 0, 4 if move else 3)

    def flatten(x: tuple) -> Array:
        return xp.concatenate([as_reals(values.ravel()) for values in x[mixed]])

    def unflatten(vector: Array) -> Unknowns:
        values, at = list(start), 0
        for index in range(4)[mixed]:
            like, complex_ = values[index], values[index].dtype.kind == "c"
            part = vector[at : at + like.size * (1 + complex_)]
            values[index] = (as_complex(part) if complex_ else part).reshape(like.shape)
            at += len(part)
        return Unknowns(*values)

    def sweep(state: _State) -> _State:
        best, x = state.best, unflatten(state.trial)
        misfit = xp.where(best.sweeps == 0, effort.expected, best.misfit).astype(dtype)
        travel = Travel(problem, layout, x.shifts)
        x, matrices = best_modes(travel, x, ridge * misfit)
        second = SecondOrder(coupling, matrices, state.damping) if coupling else None
        del matrices
        found = snapshot_step(travel, x, ridge, roughness, misfit, second)
        score = xp.log(found.misfit + floor) + ridge * found.frame_energy
        rough = xp.zeros_like(score) if roughness is None else roughness(x.shifts)
        score = score + rough
        ahead = Unknowns(*x[:2], x.amplitudes + found.amplitudes, x.shifts + found.shifts)
        accepted = (score < best.score) | (best.sweeps == 0)
        kept = select(accepted, Solution(x, ahead, found.misfit, score, rough, best.sweeps), best)
        slow = xp.where(best.score - score > effort.progress, 0, state.slow + 1)
        state = state._replace(best=kept._replace(sweeps=best.sweeps + 1), slow=slow)
        if xp is np and not unfinished(state):
            return state
        target = flatten(ahead)
        step = target - state.trial

        weights = (
            xp.asarray(len(x.amplitudes), dtype),
            power_of(x.amplitudes).sum(0)[:, None, None],
            power_of(x.modes).sum((1, 2)),
            found.stiffness,
        )
        metric = xp.concatenate(
            [
                xp.broadcast_to(w, like.shape).ravel().repeat(1 + (like.dtype.kind == "c"))
                for w, like in zip(weights[mixed], x[mixed], strict=True)
            ]
        )
        remembered = (best.sweeps > 0) & accepted

        def remember(history: Array, change: Array) -> Array:
            pushed = xp.concatenate([change[None], history[:-1]])
            return select(remembered, pushed, history * (state.failures == 0))

        changes = (
            remember(state.step_changes, step - state.step),
            remember(state.target_changes, target - state.origin - state.step),
        )
        origin, step, metric = select(accepted, (state.trial, step, metric), state[2:5])
        failures = xp.where(accepted, 0, state.failures + 1)
        damping = state.damping
        if coupling:
            damping = max(damping / 4, 1e-8) if accepted else min(max(16 * damping, 1e-5), 1)
            trial = origin + 0.3**failures * step
        else:
            retreat = (0.3 ** (failures - 1)).astype(dtype)
            trial = origin + select(accepted, _mix(step, metric, *changes), retreat * step)
        return _State(state.best, trial, origin, step, metric, *changes, failures, slow, damping)

    def unfinished(state: _State) -> Any:
        best = state.best
        going = (state.slow < effort.patience) & (best.misfit > xp.maximum(floor, effort.goal))
        return (best.sweeps == 0) | (going & (best.sweeps < effort.sweeps))

    vector, zero, infinite = flatten(start), xp.zeros((), int), xp.asarray(math.inf, dtype)
    history = min(_HISTORY, effort.sweeps - 1) if xp is np else _HISTORY
    history = min(history, max(_REMEMBERED // len(vector), 2))
    changes = xp.zeros((max(history, 1), len(vector)), dtype)
    first = Solution(start, start, infinite, infinite, infinite, zero)
    state = _State(
        first, vector, vector, vector, vector, changes, changes, zero, zero, xp.asarray(1e-2, dtype)
    )
    return everywhere(while_loop(xp, unfinished, sweep, state).best, problem.data)


@compiled_for_jax
def modes_for(problem: Problem, layout: Layout, x: Unknowns, misfit: Any, steps: int) -> Unknowns:
    """With the amplitudes and shifts held."""
    ridge = problem.xp.asarray(ridge_weight(problem, layout) * misfit, x.shifts.dtype)
    found = best_modes(Travel(problem, layout, x.shifts), x, ridge, steps)[0]
    return everywhere(found, problem.data)


def best_states(problem: Problem, layout: Layout, x: Unknowns, misfit: Any) -> Unknowns:
    """With the modes held, from amplitudes and shifts that are nearly right."""
    ridge, roughness = ridge_weight(problem, layout), Roughness(problem, layout)
    for _ in range(3):
        step = snapshot_step(Travel(problem, layout, x.shifts), x, ridge, roughness, misfit)
        x = x._replace(amplitudes=x.amplitudes + step.amplitudes, shifts=x.shifts + step.shifts)
    return x


def _mix(step: Array, metric: Array, step_changes: Array, target_changes: Array) -> Array:
    """Anderson's step: the one that the last few would combine to a fixed point."""
    xp, weighted = namespace(step), step_changes * metric
    gram = weighted @ step_changes.T
    scale = divide(1, xp.sqrt(xp.diag(gram)))
    damping = max(1e-8, 30 * float(np.finfo(gram.dtype).eps)) * np.eye(len(gram), dtype=gram.dtype)
    shares = xp.linalg.solve(gram * scale * scale[:, None] + damping, scale * (weighted @ step))
    correction = -(scale * shares) @ target_changes
    # Near a saddle the fixed point lies uphill, and the way down is to leave it.
    downhill = ((step + correction) * metric) @ step > 0
    return step + select(downhill, correction, -correction)
