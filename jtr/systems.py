"""Characteristic variables of linear hyperbolic systems, q_t + A q_x = 0.

With A = R Λ R⁻¹, each row of w = R⁻¹ q travels at one speed, so one shift can follow it.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jtr._core.checks import as_finite, as_real, require

__all__ = ["Characteristics", "acoustics", "characteristics"]


class Characteristics(eqx.Module):
    """A diagonalised system of F fields. Get one from `characteristics` or `acoustics`.

    Attributes:
        speeds: The eigenvalues in ascending order: shape (F,), or (F, N) if they vary in space.
            Either way `speeds[k]` belongs to characteristic variable k.
        eigenvectors: R, with one eigenvector in each column: shape (F, F) or (N, F, F).
        inverse: R⁻¹, of the same shape.
    """

    speeds: Float[Array, "F *N"]
    eigenvectors: Float[Array, "*N F F"]
    inverse: Float[Array, "*N F F"]

    def to_characteristic(self, state: ArrayLike) -> Array:
        """w = R⁻¹ q in every cell, for a state of shape (F, N) or (F, N, M)."""
        return _apply(self.inverse, state, "state")

    def from_characteristic(self, variables: ArrayLike) -> Array:
        """q = R w in every cell, for variables of shape (F, N) or (F, N, M)."""
        return _apply(self.eigenvectors, variables, "variables")


def acoustics(density: ArrayLike, bulk_modulus: ArrayLike) -> Characteristics:
    """Acoustics for q = (p, u), with A = [[0, K], [1/ρ, 0]].

    The speeds are ∓c, with c = √(K/ρ), and the eigenvectors are (∓ρc, 1). The first characteristic
    variable travels left and the second right.

    Args:
        density: ρ, positive: one number, or one for each of the N cells.
        bulk_modulus: K, likewise.
    """
    rho, bulk = _medium("density", density), _medium("bulk_modulus", bulk_modulus)
    if rho.ndim and bulk.ndim and rho.shape != bulk.shape:
        raise ValueError(f"density has {rho.size} cells, but bulk_modulus has {bulk.size}.")
    speed, z = jnp.sqrt(bulk) / jnp.sqrt(rho), jnp.sqrt(bulk) * jnp.sqrt(rho)
    one = jnp.ones_like(z)
    right = jnp.array([[-z, z], [one, one]])
    left = jnp.array([[-1 / z, one], [1 / z, one]]) / 2
    return Characteristics(
        jnp.stack([-speed, speed]), *(jnp.moveaxis(m, (0, 1), (-2, -1)) for m in (right, left))
    )


def characteristics(matrix: ArrayLike) -> Characteristics:
    """Diagonalise the coefficient matrix A of q_t + A q_x = 0.

    Each eigenvector has one entry equal to 1: that of the last field that takes a large part in
    the wave in every cell. So signs and sizes agree from cell to cell, and the choice does not
    depend on the fields' units. If no field serves everywhere, as when two speeds cross, each cell
    chooses its own. Repeated speeds are allowed, but have no derivative where they split.

    Args:
        matrix: A, of shape (F, F), or (N, F, F) with one matrix for each cell.

    Raises:
        ValueError: If A has complex eigenvalues or too few eigenvectors, within the rounding of
            its dtype. Under `jit` the error is raised when the code runs.
    """
    a = as_real(matrix, "matrix")
    if a.ndim not in (2, 3) or a.shape[-1] != a.shape[-2]:
        raise ValueError(f"matrix must have shape (F, F) or (N, F, F), but has shape {a.shape}.")
    (speeds, right, left), oscillates, defective = _diagonalise(a.reshape(-1, *a.shape[-2:]))
    message = "The system is not hyperbolic: "
    one = require(jnp.ones((), a.dtype), ~oscillates.any(), message + "it has complex eigenvalues.")
    one = require(
        one,
        oscillates.any() | ~defective.any(),
        f"{message}its matrix is defective (it has too few eigenvectors), or too nearly so for "
        f"{a.dtype}.",
    )
    # The factor ties the checks to every result, so that jit cannot drop them.
    return Characteristics(
        one * speeds.reshape(a.shape[:-1]).T,
        one * right.reshape(a.shape),
        one * left.reshape(a.shape),
    )


def _medium(name: str, value: ArrayLike) -> Array:
    array = as_real(value, name)
    if array.ndim > 1:
        raise ValueError(f"{name} must be a number or have shape (N,), but has {array.shape}.")
    return require(
        array, jnp.all(array > 0), f"{name} must be positive, or there are no sound waves."
    )


def _apply(matrix: Array, values: ArrayLike, name: str) -> Array:
    q = as_finite(values, name)
    fields, cells = matrix.shape[-1], matrix.shape[:-2]
    if q.ndim not in (2, 3) or q.shape[: 1 + len(cells)] != (fields, *cells):
        n = cells[0] if cells else "N"
        raise ValueError(
            f"{name} must have shape ({fields}, {n}) or ({fields}, {n}, M), with the fields "
            f"first, but has shape {q.shape}."
        )
    pattern = "nij,jn...->in..." if cells else "ij,jn...->in..."
    return jnp.einsum(pattern, matrix.astype(q.real.dtype), q, precision="highest")


def _natural_units(
    a: Float[Array, "F F"],
) -> tuple[Float[Array, " F"], Float[Array, ""], Bool[Array, "F F"]]:
    """Powers of two, for the fields and for speed, in which the entries of A are of order 1.

    Products of entries round a cycle do not depend on the fields' units, so the largest geometric
    mean of one is the unit of speed. The fields' units then even out the strongest chain of
    couplings between each pair. Balancing by norms would fail for triangular matrices.
    The third result says which pairs have such a chain.
    """
    sizes = jnp.log2(jnp.abs(a))

    def extend(chains: Array, links: Array) -> Array:
        return jnp.max(chains[:, :, None] + links[None], axis=1)

    walks, speed = sizes, jnp.max(jnp.diag(sizes))
    for length in range(2, len(a) + 1):
        walks = extend(walks, sizes)
        speed = jnp.maximum(speed, jnp.max(jnp.diag(walks)) / length)
    speed = jnp.where(jnp.isfinite(speed), speed, 0)

    chains = jnp.fill_diagonal(sizes - speed, 0, inplace=False)
    for _ in range(len(a).bit_length()):
        chains = extend(chains, chains)
    linked = jnp.isfinite(chains)
    chains, edges = jnp.where(linked, chains, 0), linked.astype(a.dtype) + linked.T
    laplacian = jnp.diag(edges.sum(1)) - edges
    fields = jnp.linalg.pinv(laplacian, hermitian=True) @ (chains.sum(1) - chains.sum(0))
    one = jnp.ones((), a.dtype)
    return jnp.ldexp(one, jnp.round(fields).astype(int)), jnp.ldexp(one, speed.astype(int)), linked


class _Eigenspaces(NamedTuple):
    """Λ in ascending order, R, R⁻¹, and which speeds agree within rounding."""

    speeds: Float[Array, " F"]
    right: Float[Array, "F F"]
    left: Float[Array, "F F"]
    same: Bool[Array, "F F"]


def _rounding(a: Float[Array, "F F"]) -> Float[Array, ""]:
    return 16 * jnp.finfo(a.dtype).eps * jnp.linalg.norm(a)


def _null_spaces(
    a: Float[Array, "F F"], values: Float[Array, " F"], starts: Bool[Array, " F"]
) -> tuple[_Eigenspaces, Bool[Array, " F"]]:
    """The eigenspaces, and which are whole, if a new speed begins at each of `starts`.

    The eigenvectors that `eig` gives for a repeated eigenvalue are set by rounding, and may be
    parallel although the eigenspace is whole. So a speed λ of multiplicity m takes the last m
    singular vectors of A − λI, which are orthonormal. Their singular values must vanish within
    the rounding of λ, and to at least half the digits.
    """
    group = jnp.cumsum(starts)
    same = group[:, None] == group
    speeds = jnp.where(same, values, 0).sum(1) / same.sum(1)
    _, residuals, vectors = jnp.linalg.svd(
        a - speeds[:, None, None] * jnp.eye(len(a), dtype=a.dtype)
    )
    first = jnp.argmax(same, axis=1)
    chosen = first, len(a) - 1 - (jnp.arange(len(a)) - first)
    right = vectors[chosen].T
    left = jnp.linalg.inv(right)
    eps, size = jnp.finfo(a.dtype).eps, jnp.linalg.norm(a)
    allowed = jnp.fmin(_rounding(a) * jnp.linalg.norm(left, axis=1), eps**0.5 * size)
    # Natural units magnify a weak coupling, and with it the error that it has from cancellation.
    # That error leaves the eigenvalues equal, whereas rounding splits a defective one.
    equal = jnp.abs(values - speeds) <= _rounding(a)
    allowed = jnp.maximum(allowed, equal * eps ** (2 / 3) * size)
    whole = jnp.all(~same | (residuals[chosen] <= allowed), axis=1)
    return _Eigenspaces(speeds, right, left, same), whole


def _eigenspaces(a: Float[Array, "F F"]) -> tuple[_Eigenspaces, Bool[Array, ""], Bool[Array, ""]]:
    """Diagonalise A, and say whether it has complex eigenvalues and whether it is defective.

    Eigenvalues that rounding could join count as one speed if that has a whole eigenspace.
    Otherwise they are parted at their widest gap, and each part is tried again.
    """

    def within_rounding(points: Array) -> Array:
        """Whether each point is an eigenvalue of some matrix that differs from A by rounding."""
        shifted = a - points[:, None, None] * jnp.eye(len(a), dtype=a.dtype)
        return jnp.linalg.svdvals(shifted)[:, -1] <= _rounding(a)

    # An eigenvalue is real, or joins its neighbour, if rounding can take it half way there.
    eigenvalues = jnp.sort(jnp.linalg.eigvals(a))
    values, imaginary = eigenvalues.real, eigenvalues.imag
    oscillates = jnp.any((imaginary != 0) & ~within_rounding(values + 0.5j * imaginary))
    gaps = jnp.diff(values, prepend=values[:1])
    distinct = ~within_rounding(values - gaps / 2)

    def open_gaps(state: tuple[Array, _Eigenspaces, Array]) -> Array:
        starts, _, whole = state
        return jnp.where(starts | whole, 0, gaps)

    def part(state: tuple[Array, _Eigenspaces, Array]) -> tuple[Array, _Eigenspaces, Array]:
        starts = state[0].at[jnp.argmax(open_gaps(state))].set(True)
        return starts, *_null_spaces(a, values, starts)

    joined, sound = _null_spaces(a, values, distinct)
    _, found, whole = jax.lax.while_loop(
        lambda state: open_gaps(state).max() > 0, part, (distinct, joined, sound)
    )
    # Rounding splits a defective eigenvalue into several with condition numbers of 1/√ε or more.
    limit = jnp.where(sound, jnp.inf, jnp.finfo(a.dtype).eps ** -0.25)
    defective = ~jnp.all(whole & (jnp.linalg.norm(found.left, axis=1) < limit))
    return found, oscillates, defective


@jax.custom_jvp
def _differentiable(a: Float[Array, "F F"], found: _Eigenspaces) -> tuple[Array, Array, Array]:
    """The Λ, R and R⁻¹ found for A, with a derivative in A that is finite at repeated speeds."""
    return found.speeds, found.right, found.left


@_differentiable.defjvp
def _differentiable_jvp(primals: tuple[Array, _Eigenspaces], tangents: Any) -> tuple[Any, Any]:
    speeds, right, left = _differentiable(*primals)
    same, change = primals[1].same, left @ tangents[0] @ right
    mixing = jnp.where(same, 0, change / jnp.where(same, 1, speeds - speeds[:, None]))
    shared = jnp.where(same, jnp.diag(change), 0).sum(1) / same.sum(1)
    return (speeds, right, left), (shared, right @ mixing, -mixing @ left)


def _waves(a: Float[Array, "F F"]) -> tuple[Array, ...]:
    """Speeds, the projector onto each speed's eigenspace, which speeds agree, and two verdicts."""
    units, speed, linked = _natural_units(jax.lax.stop_gradient(a))
    a = a / units[:, None] * units / speed
    found, oscillates, defective = _eigenspaces(jax.lax.stop_gradient(a))
    speeds, right, left = _differentiable(a, found)
    projectors = jnp.einsum("kl,il,lj->kij", found.same.astype(a.dtype), right, left)
    # Uncoupled fields may differ by any factor, so rounding must not leak from one to another.
    projectors -= jax.lax.stop_gradient(jnp.where(linked, 0, projectors))
    return speed * speeds, projectors * units[:, None] / units, found.same, oscillates, defective


def _unit_field(shares: Float[Array, "N F"]) -> Array:
    """For each cell, the field whose entry in the eigenvector is set to 1."""

    def last_large(share: Array) -> Array:
        large = share >= 0.45 * share.max(-1, keepdims=True)
        return jnp.max(large * jnp.arange(share.shape[-1]), axis=-1)

    least = shares.min(0)
    return jnp.where(least.max() > 1e-3, last_large(least), last_large(shares))


@jax.jit
def _diagonalise(a: Float[Array, "N F F"]) -> tuple[tuple[Array, Array, Array], Array, Array]:
    """Read the eigenvectors off the projectors, which unlike them are unique.

    A projector's diagonal holds each field's share in the wave, and does not depend on units. A
    repeated speed gives up one eigenvector at a time.
    """
    with jax.default_matmul_precision("highest"):
        speeds, projectors, same, oscillates, defective = jax.vmap(_waves)(a)
    cells = jnp.arange(len(a))
    columns, rows = [], []
    for k in reversed(range(a.shape[-1])):
        projector = projectors[:, k]
        field = _unit_field(jnp.abs(jnp.diagonal(projector, axis1=1, axis2=2)))
        column = projector[cells, :, field] / projector[cells, field, field][:, None]
        row = projector[cells, field, :]
        taken = (column[:, :, None] * row[:, None, :])[:, None]
        projectors = jnp.where(same[:, k, :, None, None], projectors - taken, projectors)
        columns.append(column)
        rows.append(row)
    right, left = jnp.stack(columns[::-1], axis=2), jnp.stack(rows[::-1], axis=1)
    return (speeds, right, left), oscillates, defective
