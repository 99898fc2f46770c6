"""The user's snapshots in the solver's layout, about their own level and in common units."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact

from jtr._core import numerics
from jtr._core.backend import (
    compiled_for_jax,
    constant,
    divide,
    namespace,
    on_host_if_there,
    power_of,
    repeat,
)
from jtr._core.checks import is_traced
from jtr._core.columns import replicated
from jtr._core.numerics import epsilon
from jtr._fit._fourier._domain import FourierDomain

_MEDIAN_STEPS = 8
_SMALL = 2**20  # entries, which NumPy prepares in less time than compiling takes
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

    def domain(self, extent: tuple[int, ...] | None = None) -> FourierDomain:
        return FourierDomain(self.grid, extent or self.grid, not jnp.iscomplexobj(self.values))


def prepare(
    A: Array, weights: Array | None, times: Any, fields: bool, centred: Bool[ArrayLike, ""]
) -> Data:
    """If `centred`, `values` do not depend on the zero of any field."""
    small = A.size <= _SMALL and not is_traced(A, weights, times)
    if small and isinstance(A.sharding, jax.sharding.SingleDeviceSharding):
        arrays: tuple[Any, Any, Any] = on_host_if_there((A, weights, times))
        if namespace(arrays) is np:
            with np.errstate(all="ignore"):
                data = _prepared(*arrays, fields, centred)
            return jax.device_put(data, A.sharding if A.committed else None)
    return _prepared(A, weights, times, fields, centred)


@compiled_for_jax
def _prepared(A: Array, weights: Array | None, times: Any, fields: bool, centred: Any) -> Data:
    xp = namespace(A)
    sqrt: Any = np.sqrt if xp is np else numerics.sqrt

    def arranged(array: Array) -> Array:
        return xp.moveaxis(array if fields else array[None], -1, 0)

    values, weights = arranged(A), None if weights is None else arranged(weights)
    others = (0, *range(2, values.ndim))
    unit = _unit_of(values, others)
    values = values / unit
    counted = xp.ones_like(values.real) if weights is None else weights

    def mean(array: Array, weights: Array = counted) -> Array:
        return divide(*(x.sum(others, keepdims=True) for x in (weights * array, weights)))

    def towards_the_median(_: Array, centre: Array) -> Array:
        """Weiszfeld's step. Beside pulses, the median is the background and the mean is not."""
        distance = xp.abs(fixed - centre)
        nearness = divide(constant(counted), distance + 1e-3 * mean(distance))
        return centre + mean(fixed - centre, nearness)

    fixed = constant(values)
    centre = mean(fixed)
    centre = repeat(xp, _MEDIAN_STEPS, towards_the_median, centre + mean(fixed - centre))
    centre = constant(centre)
    size, variation = (sqrt(mean(power_of(x))) for x in (values, fixed - centre))
    largest, eps = (unit * size).max(), epsilon(size.dtype)
    # Size alone does not tell rounding errors, since a real field can be as small in its own units.
    roughness, varying = _roughness(fixed - centre, constant(counted), others), unit * variation
    accumulated = (roughness > 1) & (varying < max(_ROUNDING * eps, eps**0.75) * largest)
    # The errors of a single operation are biased, and follow the size of the waves.
    single = (roughness > 0.25) & (varying < 2 * eps * varying.max())
    noise = (accumulated | single) & (values.shape[1] > 1)
    zero = (size == 0) | (noise & (size < 2 * variation))
    centre = xp.where(centred & ~zero, centre, 0)
    values = values - centre
    scale = sqrt(mean(power_of(values)))
    flat = zero | (centred & (noise | (scale <= eps * size / 2)))
    sizes = xp.where(zero, xp.where(largest > 0, largest, 1), unit * size)
    scales = xp.where(flat, sizes, unit * scale)
    totals = (unit * xp.stack([scale, size]) / sizes) ** 2 * counted.sum(others, keepdims=True)
    values = xp.where(flat, 0, divide(values, scale))
    centres, scales, sizes = (x.ravel() for x in (unit * centre, scales, sizes))
    return Data(values, weights, times, centres, scales, sizes, totals.reshape(2, -1))


def _unit_of(values: Any, others: tuple[int, ...]) -> Any:
    """`numerics.unit_of`, in NumPy too."""
    if namespace(values) is not np:
        return numerics.unit_of(values, others)
    largest = np.abs(values).max(others, keepdims=True)
    tiny = np.finfo(largest.dtype).tiny
    power = np.ldexp(np.full_like(largest, 0.5), np.frexp(largest)[1])
    return np.where(largest >= tiny, np.minimum(power, 1 / tiny), 1)


def _roughness(values: Array, weights: Array, others: tuple[int, ...]) -> Array:
    """Differences of independent values have twice their energy, and those of a wave far less."""
    xp = namespace(values)
    values = xp.sqrt(weights) * values
    steps = [power_of(xp.diff(values, axis=axis)).sum(others, keepdims=True) for axis in others[1:]]
    return divide(xp.stack(steps).max(0), power_of(values).sum(others, keepdims=True))


@compiled_for_jax
def misfit_for(data: Data, error: Float[ArrayLike, ""]) -> Float[Array, ""]:
    """A misfit that makes sure of this relative error, in whichever field it lies."""
    varying, whole = data.totals
    ratios = (data.scales / data.sizes) ** 2
    xp = namespace(data)
    worst = xp.where(varying > epsilon(varying.dtype) ** 2 * whole.max() / 4, ratios, 0).max()
    return divide(error**2 * whole.sum(), worst * (varying / ratios).sum())


@jax.jit
def mean_weights(weights: Float[Array, "M C *grid"]) -> Float[Array, " M"]:
    return replicated(weights.reshape(len(weights), -1).mean(1), weights)
