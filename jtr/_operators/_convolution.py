"""Operators that commute with whole shifts, so that FFTs do their searches."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact, Int

from jtr._core.numerics import abs2, divide, epsilon, real_dtype, tolerance, unit_of
from jtr._operators._base import AbstractOperator, Overlaps, polygon_sizes
from jtr._operators._cutoffs import rolled_gains


class AbstractConvolution(AbstractOperator):
    """K(s + θ) = roll(s) K(θ), where K(θ) is a periodic convolution that conserves the sum."""

    _rolls: ClassVar[bool] = True
    _pieces: ClassVar[int] = 2

    def _overlaps(
        self, snapshots: Inexact[Array, "M N"], pivots: Inexact[Array, "#M N"]
    ) -> Overlaps:
        samples, (count, size) = self.samples_per_cell, snapshots.shape
        means = snapshots.mean(1, keepdims=True), pivots.mean(1, keepdims=True)
        a, b = snapshots - means[0], pivots - means[1]
        offsets = jnp.arange(samples + 2, dtype=real_dtype(a)) / samples
        v = jax.vmap(jax.vmap(self.apply, (None, 0)), (0, None))(b, offsets)
        products = correlate(a[:, None], v[:, :-2]).swapaxes(1, 2).reshape(count, -1)
        norms, edges, bends = polygon_sizes(v)
        # A smooth orbit lies an eighth of a second difference off its edges; allow twice that.
        bulge = (0 if self.polygonal else 0.25) * jnp.sqrt(bends.max(1, keepdims=True))
        if samples > 1:
            norms, edges = jnp.tile(norms, size), jnp.tile(edges, size)
        energies = abs2(a).sum(1, keepdims=True)
        levels = size**0.5 * means[0], size**0.5 * means[1]
        return Overlaps(products, norms, edges, bulge, energies, *levels)

    def _cutoff_gains(
        self, snapshots: Float[Array, "M N"], pivots: Float[Array, "#M N"], prune: bool
    ) -> Float[Array, "M N"]:
        products = correlate(snapshots, pivots)
        scales = divide(products, abs2(pivots).sum(1, keepdims=True))
        bounds = None
        if prune:
            # An entry gains at most 2ac where the signs agree and else nothing: |ac| + ac.
            magnitudes = correlate(jnp.abs(snapshots), jnp.abs(pivots))
            bounds = jnp.abs(scales) * magnitudes + scales * products
        return rolled_gains(snapshots, pivots, scales, bounds)

    def _period(self, u: Inexact[Array, " N"], up_to_scale: bool) -> Float[Array, ""]:
        return len(u) / jnp.gcd(self._repeats(u, up_to_scale), len(u)).astype(real_dtype(u))

    def _repeats(self, u: Inexact[Array, " N"], up_to_scale: bool) -> Int[Array, ""]:
        return repeats(u, tolerance(u.dtype), up_to_scale)

    def _sharpen(self, u: Array, nu: Float[Array, ""], noise: Float[Array, ""]) -> Array:
        # The round trip multiplies wavenumber k by d_k, which may be 0. Dividing by it would
        # magnify the error, so each wavenumber is restored only as far as it stands above that.
        impulse = jnp.zeros(len(u), real_dtype(u)).at[0].set(1)
        damping = abs2(jnp.fft.fft(self.apply(impulse, nu)))
        floor = noise**2 + (len(u) * epsilon(u.dtype)) ** 2
        boost = damping * (1 - damping) / (damping**2 + floor)
        restored = u + jnp.fft.ifft(boost * jnp.fft.fft(u))
        return restored if jnp.iscomplexobj(u) else restored.real


def correlate(a: Inexact[Array, "*#batch N"], b: Inexact[Array, "*#batch N"]) -> Array:
    """⟨roll(b, s), a⟩ for every s."""
    if jnp.iscomplexobj(a) or jnp.iscomplexobj(b):
        return jnp.fft.ifft(jnp.fft.fft(a) * jnp.conj(jnp.fft.fft(b)))
    return jnp.fft.irfft(jnp.fft.rfft(a) * jnp.conj(jnp.fft.rfft(b)), a.shape[-1])


def repeats(u: Inexact[Array, " N"], tol: float, up_to_scale: bool = False) -> Int[Array, ""]:
    """The gcd of the wavenumbers in `u`, or of their differences; 0 if there are none.

    A wavenumber counts if it is above rounding and above `tol` times the strongest but the mean.
    """
    size = len(u)
    spectrum = jnp.abs(jnp.fft.fft(jax.lax.stop_gradient(u) / unit_of(u)))
    k = (jnp.arange(size) + size // 2) % size - size // 2
    strongest = jnp.where(k == 0, 0, spectrum).max()
    support = spectrum > jnp.maximum(tol * strongest, 8 * epsilon(u.dtype) * spectrum.max())
    if up_to_scale:
        k = k - k[jnp.argmax(spectrum)]
    return _gcd(jnp.where(support, jnp.abs(k), 0))


def _gcd(numbers: Int[Array, " N"]) -> Int[Array, ""]:
    """Euclid's algorithm on all the numbers at once."""

    def smallest(n: Array) -> Array:
        return jnp.where(n > 0, n, 2 * len(n)).min()

    def unfinished(n: Array) -> Bool[Array, ""]:
        return n.max() > smallest(n)

    def reduce(n: Array) -> Array:
        return jnp.where(n == smallest(n), n, n % smallest(n))

    return jax.lax.while_loop(unfinished, reduce, numbers).max()
