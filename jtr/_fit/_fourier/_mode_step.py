"""The best modes and level for given amplitudes and shifts.

The level is solved for as one more mode, which has amplitude 1 and only the wavenumber 0.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jtr._core.linalg import positive_inverse
from jtr._core.numerics import abs2, divide, epsilon
from jtr._fit._fourier._problem import Layout, Problem, Unknowns
from jtr._fit._fourier._travel import Travel, level_spectrum, product

_CG_STEPS = 3
_CORRECTIONS = 4
_LEAST_COVERAGE = 0.02

Modes = Complex[Array, "R+1 C K"]  # the level comes last


def best_modes(problem: Problem, layout: Layout, x: Unknowns, ridge: Float[Array, ""]) -> Unknowns:
    """Minimise the misfit plus `ridge` times the frames' own energies.

    Without weights each wavenumber is one R×R system. With them, those systems precondition a few
    conjugate-gradient steps from the present modes.
    """
    domain = problem.domain
    gram, second = _normal_equations(problem, layout, x)
    penalty = ridge * jnp.pad(layout.same_frame(), (0, 1)) * gram
    solve = _solver(gram + penalty, layout, epsilon(gram.dtype) ** 0.75)
    if problem.weights is None:
        # Frames of steady amplitude make wavenumber 0 nearly singular, so correct the solution.
        def correct(_: Array, modes: Modes) -> Modes:
            return modes + solve(second - _by_wavenumber(gram + penalty, modes))

        start = _stacked(x._replace(modes=0 * x.modes, level=x.level * ~layout.free_level))
        return _unstacked(x, jax.lax.fori_loop(0, _CORRECTIONS, correct, start))

    # A cell of a mode that few snapshots see needs a longer step than the systems give it.
    coverage = jnp.abs(domain.backward(second[:-1]))
    peak = coverage.max(domain.axes, keepdims=True)
    whole = abs2(x.amplitudes).sum(0).reshape(-1, *[1] * (coverage.ndim - 1))
    extra = divide(1, jnp.maximum(coverage, _LEAST_COVERAGE * peak)) - divide(1, whole)

    def precondition(g: Modes) -> Modes:
        longer = domain.forward(jnp.maximum(extra, 0) * domain.backward(g[:-1]))
        return solve(g) + jnp.pad(longer, ((0, 1), (0, 0), (0, 0)))

    def descent(modes: Modes, with_data: Array) -> Modes:
        def block(data: Array, weights: Array, amplitudes: Array, shifts: Array) -> tuple:
            travel = Travel(domain, layout, shifts)
            model = travel.model(amplitudes, modes[:-1], modes[-1, :, 0])
            misfit = jnp.sqrt(weights) * problem.misfit(with_data * data, weights, model)
            return None, _onto_modes(travel, amplitudes, domain.forward(misfit))

        total = problem.scan(block, x.amplitudes, x.shifts, depth=x.shifts.shape[1])[1]
        return total - _by_wavenumber(penalty, modes)

    return _unstacked(x, _conjugate_gradients(descent, precondition, _stacked(x)))


def mode_preconditioner(
    problem: Problem, layout: Layout, x: Unknowns
) -> Callable[[Unknowns], Unknowns]:
    """The inverse of the normal equations of the modes and the level, without weights."""
    solve = _solver(_normal_equations(problem, layout, x)[0], layout, 1e-6)
    return lambda y: _unstacked(y, solve(_stacked(y)))


def _stacked(x: Unknowns) -> Modes:
    return jnp.concatenate([x.modes, level_spectrum(x.level, x.modes)[None]])


def _unstacked(x: Unknowns, modes: Modes) -> Unknowns:
    return x._replace(modes=modes[:-1], level=modes[-1, :, 0])


def _onto_modes(travel: Travel, amplitudes: Array, spectra: Array) -> Modes:
    level = level_spectrum(spectra[..., 0].sum(0), spectra)
    return jnp.concatenate([travel.onto_modes(amplitudes, spectra), level[None]])


def _solver(matrices: Array, layout: Layout, damping: float) -> Callable[[Modes], Modes]:
    """Applies the inverses, and leaves a level that is held as it is."""
    free = (np.arange(matrices.shape[-1]) < len(layout.members)) | layout.free_level
    inverse = positive_inverse(jnp.where(free[:, None] & free, matrices, 0), damping)
    return lambda g: _by_wavenumber(inverse, g)


def _normal_equations(problem: Problem, layout: Layout, x: Unknowns) -> tuple[Array, Modes]:
    """A matrix for each wavenumber, and the right sides; with weights, the modes' coverage."""
    domain, rank = problem.domain, len(x.modes)
    r, s = np.triu_indices(rank)

    def block(data: Array, weights: Array | None, amplitudes: Array, shifts: Array) -> tuple:
        travel = Travel(domain, layout, shifts)
        couples = (jnp.conj(amplitudes[:, r]) * amplitudes[:, s]).T
        zero = jnp.zeros((len(r), problem.shape[2]), x.modes.dtype)
        upper = travel.over_pairs(lambda E, which: product(which[:, None] * couples, E), zero, 0)
        if weights is None:
            return None, (upper, _onto_modes(travel, amplitudes, data))
        return None, (upper, _onto_modes(travel, abs2(amplitudes), domain.forward(weights)))

    upper, second = problem.scan(block, x.amplitudes, x.shifts, depth=x.shifts.shape[1])[1]
    with_level = jnp.append(jnp.conj(x.amplitudes).sum(0), len(x.amplitudes))
    upper = jnp.concatenate([upper, level_spectrum(with_level.astype(upper.dtype), upper)])
    place = np.zeros((rank + 1, rank + 1), int)
    place[r, s] = place[s, r] = np.arange(len(r))
    place[-1] = place[:, -1] = len(r) + np.arange(rank + 1)
    entries = upper.T[:, place]
    return jnp.where(np.tri(rank + 1, dtype=bool), jnp.conj(entries), entries), second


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
