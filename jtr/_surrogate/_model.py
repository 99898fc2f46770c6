"""`Surrogate`: snapshots as a function of time and a parameter."""

import warnings
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact

from jtr._core.numerics import epsilon
from jtr._core.summary import Summarised, Summary
from jtr._surrogate._blend import Blend
from jtr._surrogate._forecast import Forecast
from jtr._surrogate._form import AbstractForm
from jtr._surrogate._samples import as_coordinates
from jtr._surrogate._spline import basis


class Series(eqx.Module):
    """One group of coefficients in every run: a B-spline, and its sequel past each end."""

    control: Inexact[Array, "P M C"]
    before: Forecast
    after: Forecast


class Surrogate(Summarised):
    """A model to call at any time and parameter, under `jit`, `vmap` and `grad` too.

    `fit_surrogate` makes one. Its errors are relative, and measured on data that were left out.
    Leaving out widens the gaps, so inside the training range the true error is usually smaller.

    Attributes:
        time_error: for snapshots left out from between others; None if there was only one.
        parameter_error: for whole runs left out; None without parameters.
        forecast_error: for the last quarter of the snapshots, forecast from the rest; None if
            there was only one.
        shape: that of one snapshot.
    """

    form: AbstractForm
    series: tuple[Series, ...]
    knots: Float[Array, " M+degree+1"]
    scales: Float[Array, "..."]
    blend: Blend | None
    time_error: Float[Array, ""] | None
    parameter_error: Float[Array, ""] | None
    forecast_error: Float[Array, ""] | None
    shape: tuple[int, ...] = eqx.field(static=True)
    epoch: float = eqx.field(static=True)  # The knots count from it, to spare their digits.

    def __call__(
        self, times: ArrayLike, parameter: ArrayLike | None = None
    ) -> Inexact[Array, "*shape T"]:
        """The snapshots at `times`, (*shape, T), or one snapshot for one time.

        Times outside the training range are forecast. A `parameter` outside it is extrapolated,
        with a warning unless it is traced; `in_range` tells in either case.
        """
        times, point = _times(self, times), _point(self, parameter)
        blend = self.blend
        if (
            blend is not None
            and not _has_tracers(point, blend.points)
            and not Blend.covers(blend, point, np)
        ):
            shown = ", ".join(f"{value:.6g}" for value in point)
            warnings.warn(
                f"The parameter {shown} is outside the range of the training runs, so the "
                "prediction is extrapolated and the error estimate does not hold.",
                stacklevel=2,
            )
        # `jax.jit` takes far less time to call, but only arrays.
        plain = all(map(eqx.is_array, jax.tree.leaves(getattr(self.form, "operator", None))))
        return (_predict_arrays if plain else _predict_anything)(self, times, point)

    def __hash__(self) -> int:
        """By identity, like any function. `jax.jit(surrogate)` needs it, and arrays have none."""
        return id(self)

    def in_range(
        self, times: ArrayLike | None = None, parameter: ArrayLike | None = None
    ) -> Bool[Array, "*T"]:
        """Whether a call would only interpolate: one flag for each time. Give either or both.

        The range of the parameters is their convex hull, or their box in over five dimensions.
        """
        if times is None and parameter is None:
            raise ValueError("Give times, a parameter or both.")
        inside = jnp.array(True)
        if times is not None:
            times, (first, last) = _times(self, times), self._ends
            slack = 4 * epsilon(times.dtype) * jnp.maximum(abs(first), abs(last))
            inside &= (first - slack <= times) & (times <= last + slack)
        if parameter is not None:
            point = _point(self, parameter)
            assert self.blend is not None
            inside &= self.blend.covers(point)
        return inside

    @property
    def error(self) -> Float[Array, ""]:
        """The held-out error inside the range: the larger of those in time and parameter."""
        errors = [e for e in (self.time_error, self.parameter_error) if e is not None]
        return errors[0] if len(errors) == 1 else jnp.maximum(*errors)

    @property
    def stored_values(self) -> int:
        """The numbers kept in all. A complex number counts once."""
        return sum(np.size(leaf) for leaf in jax.tree.leaves(self))

    @property
    def _degree(self) -> int:
        return len(self.knots) - self.series[0].control.shape[1] - 1

    @property
    def _ends(self) -> tuple[Array, Array]:
        return self.knots[0], self.knots[-1]

    @property
    def _time_range(self) -> Float[np.ndarray, "2"]:
        return self.epoch + np.asarray(self.knots, float)[[0, -1]]

    def _summary(self) -> Summary:
        runs, count = self.series[0].control.shape[:2]
        first, last = self._time_range
        digits = 12 if self.epoch else 6
        facts = {
            "method": self.form.description,
            "times": f"{count}, from {first:.{digits}g} to {last:.{digits}g}",
        }
        if self.blend is not None:
            spans = (f"{p.min():.6g} to {p.max():.6g}" for p in np.asarray(self.blend.points).T)
            facts["parameters"] = f"{runs} runs, from {' and from '.join(spans)}"
        errors = {
            "held-out error in time": self.time_error,
            "held-out error in parameter": self.parameter_error,
            "held-out error of forecast": self.forecast_error,
        }
        facts |= {name: f"{float(e):.2g}" for name, e in errors.items() if e is not None}
        share = self.stored_values / (runs * count * np.prod(self.shape))
        facts["stored values"] = f"{self.stored_values:,}, {share:.1%} of the data"
        return Summary(
            f"Surrogate for snapshots of {'×'.join(map(str, self.shape))} values", facts, (), []
        )


# What a call runs in Python are functions, since Equinox is slow to bind a method.


def _times(model: Surrogate, times: Any) -> Any:
    if model.knots.ndim > 1:
        raise ValueError("The surrogate is a batch of several. Call it with jax.vmap.")
    times = as_coordinates(times, "times")
    if times.ndim > 1:
        raise ValueError(f"times must be a number or a vector, but has shape {times.shape}.")
    return (times - model.epoch).astype(model.knots.dtype)


def _point(model: Surrogate, parameter: Any) -> Any:
    if model.blend is None:
        if parameter is not None:
            raise ValueError("The surrogate was fitted to one run, so it takes no parameter.")
        return None
    size = model.blend.points.shape[-1]
    wanted = "one number" if size == 1 else f"{size} numbers"
    if parameter is None:
        raise ValueError(f"The surrogate needs a parameter after the times: {wanted}.")
    point = as_coordinates(parameter, "parameter")
    if point.ndim > 1 or point.size != size:
        raise ValueError(
            f"parameter must be {wanted}, but has shape {point.shape}. "
            "For several parameters, use jax.vmap."
        )
    return point.reshape(size).astype(model.knots.dtype)


def _has_tracers(*values: Any) -> bool:
    return any(isinstance(value, jax.core.Tracer) for value in values)


def _predict(model: Surrogate, times: Array, point: Array | None) -> Array:
    one = jnp.ones(1, times.dtype)
    weights = one if model.blend is None or point is None else model.blend.weights(point)
    first, last = model._ends

    def interpolated(time: Array) -> list[Array]:
        start, values = basis(model.knots, model._degree, time)
        factors = weights[:, None] * values
        near = (
            jax.lax.dynamic_slice_in_dim(s.control, start, len(values), 1) for s in model.series
        )
        return [jnp.tensordot(factors, control, precision="highest") for control in near]

    def continued(groups: list[Array], beyond: Array) -> list[Array]:
        early, late = jnp.where(beyond < 0, -beyond, 0), jnp.where(beyond > 0, beyond, 0)
        return [
            group + s.before.change(early, weights) + s.after.change(late, weights)
            for group, s in zip(groups, model.series, strict=True)
        ]

    # `where`, unlike `clip`, keeps the whole derivative at the ends themselves.
    flat = times.ravel()
    inside = jnp.where(flat < first, first, jnp.where(flat > last, last, flat))
    groups, beyond = jax.vmap(interpolated)(inside), flat - inside
    groups = jax.lax.cond(beyond.any(), jax.vmap(continued), lambda same, _: same, groups, beyond)
    snapshots = model.scales * model.form.render(model.form.checked(tuple(groups)))
    return snapshots.reshape(*model.shape, *times.shape)


_predict_arrays, _predict_anything = jax.jit(_predict), eqx.filter_jit(_predict)
