"""A Gauss-Newton step in the amplitudes and shifts, for given modes."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jtr._core.linalg import positive_inverse
from jtr._core.numerics import abs2, epsilon
from jtr._fit._fourier._jacobian import inner_products
from jtr._fit._fourier._paths import Roughness
from jtr._fit._fourier._problem import Layout, Problem, Unknowns, feature_length

_DAMPING = 0.05  # keeps a step within about two feature lengths, however weak the frame


class SnapshotStep(NamedTuple):
    amplitudes: Inexact[Array, "M R"]
    shifts: Float[Array, "M F D"]
    stiffness: Float[Array, "M F D"]  # the misfit's curvature in each shift
    misfit: Float[Array, ""]  # before the step
    frame_energy: Float[Array, ""]  # Σ_f ‖frame f‖², before the step


def frame_overlaps(problem: Problem, layout: Layout, modes: Array) -> Inexact[Array, "R R"]:
    """The inner products of the modes that share a frame."""
    flat = modes.reshape(len(modes), -1)
    return layout.same_frame() * problem.domain.coefficient(jnp.conj(flat) @ flat.T)


def snapshot_step(
    problem: Problem,
    layout: Layout,
    x: Unknowns,
    ridge: Array,
    roughness: Roughness | None,
    misfit: Array,
) -> SnapshotStep:
    """The step for the true misfit + `misfit` · (`ridge` · frame energy + roughness).

    Without a `roughness`, the shifts are held fixed.
    """
    ridge = ridge * misfit
    rank, (count, frames, dimensions) = len(x.modes), x.shifts.shape
    products = inner_products(problem, layout, x, roughness is not None)
    misfits = products[:, -1, -1].real
    overlap = frame_overlaps(problem, layout, x.modes)
    pull = (overlap * x.amplitudes[:, None]).sum(-1)
    frame_energy = (jnp.conj(x.amplitudes) * pull).real.sum()

    # Solve for the amplitudes' step, and for how it changes with the shifts' step.
    inverse = positive_inverse(products[:, :rank, :rank] + ridge * overlap)
    solved = inverse @ products[:, :rank, rank:].at[:, :, -1].add(-ridge * pull)
    if roughness is None:
        none = jnp.zeros_like(x.shifts)
        return SnapshotStep(solved[..., -1], none, none, misfits.sum(), frame_energy)

    reduced = (products[:, rank:-1, rank:] - products[:, rank:-1, :rank] @ solved).real
    power = abs2(x.amplitudes).sum(0)[:, None] * abs2(x.modes).sum(1)
    lengths = feature_length(problem.domain, layout.members.T @ power)
    floor = epsilon(misfits.dtype) / count
    damping = jnp.repeat((_DAMPING * misfits[:, None] + floor) / lengths**2, dimensions, axis=1)
    curvature = reduced[..., :-1] + damping[..., None] * np.eye(frames * dimensions, dtype="f4")
    step = roughness.step(x.shifts, curvature, reduced[..., -1], misfit)
    amplitudes = solved[..., -1] - (solved[..., :-1] * step.reshape(count, 1, -1)).sum(-1)
    stiffness = jnp.abs(jnp.diagonal(reduced, axis1=1, axis2=2)).reshape(step.shape)
    return SnapshotStep(amplitudes, step, stiffness, misfits.sum(), frame_energy)
