"""The linear system of all states: a block for each snapshot, and two bands between them."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jtr._core.linalg import positive_inverse


def banded_solver(
    blocks: Float[Array, "M S S"], bands: Float[Array, "3 M S"]
) -> Callable[[Float[Array, "M S"]], Float[Array, "M S"]]:
    """Pairs of snapshots make the system block tridiagonal, and the Thomas algorithm solves it."""
    count, size = bands.shape[1:]

    def in_pairs(values: Array) -> tuple[Array, Array]:
        values = jnp.pad(values, [(0, count % 2)] + [(0, 0)] * (values.ndim - 1))
        return values[::2], values[1::2]

    own, near, far = bands[..., None] * np.eye(size, dtype="f4")
    (first, second), (within, across), (far0, far1) = map(in_pairs, (blocks + own, near, far))
    diagonal = jnp.block([[first, within], [within, second]])
    onward = jnp.block([[far0, 0 * far0], [across, far1]])

    def factor(update: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        inverse = positive_inverse(row[0] - update)
        gain = inverse @ row[1]
        return row[1].T @ gain, (inverse, gain)

    inverses, gains = jax.lax.scan(factor, 0 * diagonal[0], (diagonal, onward))[1]

    def forward(carried: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        reduced = row[0] - carried
        return (reduced[:, None] * row[1]).sum(0), reduced

    def backward(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        return (row[0] - (row[1] * later).sum(1),) * 2

    def solve(right: Array) -> Array:
        right = jnp.concatenate(in_pairs(right), 1)
        reduced = jax.lax.scan(forward, 0 * right[0], (right, gains))[1]
        rows = (inverses * reduced[:, None]).sum(2), gains
        return jax.lax.scan(backward, 0 * right[0], rows, reverse=True)[1].reshape(-1, size)[:count]

    return solve
