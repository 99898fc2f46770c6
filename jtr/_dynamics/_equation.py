"""The user's right-hand side, and what a fit can find out about it by calling it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jtr._core.compiling import quick_jit
from jtr._core.numerics import epsilon
from jtr._dynamics._integrate import Drive
from jtr._dynamics._layout import Layout
from jtr._dynamics._runs import Runs

_ROUGHNESS = 1e-2  # of the variation


class Equation(eqx.Module):
    """`witness` holds channels, a time, a parameter and their rates, by which to know `rhs`."""

    rhs: Any
    x: Any
    witness: tuple | None = None

    def with_rhs(self, rhs: Any, layout: Layout) -> "Equation":
        if rhs is None:
            return dataclasses.replace(self, rhs=None)
        assert self.witness is not None
        equation = dataclasses.replace(self, rhs=as_pytree(rhs))
        channels, time, parameter, expected = self.witness
        drive = Drive(time, jnp.zeros(1, time.dtype), parameter, None)
        if not agree(
            np.asarray(expected), np.asarray(_rates(equation, layout, channels[None], drive))[0]
        ):
            raise ValueError(
                "rhs is not the right-hand side that this model was fitted with: it gives other "
                "rates for a state of the training runs."
            )
        return equation

    def __call__(
        self, layout: Layout, channels: Array, x: Any, elapsed: Array, drive: Drive
    ) -> Array:
        """The rates of the channels, on the grid or on a window of it."""
        u = layout.snapshot(channels)
        rate = self.rhs(u, x, drive.start + elapsed, drive.parameter)
        if not eqx.is_array(rate) or rate.shape != u.shape:
            got = f"shape {rate.shape}" if eqx.is_array(rate) else f"a {type(rate).__name__}"
            raise ValueError(
                f"rhs must return an array of the shape of u, {u.shape}, but returns {got}."
            )
        if jnp.iscomplexobj(rate) and not layout.complex:
            raise ValueError("rhs returns complex values, but the runs are real.")
        return layout.channel_rates(rate)


def as_pytree(rhs: Any) -> Callable:
    """A module keeps its arrays as leaves, so that a model can be differentiated in them."""
    if not callable(rhs):
        raise TypeError(
            f"rhs must be a function of (u, x, t, parameter), but is a {type(rhs).__name__}."
        )
    is_leaf = jax.tree_util.treedef_is_leaf(jax.tree.structure(rhs)) and jax.tree.leaves(rhs)
    return jax.tree_util.Partial(rhs) if is_leaf else rhs


@dataclasses.dataclass(frozen=True)
class Probe:
    """Calls the right-hand side on the training runs, and on changes to them."""

    equation: Equation
    runs: Runs
    drives: list[Drive]

    def __call__(
        self, run: int, values: np.ndarray | None = None
    ) -> Float[np.ndarray, "M C *grid"]:
        """The rates of a run's snapshots, or of `values` in their place."""
        values = self.runs.values[run] if values is None else values
        return np.asarray(_rates(self.equation, self.runs.layout, values, self.drives[run]))

    def check_finite(self) -> None:
        for run in range(len(self.drives)):
            rates = self(run)
            if len(bad := np.flatnonzero(~np.isfinite(rates).reshape(len(rates), -1).all(1))):
                raise ValueError(
                    f"rhs returns NaN or infinite values on the training runs, first on run {run} "
                    f"at t = {self.runs.times[bad[0]]:g}."
                )

    def rough(self, run: int) -> np.ndarray:
        """The run with noise, so that no term of the equation vanishes by chance."""
        values = self.runs.values[run]
        return values + _ROUGHNESS * np.random.default_rng(0).random(values.shape, values.dtype)

    def influence(self, axis: int, cell: int) -> Float[np.ndarray, " N"]:
        """How much the rates along `axis` change with the values at one index of it."""
        values = self.rough(0)
        base, changed = self(0, values), values.copy()
        np.moveaxis(changed, 2 + axis, 0)[cell] += _ROUGHNESS
        change = np.abs(np.nan_to_num(self(0, changed) - base))
        return np.moveaxis(change, 2 + axis, 0).reshape(self.runs.grid[axis], -1).max(1)

    def periodic(self) -> tuple[bool, ...]:
        """For each axis, whether its ends act on each other as neighbours do."""
        found = []
        for axis, size in enumerate(self.runs.grid):
            first, last, middle = (self.influence(axis, cell) for cell in (0, -1, size // 2))
            near = max(middle[size // 2 - 1], middle[size // 2 + 1])
            found.append(bool(max(first[-1], last[0]) >= max(1e-4 * near, 3 * first[size // 2])))
        return tuple(found)

    def symmetric(self) -> bool:
        """Whether a shifted state has shifted rates."""
        axes, shift = tuple(range(2, self.runs.values.ndim - 1)), [n // 3 for n in self.runs.grid]
        last = len(self.drives) - 1
        moved = self(last, np.roll(self.runs.values[last], shift, axes))
        return agree(np.roll(self(last), shift, axes), moved)

    def witnessed(self) -> Equation:
        """The equation, with its rates in the middle of the last run."""
        run, j = len(self.drives) - 1, len(self.runs.times) // 2
        values, drive = self.rough(run), self.drives[run]
        witness = (
            values[j],
            np.asarray(drive.start + drive.elapsed[j]),
            drive.parameter,
            self(run, values)[j],
        )
        return dataclasses.replace(self.equation, witness=jax.device_put(witness))


def agree(expected: np.ndarray, found: np.ndarray, cells: int | None = None) -> bool:
    """To within rounding, which a spacing taken from x makes grow with the `cells` of an axis."""
    rounding = max(1e-7, 8 * epsilon(expected.dtype) * max(100, cells or max(expected.shape)))
    known = np.isfinite(expected)
    gap = np.abs(found[known] - expected[known]).max(initial=0)
    return bool(gap <= rounding * np.abs(expected[known]).max(initial=0))


@quick_jit
def _rates(equation: Equation, layout: Layout, values: Any, drive: Drive) -> Array:
    return jax.lax.map(
        lambda x: equation(layout, x[0], equation.x, x[1], drive), (values, drive.elapsed)
    )
