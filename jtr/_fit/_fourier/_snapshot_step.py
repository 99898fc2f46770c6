"""A Gauss-Newton step in the amplitudes and shifts, for given modes."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Inexact

from jtr._core.backend import Array, as_reals, positive_solve, power_of
from jtr._core.numerics import epsilon
from jtr._fit._fourier._coupling import Coupling
from jtr._fit._fourier._paths import Roughness
from jtr._fit._fourier._problem import Layout, Problem, Unknowns, feature_length
from jtr._fit._fourier._travel import Travel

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
    return layout.same_frame * problem.domain.coefficient(flat.conj() @ flat.T)


class SecondOrder(NamedTuple):
    coupling: Coupling
    matrices: Array  # the normal equations of the modes
    damping: float


def snapshot_step(
    travel: Travel,
    x: Unknowns,
    ridge: Array,
    roughness: Roughness | None,
    misfit: Array,
    second_order: SecondOrder | None = None,
) -> SnapshotStep:
    """The step for the true misfit + `misfit` · (`ridge` · frame energy + roughness).

    Without a `roughness`, the shifts are held fixed.
    """
    problem, layout, xp, ridge = travel.problem, travel.layout, travel.xp, ridge * misfit
    rank, (count, _, dimensions) = len(x.modes), x.shifts.shape
    coupling = second_order.coupling if second_order else None
    products, sums = _inner_products(travel, x, roughness is not None, coupling)
    misfits, size = products[:, -1, -1].real, products.shape[1] - 1
    overlap = frame_overlaps(problem, layout, x.modes)
    pull = x.amplitudes @ overlap.T
    frame_energy = xp.vdot(x.amplitudes, pull).real
    embedding = np.eye(rank, size, dtype=misfits.dtype)
    curvature = products[:, :-1, :-1] + embedding.T @ (ridge * overlap) @ embedding
    descent, weights = products[:, :-1, -1] - ridge * pull @ embedding, None
    if roughness is not None:
        power = power_of(x.amplitudes).sum(0)[:, None] * power_of(x.modes).sum(1)
        lengths = feature_length(problem.domain, layout.members.T.astype(power.dtype) @ power)
        floor = epsilon(misfits.dtype) / count
        damping = ((_DAMPING * misfits[:, None] + floor) / lengths**2).repeat(dimensions, axis=1)
        weights, straightening = roughness.linearised(x.shifts, misfit)
        embedding = np.eye(size, dtype=misfits.dtype)[rank:]
        free = xp.append(np.ones(rank, bool), xp.repeat(layout.moving, dimensions))
        curvature = curvature * (free[:, None] & free)
        curvature = curvature + (damping @ embedding)[..., None] * np.eye(size, dtype="f4")
        descent = (descent - straightening @ embedding) * free

    # Solve for the amplitudes' step, and for how it changes with the shifts' step.
    right = xp.concatenate([curvature[:, :, rank:], descent[..., None]], 2)
    solved = positive_solve(curvature[:, :rank, :rank], right[:, :rank])
    amplitudes, shifts = solved[..., -1], xp.zeros_like(x.shifts)
    stiffness = shifts
    if roughness is not None:
        reduced = (right[:, rank:] - curvature[:, rank:, :rank] @ solved).real
        shifts = roughness.step(weights, reduced[..., :-1], reduced[..., -1])
        amplitudes = amplitudes - (solved[..., :-1] @ shifts.reshape(count, -1, 1))[..., 0]
        stiffness = abs(xp.diagonal(reduced, axis1=1, axis2=2)).reshape(shifts.shape)
    if second_order:
        change = second_order.coupling.correction(
            sums, second_order.matrices, curvature, descent, weights, ridge, second_order.damping
        )
        amplitudes = amplitudes + change[:, :rank]
        if roughness is not None:
            shifts = shifts + change[:, rank:].real.reshape(shifts.shape)
    return SnapshotStep(amplitudes, shifts, stiffness, misfits.sum(), frame_energy)


def _inner_products(
    travel: Travel, x: Unknowns, move: bool, coupling: Coupling | None
) -> tuple[Inexact[Array, "M n+1 n+1"], Any]:
    """For each snapshot, those of the model's derivatives and, last, the residual.

    The derivatives are in the R amplitudes and, if the paths `move`, in the F·D shifts.
    """
    problem, domain, xp = travel.problem, travel.domain, travel.xp
    slopes = domain.slopes[: domain.dimensions * move].astype(x.modes.dtype)
    owners = travel.layout.members.argmax(1)
    depth = len(owners) + len(travel.slices) * len(slopes) + 1

    def block(
        travel: Travel, data: Array, weights: Array | None, amplitudes: Array, weighted: Any
    ) -> tuple:
        parts = travel.parts(amplitudes, x.modes)
        terms = [(travel.multipliers[f], x.modes[r]) for r, f in enumerate(owners)]
        terms += [(part, slope) for part in parts for slope in slopes]
        residual = data - problem.seen(travel.total(parts, x.level))
        if xp is np:
            vectors = np.empty((depth, *data.shape), data.dtype)
            for vector, term in zip(vectors, terms, strict=False):
                if problem.spectral:
                    np.multiply(*term, out=vector)
                else:
                    vector[:] = problem.seen(np.multiply(*term))
            vectors[-1] = residual
        else:
            derivatives = problem.seen(xp.stack([a * b for a, b in terms]))
            vectors = xp.concatenate([derivatives, residual[None]])
        sums = coupling and coupling.sums(travel, weighted, vectors[:-1])
        if weights is not None:
            vectors *= xp.sqrt(weights)
        vectors = vectors.reshape(depth, len(data), -1)
        vectors = (as_reals(vectors) if domain.real else vectors).swapaxes(0, 1)
        return (vectors if domain.real else vectors.conj()) @ vectors.mT, sums

    weighted = coupling and coupling.weighted(x.amplitudes)
    return travel.scan(block, x.amplitudes, weighted, depth=2 * depth)
