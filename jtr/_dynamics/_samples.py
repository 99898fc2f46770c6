"""Hyper-reduction: a few weighted cells that travel with the frames, and stand for the grid.

They are an empirical quadrature. On the training states they give the normal equations of the
whole grid, and the size of its residual.
"""

import itertools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jtr._core.compiling import quick_jit
from jtr._dynamics._decoder import Carrier, Decoder, Frames
from jtr._dynamics._equation import Equation
from jtr._dynamics._integrate import Drive
from jtr._dynamics._layout import Layout
from jtr._dynamics._windows import Windows

_STATES = 48  # on which the quadrature is fitted
_POOL = 1500  # places to choose from
_CONDITIONS = 1500
_MOST = 16  # samples for each number of the state


class Samples(eqx.Module):
    """Sample k starts at `places[k]`, in cells, and moves with the frames' carrier `owners[k]`."""

    windows: Windows
    places: Float[Array, "S D"]
    owners: Int[Array, " S"]
    weights: Float[Array, " S"]

    def cells(
        self, frames: Frames, coordinates: Array
    ) -> tuple[Int[Array, "P D"], Float[Array, " P"]]:
        """The cells around each sample share its weight, so that the rates are continuous."""
        grid, periodic = np.array(self.windows.grid, np.int32), np.array(self.windows.periodic)
        corners = np.array(list(itertools.product((0, 1), repeat=len(grid))), np.int32)
        points, weights = self.places, self.weights
        for k, carrier in enumerate(frames.carriers(coordinates)):
            points = jnp.where(self.owners[:, None] == k, carrier(self.places), points)
            weights = jnp.where(self.owners == k, carrier.volume * weights, weights)
        below = jnp.floor(points)
        shares = jnp.where(corners, (points - below)[:, None], 1 - (points - below)[:, None])
        size = grid.astype(below.dtype)
        below = jnp.clip(below - periodic * size * jnp.floor((below + 0.5) / size), -2, size)
        cells = below.astype(jnp.int32)[:, None] + corners
        shares = jnp.where(periodic | ((cells >= 0) & (cells < grid)), shares, 0)
        cells = jnp.where(periodic & (cells == grid), 0, jnp.clip(cells, 0, grid - 1))
        weights = weights[:, None] * math.prod(jnp.moveaxis(shares, -1, 0))
        return cells.reshape(-1, len(grid)), weights.ravel()

    def evaluate(
        self,
        equation: Equation,
        layout: Layout,
        decoder: Decoder,
        state: Array,
        elapsed: Array,
        drive: Drive,
    ) -> tuple[Float[Array, "n C P"], Float[Array, "C P"], Float[Array, " P"]]:
        """The derivatives of the snapshot in the state, its rates, and the weights of the cells."""
        windows, (cells, weights) = self.windows, self.cells(decoder.frames, state[decoder.rank :])
        around = windows.cells(windows.corners(cells))
        values = decoder.at(state, around.reshape(-1, around.shape[-1])).reshape(
            -1, *around.shape[:2]
        )
        rates = windows.rates(equation, layout, values, cells, elapsed, drive)
        return decoder.linearised(state, cells)[1], rates, weights


_carriers: Any = quick_jit(Frames.carriers)
_cells: Any = quick_jit(Samples.cells)


def choose_samples(
    windows: Windows, decoder: Decoder, states: np.ndarray, terms: Any, tolerance: float
) -> Samples:
    """`terms(k)` gives the slopes and the residual of state k on the grid, (n + 1, C, *grid)."""
    rng, frames, dtype = np.random.default_rng(0), decoder.frames, states.dtype
    chosen = np.unique(np.linspace(0, len(states) - 1, _STATES).round().astype(int))
    carriers = [jax.device_get(_carriers(frames, states[k, decoder.rank :])) for k in chosen]
    found = [np.asarray(terms(k), float) for k in chosen]
    usual = np.mean([(own[-1] ** 2).mean() for own in found])
    found = [_whitened(own, usual) for own in found]
    group, places = _pool(windows, [(own**2).sum((0, 1)) for own in found], carriers, rng)
    parts: Any = places.astype(dtype), group.astype(np.int32), np.ones(len(group), dtype)
    pool = Samples(windows, *parts)
    columns, targets = [], []
    for k, own in zip(chosen, found, strict=True):
        cells, shares = map(np.asarray, _cells(pool, frames, states[k, decoder.rank :]))
        there = (own[(..., *cells.T)] * np.sqrt(shares)).reshape(*own.shape[:2], len(group), -1)
        there = np.moveaxis(there, 2, 0).reshape(len(group), len(own), -1)
        flat, pairs = own.reshape(len(own), -1), np.triu_indices(len(own))
        # Errors in the slopes' products with the residual are errors in the rates.
        emphasis = np.where(pairs[1] == len(own) - 1, 1, 0.3) * np.where(
            pairs[0] == len(own) - 1, 0.3, 1
        )
        columns.append((there @ there.swapaxes(1, 2))[:, *pairs] * emphasis)
        targets.append((flat @ flat.T)[pairs] * emphasis)
    matrix, target = np.hstack(columns).T, np.concatenate(targets)
    if len(target) > _CONDITIONS:
        sketch = rng.integers(_CONDITIONS, size=len(target)), rng.choice([-1, 1], len(target))
        both = np.zeros((_CONDITIONS, matrix.shape[1] + 1))
        np.add.at(both, sketch[0], sketch[1][:, None] * np.column_stack([matrix, target]))
        matrix, target = both[:, :-1], both[:, -1]
    kept, weights = _sparse_weights(
        matrix, target, tolerance * math.sqrt(len(chosen)), _MOST * decoder.dimension
    )
    weights = (weights / math.prod(windows.grid)).astype(dtype)
    return Samples(windows, *jax.device_put((pool.places[kept], pool.owners[kept], weights)))


def _whitened(terms: np.ndarray, usual: float) -> np.ndarray:
    """Orthonormal slopes, and the residual in a norm between its own and the usual one."""
    flat = terms.reshape(len(terms), -1)
    slopes = flat[:-1] / np.maximum(np.linalg.norm(flat[:-1], axis=1, keepdims=True), 1e-300)
    values, vectors = np.linalg.eigh(slopes @ slopes.T)
    slopes = (vectors / np.sqrt(np.maximum(values, 0) + 1e-3)).T @ slopes
    size = np.sqrt(((flat[-1] ** 2).sum() + usual * flat.shape[1]) / 2)
    return np.vstack([slopes, flat[-1] / max(size, 1e-300)]).reshape(terms.shape)


def _pool(
    windows: Windows,
    densities: list[np.ndarray],
    carriers: list[list[Carrier]],
    rng: np.random.Generator,
) -> tuple[Int[np.ndarray, " S"], Int[np.ndarray, "S D"]]:
    """Carriers and places, drawn where the terms are large."""
    grid, drawn = np.array(windows.grid), []
    for density, own in zip(densities, carriers, strict=True):
        chances = np.sqrt(density.ravel()) + 1e-300
        cells = rng.choice(chances.size, 4 * _POOL // len(carriers), p=chances / chances.sum())
        cells = np.append(cells, np.argsort(chances)[-2:])[::-1]
        cells = np.column_stack(np.unravel_index(cells, windows.grid))
        laps = grid * np.array(windows.periodic)
        places = np.stack([carrier.inverse(cells, laps) for carrier in own], 1).round().astype(int)
        groups = np.broadcast_to(np.arange(len(own))[:, None], (*places.shape[:2], 1))
        drawn.append(np.concatenate([groups, places], -1))
    rows = np.stack(drawn, 1).reshape(-1, 1 + len(grid))
    rows = rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])[:_POOL]]
    return rows[:, 0], rows[:, 1:]


def _sparse_weights(
    matrix: np.ndarray, target: np.ndarray, tolerance: float, most: int
) -> tuple[list[int], np.ndarray]:
    """Positive weights on few columns, which are added one at a time until they meet `target`."""
    import scipy.optimize

    norms = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    matrix, residual = matrix / norms, target
    kept: list[int] = []
    for _ in range(2 * most):
        gains = (residual @ matrix) * (norms > 1e-4 * norms.max())
        gains[kept] = -np.inf
        kept.append(int(np.argmax(gains)))
        triangle: Any = np.linalg.qr(np.column_stack([matrix[:, kept], target]), "r")
        weights = scipy.optimize.nnls(triangle[:, :-1], triangle[:, -1], maxiter=50 * len(kept))[0]
        kept, weights = (
            [k for k, w in zip(kept, weights, strict=True) if w > 0],
            weights[weights > 0],
        )
        residual = target - matrix[:, kept] @ weights
        if np.linalg.norm(residual) <= tolerance or len(kept) >= most or gains.max() <= 0:
            break
    return kept, weights / norms[kept]
