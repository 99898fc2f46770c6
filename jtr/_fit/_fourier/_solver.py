"""The joint solver: alternating steps in the modes and the snapshots, with Anderson mixing."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jtr._core.columns import replicated
from jtr._core.linalg import positive_inverse
from jtr._core.numerics import abs2, epsilon
from jtr._fit._fourier._mode_step import best_modes
from jtr._fit._fourier._paths import Roughness
from jtr._fit._fourier._problem import Layout, Problem, Unknowns
from jtr._fit._fourier._snapshot_step import snapshot_step

_RIDGE = 0.02
_HISTORY = 8
_PATIENCE = 4


class Effort(NamedTuple):
    sweeps: Int[ArrayLike, ""]  # the most to run
    progress: Float[ArrayLike, ""]  # stop when several sweeps each lower the score by less
    smoothing: Float[ArrayLike, ""]  # the weight of the paths' roughness in the score
    goal: Float[ArrayLike, ""]  # stop at this misfit, the squared relative error
    expected: Float[ArrayLike, ""]  # about the misfit of the start
    straight: Bool[ArrayLike, ""] = False  # whether the paths may change only by lines


class Solution(NamedTuple):
    """The score is log(misfit) + ridge · frame energy + roughness.

    Both penalties thus fade with the misfit, and leave an exact fit exact. The first keeps frames
    from growing large parts that cancel; the second carries paths through stretches without energy.
    """

    unknowns: Unknowns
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


def least_misfit(dtype: np.dtype) -> float:
    """The squared relative error below which a fit counts as exact."""
    return max(16 * epsilon(dtype), 1e-13) ** 2


def ridge_weight(problem: Problem, layout: Layout) -> Any:
    """One frame alone that is seen everywhere needs none, and then its fit is exactly an SVD."""
    return _RIDGE * ((layout.frames > 1) | layout.free_level | (problem.weights is not None))


@eqx.filter_jit
def solve(
    problem: Problem, layout: Layout, start: Unknowns, effort: Effort, move: bool
) -> Solution:
    """Improve `start`. With `move` false, no code for the shifts is compiled."""
    dtype = start.shifts.dtype
    floor, ridge = least_misfit(dtype), jnp.asarray(ridge_weight(problem, layout), dtype)
    roughness = Roughness(problem, layout, effort.smoothing, effort.straight) if move else None
    # Without weights the level and modes follow from the rest, and take no part in the mixing.
    mixed = slice(0 if problem.weights is not None else 2, 4 if move else 3)

    def flatten(x: tuple) -> Array:
        parts = [(v.real, v.imag) if jnp.iscomplexobj(v) else (v,) for v in x[mixed]]
        return jnp.concatenate([part.ravel() for pair in parts for part in pair])

    def unflatten(vector: Array) -> Unknowns:
        values, at = list(start), 0
        for index in range(4)[mixed]:
            like = values[index]
            size = like.size * (1 + jnp.iscomplexobj(like))
            part, at = vector[at : at + size].reshape(-1, *like.shape), at + size
            values[index] = jax.lax.complex(*part) if jnp.iscomplexobj(like) else part[0]
        return Unknowns(*values)

    def sweep(state: _State) -> _State:
        best, x = state.best, unflatten(state.trial)
        misfit = jnp.where(best.sweeps == 0, effort.expected, best.misfit).astype(dtype)
        x = best_modes(problem, layout, x, ridge * misfit)
        found = snapshot_step(problem, layout, x, ridge, roughness, misfit)
        score = jnp.log(found.misfit + floor) + ridge * found.frame_energy
        rough = jnp.zeros_like(score) if roughness is None else roughness(x.shifts)
        score = score + rough
        target = flatten((*x[:2], x.amplitudes + found.amplitudes, x.shifts + found.shifts))
        step = target - state.trial

        def like(weights: Array, value: Array) -> Array:
            return jnp.broadcast_to(
                weights * (1 + 1j if jnp.iscomplexobj(value) else 1), value.shape
            )

        metric = flatten(
            (
                like(jnp.asarray(len(x.amplitudes), dtype), x.level),
                like(abs2(x.amplitudes).sum(0)[:, None, None], x.modes),
                like(abs2(x.modes).sum((1, 2)), x.amplitudes),
                found.stiffness,
            )
        )
        accepted = (score < best.score) | (best.sweeps == 0)
        remembered = (best.sweeps > 0) & accepted

        def remember(history: Array, change: Array) -> Array:
            pushed = jnp.concatenate([change[None], history[:-1]])
            return jnp.where(remembered, pushed, jnp.where(state.failures > 0, 0, history))

        changes = (
            remember(state.step_changes, step - state.step),
            remember(state.target_changes, target - state.origin - state.step),
        )
        new = Solution(x, found.misfit, score, rough, best.sweeps), state.trial, step, metric
        kept, origin, step, metric = jax.tree.map(
            lambda a, b: jnp.where(accepted, a, b), new, (best, *state[2:5])
        )
        failures = jnp.where(accepted, 0, state.failures + 1)
        retreat = (0.3 ** (failures - 1)).astype(dtype)
        trial = origin + jnp.where(accepted, _mix(step, metric, *changes), retreat * step)
        slow = jnp.where(best.score - score > effort.progress, 0, state.slow + 1)
        kept = kept._replace(sweeps=best.sweeps + 1)
        return _State(kept, trial, origin, step, metric, *changes, failures, slow)

    def unfinished(state: _State) -> Bool[Array, ""]:
        best = state.best
        going = (state.slow < _PATIENCE) & (best.misfit > jnp.maximum(floor, effort.goal))
        return (best.sweeps == 0) | (going & (best.sweeps < effort.sweeps))

    vector, zero, infinite = flatten(start), jnp.zeros((), int), jnp.full((), jnp.inf, dtype)
    history = jnp.zeros((_HISTORY, len(vector)), dtype)
    first = Solution(start, infinite, infinite, infinite, zero)
    state = _State(first, vector, vector, vector, vector, history, history, zero, zero)
    return replicated(jax.lax.while_loop(unfinished, sweep, state).best, problem.data)


def _mix(step: Array, metric: Array, step_changes: Array, target_changes: Array) -> Array:
    """Anderson's step: the one that the last few would combine to a fixed point."""
    weighted = step_changes * metric
    inverse = positive_inverse(weighted @ step_changes.T, damping=1e-8)
    correction = -(inverse @ (weighted @ step)) @ target_changes
    # Near a saddle the fixed point lies uphill, and the way down is to leave it.
    downhill = ((step + correction) * metric * step).sum() > 0
    return step + jnp.where(downhill, correction, -correction)
