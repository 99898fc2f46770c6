"""Shifts through a medium whose speed varies in space."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact

from jtr._core.checks import as_real, check_count, require
from jtr._core.numerics import real_dtype
from jtr._operators._base import AbstractOperator


class VariableSpeed(AbstractOperator):
    """K_c(ν) u solves u_t + c(x) u_x = 0 up to time νT/N, where T = ∫ dx/c is the period.

    `u` and `c` are constant in each cell, and the exact solution is averaged over the cells again.
    In the travel time τ = ∫ dx/c the flow is a plain shift, so the cost does not depend on ν.
    It conserves Σ u/c. Only the ratios of the speeds matter: a uniform speed gives `Upwind`, and
    a positive ν moves towards higher indices even if the speed is negative throughout.

    `samples` is how many shifts a cell the searches try. The default crosses the fastest cell in
    four samples, up to 128; if the speed is traced, it is 16.
    """

    speed: Float[Array, " N"]
    samples: int = eqx.field(static=True)

    def __init__(self, speed: Float[ArrayLike, " N"], *, samples: int | None = None) -> None:
        c = as_real(speed, "speed")
        if c.ndim != 1:
            raise ValueError(f"speed must have one value a cell, but has shape {c.shape}.")
        c = require(c, (c != 0).all(), "speed is zero in some cell, which no wave can cross.")
        one_sign = (c >= 0).all() | (c <= 0).all()
        self.speed = require(c, one_sign, "speed changes sign, so no wave goes round the domain.")
        if samples is not None:
            self.samples = check_count(samples, "samples")
        elif any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(speed)):
            self.samples = 16
        else:
            slowness = 1 / np.abs(np.asarray(speed, float))
            needed = min(4 * slowness.mean() / slowness.min(), 128)
            self.samples = max(16, 2 ** math.ceil(math.log2(needed)))

    @property
    def samples_per_cell(self) -> int:
        return self.samples

    def check_size(self, size: int) -> None:
        if len(self.speed) != size:
            raise ValueError(
                f"speed has the wrong length: {len(self.speed)} values for {size} cells."
            )

    def apply(self, u: Inexact[Array, " N"], nu: Float[Array, ""]) -> Inexact[Array, " N"]:
        size = len(u)
        speed = self.speed.astype(real_dtype(u))
        slowness = jax.lax.stop_gradient(speed[0]) / speed
        widths = slowness / slowness.mean()
        edges = jnp.cumsum(widths) - widths
        # Cell i takes what lay between the feet of the characteristics through its two edges.
        feet = edges - (nu - size * jnp.round(nu / size))
        laps = jnp.ceil(feet / size) - 1
        feet = feet - laps * size
        cell = jnp.clip(jnp.searchsorted(edges, feet) - 1, 0, size - 1)
        # Integrating u less its weighted mean keeps the running sum small and periodic.
        level = (u * widths).sum() / size
        mass = (u - level) * widths
        before = (jnp.cumsum(mass) - mass)[cell]
        partial = (u - level)[cell] * (feet - edges[cell])
        return (
            level + ((jnp.roll(before, -1) - before) + (jnp.roll(partial, -1) - partial)) / widths
        )
