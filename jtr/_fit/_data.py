"""The user's snapshots in the solver's layout, about their own level and in common units."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact

from jtr._core.columns import replicated
from jtr._core.numerics import abs2, divide, epsilon, sqrt, unit_of
from jtr._fit._fourier._domain import Domain

_MEDIAN_STEPS = 8
_ROUNDING = 100  # in units of ε: what rounding can leave of a field beside the largest, at least


class Data(NamedTuple):
    """A is `centres` + `scales` · `values`. Each field of `values` has a weighted RMS of 1 or 0."""

    values: Inexact[Array, "M C *grid"]
    weights: Float[Array, "M C *grid"] | None
    times: Float[Array, " M"]  # in mean steps from the first
    centres: Inexact[Array, " C"]
    scales: Float[Array, " C"]
    sizes: Float[Array, " C"]  # by which each field of A is divided in the reported error
    totals: Float[Array, "2 C"]  # Σ weights · |A − centres|², and Σ weights · |A|², over sizes²

    @property
    def grid(self) -> tuple[int, ...]:
        return self.values.shape[2:]

    def domain(self, extent: tuple[int, ...] | None = None) -> Domain:
        return Domain(self.grid, extent or self.grid, not jnp.iscomplexobj(self.values))


@eqx.filter_jit
def prepare(
    A: Array, weights: Array | None, times: Any, fields: bool, centred: Bool[ArrayLike, ""]
) -> Data:
    """If `centred`, `values` do not depend on the zero of any field."""

    def arranged(array: Array) -> Array:
        return jnp.moveaxis(array if fields else array[None], -1, 0)

    values, weights = arranged(A), None if weights is None else arranged(weights)
    others = (0, *range(2, values.ndim))
    unit = unit_of(values, others)
    values = values / unit
    counted = jnp.ones_like(values.real) if weights is None else weights

    def mean(array: Array, weights: Array = counted) -> Array:
        return divide(*(x.sum(others, keepdims=True) for x in (weights * array, weights)))

    def towards_the_median(_: Array, centre: Array) -> Array:
        """Weiszfeld's step. Beside pulses, the median is the background and the mean is not."""
        distance = jnp.abs(fixed - centre)
        nearness = divide(jax.lax.stop_gradient(counted), distance + 1e-3 * mean(distance))
        return centre + mean(fixed - centre, nearness)

    fixed = jax.lax.stop_gradient(values)
    centre = mean(fixed)
    centre = jax.lax.fori_loop(0, _MEDIAN_STEPS, towards_the_median, centre + mean(fixed - centre))
    centre = jax.lax.stop_gradient(centre)
    size, variation = (sqrt(mean(abs2(x))) for x in (values, fixed - centre))
    largest, eps = (unit * size).max(), epsilon(size.dtype)
    # Size alone does not tell rounding errors, since a real field can be as small in its own units.
    roughness, varying = _roughness(fixed - centre, counted, others), unit * variation
    accumulated = (roughness > 1) & (varying < max(_ROUNDING * eps, eps**0.75) * largest)
    # The errors of a single operation are biased, and follow the size of the waves.
    single = (roughness > 0.25) & (varying < 2 * eps * varying.max())
    noise = (accumulated | single) & (values.shape[1] > 1)
    zero = (size == 0) | (noise & (size < 2 * variation))
    centre = jnp.where(centred & ~zero, centre, 0)
    values = values - centre
    scale = sqrt(mean(abs2(values)))
    flat = zero | (centred & (noise | (scale <= eps * size / 2)))
    sizes = jnp.where(zero, jnp.where(largest > 0, largest, 1), unit * size)
    scales = jnp.where(flat, sizes, unit * scale)
    totals = (unit * jnp.stack([scale, size]) / sizes) ** 2 * counted.sum(others, keepdims=True)
    values = jnp.where(flat, 0, divide(values, scale))
    centres, scales, sizes = (x.ravel() for x in (unit * centre, scales, sizes))
    return Data(values, weights, times, centres, scales, sizes, totals.reshape(2, -1))


def _roughness(values: Array, weights: Array, others: tuple[int, ...]) -> Array:
    """Differences of independent values have twice their energy, and those of a wave far less."""
    values = jnp.sqrt(jax.lax.stop_gradient(weights)) * values
    steps = [abs2(jnp.diff(values, axis=axis)).sum(others, keepdims=True) for axis in others[1:]]
    return divide(jnp.stack(steps).max(0), abs2(values).sum(others, keepdims=True))


@jax.jit
def relative_to_data(data: Data, misfits: Float[Array, " C"]) -> Float[Array, ""]:
    """The squared relative error in A, from each field's share of the misfit of `values`."""
    varying, whole = data.totals
    ratios = (data.scales / data.sizes) ** 2
    return divide((ratios * misfits).sum() * (varying / ratios).sum(), whole.sum())


@jax.jit
def misfit_for(data: Data, error: Float[ArrayLike, ""]) -> Float[Array, ""]:
    """A misfit that makes sure of this relative error, in whichever field it lies."""
    varying, whole = data.totals
    ratios = (data.scales / data.sizes) ** 2
    worst = jnp.where(varying > epsilon(varying.dtype) ** 2 * whole.max() / 4, ratios, 0).max()
    return divide(jnp.square(error) * whole.sum(), worst * (varying / ratios).sum())


@jax.jit
def mean_weights(weights: Float[Array, "M C *grid"]) -> Float[Array, " M"]:
    return replicated(weights.reshape(len(weights), -1).mean(1), weights)
