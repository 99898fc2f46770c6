"""Polynomial rates."""

import functools
import itertools

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

_COEFFICIENTS = 600  # beyond which the weakest amplitudes enter only linearly


class Polynomial(eqx.Module):
    """Σ_k coefficients[:, k] Π v[factors[k]], where v lists 1 and the standardised variables."""

    coefficients: Float[Array, "n K"]
    factors: Int[Array, "K degree"]
    centres: Float[Array, " V"]
    scales: Float[Array, " V"]

    def terms(self, variables: Float[Array, " V"]) -> Float[Array, " K"]:
        standard = jnp.pad((variables - self.centres) / self.scales, (1, 0), constant_values=1)
        # A product with a matrix picks the factors, since the transpose of a gather is slow.
        picks = self.factors.T[..., None] == np.arange(len(standard))
        return functools.reduce(jnp.multiply, picks.astype(standard.dtype) @ standard)

    def __call__(self, variables: Float[Array, " V"]) -> Float[Array, " n"]:
        return self.coefficients @ self.terms(variables)


def blank(samples: Float[np.ndarray, "S V"], rank: int, degree: int, rates: int) -> Polynomial:
    """With coefficients of 0, for variables like these. The first `rank` are amplitudes.

    The amplitudes share one scale, so that a ridge penalty gives weak ones little say.
    """
    centres, scales = samples.mean(0), samples.std(0)
    constant = scales <= 1e-6 * np.abs(centres)
    scales = np.where(constant, np.where(centres == 0, 1, np.abs(centres)), scales)
    scales[:rank] = max(samples[:, :rank].std(0).max(initial=0), 1e-2)
    factors = _monomials(rank, samples.shape[1], degree, rates)
    zeros = np.zeros((rates, len(factors)), samples.dtype)
    return Polynomial(*map(jnp.asarray, (zeros, factors, centres, scales.astype(samples.dtype))))


def degrees(polynomial: Polynomial) -> Int[np.ndarray, " K"]:
    return (np.asarray(polynomial.factors) > 0).sum(1)


def ridge_weights(polynomial: Polynomial) -> Float[np.ndarray, " K"]:
    """Each degree costs more than the one before, so that a fit prefers the lower ones."""
    return 100.0 ** (degrees(polynomial) - 1.0)


def _monomials(rank: int, variables: int, degree: int, rates: int) -> Int[np.ndarray, "K degree"]:
    def listed(strong: int) -> list[tuple[int, ...]]:
        every = itertools.combinations_with_replacement(range(variables + 1), degree)
        own = ((term, [v for v in term if 0 < v <= rank]) for term in every)
        return [term for term, used in own if len(used) < 2 or max(used) <= strong]

    strong = min(rank, 2)
    while strong < rank and len(listed(strong + 1)) * rates <= _COEFFICIENTS:
        strong += 1
    return np.array(listed(strong), np.int32)
