"""The user's snapshots in the solver's layout and in common units."""

import math
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jtr._core.numerics import abs2, divide, sqrt, unit_of
from jtr._frames._joint._domain import Domain


class Data(NamedTuple):
    """A is `values` times `scales`, and each field of `values` has a weighted RMS of 1 or 0."""

    values: Inexact[Array, "M C *grid"]
    weights: Float[Array, "M C *grid"] | None
    scales: Float[Array, " C"]

    @property
    def grid(self) -> tuple[int, ...]:
        return self.values.shape[2:]

    def domain(self, extent: tuple[int, ...] | None = None) -> Domain:
        return Domain(self.grid, extent or self.grid, not jnp.iscomplexobj(self.values))


@eqx.filter_jit
def prepare(A: Array, weights: Array | None, fields: bool) -> Data:
    def arranged(array: Array) -> Array:
        return jnp.moveaxis(array if fields else array[None], -1, 0)

    values, weights = arranged(A), None if weights is None else arranged(weights)
    others = (0, *range(2, values.ndim))
    unit = unit_of(values, others)
    values = values / unit
    if weights is None:
        squares = abs2(values).sum(others, keepdims=True) / float(math.prod(A.shape[fields:]))
    else:
        sums = (x.sum(others, keepdims=True) for x in (weights * abs2(values), weights))
        squares = divide(*sums)
    rms = jnp.where(squares > 0, sqrt(squares), 1)
    return Data(values / rms, weights, (unit * rms).ravel())
