"""Real shifts by polynomial interpolation."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jtr._core.checks import check_count
from jtr._operators._convolution import AbstractConvolution
from jtr._operators._roll import roll


class Lagrange(AbstractConvolution):
    """(K(ν) u)_i = p(i − ν), where p has degree `order` and meets u at the nearest cells.

    The error on smooth data is O(h^(order+1)), and a jump rings only within the stencil. Order 1
    is `Upwind`. Odd orders are continuous in ν; even ones jump at half cells, by their error.
    """

    order: int = eqx.field(static=True)

    def __init__(self, order: int = 5) -> None:
        self.order = check_count(order, "order")

    def apply(self, u: Inexact[Array, " N"], nu: Float[Array, ""]) -> Inexact[Array, " N"]:
        whole = jnp.floor(nu if self.order % 2 else nu + 0.5)
        nodes = np.arange(self.order + 1) - self.order // 2
        others = ~np.eye(len(nodes), dtype=bool)
        gaps = np.where(others, nodes[:, None] - nodes, 1).astype(nu.dtype)
        weights = jnp.where(others, (nu - whole - nodes.astype(nu.dtype)) / gaps, 1).prod(axis=1)
        padded = jnp.pad(roll(u, whole), (nodes[-1], -nodes[0]), mode="wrap")
        terms = [weights[k] * padded[self.order - k :][: len(u)] for k in range(len(nodes))]
        return sum(terms[1:], terms[0])
