"""Changing the speed field of a model."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jtr._core.numerics import abs2, unit_of
from jtr._refine._kinds import kind_of


def with_speed(model: Any, change: Float[Array, " N"]) -> Any:
    """Multiply the speed by exp(`change`), which keeps its sign, and keep its geometric mean."""
    speed = model.operator.speed
    factor = jnp.exp(change - change.mean()).astype(speed.dtype)
    return eqx.tree_at(lambda m: m.operator.speed, model, speed * factor)


def shift_corrections(model: Any, speed: Float[Array, " N"]) -> list[Array]:
    """What to add to the shifts so that the waves stay where they are under a new `speed`.

    Without this, a change of speed in one cell displaces every wave that has passed it, and the
    descent crawls along a narrow valley.
    """
    kind, size = kind_of(model), len(speed)
    old, new = _travel_times(model.operator.speed), _travel_times(speed)

    def corrections(frame: Any) -> Array:
        def delay(time: Array) -> Array:
            return jnp.interp(time % size, old, new - old)

        profiles = frame.modes / unit_of(frame.modes)
        amplitudes = abs2(frame.amplitudes / unit_of(frame.amplitudes)).sum(1)
        energy = abs2(profiles - profiles.mean(-2, keepdims=True)) @ amplitudes
        turn = (energy * jnp.exp(1j * jnp.pi / size * (old[1:] + old[:-1]))).sum()
        centre = jnp.angle(turn) * size / (2 * jnp.pi)
        return (delay(centre + frame.shifts) - delay(centre)).astype(frame.shifts.dtype)

    frames = [
        eqx.tree_at(lambda f: f.shifts, frame, eqx.filter_vmap(corrections)(frame))
        for frame in kind.frames(model)
    ]
    return kind.from_frames(model, frames)["shifts"]


def _travel_times(speed: Float[Array, " N"]) -> Float[Array, " N+1"]:
    """The shift that carries the first edge of the grid to each edge."""
    slowness = unit_of(speed) / speed
    return jnp.pad(jnp.cumsum(slowness / slowness.mean()), (1, 0))
