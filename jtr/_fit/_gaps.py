"""Snapshots of which no entry is left. Their states come from those before and after."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jtr._core.numerics import divide
from jtr._core.sharding import on_host
from jtr._fit._data import Data, mean_weights
from jtr._model._decomposition import Decomposition, Frame


def with_amplitudes_bridged(model: Decomposition, data: Data) -> Decomposition:
    """The part of `with_gaps_bridged` that can be traced, with straight lines for its curves."""
    if data.weights is None:
        return model
    seen, times = mean_weights(data.weights) > 0, data.times
    index, last = jnp.arange(len(seen)), len(seen) - 1
    before = jax.lax.cummax(jnp.where(seen, index, jnp.argmax(seen)))
    after = jax.lax.cummin(jnp.where(seen, index, last - jnp.argmax(seen[::-1])), reverse=True)
    part = jnp.clip(divide(times - times[before], times[after] - times[before]), 0, 1)

    def bridged(frame: Frame) -> Frame:
        amplitudes = (1 - part) * frame.amplitudes[:, before] + part * frame.amplitudes[:, after]
        return dataclasses.replace(frame, amplitudes=amplitudes)

    return dataclasses.replace(model, frames=tuple(map(bridged, model.frames)))


def with_gaps_bridged(model: Decomposition, data: Data, paths_too: bool) -> Decomposition:
    if data.weights is None:
        return model
    seen, times = np.asarray(mean_weights(data.weights)) > 0, np.asarray(data.times, float)
    if seen.all() or seen.sum() < 2:
        return model
    from scipy.interpolate import Akima1DInterpolator

    inside = np.clip(times, times[seen][0], times[seen][-1])

    def bridged(array: Array, axis: int, onwards: bool) -> Array:
        """Beyond the first and last snapshots seen, a path goes on straight and the rest stays."""
        values = np.moveaxis(np.array(on_host(array)), axis, 0)
        for part in (values.real, values.imag) if np.iscomplexobj(values) else (values,):
            curve = Akima1DInterpolator(times[seen], part[seen], method="makima")
            beyond = (curve(inside, 1).T * (times - inside)).T * onwards
            part[~seen] = (curve(inside) + beyond)[~seen]
        return jax.device_put(np.moveaxis(values, 0, axis), array.sharding)

    frames = tuple(
        f._with_states(
            bridged(f.amplitudes, 1, False),
            bridged(f.coordinates, 0, True) if paths_too else f.coordinates,
        )
        for f in model.frames
    )
    return dataclasses.replace(model, frames=frames)
