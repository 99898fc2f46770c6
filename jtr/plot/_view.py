"""A result and its data as NumPy arrays: what the plots draw and the command line prints.

Every JAX operation compiles on first use, so NumPy does the work.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float, Inexact

from jtr._core.checks import check_single
from jtr._core.times import in_mean_steps
from jtr._model import Decomposition
from jtr._model._host import frame_parts
from jtr._model._verdicts import SOUND, is_erratic, with_error
from jtr._read import Snapshots
from jtr._reversal import TransportReversal
from jtr.plot._parts import iteration_part

Model = Decomposition | TransportReversal


class Baseline(NamedTuple):
    """POD at one rank."""

    rank: int
    stored_values: int
    error: float


def as_snapshots(data: Any, fields: bool = False) -> Snapshots:
    """`Snapshots`, a `problems.Solution` or an array, as `Snapshots` of NumPy floats."""
    if isinstance(data, Snapshots):
        return data
    if isinstance(data, eqx.Module) and hasattr(data, "values"):
        solution: Any = data
        values, x, t = (np.asarray(a) for a in (solution.values, solution.x, solution.t))
        return Snapshots(values, x, t, fields=values.ndim == 3, x_names=("x",), t_name="t")
    values = np.asanyarray(data)
    if values.dtype.kind not in "biufc":
        raise TypeError(f"data must be an array or jtr.Snapshots, not {type(data).__name__}.")
    if values.ndim < 2 + fields or values.size == 0:
        raise ValueError(f"data must have shape (*grid, snapshots), but has shape {values.shape}.")
    values = values.astype(np.result_type(values, np.float32), copy=False)
    return Snapshots(np.ma.filled(values, np.nan), fields=fields)


def distinct_times(data: Snapshots) -> np.ndarray | None:
    """The snapshots' coordinate, if it has the form that `decompose` takes as `times`."""
    return data.t if data.t is not None and (np.diff(data.t) > 0).all() else None


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise TypeError(
            f"model must be a Decomposition or a TransportReversal, not {type(model).__name__}."
        )
    check_single(model)


class View:
    """A model as a sum of parts, which are its frames or its iterations."""

    def __init__(self, model: Model, data: Any = None) -> None:
        check_model(model)
        self.model, self.shape = model, tuple(model.shape)
        self.greedy = isinstance(model, TransportReversal)
        self.noun = "iteration" if self.greedy else "frame"
        self.fields = isinstance(model, Decomposition) and model.fields
        blank = np.broadcast_to(np.nan, self.shape)
        self.data = Snapshots(blank, fields=self.fields)
        if data is not None:
            self.data = as_snapshots(data, self.fields)
        if (self.data.values.shape, self.data.fields) != (self.shape, self.fields):
            raise ValueError(
                f"data has shape {self.data.values.shape} with fields={self.data.fields}, but the "
                f"model has shape {self.shape} with fields={self.fields}."
            )
        self.grid = self.shape[self.fields : -1]
        if isinstance(model, Decomposition):
            self.count, self.rank = len(model.frames), model.rank
            self.error = float(model.error)
            shifts = np.stack([np.asarray(frame._path) for frame in model.frames])
            self.extents = [frame.modes.shape[self.fields : -1] for frame in model.frames]
        else:
            self.count = self.rank = int(model.iterations)
            self.error = float(np.asarray(model.residuals)[-1])
            shifts = np.asarray(model.shifts).T[: self.count]
            self.extents = [self.grid] * self.count
        self.shifts = shifts.reshape(self.count, self.shape[-1], len(self.grid)).astype(float)

    @cached_property
    def has_values(self) -> bool:
        """Whether the data's values are known, and not only its coordinates."""
        return bool(np.isfinite(self.data.values).any())

    @cached_property
    def _frames(self) -> list[np.ndarray]:
        assert isinstance(self.model, Decomposition)
        return frame_parts(self.model)

    def part(self, index: int) -> Inexact[np.ndarray, "..."]:
        if isinstance(self.model, Decomposition):
            return self._frames[index]
        return iteration_part(self.model, index)

    @cached_property
    def reconstruction(self) -> Inexact[np.ndarray, "..."]:
        if self.count == 0:
            return np.zeros(self.shape)
        total = sum(map(self.part, range(1, self.count)), self.part(0))
        if isinstance(self.model, Decomposition) and self.model.level is not None:
            return total + np.asarray(self.model._background())[..., None]
        return total

    def in_common_units(self, values: np.ndarray) -> np.ndarray:
        """`values` in double precision with a first axis of fields, each divided by its scale."""
        values = values.astype(np.result_type(values, float), copy=False)
        scales = getattr(self.model, "field_scales", None)
        if scales is None:
            return values[None]
        return values / np.asarray(scales).reshape(-1, *[1] * (values.ndim - 1))

    @cached_property
    def energies(self) -> Float[np.ndarray, "parts M"]:
        """Each part's energy in each snapshot, as fractions of their sum."""
        sizes = np.zeros((self.count, self.shape[-1]))
        for k in range(self.count):
            size = np.abs(self.in_common_units(self.part(k))).reshape(-1, self.shape[-1])
            unit = size.max() or 1.0
            sizes[k] = unit * np.linalg.norm(size / unit, axis=0)
        energies = (sizes / (sizes.max(initial=0) or 1.0)) ** 2
        return energies / (energies.sum() or 1.0)

    @property
    def shares(self) -> Float[np.ndarray, " parts"]:
        """Each part's share of the data's energy."""
        if isinstance(self.model, TransportReversal):
            return 0.0 - np.diff(np.asarray(self.model.residuals)[: self.count + 1] ** 2)
        return np.asarray(self.model.energy_shares)

    @cached_property
    def verdicts(self) -> tuple[str, ...]:
        """The model's verdicts. A greedy iteration is only tested for an erratic path."""
        if isinstance(self.model, Decomposition):
            return self.model.verdicts
        times, parts = np.arange(self.shape[-1]), zip(self.shifts, self.energies, strict=True)
        return tuple("erratic" if is_erratic(p, times, e, self.grid) else SOUND for p, e in parts)

    @cached_property
    def variation_error(self) -> float | None:
        """The error relative to the data's variation, if their level makes `error` look small."""
        if isinstance(self.model, Decomposition) and self.model._level_dominates:
            return float(self.model.variation_error)
        return None

    @cached_property
    def timed(self) -> Model:
        """The model with the data's times, if those are uneven."""
        times = in_mean_steps(distinct_times(self.data), self.shape[-1], float)
        if times is None or not isinstance(self.model, Decomposition):
            return self.model
        return replace(self.model, times=times)

    @cached_property
    def _lines(self) -> Float[np.ndarray, "2 parts D"]:
        """The slopes of the paths against the data's times, and their standard errors."""
        count, model = self.shape[-1], self.timed
        times = in_mean_steps(distinct_times(self.data), count, float)
        if isinstance(model, Decomposition):
            return np.array([model.speeds, model.speed_errors], float).reshape(2, self.count, -1)
        t = np.arange(count) if times is None else times
        lines = np.zeros((2, self.count, len(self.grid)))
        for k, (weights, path) in enumerate(zip(self.energies, self.shifts, strict=True)):
            weights = weights / (weights.sum() or 1.0)
            centred, path = t - weights @ t, path - path[0]
            if spread := weights @ centred**2:
                lines[0, k] = (weights * centred) @ (path - weights @ path) / spread
        return lines

    @property
    def slopes(self) -> Float[np.ndarray, "parts D"]:
        """In cells a snapshot: a line fitted where a part has energy."""
        return self._lines[0]

    @cached_property
    def speeds(self) -> Float[np.ndarray, "parts D"]:
        """In `speed_units`. Where shifts run along time, a part that stays has infinite speed."""
        return self._in_units(self.slopes) + 0.0

    @cached_property
    def speed_errors(self) -> Float[np.ndarray, "parts D"]:
        """The standard errors of `speeds`; 0 for iterations, which have none."""
        slopes, errors = self._lines
        if not self.data.along_time:
            return np.abs(self._in_units(errors))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.abs(self.speeds * errors / slopes)

    def _in_units(self, slopes: np.ndarray) -> np.ndarray:
        return np.stack([self.data.speed(along, axis) for axis, along in enumerate(slopes.T)], 1)

    @property
    def speed_units(self) -> list[str]:
        return [self.data.speed_units(axis) for axis in range(len(self.grid))]

    def speed_text(self, index: int) -> str:
        if not np.ptp(self.shifts[index], axis=0).any():
            return "no delay" if self.data.along_time else "still"
        numbers = list(map(with_error, self.speeds[index], self.speed_errors[index]))
        units = self.speed_units
        if len(numbers) > 1 and any(self.data.x_names):
            names = [name or f"axis {k}" for k, name in enumerate(self.data.x_names)]
            numbers = list(map("{}: {}".format, names, numbers))
        if len(set(units)) > 1:
            return ", ".join(map("{} {}".format, numbers, units))
        return f"{', '.join(numbers)} {units[0]}"

    @cached_property
    def pod_errors(self) -> Float[np.ndarray, " ranks"]:
        """POD's relative error at rank 0, 1, ... The model fills in for gaps and outliers."""
        values = self.data.values
        present = np.isfinite(values)
        if (outliers := getattr(self.model, "outliers", None)) is not None:
            present &= ~np.asarray(outliers)
        if not present.all():
            values = np.where(present, values, self.reconstruction)
        matrix = self.in_common_units(values).reshape(-1, self.shape[-1])
        squares = np.linalg.svd(matrix / (np.abs(matrix).max() or 1.0), compute_uv=False) ** 2
        tails = np.append(np.cumsum(squares[::-1])[::-1], 0.0)
        return np.sqrt(tails / (tails[0] or 1.0))

    @property
    def values_per_mode(self) -> int:
        return math.prod(self.shape[:-1]) + self.shape[-1]

    def pod(self, rank: int) -> Baseline:
        rank = min(rank, len(self.pod_errors) - 1)
        return Baseline(rank, rank * self.values_per_mode, float(self.pod_errors[rank]))

    @property
    def pod_of_equal_size(self) -> Baseline:
        """The smallest POD that stores at least as many values as the model."""
        return self.pod(math.ceil(self.model.stored_values / self.values_per_mode))
