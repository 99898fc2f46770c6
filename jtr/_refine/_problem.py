"""Refinement as the minimisation of a function of one real vector."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from jtr._core.numerics import divide, epsilon, real_dtype, sqrt
from jtr._core.times import bends
from jtr._refine._kinds import Parts, Target, kind_of
from jtr._refine._sensitivity import sensitivities
from jtr._refine._speed import shift_corrections, with_speed

Vector = Float[Array, " P"]

_STRIDE = 4.0
"""A change of 1 in every scaled shift, say, alters the model by this many times its error."""


class Point(NamedTuple):
    position: Vector
    loss: Float[Array, ""]
    gradient: Vector


class Problem(NamedTuple):
    """In the variables position / `units`, `factor` times the loss has a curvature near 1."""

    loss: Callable[[Vector], Float[Array, ""]]
    model_at: Callable[[Vector], Any]
    by_name: Callable[[Vector], dict[str, Any]]
    origin: Vector  # the model as it was given
    start: Point  # the origin, moved by a rounding error to the steeper side of any kink
    units: Vector
    factor: Float[Array, ""]
    kinked: Bool[Array, " P"] | None  # entries in which the slope jumps at whole numbers


def total_loss(model: Any, target: Target, smoothness: dict[str, Array], own: Any) -> Array:
    """The squared relative error or the user's `own` loss, plus the smoothness penalties."""
    kind = kind_of(model)
    loss = kind.squared_error(model, target)
    if own is not None:
        A = jnp.moveaxis(target.snapshots, 0, -1)
        value = jnp.asarray(own(kind.with_error(model, sqrt(loss)), A))
        if value.shape != () or jnp.iscomplexobj(value):
            raise ValueError(
                f"loss must return one real number, but returns {value.dtype} of shape "
                f"{value.shape}."
            )
        loss = value.astype(loss.dtype)
    if "shifts" in smoothness and model.shape[-1] > 2:
        count, times = model.shape[-1], getattr(model, "times", None)
        times = jnp.arange(count, dtype=loss.dtype) if times is None else times
        paths = (nu.reshape(count, -1) for nu in kind.parts(model)["shifts"])
        squares = sum((bends(path, times) ** 2).sum() for path in paths)
        loss += (smoothness["shifts"] * squares / (count - 2)).astype(loss.dtype)
    if "speed" in smoothness:
        steps = jnp.log(model.operator.speed / jnp.roll(model.operator.speed, 1))
        loss += (smoothness["speed"] * (steps**2).mean()).astype(loss.dtype)
    return loss


def pose(
    model: Any, target: Target, move: tuple[str, ...], smoothness: dict[str, Array], own: Any
) -> Problem:
    kind, dtype = kind_of(model), real_dtype(target.snapshots)
    parts = kind.parts(model)
    if "speed" in move:
        parts["speed"] = [jnp.zeros(model.operator.speed.shape, dtype)]
    moving = {name: parts[name] for name in move}
    origin, by_name = ravel_pytree(jax.tree.map(lambda x: _as_pairs(x).astype(dtype), moving))

    def spread(values: dict[str, list]) -> Array:
        """One entry for each of the vector's, from one for each of the model's."""

        def both(like: Array, x: Array) -> Array:
            x = jnp.broadcast_to(x, like.shape).astype(dtype)
            return jnp.stack([x, x], -1) if jnp.iscomplexobj(like) else x

        return ravel_pytree(jax.tree.map(both, moving, {name: values[name] for name in move}))[0]

    def model_at(position: Vector) -> Any:
        new, result = parts | jax.tree.map(_from_pairs, moving, by_name(position)), model
        if "speed" in move:
            result = with_speed(model, *new["speed"])
            if "shifts" in move:
                added = shift_corrections(model, result.operator.speed)
                new["shifts"] = jax.tree.map(jnp.add, new["shifts"], added)
        return kind.with_parts(result, new)

    @jax.jit
    def loss(position: Vector) -> Array:
        return total_loss(model_at(position), target, smoothness, own)

    is_shift = spread({name: [name == "shifts"] * len(parts[name]) for name in move}) > 0
    start = _off_the_kinks(loss, origin, is_shift, max(model.shape[:-1]))
    size = jnp.where(start.loss == 0, 1, jnp.abs(start.loss))
    reach = sqrt(size if own is None else jnp.maximum(kind.squared_error(model, target), 1e-4))
    responses = _responses(model, target, reach, move, smoothness, own)

    # One count for all parts keeps the curvature even. It is that of the smallest part, unless
    # steps of one length in each entry of the largest would then be far too long.
    counts = [sum(x.size for x in arrays) for arrays in moving.values()]
    count = max(min(counts), max(counts) / 64)
    units = divide(_STRIDE * reach / count**0.5, spread(responses))
    kinked = is_shift if model.operator.polygonal and "shifts" in move else None
    factor = count / (2 * _STRIDE**2) / size
    return Problem(loss, model_at, by_name, origin, start, units, factor, kinked)


def _as_pairs(values: Array) -> Array:
    return jnp.stack([values.real, values.imag], -1) if jnp.iscomplexobj(values) else values


def _from_pairs(like: Array, values: Array) -> Array:
    if jnp.iscomplexobj(like):
        values = jax.lax.complex(values[..., 0], values[..., 1])
    return values.astype(like.dtype)


def _responses(
    model: Any,
    target: Target,
    reach: Array,
    move: tuple[str, ...],
    smoothness: dict[str, Array],
    own: Any,
) -> Parts:
    """`sensitivities`, with those of the speed and with the curvature of the penalties."""
    # A loss of the user's may depend on entries that hardly affect the error.
    responses = sensitivities(model, target, reach, 0.03 if own is None else 0.5)
    if "speed" in move:
        size = len(model.operator.speed)
        # A change of speed stretches the waves. If the shifts are held, it also displaces them.
        square = 1 / size + 2 * smoothness.get("speed", 0) / size
        if "shifts" not in move:
            square += sum((x**2).sum() for x in responses["shifts"]) * size / 200
        responses["speed"] = [sqrt(square)]
    bending = 6 * smoothness.get("shifts", 0) / model.shape[-1]
    responses["shifts"] = [jnp.where(x > 0, sqrt(x**2 + bending), 0) for x in responses["shifts"]]
    return responses


def _off_the_kinks(loss: Callable, origin: Vector, is_shift: Array, cells: int) -> Point:
    """At a whole shift the derivative is the one from the right, which may hide the way down."""
    nudge = 4 * epsilon(origin.dtype) * jnp.maximum(jnp.abs(origin), cells)
    left = jnp.where(is_shift & (origin == jnp.round(origin)), origin - nudge, origin)
    values, slopes = jax.lax.map(jax.value_and_grad(loss), jnp.stack([origin, left]))
    go_left = slopes[1] > jnp.maximum(-slopes[0], 0)
    slope = jnp.where(go_left, slopes[1], slopes[0])
    return Point(jnp.where(go_left, left, origin), values[0], slope)
