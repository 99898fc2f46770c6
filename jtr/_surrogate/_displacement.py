"""`displacement_interpolation`."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jtr._core.checks import as_real, check_number
from jtr._surrogate._quantiles import quantiles


def displacement_interpolation(
    u0: ArrayLike, u1: ArrayLike, weight: ArrayLike, *, noise: ArrayLike | None = None
) -> Array:
    """The profile part of the way from `u0` to `u1`, with features that move instead of fading.

    The rises of `u0` are carried to those of `u1` by optimal transport, and so are the falls. A
    step, a pulse or an N-wave thus travels, stretches and grows linearly with `weight`. The
    profiles may have any sign and different end values. They are read as cell averages on an even
    grid, and the ends are not periodic: nothing travels through them.

    Features are matched from left to right by their share of all rises or falls. If two pulses
    differ in their ratio of heights, the excess travels from one to the other.

    Args:
        u0: The profile at weight 0, of shape (N,).
        u1: The profile at weight 1, of the same shape.
        weight: A number, or M of them. Outside [0, 1] the motion is extrapolated.
        noise: The standard deviation of the noise, in the profiles' units. Wiggles of that size
            are blended in place. Left out, it is estimated from each profile of 32 cells or more.

    Returns:
        Shape (N,) for one weight, or (N, M).
    """
    u0, u1, weight = as_real(u0, "u0"), as_real(u1, "u1"), as_real(weight, "weight")
    if u0.ndim != 1 or u0.shape != u1.shape:
        raise ValueError(
            f"u0 and u1 must have the same shape (N,), but have {u0.shape} and {u1.shape}. "
            "Use jax.vmap for several pairs."
        )
    if weight.ndim > 1:
        raise ValueError(f"weight must be a number or a vector, but has shape {weight.shape}.")
    if noise is not None:
        noise = check_number(noise, "noise")
    return _between(jnp.stack([u0, u1]), weight.ravel(), noise).reshape(u0.shape + weight.shape)


@jax.jit
def _between(pair: Float[Array, "2 N"], weights: Float[Array, " M"], noise: Array | None) -> Array:
    path = quantiles(pair, None, noise)
    u = jax.vmap(lambda w: path.barycentre(jnp.stack([1 - w, w])), out_axes=1)(weights)
    # The ends are right to rounding. This makes them exact, and keeps their derivatives.
    ends = jax.lax.stop_gradient(jnp.where(weights == 0, pair[0, :, None], pair[1, :, None]))
    return jnp.where((weights == 0) | (weights == 1), ends + (u - jax.lax.stop_gradient(u)), u)
