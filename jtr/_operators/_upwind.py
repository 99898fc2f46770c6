"""Real shifts by the upwind flux."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jtr._operators._convolution import AbstractConvolution
from jtr._operators._roll import roll


class Upwind(AbstractConvolution):
    """K(s + θ) = (1 − θ) K^s + θ K^{s+1}, for whole s and 0 ≤ θ < 1.

    It conserves the sum and makes no new extrema, but diffuses by θ(1 − θ)/2 times the second
    difference. At a whole shift the derivative in ν is the one from the right.
    """

    polygonal: ClassVar[bool] = True

    @property
    def samples_per_cell(self) -> int:
        return 1

    def apply(self, u: Inexact[Array, " N"], nu: Float[Array, ""]) -> Inexact[Array, " N"]:
        whole = jnp.floor(nu)
        fraction = nu - whole
        return (1 - fraction) * roll(u, whole) + fraction * roll(u, whole + 1)
