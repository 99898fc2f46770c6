"""Large data on a coarser grid, on which the structure is found sooner."""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jtr._core.columns import map_columns
from jtr._core.numerics import divide
from jtr._fit._data import Data
from jtr._fit._fourier._domain import Domain

_AFFORDABLE = 150_000  # entries
_LEAST_CELLS = 64
_LOSS = 0.03  # the share of the signal's energy that may be left out


def coarse_grid(data: Data, domain: Domain, power: Float[np.ndarray, " K"]) -> tuple[int, ...]:
    """Halve axes while the data are large and their spectrum, `power`, allows it."""
    k = np.abs(domain.wavenumbers)
    density = power / domain.multiplicity
    signal = np.maximum(density - 2 * np.median(density), 0) * domain.multiplicity * k.any(0)

    def loss(grid: tuple[int, ...]) -> float:
        return signal[(k >= np.pi * (np.array(grid) / data.grid)[:, None]).any(0)].sum()

    grid, columns = data.grid, math.prod(data.values.shape[:2])
    while columns * math.prod(grid) > _AFFORDABLE:
        options = [
            (*grid[:axis], 2 ** round(math.log2(size / 2)), *grid[axis + 1 :])
            for axis, size in enumerate(grid)
            if size >= 1.5 * _LEAST_CELLS ** (1 if len(grid) < 3 else 0.75)
        ]
        if not options or loss(smaller := min(options, key=loss)) > _LOSS * signal.sum():
            break
        grid = smaller
    return grid


@eqx.filter_jit
def coarsened(data: Data, grid: tuple[int, ...], periodic: bool) -> Data:
    """The low wavenumbers alone. With weights or open ends, local weighted means instead."""
    fine = data.domain(None if periodic else tuple(2 * n for n in data.grid))
    coarse = Domain(grid, grid if periodic else tuple(2 * n for n in grid), fine.real)
    waves = np.rint(coarse.wavenumbers * np.array(coarse.extent)[:, None] / (2 * np.pi))
    index = np.ravel_multi_index(tuple(waves.astype(int)), fine.spectrum_shape, mode="wrap")
    cut = np.not_equal(grid, data.grid)[:, None] * np.abs(coarse.wavenumbers)
    taper = (cut < np.pi * (1 - 1e-9)).all(0) * 1.0
    plain = periodic and data.weights is None
    if not plain:
        taper *= np.exp(-0.4 * (cut**2).sum(0))  # a Gaussian, so that the means stay means

    def smooth(values: Array) -> Array:
        spectra = fine.forward(values)[..., index] * taper.astype(data.scales.dtype)
        return coarse.window(coarse.backward(spectra))

    def block(values: Array, weights: Array | None) -> tuple[Array, Array | None]:
        if plain:
            return smooth(values), None
        weights = jnp.ones_like(values.real) if weights is None else weights
        total = smooth(weights).real
        total = jnp.where(total > 0.02 * total.max(coarse.axes, keepdims=True), total, 0)
        return divide(smooth(weights * values), total), total

    width = data.values.shape[1] * math.prod(fine.extent)
    values, weights = map_columns(block, data.values, data.weights, width=width)
    return data._replace(values=values, weights=weights)
