"""The best modes for given amplitudes and shifts."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jtr._core.linalg import positive_inverse
from jtr._core.numerics import abs2, divide, epsilon
from jtr._frames._joint._problem import Layout, Problem, Unknowns
from jtr._frames._joint._travel import Travel, product

_CG_STEPS = 3
_CORRECTIONS = 4
_LEAST_COVERAGE = 0.02

Modes = Complex[Array, "R C K"]


def best_modes(problem: Problem, layout: Layout, x: Unknowns, ridge: Float[Array, ""]) -> Modes:
    """Minimise the misfit plus `ridge` times the frames' own energies.

    Without weights each wavenumber is one R×R system. With them, those systems precondition a few
    conjugate-gradient steps from the present modes.
    """
    domain = problem.domain
    gram, second = _normal_equations(problem, layout, x)
    penalty = ridge * layout.same_frame() * gram
    inverse = positive_inverse(gram + penalty, damping=epsilon(gram.dtype) ** 0.75)
    if problem.weights is None:
        # Frames of steady amplitude make wavenumber 0 nearly singular, so correct the solution.
        def correct(_: Array, modes: Modes) -> Modes:
            return modes + _by_wavenumber(inverse, second - _by_wavenumber(gram + penalty, modes))

        return jax.lax.fori_loop(0, _CORRECTIONS, correct, jnp.zeros_like(second))

    # A cell of a mode that few snapshots see needs a longer step than the systems give it.
    coverage = jnp.abs(domain.backward(second))
    peak = coverage.max(domain.axes, keepdims=True)
    whole = abs2(x.amplitudes).sum(0).reshape(-1, *[1] * (coverage.ndim - 1))
    extra = divide(1, jnp.maximum(coverage, _LEAST_COVERAGE * peak)) - divide(1, whole)

    def precondition(g: Modes) -> Modes:
        return _by_wavenumber(inverse, g) + domain.forward(
            jnp.maximum(extra, 0) * domain.backward(g)
        )

    def descent(modes: Modes, with_data: Array) -> Modes:
        def block(data: Array, weights: Array, amplitudes: Array, shifts: Array) -> tuple:
            travel = Travel(domain, layout, shifts)
            misfit = problem.misfit(with_data * data, weights, travel.model(amplitudes, modes))
            return None, travel.onto_modes(amplitudes, domain.forward(jnp.sqrt(weights) * misfit))

        total = problem.scan(block, x.amplitudes, x.shifts, depth=x.shifts.shape[1])[1]
        return total - _by_wavenumber(penalty, modes)

    return _conjugate_gradients(descent, precondition, x.modes)


def mode_preconditioner(problem: Problem, layout: Layout, x: Unknowns) -> Callable[[Modes], Modes]:
    """The inverse of the modes' normal equations without weights."""
    inverse = positive_inverse(_normal_equations(problem, layout, x)[0], damping=1e-6)
    return lambda g: _by_wavenumber(inverse, g)


def _normal_equations(problem: Problem, layout: Layout, x: Unknowns) -> tuple[Array, Modes]:
    """The (K, R, R) matrices, and their right sides; with weights, the modes' coverage instead."""
    domain, rank = problem.domain, len(x.modes)
    r, s = np.triu_indices(rank)

    def block(data: Array, weights: Array | None, amplitudes: Array, shifts: Array) -> tuple:
        travel = Travel(domain, layout, shifts)
        couples = (jnp.conj(amplitudes[:, r]) * amplitudes[:, s]).T
        zero = jnp.zeros((len(r), problem.shape[2]), x.modes.dtype)
        upper = travel.over_pairs(lambda E, which: product(which[:, None] * couples, E), zero, 0)
        if weights is None:
            return None, (upper, travel.onto_modes(amplitudes, data))
        return None, (upper, travel.onto_modes(abs2(amplitudes), domain.forward(weights)))

    upper, second = problem.scan(block, x.amplitudes, x.shifts, depth=x.shifts.shape[1])[1]
    place = np.zeros((rank, rank), int)
    place[r, s] = place[s, r] = np.arange(len(r))
    entries = upper.T[:, place]
    return jnp.where(np.tri(rank, dtype=bool), jnp.conj(entries), entries), second


def _by_wavenumber(matrices: Complex[Array, "K R R"], modes: Modes) -> Modes:
    return (matrices.transpose(1, 2, 0)[:, :, None] * modes).sum(1)


def _conjugate_gradients(
    descent: Callable[[Modes, Array], Modes], precondition: Callable[[Modes], Modes], start: Modes
) -> Modes:
    """`descent(u, 1)` is b − A u and `descent(u, 0)` is −A u. Step 0 only finds the residual."""

    def dot(u: Modes, v: Modes) -> Array:
        return (jnp.conj(u) * v).real.sum()

    def step(index: Array, state: tuple) -> tuple:
        modes, residual, direction, size = state
        first = index == 0
        change = descent(direction, first.astype(size.dtype))
        length = jnp.where(first, 1, divide(size, -dot(direction, change)))
        residual = residual + length * change
        steepest = precondition(residual)
        new_size = dot(residual, steepest)
        modes = modes + length * direction
        return modes, residual, steepest + divide(new_size, size) * direction, new_size

    zero = jnp.zeros_like(start)
    state = zero, zero, start, jnp.zeros((), start.real.dtype)
    return jax.lax.fori_loop(0, _CG_STEPS + 1, step, state)[0]
