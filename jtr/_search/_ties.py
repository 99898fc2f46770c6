"""The tie rule: of equally good shifts, the one closest to 0, and of ±s the positive one."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jtr._core.numerics import wrap


def nearest_best(
    costs: Float[Array, "*batch K"], rounding: ArrayLike, edges: bool = False
) -> Int[Array, "*batch"]:
    """The index of the lowest cost. With `edges`, entry k stands for the shifts k to k + 1."""
    count = costs.shape[-1]
    position = wrap(2 * jnp.arange(count) + edges, 2 * count)
    preference = 2 * jnp.abs(position) - (position > 0)
    tied = costs <= costs.min(-1, keepdims=True) + rounding
    return jnp.where(tied, preference, 4 * count).argmin(-1)
