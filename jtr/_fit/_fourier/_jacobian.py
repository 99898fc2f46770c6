"""For each snapshot, the inner products of the residual and the model's derivatives.

The derivatives are those in the R amplitudes and, if the paths move, in the F·D shifts. With the
residual last, they give a Hermitian matrix a snapshot, of which the last row is not filled in.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact

from jtr._core.numerics import abs2
from jtr._fit._fourier._problem import Layout, Problem, Unknowns
from jtr._fit._fourier._travel import Travel, dots


def inner_products(
    problem: Problem, layout: Layout, x: Unknowns, move: bool
) -> Inexact[Array, "M n+1 n+1"]:
    k = problem.domain.wavenumbers
    slopes = np.where(np.abs(k) < np.pi * (1 - 1e-9), -1j * k, 0)[: len(k) * move]
    factors = np.concatenate([np.ones_like(k[:1]), slopes]).astype(x.modes.dtype)
    method = _by_wavenumber if problem.weights is None else _by_cell
    return method(problem, layout, x, factors)


def _by_cell(problem: Problem, layout: Layout, x: Unknowns, factors: np.ndarray) -> Array:
    domain, (rank, frames), axes = problem.domain, layout.members.shape, len(factors) - 1
    moving = jnp.repeat(layout.moving, axes)
    used = jnp.concatenate([layout.members.any(1), moving])
    order = jnp.argsort(~used)
    owner = jnp.concatenate([layout.members.argmax(1), np.repeat(np.arange(frames), axes)])
    factor = jnp.asarray(
        np.concatenate([np.zeros(rank, int), np.tile(1 + np.arange(axes), frames)])
    )

    def block(data: Array, weights: Array, amplitudes: Array, shifts: Array) -> tuple:
        travel = Travel(domain, layout, shifts)

        def fill(step: Array, vectors: Array) -> Array:
            i = order[step]
            spectra = travel.part(
                owner[i], jnp.where(i < rank, jnp.arange(rank) == i, amplitudes), x.modes
            )
            values = domain.window(domain.backward(spectra * jnp.asarray(factors)[factor[i]]))
            return vectors.at[:, i].set((jnp.sqrt(weights) * values).reshape(len(data), -1))

        misfit = problem.misfit(data, weights, travel.model(amplitudes, x.modes, x.level))
        vectors = jnp.pad(misfit.reshape(len(data), 1, -1), ((0, 0), (len(used), 0), (0, 0)))
        vectors = jax.lax.fori_loop(0, used.sum(), fill, vectors)
        return jnp.einsum("mrn,msn->mrs", jnp.conj(vectors), vectors), None

    return problem.scan(block, x.amplitudes, x.shifts, depth=frames + len(used) // 2)[0]


def _by_wavenumber(problem: Problem, layout: Layout, x: Unknowns, factors: np.ndarray) -> Array:
    """Within a frame the products do not depend on the shift; between two, on their difference.

    That neglects what a shift takes from the highest wavenumber, which only shortens the step.
    """
    domain, (rank, frames), kinds = problem.domain, layout.members.shape, len(factors)
    r, s = np.triu_indices(rank, 1)
    moments = np.conj(factors)[:, None] * factors
    crossed = (jnp.conj(x.modes[r]) * x.modes[s]).sum(1)
    table = (moments[:, :, None] * crossed).reshape(-1, crossed.shape[-1])
    vectors = (factors[:, None, None] * x.modes).reshape(kinds * rank, -1)
    within = dots(domain, jnp.conj(vectors), vectors) * jnp.tile(layout.same_frame(), (kinds,) * 2)

    def block(data: Array, _: None, amplitudes: Array, shifts: Array) -> tuple:
        travel, count = Travel(domain, layout, shifts), len(data)
        misfit = data - travel.model(amplitudes, x.modes, x.level)

        def between(relative: Array, which: Array) -> Array:
            return dots(domain, relative, table) * jnp.tile(which, kinds**2)

        zero = jnp.zeros((count, len(table)), amplitudes.dtype)
        right = travel.onto_amplitudes(vectors, misfit)
        return (travel.over_pairs(between, zero, 1), right, abs2(misfit).sum((1, 2))), None

    upper, right, misfits = problem.scan(block, x.amplitudes, x.shifts, depth=frames)[0]
    place = np.full((rank, rank), len(r))
    place[r, s] = np.arange(len(r))
    upper = jnp.pad(upper.reshape(len(upper), kinds, kinds, -1), ((0, 0),) * 3 + ((0, 1),))
    upper = upper[..., place].transpose(0, 1, 3, 2, 4).reshape(len(upper), len(vectors), -1)
    gram = within + upper + jnp.conj(upper.mT)
    gram = jnp.concatenate([gram, right[..., None]], -1)
    gram = jnp.pad(gram, ((0, 0), (0, 1), (0, 0))).at[:, -1, -1].set(misfits)
    if kinds == 1:
        return gram

    # A frame's derivative in its shift is its modes' slopes, weighted by their amplitudes.
    weights = x.amplitudes[:, :, None] * (layout.members * layout.moving)

    def combined(matrices: Array) -> Array:
        slopes = matrices[..., rank:-1].reshape(*matrices.shape[:2], kinds - 1, rank)
        by_frame = (slopes[:, :, None] * weights.mT[:, None, :, None]).sum(-1)
        by_frame = by_frame.reshape(*matrices.shape[:2], -1)
        return jnp.concatenate([matrices[..., :rank], by_frame, matrices[..., -1:]], -1)

    return jnp.conj(combined(jnp.conj(combined(gram).mT)).mT)
