"""Calling a right-hand side on short windows of the grid."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jtr._core.compiling import quick_jit
from jtr._dynamics._equation import Equation, Probe, agree
from jtr._dynamics._integrate import Drive
from jtr._dynamics._layout import Layout

_CHECKED = 512  # cells, beside those at the ends


class Windows(eqx.Module):
    """Each reaches `stencil` cells each way. It wraps across a periodic end, and stops at another.

    Attributes:
        axes: for each array in x and each axis of the grid, the array's axis, if it has one.
        periods: for each array in x and each axis of the grid, what a lap adds to it.
    """

    periods: list[tuple[Array, ...]]
    stencil: int = eqx.field(static=True)
    grid: tuple[int, ...] = eqx.field(static=True)
    periodic: tuple[bool, ...] = eqx.field(static=True)
    axes: tuple[tuple[int | None, ...], ...] = eqx.field(static=True)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(min(2 * self.stencil + 1, n) for n in self.grid)

    def corners(self, cells: Int[Array, "P D"]) -> Int[Array, "P D"]:
        """The first cell of the window around each cell. Across a periodic end it is negative."""
        first = cells - np.array(self.shape, np.int32) // 2
        last = np.subtract(self.grid, self.shape, dtype=np.int32)
        return jnp.where(np.array(self.periodic), first, jnp.clip(first, 0, last))

    def cells(self, corners: Int[Array, "P D"]) -> Int[Array, "P W D"]:
        offsets = np.indices(self.shape, np.int32).reshape(len(self.grid), -1).T
        return (corners[:, None] + offsets) % np.array(self.grid, np.int32)

    def centres(self, values: Float[Array, "... P W"], cells: Int[Array, "P D"]) -> Array:
        """Of the values on the windows around `cells`, those at the cells."""
        if all(self.periodic):
            return values[..., np.ravel_multi_index(tuple(n // 2 for n in self.shape), self.shape)]
        index = jnp.ravel_multi_index(
            tuple((cells - self.corners(cells)).T), self.shape, mode="clip"
        )
        return values[..., jnp.arange(len(cells)), index]

    def rates(
        self,
        equation: Equation,
        layout: Layout,
        values: Float[Array, "C P W"],
        cells: Int[Array, "P D"],
        elapsed: Array,
        drive: Drive,
    ) -> Float[Array, "C P"]:
        """At `cells`, from the values on their windows."""

        def one(window: Array, corner: Array) -> Array:
            x = self._cut(equation.x, corner)
            rate = equation(layout, window.reshape(-1, *self.shape), x, elapsed, drive)
            return rate.reshape(window.shape)

        return self.centres(jax.vmap(one, (1, 0), 1)(values, self.corners(cells)), cells)

    def _cut(self, x: Any, corner: Int[Array, " D"]) -> Any:
        leaves, structure = jax.tree.flatten(x)
        for k, (leaf, axes) in enumerate(zip(leaves, self.axes, strict=True)):
            index: list[Any] = [np.arange(n) for n in leaf.shape]
            laps: Any = 0
            for d, axis in enumerate(axes):
                if axis is not None:
                    own = corner[d] + np.arange(self.shape[d], dtype=np.int32)
                    index[axis] = own % self.grid[d]
                    lap = (own // self.grid[d]).reshape(-1, *[1] * (leaf.ndim - 1 - axis))
                    laps += lap * self.periods[k][d]
            leaves[k] = (leaf[jnp.ix_(*index)] + laps).astype(leaf.dtype)
        return jax.tree.unflatten(structure, leaves)


def checked_windows(probe: Probe, stencil: int, periodic: tuple[bool, ...]) -> Windows:
    """Windows on which the right-hand side gives what it gives on the grid, or else an error."""
    grid, leaves = probe.runs.grid, [np.asarray(leaf) for leaf in jax.tree.leaves(probe.equation.x)]
    axes = tuple(_axes(leaf.shape, grid, k, len(leaves)) for k, leaf in enumerate(leaves))
    periods = [
        tuple(_period(leaf, axis) for axis in own) for leaf, own in zip(leaves, axes, strict=True)
    ]
    # A spacing taken from x needs x to run on across the ends, and a look-up needs it to wrap.
    continued = Windows(jax.device_put(periods), stencil, grid, periodic, axes)
    wrapped = dataclasses.replace(
        continued, periods=jax.device_put(jax.tree.map(np.zeros_like, periods))
    )
    for windows in continued, wrapped:
        if _agrees(probe, windows):
            return windows
    reach = max(_reach(probe, axis) for axis in range(len(grid)))
    if reach > stencil:
        far = "the whole grid" if 2 * reach + 2 >= max(grid) else f"{reach} cells each way"
        raise ValueError(
            f"rhs reaches further than stencil={stencil} declares: a cell acts on {far}. Raise "
            "stencil, or leave it out."
        )
    raise ValueError(
        f"With stencil={stencil}, rhs gives other values on short windows of u and x than on the "
        "whole grid. It must reach no further than that, and must not use the size of u or the "
        "index of a cell. Pass whatever varies in space through x."
    )


def _agrees(probe: Probe, windows: Windows) -> bool:
    runs, rng = probe.runs, np.random.default_rng(0)
    cells = np.indices(runs.grid, np.int32).reshape(len(runs.grid), -1).T
    ends = (np.minimum(cells, np.array(runs.grid) - 1 - cells) <= windows.stencil).any(1)
    cells = np.concatenate(
        [rng.permutation(own)[: 2 * _CHECKED] for own in (cells[ends], cells[~ends])]
    )
    for run in range(len(probe.drives)):
        for values in runs.values[run], probe.rough(run):
            try:
                found = _on_windows(
                    windows, probe.equation, runs.layout, values, cells, probe.drives[run]
                )
            except (TypeError, ValueError, IndexError) as error:
                raise ValueError(
                    f"With stencil={windows.stencil}, rhs is called on windows of shape "
                    f"{windows.shape}, and fails there. Pass whatever varies in space through x. "
                    f"The error was: {error}"
                ) from error
            if not agree(probe(run, values)[(..., *cells.T)], np.asarray(found), max(runs.grid)):
                return False
    return True


@quick_jit
def _on_windows(
    windows: Windows, equation: Equation, layout: Layout, run: Any, cells: Any, drive: Drive
) -> Array:
    index = tuple(jnp.moveaxis(windows.cells(windows.corners(cells)), -1, 0))

    def one(now: tuple[Array, Array]) -> Array:
        return windows.rates(equation, layout, now[0][(slice(None), *index)], cells, now[1], drive)

    return jax.lax.map(one, (run, drive.elapsed))


def _reach(probe: Probe, axis: int) -> int:
    middle = probe.runs.grid[axis] // 2
    return int(np.abs(np.flatnonzero(probe.influence(axis, middle)) - middle).max(initial=0))


def _axes(
    shape: tuple[int, ...], grid: tuple[int, ...], place: int, count: int
) -> tuple[int | None, ...]:
    """The axes of one of the `count` arrays in x that run along those of the grid."""
    dimensions = len(grid)
    if math.prod(shape) == 1:
        return (None,) * dimensions
    if count == dimensions and shape == (grid[place],):
        return tuple(0 if d == place else None for d in range(dimensions))
    for first in (len(shape) - dimensions, 0) if len(shape) >= dimensions else ():
        own = shape[first : first + dimensions]
        if all(n in (1, size) for n, size in zip(own, grid, strict=True)) and max(own) > 1:
            return tuple(first + d if n > 1 else None for d, n in enumerate(own))
    raise ValueError(
        f"With a stencil, each array in x must run along the grid, of shape {grid}, so that it can "
        f"be cut into windows. But one has shape {shape}."
    )


def _period(values: np.ndarray, axis: int | None) -> np.ndarray:
    """For each component of an array, its length along `axis` if it is evenly spaced, or else 0."""
    if axis is None:
        return np.zeros((), values.dtype)
    size, values = values.shape[axis], values
    step = (np.take(values, [-1], axis) - np.take(values, [0], axis)) / (size - 1)
    even = (np.abs(np.diff(values, axis=axis) - step) <= 0.05 * np.abs(step)).all(
        axis, keepdims=True
    )
    period = np.where(even, size * step, 0)
    for other in range(period.ndim):
        if (period == np.take(period, [0], other)).all():
            period = np.take(period, [0], other)
    return period.astype(values.dtype)
