"""Shifts by whole cells."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jtr._operators._convolution import AbstractConvolution


class Roll(AbstractConvolution):
    """(K^s u)_i = u_{i−s}, as `numpy.roll`: the permutation of the paper's section 2.

    It is exact and has an exact inverse. A real shift is rounded to the nearest whole cell, so
    the derivative in the shift is 0.
    """

    continuous: ClassVar[bool] = False
    polygonal: ClassVar[bool] = True

    @property
    def samples_per_cell(self) -> int:
        return 1

    def apply(self, u: Inexact[Array, " N"], nu: Float[Array, ""]) -> Inexact[Array, " N"]:
        return roll(u, jnp.round(nu))


def roll(u: Inexact[Array, " N"], cells: Float[Array, ""]) -> Inexact[Array, " N"]:
    """`numpy.roll` by a whole number held as a float, of any size."""
    index = jnp.arange(len(u), dtype=jnp.int32) - jnp.mod(cells, len(u)).astype(jnp.int32)
    index = jnp.where(index < 0, index + len(u), index)
    return u.at[index].get(mode="promise_in_bounds", unique_indices=True)
