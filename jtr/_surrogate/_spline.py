"""Interpolating splines in time. SciPy fits them, and JAX evaluates them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

_FOLDS = 8


def fit_spline(
    times: Float[np.ndarray, " M"], values: Inexact[np.ndarray, "P M C"], degree: int
) -> Any:
    """SciPy's not-a-knot B-spline, of a lower degree if there are too few times for this one."""
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(times, values, min(degree, len(times) - 1), axis=1)


def basis(
    knots: Float[Array, " M+degree+1"], degree: int, time: Float[Array, ""]
) -> tuple[Int[Array, ""], Float[Array, " degree+1"]]:
    """The first B-spline that is not zero at `time`, and the values of it and the next few."""
    last = len(knots) - 2 * degree - 2
    first = jnp.clip(
        jnp.searchsorted(knots, time, "right", method="compare_all") - 1 - degree, 0, last
    )
    near = jax.lax.dynamic_slice_in_dim(knots, first + 1, 2 * degree)
    values = jnp.ones(1, knots.dtype)
    for k in range(1, degree + 1):
        low, high = near[degree - k : degree], near[degree : degree + k]
        rising = values * (time - low) / (high - low)
        values = jnp.pad(rising, (1, 0)) + jnp.pad(values - rising, (0, 1))
    return first, values


def second_differences(times: Float[np.ndarray, " M"]) -> Any:
    """A sparse (M − 2, M) matrix with rows (1, −2, 1) for even times, and zero on any line."""
    from scipy import sparse

    later = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
    bands = [2 * (1 - later), np.full(len(later), -2.0), 2 * later]
    return sparse.diags(bands, [0, 1, 2], (len(later), len(times)))


def inner_times(count: int) -> Int[np.ndarray, " held"]:
    """The snapshots that can be left out and interpolated. Of two, the second is left out."""
    return np.arange(1, max(count - 1, 2))


def left_out(
    times: Float[np.ndarray, " M"], values: Inexact[np.ndarray, "P M C"], degree: int
) -> Inexact[np.ndarray, "P M C"]:
    """The value at each of the `inner_times`, from a spline that was fitted without it."""
    result, inner = values.copy(), inner_times(len(times))
    for fold in range(min(_FOLDS, len(inner))):
        held = inner[fold::_FOLDS]
        spline = fit_spline(np.delete(times, held), np.delete(values, held, 1), degree)
        result[:, held] = spline(times[held])
    return result
