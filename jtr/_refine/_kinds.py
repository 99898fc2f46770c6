"""The two kinds of result, each seen as frames of profiles, scales and shifts."""

import abc
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jtr._core.columns import map_columns, sum_columns
from jtr._core.numerics import abs2, divide, norm, real_dtype, sqrt
from jtr._model import Decomposition, Frame
from jtr._motions import MovingModes
from jtr._operators import AbstractOperator
from jtr._reversal import TransportReversal

Parts = dict[str, list[Array]]
"""The arrays of a model by name. Those under "shifts" list snapshots along their first axis."""


class Target(eqx.Module):
    """The data with the snapshots first, and what turns a difference into a relative error."""

    snapshots: Inexact[Array, "M ..."]
    root_weights: Float[Array, "M ..."] | None
    field_scales: Array | None  # shaped to broadcast against one snapshot
    size: Float[Array, ""]

    def relative(self, difference: Array) -> Array:
        if self.field_scales is not None:
            difference = difference / self.field_scales
        if self.root_weights is not None:
            difference = difference * self.root_weights
        # Multiplying by the inverse keeps the square of the size out of the derivative.
        return difference * (1 / self.size)

    def sum_blocks(self, function: Callable, columns: Any, shared: Any, depth: int) -> Array:
        """Add up `function(part of this target, its columns, shared)` where the snapshots lie.

        The function needs about `depth` arrays as large as its part.
        """

        def block(values: Array, root: Any, own: Any, scales: Any, size: Array, rest: Any) -> Array:
            return function(Target(values, root, scales, size), own, rest)

        return sum_columns(
            block,
            self.snapshots,
            self.root_weights,
            columns,
            width=depth * math.prod(self.snapshots.shape[1:]),
            shared=(self.field_scales, self.size, shared),
        )


def make_target(model: Any, A: Array, weights: Array | None) -> Target:
    """The data in the model's precision. Errors against all-zero data are absolute."""
    kind = kind_of(model)
    parts = kind.parts(model)
    snapshots = jnp.moveaxis(A, -1, 0).astype(jnp.result_type(*parts["profiles"], *parts["scales"]))
    dtype, scales = real_dtype(snapshots), kind.field_scales(model)
    root = None if weights is None else sqrt(jnp.moveaxis(weights, -1, 0)).astype(dtype)
    scales = None if scales is None else scales.astype(dtype)
    target = Target(snapshots, root, scales, jnp.ones((), dtype))
    size = norm(target.relative(snapshots))
    return replace(target, size=jnp.where(size > 0, size, 1))


class Kind(abc.ABC):
    """How refinement reads and rebuilds one type of result."""

    @abc.abstractmethod
    def parts(self, model: Any) -> Parts: ...

    @abc.abstractmethod
    def with_parts(self, model: Any, parts: Parts) -> Any: ...

    @abc.abstractmethod
    def frames(self, model: Any) -> list[Frame]:
        """The model as frames, each with a leading axis that lists frames of one shape."""

    @abc.abstractmethod
    def from_frames(self, model: Any, curvatures: list[Frame]) -> Parts:
        """Arrange numbers given for each entry of `frames` like `parts`; shared entries add up."""

    @abc.abstractmethod
    def squared_error(self, model: Any, target: Target) -> Float[Array, ""]: ...

    @abc.abstractmethod
    def with_error(self, model: Any, error: Array) -> Any: ...

    def with_operator(self, model: Any, operator: AbstractOperator) -> Any:
        parts = self.parts(model)
        if not model.operator.continuous:
            parts["shifts"] = [jnp.round(shifts) for shifts in parts["shifts"]]
        return replace(self.with_parts(model, parts), operator=operator)

    def field_scales(self, model: Any) -> Array | None:
        return None

    def slope_grams(self, model: Any, by_field: Array) -> list[Array | None]:
        """For `frames` that do more than shift, the products of their unit modes' slopes."""
        return [None]

    def measured(self, model: Any, target: Target) -> Any:
        """The model with all its error fields brought up to date."""
        return self.with_error(model, sqrt(self.squared_error(model, target)))


class _Decomposition(Kind):
    def parts(self, model: Decomposition) -> Parts:
        return {
            "profiles": [frame.modes for frame in model.frames],
            "scales": [frame.amplitudes for frame in model.frames],
            "shifts": [f.shifts if f._others is None else f.coordinates for f in model.frames],
        }

    def with_parts(self, model: Decomposition, parts: Parts) -> Decomposition:
        def rebuilt(frame: Frame, modes: Array, amplitudes: Array, shifts: Array) -> Frame:
            return replace(frame, modes=modes)._with_states(
                amplitudes, shifts.reshape(len(shifts), -1)
            )

        frames = map(rebuilt, model.frames, parts["profiles"], parts["scales"], parts["shifts"])
        return replace(model, frames=tuple(frames))

    def frames(self, model: Decomposition) -> list[Frame]:
        return jax.tree.map(lambda x: x[None], list(map(Frame, *self.parts(model).values())))

    def from_frames(self, model: Decomposition, curvatures: list[Frame]) -> Parts:
        leaves = ([x[0] for x in jax.tree.leaves(frame)] for frame in curvatures)
        return dict(zip(self.parts(model), map(list, zip(*leaves, strict=True)), strict=True))

    def slope_grams(self, model: Decomposition, by_field: Array) -> list[Array | None]:
        def grams(frame: Frame) -> Array:
            """At the coordinates of the middle snapshot."""
            moving = replace(model, frames=(frame,))._moving()
            at, sizes = (
                frame.coordinates[len(frame.shifts) // 2],
                jax.vmap(norm, -1)(frame.modes * by_field),
            )
            slopes = jax.vmap(moving.slopes, (0, None), -1)(jnp.diag(divide(1, sizes)), at)
            slopes = (slopes * by_field).reshape(len(at), -1, frame.rank)
            return (slopes.conj().swapaxes(1, 2) @ slopes)[None]

        return [None if frame._others is None else grams(frame) for frame in model.frames]

    def squared_error(self, model: Decomposition, target: Target) -> Float[Array, ""]:
        def block(part: Target, states: tuple, shared: tuple[MovingModes, Any]) -> Array:
            total = jax.vmap(shared[0].snapshot)(*states).reshape(part.snapshots.shape)
            return abs2(part.relative(part.snapshots - shared[1] - total)).sum()

        shared = model._moving(), model._background()
        return target.sum_blocks(block, model._states(), shared, len(model.frames))

    def with_error(self, model: Decomposition, error: Array) -> Decomposition:
        return replace(model, error=error)

    def with_operator(self, model: Decomposition, operator: AbstractOperator) -> Decomposition:
        # Sharpening undoes the diffusion of the operator that it was made for.
        guard = model.sharpening if type(operator) is type(model.operator) else None
        return replace(super().with_operator(model, operator), sharpening=guard)

    def field_scales(self, model: Decomposition) -> Array | None:
        scales = model.field_scales
        return None if scales is None else scales.reshape(-1, *[1] * len(model.grid))


class _Reversal(Kind):
    def parts(self, model: TransportReversal) -> Parts:
        return {"profiles": [model.pivots], "scales": [model.scales], "shifts": [model.shifts]}

    def with_parts(self, model: TransportReversal, parts: Parts) -> TransportReversal:
        (pivots,), (scales,), (shifts,) = parts["profiles"], parts["scales"], parts["shifts"]
        return replace(model, pivots=pivots, scales=scales, shifts=shifts)

    def frames(self, model: TransportReversal) -> list[Frame]:
        # Iterations that did not run get no profile, and so nothing of them moves.
        ran = jnp.arange(len(model.pivot_index)) < model.iterations
        pivots = (model.pivots[:, model.pivot_index] * ran).T
        return [Frame(pivots[..., None], model.scales.T[:, None], model.shifts.T)]

    def from_frames(self, model: TransportReversal, curvatures: list[Frame]) -> Parts:
        (each,) = curvatures
        shared = jnp.zeros(model.pivots.shape, each.modes.dtype)
        return {
            "profiles": [shared.at[:, model.pivot_index].add(each.modes[..., 0].T)],
            "scales": [each.amplitudes[:, 0].T],
            "shifts": [each.shifts.T],
        }

    def with_error(self, model: TransportReversal, error: Array) -> TransportReversal:
        return replace(model, residuals=model.residuals.at[-1].set(error))

    def squared_error(self, model: TransportReversal, target: Target) -> Float[Array, ""]:
        return _squared_residuals(model, target, each=False)

    def measured(self, model: TransportReversal, target: Target) -> TransportReversal:
        return replace(model, residuals=sqrt(_squared_residuals(model, target, each=True)))


def _split(model: TransportReversal) -> tuple[tuple, tuple]:
    """What belongs to each snapshot, snapshots first, and what they share."""
    packed = None if model.packed_cutoffs is None else model.packed_cutoffs.swapaxes(0, 1)
    return (model.shifts, model.scales, packed), (model.operator, model.pivots.T[model.pivot_index])


def _scan_iterations(step: Callable, residual: Array, columns: tuple, shared: tuple) -> tuple:
    """Scan `step(residual, kept, values before the cut)` over the iterations, for one block."""
    operator, pivots = shared

    def advance(residual: Array, term: tuple) -> tuple[Array, Any]:
        pivot, shifts, scales, bits = term
        moved = scales[:, None] * jax.vmap(operator.apply, (None, 0))(pivot, shifts)
        kept = True if bits is None else jnp.unpackbits(bits, axis=1, count=len(pivot)) > 0
        return step(residual, kept, moved)

    terms = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), columns)
    return jax.lax.scan(advance, residual, (pivots, *terms))


def _subtract(residual: Array, kept: Any, moved: Array) -> tuple[Array, None]:
    return residual - jnp.where(kept, moved, 0), None


def _squared_residuals(model: TransportReversal, target: Target, each: bool) -> Array:
    """The squared relative error after the last iteration and, with `each`, before every one."""

    def block(part: Target, columns: tuple, shared: tuple) -> Array:
        def size(residual: Array) -> Array:
            return abs2(part.relative(residual)).sum()

        def step(residual: Array, *term: Any) -> tuple[Array, Array | None]:
            return _subtract(residual, *term)[0], size(residual) if each else None

        last, before = _scan_iterations(step, part.snapshots, columns, shared)
        return jnp.append(before, size(last)) if each else size(last)

    return target.sum_blocks(block, *_split(model), depth=len(model.pivot_index))


def with_best_cutoffs(model: TransportReversal, target: Target) -> TransportReversal:
    """Go through the iterations once, and keep each entry exactly where that lowers the error."""

    def block(snapshots: Array, root: Array | None, columns: tuple, shared: tuple) -> Array:
        def choose(residual: Array, kept: Array, moved: Array) -> tuple[Array, Array]:
            without = residual + jnp.where(kept, moved, 0)
            better = jnp.abs(without - moved) < jnp.abs(without)
            kept = better if root is None else jnp.where(root > 0, better, kept)
            return without - jnp.where(kept, moved, 0), jnp.packbits(kept, axis=1)

        residual = _scan_iterations(_subtract, snapshots, columns, shared)[0]
        return jnp.moveaxis(_scan_iterations(choose, residual, columns, shared)[1], 0, -1)

    columns, shared = _split(model)
    data = target.snapshots, target.root_weights
    packed = map_columns(block, *data, columns, width=model.shape[0], shared=(shared,))
    return replace(model, packed_cutoffs=packed.swapaxes(0, 1))


def kind_of(model: Any) -> Kind:
    if isinstance(model, Decomposition):
        return _Decomposition()
    if isinstance(model, TransportReversal):
        return _Reversal()
    raise TypeError(
        "model must be a Decomposition or a TransportReversal, but is of type "
        f"{type(model).__name__}."
    )
