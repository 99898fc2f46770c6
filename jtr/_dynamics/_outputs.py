"""Snapshots, sensor values and integrals, from states."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact, Int

from jtr._core import checks
from jtr._core.compiling import quick_jit
from jtr._dynamics._decoder import Decoder
from jtr._dynamics._layout import Layout
from jtr._dynamics._modes import over_snapshots


@quick_jit
def snapshots(
    layout: Layout, decoder: Decoder, states: Float[Array, "n M"]
) -> Inexact[Array, "..."]:
    size = decoder.working_size // (1 + decoder.dimension)
    return layout.snapshot(jnp.moveaxis(over_snapshots(decoder.prepared(), size, states.T), 0, -1))


@quick_jit
def sensors(layout: Layout, decoder: Decoder, states: Array, cells: Int[Array, "S D"]) -> Array:
    return layout.snapshot(jax.vmap(decoder.prepared().at, (1, None), -1)(states, cells))


@quick_jit
def integrals(layout: Layout, decoder: Decoder, states: Array, weights: Array) -> Array:
    sums = decoder.prepared().weighted_sums(states.T, weights).T
    levelled = layout.snapshot(jnp.zeros_like(sums))
    return layout.snapshot(sums) + (weights.sum() - 1) * levelled


def as_cells(cells: Any, grid: tuple[int, ...]) -> Int[Array, "S D"]:
    cells = cells if isinstance(cells, jax.core.Tracer) else checks.as_numpy(cells, "cells")
    cells = cells[:, None] if cells.ndim == 1 == len(grid) else cells
    if cells.dtype.kind not in "iu" or cells.ndim != 2 or cells.shape[1] != len(grid):
        shape = "(sensors,)" if len(grid) == 1 else f"(sensors, {len(grid)})"
        raise ValueError(
            f"cells must be integer indices of shape {shape}, but is {cells.dtype} of shape "
            f"{cells.shape}."
        )
    inside = ((cells >= 0) & (cells < np.array(grid))).all()
    return checks.require(cells, inside, f"cells must lie on the grid, of shape {grid}.").astype(
        np.int32
    )


@quick_jit
def at_the_ends(decoder: Decoder, states: Any, axes: tuple[int, ...]) -> Float[Array, "M P"]:
    """The channels in the first and last cells along these axes."""
    decoder = decoder.prepared()

    def one(state: Array) -> Array:
        values = decoder(state)
        return jnp.concatenate([jnp.take(values, np.array([0, -1]), 1 + d).ravel() for d in axes])

    return jax.lax.map(one, states)
