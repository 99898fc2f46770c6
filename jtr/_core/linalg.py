"""Singular vectors and inverses that survive repeated and zero singular values."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from jtr._core.columns import device_count, replicated, scan_in_order
from jtr._core.numerics import divide, epsilon, sqrt


def thin_svd(matrix: Inexact[Array, "N M"]) -> tuple[Array, Array, Array]:
    """U, Σ and Vᴴ. On a mesh, vectors whose singular value is zero may have any length."""
    devices = device_count(matrix)
    if devices == 1:
        left, values, right = jnp.linalg.svd(matrix, full_matrices=False)
        return left, values, right
    if matrix.shape[0] < matrix.shape[1]:
        left, values, right = thin_svd(matrix.T)
        return right.T, values, left.T
    # The devices take turns to fold their rows into one triangle, so none holds the matrix.
    rows, side = matrix.shape
    blocks = jnp.pad(matrix, ((0, -rows % devices), (0, 0))).reshape(devices, -1, side)

    def fold(triangle: Array, block: Array) -> tuple[Array, Array]:
        basis, triangle = jnp.linalg.qr(jnp.concatenate([triangle, block]))
        return triangle, basis

    def unfold(vectors: Array, basis: Array) -> tuple[Array, Array]:
        return basis[:side] @ vectors, basis[side:] @ vectors

    triangle, bases = scan_in_order(fold, jnp.zeros((side, side), matrix.dtype), blocks)
    vectors, values, right = jnp.linalg.svd(triangle)
    left = scan_in_order(unfold, vectors, bases, reverse=True)[1]
    return left.reshape(-1, side)[:rows], values, right


def leading_vectors(matrix: Inexact[Array, "N M"], rank: int) -> Inexact[Array, "N rank"]:
    """The first left singular vectors, each with its largest entry positive."""
    left = _left_vectors(matrix, rank)
    # The first entry near the largest, so that rounding cannot choose between mirror images.
    peaks = left[jnp.argmax(jnp.abs(left) >= 0.999 * jnp.abs(left).max(0), 0), jnp.arange(rank)]
    return left * (jnp.abs(peaks) / peaks)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _left_vectors(matrix: Inexact[Array, "N M"], rank: int) -> Inexact[Array, "N rank"]:
    left = thin_svd(matrix)[0][:, :rank]
    return left if device_count(matrix) == 1 else jnp.linalg.qr(replicated(left, matrix))[0]


@_left_vectors.defjvp
def _left_vectors_jvp(rank: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Rotations among equal singular values count as zero."""
    (matrix,), (change,) = primals, tangents
    left, values, right = thin_svd(jax.lax.stop_gradient(matrix))
    floor = max(matrix.shape) * epsilon(matrix.dtype) * values[0]
    kept = _left_vectors(matrix, rank)
    signs = jnp.sign((left[:, :rank].conj() * jax.lax.stop_gradient(kept)).sum(0))
    along = change @ (right[:rank].conj().T * signs)
    inside = left.conj().T @ along
    mirrored = right @ (change.conj().T @ kept)
    gaps = values[:rank] - values[:, None]
    coupling = divide(
        1, jnp.where(jnp.abs(gaps) > floor, gaps, 0) * (values[:rank] + values[:, None])
    )
    rotation = coupling * (inside * values[:rank] + values[:, None] * mirrored)
    inverse = divide(1, jnp.where(values[:rank] > floor, values[:rank], 0))
    return kept, left @ rotation + (along - left @ inside) * inverse


def positive_inverse(matrices: Inexact[Array, "*batch R R"], damping: float = 0.0) -> Array:
    """The inverses of small Hermitian matrices that may be singular, by Gauss-Jordan elimination.

    Each diagonal entry is first raised by a rounding error, or by the fraction `damping`. Rows
    whose diagonal is zero stay zero.
    """
    size = matrices.shape[-1]
    floor = max(4 * size * epsilon(matrices.dtype), damping)
    index = jnp.arange(size)
    roots = divide(1, sqrt(jnp.diagonal(matrices, axis1=-2, axis2=-1).real))
    scale = roots[..., :, None] * roots[..., None, :]

    def eliminate(k: Array, work: Array) -> Array:
        row, column = (jax.lax.dynamic_index_in_dim(work, k, work.ndim - n) for n in (2, 1))
        inverse = 1 / jnp.maximum(jax.lax.dynamic_index_in_dim(row, k, -1).real, floor)
        at_row, at_column = (index == k)[:, None], index == k
        row = jnp.where(at_column, 1, row) * inverse
        return jnp.where(at_row, row, jnp.where(at_column, 0, work) - column * row)

    unit_diagonal = jnp.where(index[:, None] == index, 1 + floor, matrices * scale)
    return jax.lax.fori_loop(0, size, eliminate, unit_diagonal) * scale
