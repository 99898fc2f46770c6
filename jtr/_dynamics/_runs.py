"""The training runs, checked and in common units."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jtr._core import checks
from jtr._core.numerics import epsilon, real_dtype
from jtr._dynamics._layout import Layout
from jtr._motions import Affine


@dataclasses.dataclass(frozen=True)
class Runs:
    values: Float[np.ndarray, "P M C *grid"]  # channels
    times: Float[np.ndarray, " M"]
    layout: Layout

    @property
    def grid(self) -> tuple[int, ...]:
        return self.values.shape[3:]

    @property
    def step(self) -> float:
        """The mean time between snapshots."""
        return float(np.ptp(self.times)) / (len(self.times) - 1)

    @functools.cached_property
    def snapshots(self) -> Float[Array, "S C *grid"]:
        """Those of all runs, one after the other."""
        return jax.device_put(self.values.reshape(-1, *self.values.shape[2:]))

    @functools.cached_property
    def size(self) -> float:
        """The root mean square that relative errors are divided by."""
        levels = np.asarray(self.layout.levels) / np.asarray(self.layout.scales)
        return float(np.sqrt(np.mean((np.moveaxis(self.values, 2, -1) + levels) ** 2)))


def as_runs(runs: Any, times: Any, fields: bool, motion: Any, caller: str) -> Runs:
    fields = checks.check_flag(fields, "fields")
    if checks.is_traced(runs, times):
        raise TypeError(
            f"{caller} does not work under jit, vmap or grad. Call it once outside; the model that "
            "it returns does."
        )
    if isinstance(runs, list | tuple) and len(shapes := {np.shape(run) for run in runs}) > 1:
        listed = " and ".join(map(str, sorted(shapes)[:2]))
        raise ValueError(f"All runs must have the same grid and times, but have shapes {listed}.")
    values = np.asarray(checks.as_finite(runs, "runs"))
    if values.ndim < 3 + fields:
        hint = " For one run, pass runs[None]." * (values.ndim == 2 + fields)
        raise ValueError(
            f"runs must have shape (runs, {'fields, ' * fields}cells, snapshots), but has shape "
            f"{values.shape}.{hint}"
        )
    shape, dtype, is_complex = values.shape[1:-1], real_dtype(values), np.iscomplexobj(values)
    if min(shape[fields:]) < 4:
        hint = " If its second axis lists fields, pass fields=True." * (
            not fields and len(shape) > 1
        )
        raise ValueError(
            f"Each axis of the grid needs at least 4 cells, but runs has shape "
            f"{values.shape}.{hint}"
        )
    times = as_times(times)
    checks.check_shape(times, values.shape[-1:], "times", "one for each snapshot of a run")
    if len(times) < 2:
        raise ValueError("A run needs at least 2 snapshots, but has 1.")

    values = np.moveaxis(values if fields else values[:, None], -1, 1)
    values = np.concatenate([values.real, values.imag], 2) if is_complex else values
    flat = np.moveaxis(values, 2, 0).reshape(values.shape[2], -1).astype(float)
    levels, sizes = np.median(flat, 1), np.abs(flat).max(1)
    sizes = np.where(sizes > 0, sizes, 1)
    scales = sizes * (flat / sizes[:, None]).std(1)
    if is_complex:
        scales, sizes = (np.tile(np.hypot(*x.reshape(2, -1)), 2) for x in (scales, sizes))
    varies = scales > 10 * epsilon(dtype) * sizes
    if not varies.any():
        raise ValueError("runs is constant, so there are no dynamics to reduce.")
    scales = np.where(varies, scales, np.maximum(sizes, scales.max()))
    for vector in motion.vectors if isinstance(motion, Affine) else ():
        if max(vector) < len(scales) // (1 + is_complex):  # Else the motion's own check objects.
            own = (np.array(vector)[:, None] + np.arange(1 + is_complex) * len(scales) // 2).ravel()
            levels[own], scales[own] = 0, scales[own].max()
    levels, scales = levels.astype(dtype), scales.astype(dtype)
    values = np.moveaxis((np.moveaxis(values, 2, -1) - levels) / scales, -1, 2)
    layout = Layout(jax.device_put(levels), jax.device_put(scales), shape, fields, is_complex)
    return Runs(np.ascontiguousarray(values), times, layout)


def as_times(times: Any) -> Any:
    """Ascending times. Known ones stay in float64, so that a late start costs no digits."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(times)):
        times = checks.as_real(times, "times")
    else:
        times = checks.as_numpy(times, "times")
        if np.iscomplexobj(times) or not np.isfinite(times).all():
            raise ValueError("times must be real and finite.")
        times = times.astype(float)
    if times.ndim != 1 or not len(times):
        raise ValueError(f"times must list at least one time, but has shape {times.shape}.")
    if not isinstance(times, np.ndarray):
        return checks.require(times, (times[1:] > times[:-1]).all(), "times must ascend.")
    if len(late := np.flatnonzero(np.diff(times) <= 0)):
        j = late[0]
        raise ValueError(
            f"times must ascend, but times[{j + 1}] = {times[j + 1]:g} follows {times[j]:g}."
        )
    return times


def as_numbers(tree: Any, name: str, dtype: Any) -> Any:
    """An array, or a dict or module of arrays. Floats are cast to `dtype`."""

    def is_array(node: Any) -> bool:
        plain = type(node) in (list, tuple)
        return plain and all(map(is_array, node)) if plain else isinstance(node, _NUMBERS)

    def is_rectangular(node: Any) -> bool:
        if type(node) not in (list, tuple) or not is_array(node):
            return False
        return len({_shape(item) for item in node}) == 1

    def cast(leaf: Any) -> Array:
        array = checks.as_finite(leaf, name)
        return array.astype(
            np.result_type(dtype, np.complex64) if array.dtype.kind == "c" else dtype
        )

    return jax.tree.map(cast, tree, is_leaf=is_rectangular)


_NUMBERS = int, float, complex, np.generic, np.ndarray, jax.Array


def _shape(node: Any) -> tuple[int, ...]:
    return (len(node), *_shape(node[0])) if type(node) in (list, tuple) and node else np.shape(node)


def for_each_run(tree: Any, name: str, runs: Runs) -> list[Any]:
    """The entries along the first axis, which must list the runs."""
    tree, count = as_numbers(tree, name, runs.values.dtype), len(runs.values)
    for leaf in jax.tree.leaves(tree):
        if leaf.shape[:1] != (count,):
            raise ValueError(
                f"{name} must have one entry for each of the {count} runs along its first axis, "
                f"but has shape {leaf.shape}."
            )
    tree = jax.tree.map(np.asarray, tree)
    return [jax.tree.map(lambda x, k=k: jax.device_put(x[k]), tree) for k in range(count)]
