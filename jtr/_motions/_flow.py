"""Frames that a steady velocity field carries."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jtr._core import checks
from jtr._core.compiling import quick_jit
from jtr._motions import _spline
from jtr._motions._base import AbstractMotion
from jtr._motions._domain import Domain
from jtr._motions._warp import AbstractWarp

_FURTHER = 16, 4  # how many times the fitted span a flow is followed, on a line and otherwise
_SAMPLES = 3  # from each knot to the next, at which a solver follows a change of the field


class Field(eqx.Module):
    """A periodic spline of velocities in cells a snapshot, and the steps that follow it."""

    knots: Float[Array, "D *knots"]
    step: Float[Array, ""]  # in snapshots
    tracer: Float[Array, " D"]  # a point of the modes, whose path stands for that of the frame
    steps: tuple[int, int] = eqx.field(static=True)  # backwards and forwards in time
    grid: tuple[int, ...] = eqx.field(static=True)
    extent: tuple[int, ...] = eqx.field(static=True)

    def at(self, points: Float[Array, "D P"], table: Array | None = None) -> Float[Array, "D P"]:
        table = _spline.coefficients(self.knots, len(self.grid)) if table is None else table
        density = np.divide(self.knots.shape[1:], self.extent).astype(points.dtype)
        return _spline.sample(table, points * density[:, None])

    def trajectories(self, points: Float[Array, "D P"], sign: int) -> Float[Array, "K 2 D P"]:
        """Positions and rates at every step, by classical Runge–Kutta, with the flow or against."""
        table, (back, ahead) = _spline.coefficients(self.knots, len(self.grid)), self.steps

        def stage(state: tuple[Array, Array, Array], plan: Array) -> tuple[tuple, Array]:
            """Stages run as one loop, so that the spline is compiled once."""
            start, total, rate = state
            restart, first, lead, share = plan
            start = jnp.where(restart > 0, points, jnp.where(first > 0, start + total, start))
            position = start + lead * self.step * rate
            rate = sign * self.at(position, table)
            total = (1 - first) * total + share * self.step * rate
            return (start, total, rate), jnp.stack([position, rate])

        def plan(steps: int, direction: int) -> np.ndarray:
            stages = np.array(
                [[0, 1, 0, 1 / 6], [0, 0, 0.5, 1 / 3], [0, 0, 0.5, 1 / 3], [0, 0, 1, 1 / 6]]
            )
            rows = np.tile(stages * [1, 1, direction, direction], (steps + 1, 1, 1))
            rows[0, 0, 0] = 1
            return rows

        def whole_step(state: Any, rows: Any) -> tuple[tuple, Array]:
            state, found = jax.lax.scan(stage, state, rows)
            return state, found[0]

        plans = np.concatenate([plan(back, -1), plan(ahead, 1)]).astype(points.dtype)
        found = jax.lax.scan(whole_step, (points, 0 * points, 0 * points), plans)[1]
        return jnp.concatenate([found[back:0:-1], found[back + 1 :]])

    def interpolated(self, table: Float[Array, "K 2 D P"], time: Array, index: Any) -> Array:
        """Cubic Hermite interpolation between the steps, and a straight line beyond them."""
        place = time / self.step + self.steps[0]
        below = jnp.clip(jnp.floor(place), 0, len(table) - 2)
        s = jnp.where(place < below, 0, jnp.where(place > below + 1, 1, place - below))
        beyond = place - below - s
        k = below.astype(jnp.int32)
        if isinstance(index, slice):
            (x0, v0), (x1, v1) = jax.lax.dynamic_slice_in_dim(table, k, 2)[..., index]
        else:
            (x0, v0), (x1, v1) = (jnp.moveaxis(table[k + i, :, :, index], 0, -1) for i in (0, 1))
        slopes = (1 - s) * (s * (1 - s) + beyond) * v0 + s * (beyond - s * (1 - s)) * v1
        return x0 + s * s * (3 - 2 * s) * (x1 - x0) + self.step * slopes


class Flow(AbstractMotion):
    """u_τ + v(x) · ∇u = 0, with a steady velocity field v that is learnt from the data.

    The one coordinate is the time τ for which the modes have been carried, in snapshots. On a line
    this is the paper's transport at variable speed, with the speed unknown.
    """

    _field: Field | None = None

    @property
    def velocity(self) -> Float[Array, "*shape"]:
        """In cells a snapshot: (N,) on a line, and (D, *grid) otherwise.

        The data determine it only where their features pass. Elsewhere it is smoothly continued.
        """
        field = self._fitted()
        dimensions = len(field.grid)
        cells = jnp.indices(field.grid, field.knots.dtype).reshape(dimensions, -1)
        return field.at(cells).reshape((dimensions,) * (dimensions > 1) + field.grid)

    def names(self, dimensions: int) -> tuple[str, ...]:
        return ("time",)

    @property
    def _numbers(self) -> int:
        return self._fitted().knots.size

    def _fitted(self) -> Field:
        if self._field is None:
            raise ValueError("This Flow has no velocity field yet. Take it from a fitted frame.")
        return self._field

    def _on(self, domain: Domain) -> "_FlowWarp":
        field = self._fitted()
        return _FlowWarp(domain, field, field.trajectories(domain.cells(field.knots.dtype), -1))

    def _check(self, grid: tuple[int, ...], fields: int) -> None:
        if len(grid) > 3 or min(grid) < 4:
            raise ValueError(
                "Flow needs a grid of 1 to 3 dimensions with at least 4 cells along each, but this "
                f"one has shape {grid}."
            )
        if self._field is not None and self._field.grid != grid:
            raise ValueError(f"This Flow was fitted on a grid of {self._field.grid}, not {grid}.")

    @property
    def _description(self) -> str:
        return "flow"

    def _reach(self, grid: tuple[int, ...]) -> np.ndarray:
        return np.array([4.0])

    def _path(self, coordinates: Any, dimensions: int) -> Any:
        found = _tracer_path(self._fitted(), coordinates[:, 0])
        return np.asarray(found) if isinstance(coordinates, np.ndarray) else found

    @property
    def _anchor(self) -> Array:
        return self._fitted().tracer

    @property
    def _extent(self) -> tuple[int, ...]:
        return self._fitted().extent

    def _in_range(self, coordinates: Array) -> Array:
        field = self._fitted()
        steps = coordinates / field.step
        inside = (steps >= -field.steps[0] - 1) & (steps <= field.steps[1] + 1)
        message = (
            "The time of a Flow lies too far from those that it was fitted to. A surrogate follows "
            "it for 16 times the fitted span on a line, and 4 times in more dimensions."
        )
        return checks.require(coordinates, inside.all(), message)

    def _extended(self) -> "Flow":
        field = self._fitted()
        if field.steps[0] == field.steps[1]:  # Only this method makes them equal.
            return self
        steps = _FURTHER[len(field.grid) > 1] * sum(field.steps)
        return Flow(dataclasses.replace(field, steps=(steps, steps)))

    @property
    def _learnt(self) -> Array:
        return self._fitted().knots

    def _with_learnt(self, values: Array) -> "Flow":
        return Flow(dataclasses.replace(self._fitted(), knots=values))


@quick_jit
def _tracer_path(field: Field, times: Float[Array, " M"]) -> Float[Array, "M D"]:
    table = field.trajectories(field.tracer[:, None], 1)
    places = jax.vmap(lambda time: field.interpolated(table, time, slice(None)))(times)
    return places[..., 0] - field.tracer


class _FlowWarp(AbstractWarp):
    field: Field
    table: Float[Array, "K 2 D P"]

    def sources(self, coordinates: Array, index: Any) -> Array:
        return self.field.interpolated(self.table, coordinates[0], index)

    def sensitivity(self, profile: Array, coordinates: Array) -> Inexact[Array, "D C P"]:
        return _spline.gradients(profile, self.sources(coordinates, slice(None)))

    def response(self, coordinates: Array, sensitivities: Array) -> Callable[[Array], Array]:
        """A change of the field is followed from a few cells, and interpolated between them."""
        field, visible, dtype = self.field, self.domain.visible, self.field.knots.dtype
        spacings = np.divide(field.extent, field.knots.shape[1:])
        counts = np.clip(np.ceil(_SAMPLES * (visible / spacings)), 4, visible).astype(int)
        counts = counts if len(visible) > 1 else np.array(visible)
        places = [np.linspace(0, n - 1, count) for n, count in zip(visible, counts, strict=True)]
        points = np.reshape(np.meshgrid(*places, indexing="ij"), (len(visible), -1)).astype(dtype)

        def table(knots: Array) -> Array:
            return dataclasses.replace(field, knots=knots).trajectories(jnp.asarray(points), -1)

        table_change = jax.linearize(table, field.knots)[1]

        def respond(change: Array) -> Array:
            at = functools.partial(field.interpolated, table_change(change), index=slice(None))
            moves = jax.vmap(at)(coordinates[:, 0]).reshape(len(coordinates), -1, *counts)
            for cells, own in zip(visible, places, strict=True) if len(visible) > 1 else ():
                moves = jnp.tensordot(moves, _interpolation(own, cells).astype(dtype), (2, 1))
            values = (sensitivities * moves.reshape(*moves.shape[:2], 1, -1)).sum(1)
            return self.domain.window(values.reshape(*values.shape[:2], *visible))

        return respond


def _interpolation(places: np.ndarray, cells: int) -> Float[np.ndarray, "cells places"]:
    from scipy.interpolate import CubicSpline

    return CubicSpline(places, np.eye(len(places)))(np.arange(cells))
