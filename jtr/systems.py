"""Characteristic variables of linear hyperbolic systems, q_t + A q_x = 0.

With A = R Λ R⁻¹, each row of w = R⁻¹ q travels at one speed, so one shift can follow it.
"""

from typing import Any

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


def _natural_units(a: Float[Array, "F F"]) -> tuple[Float[Array, " F"], Float[Array, ""]]:
    """Powers of two, for the fields and for speed, in which the entries of A are of order 1.

    Products of entries round a cycle do not depend on the fields' units, so the largest geometric
    mean of one is the unit of speed. The fields' units then even out the strongest chain of
    couplings between each pair. Balancing by norms would fail for triangular matrices.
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
    return jnp.ldexp(one, jnp.round(fields).astype(int)), jnp.ldexp(one, speed.astype(int))


def _resolution(a: Array, right: Array, left: Array) -> tuple[Array, Array]:
    """Each eigenvalue's condition number, and how far rounding may have moved it."""
    condition = jnp.linalg.norm(right, axis=0) * jnp.linalg.norm(left, axis=1)
    return condition, 16 * jnp.finfo(a.dtype).eps * jnp.linalg.norm(a) * condition


def _same_speed(values: Array, blur: Array) -> Bool[Array, "F F"]:
    apart = jnp.diff(values.real) > blur[:-1] + blur[1:]
    group = jnp.cumsum(jnp.concatenate([jnp.zeros(1, bool), apart]))
    return group[:, None] == group


@jax.custom_jvp
def _eigen(a: Float[Array, "F F"]) -> tuple[Array, Array, Array]:
    """Λ, R and R⁻¹, in ascending order, with a derivative that is finite at repeated speeds."""
    values, right = jnp.linalg.eig(a)
    order = jnp.argsort(values.real)
    return values[order], right[:, order], jnp.linalg.inv(right[:, order])


@_eigen.defjvp
def _eigen_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    values, right, left = _eigen(*primals)
    same = _same_speed(values, _resolution(primals[0], right, left)[1])
    change = left @ tangents[0].astype(left.dtype) @ right
    mixing = jnp.where(same, 0, change / jnp.where(same, 1, values - values[:, None]))
    return (values, right, left), (jnp.diag(change), right @ mixing, -mixing @ left)


def _waves(a: Float[Array, "F F"]) -> tuple[Array, ...]:
    """Speeds, the projector onto each speed's eigenspace, which speeds agree, and two verdicts."""
    units, speed = _natural_units(jax.lax.stop_gradient(a))
    a = a / units[:, None] * units / speed
    values, right, left = _eigen(a)
    condition, blur = _resolution(*jax.lax.stop_gradient((a, right, left)))
    same = _same_speed(values, blur)

    # Rounding splits a defective eigenvalue into several with condition numbers near 1/√ε.
    parallel = condition > 0.03 * jnp.finfo(a.dtype).eps ** -0.5
    defective = jnp.any(~jnp.isfinite(condition) | (parallel & (same.sum(1) > 1)))
    oscillates = jnp.any(jnp.abs(values.imag) > blur)
    members = same.astype(a.dtype)
    projectors = jnp.einsum("kl,il,lj->kij", members, right, left).real * units[:, None] / units
    return speed * (members @ values.real) / members.sum(1), projectors, same, oscillates, defective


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
