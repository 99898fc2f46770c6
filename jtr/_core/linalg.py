"""Leading singular vectors, with a derivative that survives repeated and zero singular values."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from jtr._core.numerics import divide, epsilon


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
