"""The training data: checked, in order of time, and in common units."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Inexact, Int

from jtr._core import checks
from jtr._core.numerics import epsilon
from jtr._surrogate._blend import scaled


class Samples(NamedTuple):
    """Snapshot j of run p is `values[p, j] * scales`. Each field has an RMS of 1 or 0."""

    values: Inexact[np.ndarray, "P M *shape"]
    scales: Float[np.ndarray, "..."]
    times: Float[np.ndarray, " M"]
    points: Float[np.ndarray, "P d"] | None
    fields: bool

    @property
    def dtype(self) -> np.dtype:
        """The real type of the model."""
        return np.finfo(self.values.dtype).dtype

    @property
    def grid(self) -> tuple[int, ...]:
        return self.values.shape[2 + self.fields :]

    @property
    def variation(self) -> float:
        """The relative error of a constant for each field; 0 if that is only rounding."""
        fields = np.moveaxis(self.values, 2, 0) if self.fields else self.values[None]
        spread = math.sqrt(np.mean([np.var(field - field.flat[0]) for field in fields]))
        return spread if spread > epsilon(self.dtype) else 0.0


class Schedule(NamedTuple):
    """The distinct times, ascending, and the snapshots that belong to each."""

    times: Float[np.ndarray, " M"]  # from the epoch
    epoch: float
    order: Int[np.ndarray, " given"]
    starts: Int[np.ndarray, " M"]

    def merged(self, values: np.ndarray) -> np.ndarray:
        """Values along axis 1, already in `order`, with those of equal times averaged."""
        if len(self.starts) == len(self.order):
            return values
        counts = np.diff(self.starts, append=len(self.order)).reshape(-1, *[1] * (values.ndim - 2))
        return (np.add.reduceat(values, self.starts, 1) / counts).astype(values.dtype)


def as_coordinates(values: Any, name: str) -> Any:
    """Finite real numbers. Known ones stay in NumPy's double precision, whatever JAX's setting."""
    if type(values) in (float, np.float64) and math.isfinite(values):
        return np.float64(values)
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values)):
        return checks.as_real(values, name)
    array = checks.as_numpy(values, name)
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}.")
    if np.iscomplexobj(array):
        raise ValueError(f"{name} must be real, but is complex.")
    if np.ma.is_masked(values) or not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinite values.")
    return array.astype(np.float64)


def schedule(times: Any, count: int, dtype: np.dtype, least: int) -> Schedule:
    times = as_coordinates(times, "times")
    checks.check_shape(times, (count,), "times", "one for each snapshot along the last axis")
    order = np.argsort(times, kind="stable")
    times, span = times[order], np.ptp(times)
    epoch = float(times[0]) if abs(times[0]) > 16 * span else 0.0
    rounding = max(4 * epsilon(dtype) * np.abs(times - epoch).max(), 1e-12 * span)
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf) > rounding)
    if len(starts) < least:
        raise ValueError("A surrogate of one run needs at least 2 different times, but there is 1.")
    return Schedule(times[starts] - epoch, epoch, order, starts)


def check_parameters(parameters: Any, runs: int, dtype: np.dtype) -> Float[np.ndarray, "P d"]:
    points = as_coordinates(parameters, "parameters")
    if points.ndim not in (1, 2) or len(points) != runs:
        raise ValueError(
            f"parameters must have shape ({runs},) or ({runs}, d), one for each run along the "
            f"first axis of the data, but has shape {points.shape}."
        )
    points = points.reshape(runs, -1)
    size = points.shape[1]
    if runs <= size:
        raise ValueError(
            f"Too few runs: {size} parameter{'s' * (size > 1)} need{'s' * (size == 1)} at least "
            f"{size + 1}, but there {'is' if runs == 1 else 'are'} {runs}."
        )
    if (still := np.flatnonzero(np.ptp(points, 0) == 0)).size:
        raise ValueError(f"Parameter {still[0]} is the same in every run. Leave it out.")
    nodes = scaled(points, points)
    if np.abs(scaled(points.astype(dtype), points) - nodes).max() > 1e-3:
        raise ValueError(
            f"The parameters differ too little for their size to be held in {np.dtype(dtype)}. "
            "Subtract a typical value from them."
        )
    distances = np.linalg.norm(nodes[:, None] - nodes, axis=-1) + np.eye(runs)
    if distances.min() < 1e-6:
        first, second = np.unravel_index(distances.argmin(), distances.shape)
        raise ValueError(
            f"Runs {first} and {second} have the same parameters. Average or drop one."
        )
    if np.linalg.matrix_rank(nodes - nodes.mean(0), rtol=1e-5) < size:
        raise ValueError(
            f"The {size} parameters do not vary independently: the runs lie on a line or plane. "
            "Leave out a parameter, or add runs."
        )
    return points


def in_common_units(
    runs: Inexact[np.ndarray, "P *shape given"], order: Schedule, points: Any, fields: bool
) -> Samples:
    values = order.merged(np.moveaxis(runs, -1, 1)[:, order.order])
    axes = tuple(axis for axis in range(values.ndim) if not (fields and axis == 2))
    peak = np.abs(values).max(axes, keepdims=True)
    peak[peak == 0] = 1
    values = values / peak
    rms = np.sqrt(np.mean(np.abs(values) ** 2, axes, keepdims=True))
    rms[rms == 0] = 1
    return Samples(values / rms, (peak * rms)[0, 0], order.times, points, fields)
