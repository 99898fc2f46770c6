"""A Gauss-Newton step in the amplitudes and shifts, for given modes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jtr._core.linalg import positive_inverse
from jtr._core.numerics import abs2, divide, epsilon
from jtr._frames._joint._jacobian import inner_products
from jtr._frames._joint._problem import Layout, Problem, Unknowns, feature_length

_DAMPING = 0.05  # keeps a step within about two feature lengths, however weak the frame
_BEND = 0.1  # the second difference of a path, in feature lengths, that counts as a jump
_CG_STEPS = 20


class SnapshotStep(NamedTuple):
    amplitudes: Inexact[Array, "M R"]
    shifts: Float[Array, "M F D"]
    stiffness: Float[Array, "M F D"]  # the misfit's curvature in each shift
    misfit: Float[Array, ""]  # before the step
    frame_energy: Float[Array, ""]  # Σ_f ‖frame f‖², before the step


def roughness(problem: Problem, layout: Layout, shifts: Array) -> tuple[Array, Array]:
    """The mean of log(1 + (bend/scale)²), and its weights on the squared bends.

    It grows so slowly that a path may jump where the data ask for it.
    """
    scale2 = (_BEND * problem.length) ** 2
    bends2 = (_bends(shifts) ** 2).sum(-1)
    share = layout.moving.astype(shifts.dtype) / len(shifts)
    return (share * jnp.log1p(bends2 / scale2)).sum(), share / (scale2 + bends2)


def frame_overlaps(problem: Problem, layout: Layout, modes: Array) -> Inexact[Array, "R R"]:
    """The inner products of the modes that share a frame."""
    flat = modes.reshape(len(modes), -1)
    return layout.same_frame() * problem.domain.coefficient(jnp.conj(flat) @ flat.T)


def snapshot_step(
    problem: Problem, layout: Layout, x: Unknowns, ridge: Array, smoothing: Array, move: bool
) -> SnapshotStep:
    """The step for the misfit + `ridge` · frame energy + `smoothing` · roughness."""
    rank, (count, frames, dimensions) = len(x.modes), x.shifts.shape
    products = inner_products(problem, layout, x, move)
    misfits = products[:, -1, -1].real
    overlap = frame_overlaps(problem, layout, x.modes)
    pull = (overlap * x.amplitudes[:, None]).sum(-1)
    frame_energy = (jnp.conj(x.amplitudes) * pull).real.sum()

    # Solve for the amplitudes' step, and for how it changes with the shifts' step.
    inverse = positive_inverse(products[:, :rank, :rank] + ridge * overlap)
    solved = inverse @ products[:, :rank, rank:].at[:, :, -1].add(-ridge * pull)
    if not move:
        none = jnp.zeros_like(x.shifts)
        return SnapshotStep(solved[..., -1], none, none, misfits.sum(), frame_energy)

    reduced = (products[:, rank:-1, rank:] - products[:, rank:-1, :rank] @ solved).real
    power = abs2(x.amplitudes).sum(0)[:, None] * abs2(x.modes).sum(1)
    lengths = feature_length(problem.domain, layout.members.T @ power)
    floor = epsilon(misfits.dtype) / count
    damping = jnp.repeat((_DAMPING * misfits[:, None] + floor) / lengths**2, dimensions, axis=1)
    curvature = reduced[..., :-1] + damping[..., None] * np.eye(frames * dimensions, dtype="f4")
    bend_weights = smoothing * roughness(problem, layout, x.shifts)[1]
    step = _smooth_step(curvature, reduced[..., -1], bend_weights, x.shifts)
    amplitudes = solved[..., -1] - (solved[..., :-1] * step.reshape(count, 1, -1)).sum(-1)
    stiffness = jnp.abs(jnp.diagonal(reduced, axis1=1, axis2=2)).reshape(step.shape)
    return SnapshotStep(amplitudes, step, stiffness, misfits.sum(), frame_energy)


def _bends(shifts: Array) -> Array:
    return shifts[2:] - 2 * shifts[1:-1] + shifts[:-2]


def _smooth_step(curvature: Array, descent: Array, bend_weights: Array, shifts: Array) -> Array:
    """Solve (curvature + BᵀWB) step = descent − BᵀWB shifts, where B takes second differences."""
    count = len(shifts)

    def spread(values: Array, stencil: tuple[int, ...]) -> Array:
        padded = jnp.pad(values, ((2, 2), (0, 0), (0, 0)))
        return sum(
            (c * padded[i : i + count] for i, c in enumerate(stencil)), jnp.zeros_like(shifts)
        )

    def straighten(path: Array) -> Array:
        return spread(bend_weights[..., None] * _bends(path), (1, -2, 1))

    def times(matrices: Array, path: Array) -> Array:
        return (matrices * path.reshape(count, 1, -1)).sum(-1).reshape(path.shape)

    diagonal = spread(bend_weights[..., None], (1, 4, 1)).reshape(count, -1, 1)
    inverse = positive_inverse(curvature + diagonal * np.eye(curvature.shape[-1], dtype="f4"))

    def iterate(_: Array, state: tuple) -> tuple:
        step, residual, direction, size = state
        steepest = times(inverse, residual)
        new_size = (residual * steepest).sum()
        direction = steepest + divide(new_size, size) * direction
        change = times(curvature, direction) + straighten(direction)
        length = divide(new_size, (direction * change).sum())
        return step + length * direction, residual - length * change, direction, new_size

    zero = jnp.zeros_like(shifts)
    state = zero, descent.reshape(shifts.shape) - straighten(shifts), zero, zero[0, 0, 0]
    return jax.lax.fori_loop(0, _CG_STEPS, iterate, state)[0]
