"""Real shifts by trigonometric interpolation."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from jtr._core.numerics import real_dtype
from jtr._operators._convolution import AbstractConvolution


class Spectral(AbstractConvolution):
    """K(ν) multiplies wavenumber k by exp(−2πi k ν / N).

    It is smooth in ν, exact on band-limited data and free of diffusion; jumps ring. For even N
    the wavenumber N/2 is multiplied by cos(πν), which keeps real data real.
    """

    def apply(self, u: Inexact[Array, " N"], nu: Float[Array, ""]) -> Inexact[Array, " N"]:
        if jnp.iscomplexobj(u):
            return jnp.fft.ifft(jnp.fft.fft(u) * phases(nu, len(u), half=False))
        return jnp.fft.irfft(jnp.fft.rfft(u) * phases(nu, len(u), half=True), len(u))

    def _period(self, u: Inexact[Array, " N"], up_to_scale: bool) -> Float[Array, ""]:
        return len(u) / jnp.maximum(self._repeats(u, up_to_scale), 1).astype(real_dtype(u))


def phases(nu: Float[Array, "*batch"], size: int, half: bool) -> Complex[Array, "*batch K"]:
    """The multipliers of `Spectral`, in the order of `rfft` if `half` and else of `fft`."""
    count = size // 2 + 1
    fine = math.isqrt(count - 1) + 1
    whole = jnp.round(nu)[..., None]
    fraction = nu[..., None] - whole

    def table(k: np.ndarray) -> Array:
        # Reducing the whole part modulo N first keeps the angle accurate in float32.
        wrapped = jnp.mod(whole, size).astype(jnp.int32)
        high, low = (jnp.asarray(part % size, jnp.int32) for part in (k * 256, k))
        turns = ((wrapped // 256) * high % size + (wrapped % 256) * low) % size
        angle = (-2 * np.pi / size) * (turns.astype(nu.dtype) + fraction * k.astype(nu.dtype))
        return jax.lax.complex(jnp.cos(angle), jnp.sin(angle))

    # The product of a coarse and a fine table needs 2√K sines and cosines, not K.
    both = table(np.concatenate([np.arange(fine), np.arange(0, count, fine)]))
    # A transform of length 1 changes nothing, but stops XLA from recomputing the tables for every
    # product, which takes ten times as long. On CPUs it does so across an optimisation barrier.
    both = jnp.fft.fft(both[..., None])[..., 0]
    values = (both[..., fine:, None] * both[..., None, :fine]).reshape(*nu.shape, -1)[..., :count]
    if size % 2 == 0:
        values = jnp.where(np.arange(count) == count - 1, values.real, values)
    if half:
        return values
    return jnp.concatenate([values, jnp.conj(values[..., 1 : (size + 1) // 2][..., ::-1])], -1)
