"""`reversed_pod`: undo the travel, take the SVD, and travel again."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact, Int, Shaped

from jtr._core import checks
from jtr._core.columns import replicated
from jtr._core.linalg import leading_vectors, thin_svd
from jtr._core.numerics import abs2, divide, norm, real_dtype, tolerance, unit_of, wrap
from jtr._core.sharding import keeps_sharding
from jtr._model._decomposition import Decomposition, Frame, relative_error
from jtr._operators import AbstractOperator, Upwind, shift_columns
from jtr._search import Criterion, Penalty, check_criterion, resolve_pivot, search_columns


@keeps_sharding
def reversed_pod(
    A: Shaped[ArrayLike, "N M"],
    rank: int | None = None,
    operator: AbstractOperator = Upwind(),
    *,
    energy: float | None = None,
    squared: bool = True,
    pivot: Shaped[ArrayLike, "..."] | int | None = None,
    shifts: Shaped[ArrayLike, " M"] | None = None,
    project: bool = False,
    penalty: Penalty | None = None,
    sharpen: bool = False,
) -> Decomposition:
    """A ≈ T(Ã; ν), where Ã is the truncated SVD of T(A; −ν): a model with one frame.

    Args:
        A: snapshots, (N, M).
        rank: the number of modes. Give this or `energy`.
        operator: the family of shifts.
        energy: keep the fewest modes that hold this fraction of the reversed snapshots. The rank
            then depends on the data, so this does not work under `jit`.
        squared: whether `energy` sums the squares of the singular values or the values themselves.
        pivot: as in `find_shifts`. The default is the first column with at least a quarter of the
            largest one's energy. Shifts against a pivot map are chained into one frame.
        shifts: known shifts, (M,), instead of a search.
        project: whether the search may scale the pivot, as in `find_shifts`.
        penalty: a `Penalty` for the search.
        sharpen: undo the diffusion of the round trip, as far as the truncation error allows.
    """
    given, A = A, checks.as_matrix(A)
    criterion = check_criterion(A, operator, project, False, penalty)
    sharpen, squared = checks.check_flag(sharpen, "sharpen"), checks.check_flag(squared, "squared")
    if (rank is None) == (energy is None):
        raise ValueError("Give exactly one of rank and energy.")
    if rank is not None and checks.check_count(rank, "rank") > min(A.shape):
        raise ValueError(f"rank is {rank}, but data of shape {A.shape} allow {min(A.shape)}.")
    if energy is not None:
        energy = checks.check_number(energy, "energy", 0, 1)
        if checks.is_traced(A, criterion, pivot, shifts, energy):
            raise ValueError("energy makes the rank depend on the data. Under jit, give rank.")
    if shifts is None:
        nu = _find_path(A, None if pivot is None else resolve_pivot(given, A, pivot), criterion)
    elif pivot is not None or penalty is not None:
        raise ValueError("shifts replaces the search, so pivot and penalty cannot go with it.")
    else:
        nu = checks.as_real(shifts, "shifts").astype(real_dtype(A))
        checks.check_shape(nu, A.shape[1:], "shifts", "one a snapshot")
    if energy is not None:
        values = np.asarray(_reversed_singular_values(A, nu, operator), float)
        held = np.cumsum(values ** (1 + squared))
        rank = int(np.searchsorted(held, held[-1] * (energy - tolerance(A.dtype)))) + 1
    return _truncate(A, nu, operator, checks.check_count(rank, "rank"), sharpen)


@keeps_sharding
def pivot_map(A: Shaped[ArrayLike, "N M"], gamma: float = 0.15) -> Int[Array, " M"]:
    """The paper's γ rule: ℓ(j) is the latest k ≤ j with ‖a_k − a_{k−1}‖ ≥ γ ‖a_{k−1}‖, or 0.

    Pass the result as the `pivot` of `reversed_pod` or `find_shifts`.
    """
    return _pivot_map(checks.as_matrix(A), jnp.asarray(checks.check_number(gamma, "gamma")))


@jax.jit
def _pivot_map(A: Array, gamma: Array) -> Array:
    A = A / unit_of(A)
    change, size = abs2(jnp.diff(A)).sum(0), abs2(A[:, :-1]).sum(0)
    changed = jnp.pad((change >= gamma**2 * size) & (change > 0), (1, 0))
    return jax.lax.cummax(jnp.where(changed, jnp.arange(len(changed)), 0))


def _find_path(A: Array, pivot: Array | None, criterion: Criterion) -> Float[Array, " M"]:
    if pivot is None:
        pivot = _first_strong_column(A)
    is_map = pivot.ndim == 1 and len(pivot) > 1
    return (_chain if is_map else search_columns)(A, pivot, criterion)


@jax.jit
def _first_strong_column(A: Array) -> Int[Array, " 1"]:
    energies = abs2(A / unit_of(A)).sum(0)
    return jnp.argmax(energies >= energies.max() / 4)[None]


@eqx.filter_jit
def _chain(A: Array, pivots: Array, criterion: Criterion) -> Array:
    """Add up the shifts along each column's chain of pivots, back to the first column.

    A column that is its own pivot is measured against the one before it, and so is one whose
    pivot is zero or whose chain runs in a circle.
    """
    size, count = A.shape
    index, energies = jnp.arange(count), abs2(A / unit_of(A)).sum(0)
    alive = energies > tolerance(energies.dtype) ** 2 * energies.max()
    before = jnp.pad(jax.lax.cummax(jnp.where(alive, index, 0))[:-1], (1, 0))
    links = jnp.where((pivots == index) | ~alive[pivots], before, pivots)

    def follow(links: Array, steps: Array) -> tuple[Array, Array]:
        for _ in range(count.bit_length()):
            links, steps = links[links], steps + steps[links]
        return links, steps

    links = links.at[0].set(0)
    # Every circle has a link that points forward, so replacing those leaves a tree.
    links = jnp.where((follow(links, index)[0] == 0) | (links < index), links, before)
    steps = search_columns(A, links, criterion, unwrap=False)
    path = follow(links, jnp.where(alive & alive[links] & (index > 0), steps, 0))[1]
    jumps = jax.lax.stop_gradient(jnp.diff(path, prepend=path[:1]))
    return path + jnp.cumsum(size * jnp.round((wrap(jumps, size) - jumps) / size))


@eqx.filter_jit
def _reversed_singular_values(A: Array, nu: Array, operator: AbstractOperator) -> Array:
    return replicated(thin_svd(shift_columns(operator, A / unit_of(A), -nu))[1], A)


@eqx.filter_jit
def _truncate(
    A: Inexact[Array, "N M"], nu: Array, operator: AbstractOperator, rank: int, sharpen: bool
) -> Decomposition:
    unit = unit_of(A)
    still = shift_columns(operator, A / unit, -nu)
    modes = leading_vectors(still, rank)
    amplitudes = modes.conj().T @ still
    frames = (Frame(modes, amplitudes * unit, nu),)

    def model(guard: Array | None, error: Array) -> Decomposition:
        return Decomposition(frames, operator, error, A.shape, sharpening=guard)

    def error(guard: Array | None) -> Array:
        return relative_error(model(guard, jnp.zeros((), nu.dtype)), A)

    guard = None
    if sharpen:
        # The weakest guard trusts the truncation error; the strongest leaves the result as it is.
        lost = jax.lax.stop_gradient(divide(norm(still - modes @ amplitudes), norm(still)))
        guards = jnp.stack([lost, lost**0.5, lost**0.25, jnp.full_like(lost, 1e9)])
        guard = guards[jax.lax.map(error, guards).argmin()]
    return model(guard, error(guard))
