"""Leading singular vectors, with a derivative that survives repeated and zero singular values."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from jtr._core.numerics import divide, epsilon, sqrt


def _svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD, with the largest entry of each left vector made positive."""
    left, values, right = jnp.linalg.svd(matrix, full_matrices=False)
    magnitudes = jnp.abs(left)
    # The first entry near the largest, so that rounding cannot choose between mirror images.
    peaks = jnp.argmax(magnitudes >= 0.999 * magnitudes.max(0), axis=0)
    signs = jnp.sign(left[peaks, jnp.arange(len(values))])
    return left * jnp.conj(signs), values, right * signs[:, None]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def leading_vectors(matrix: Inexact[Array, "N M"], rank: int) -> Inexact[Array, "N rank"]:
    """The first left singular vectors. Rotations among equal singular values count as zero."""
    return _svd(matrix)[0][:, :rank]


@leading_vectors.defjvp
def _leading_vectors_jvp(rank: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (matrix,), (change,) = primals, tangents
    left, values, right = _svd(jax.lax.stop_gradient(matrix))
    floor = max(matrix.shape) * epsilon(matrix.dtype) * values[0]
    kept = leading_vectors(matrix, rank)
    along = change @ right[:rank].conj().T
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
