"""`Layout`: between the user's snapshots and real channels in common units."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact


class Layout(eqx.Module):
    """A channel is a field, or its real or imaginary part, less its level and over its scale."""

    levels: Float[Array, " C"]
    scales: Float[Array, " C"]
    shape: tuple[int, ...] = eqx.field(static=True)  # of a snapshot
    fields: bool = eqx.field(static=True)
    complex: bool = eqx.field(static=True)

    def channels(self, snapshot: Inexact[Array, "..."]) -> Float[Array, "C ..."]:
        rate = self.channel_rates(snapshot)
        return rate - _down(self.levels / self.scales, rate)

    def channel_rates(self, rate: Inexact[Array, "..."]) -> Float[Array, "C ..."]:
        rate = rate if self.fields else rate[None]
        rate = jnp.concatenate([rate.real, rate.imag]) if self.complex else rate
        return rate.astype(self.scales.dtype) / _down(self.scales, rate)

    def snapshot(self, channels: Float[Array, "C ..."]) -> Inexact[Array, "..."]:
        values = channels * _down(self.scales, channels) + _down(self.levels, channels)
        if self.complex:
            values = values[: len(values) // 2] + 1j * values[len(values) // 2 :]
        return values if self.fields else values[0]


def _down(values: Array, like: Array) -> Array:
    return values.reshape(-1, *[1] * (like.ndim - 1))
