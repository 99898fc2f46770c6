"""Periodic B-splines that interpolate values on a grid.

They are quintic on a line, and cubic in more dimensions, where a point has 4^D neighbours.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact


def order_for(dimensions: int) -> int:
    return 6 if dimensions == 1 else 4


@functools.cache
def _pieces(order: int) -> Float[np.ndarray, "tap power"]:
    """The weight of each neighbour, as a polynomial in the position within the cell."""

    def piece(tap: int) -> np.ndarray:
        powers = (
            (-1) ** k * math.comb(order, k) * np.poly([k + tap + 1 - order] * (order - 1))
            for k in range(order - tap)
        )
        return sum(powers, np.zeros(order)) / math.factorial(order - 1)

    return np.array([piece(tap) for tap in range(order)])


def weights(fraction: Any, order: int, slope: bool = False) -> list:
    """Those of the `order` cells from `order` / 2 − 1 before a point's own, or their slopes."""
    pieces: Any = (np.polyder(piece) if slope else piece for piece in _pieces(order))
    return [functools.reduce(lambda total, c: total * fraction + c, p.tolist()) for p in pieces]


def padded(values: Inexact[Array, "... cells"], dimensions: int) -> Array:
    """With the neighbours that lie across the ends."""
    half = order_for(dimensions) // 2
    widths = [(0, 0)] * (values.ndim - dimensions) + [(half - 1, half)] * dimensions
    return jnp.pad(values, widths, "wrap")


def unpadded_shape(shape: tuple[int, ...], dimensions: int) -> tuple[int, ...]:
    return tuple(n + 1 - order_for(dimensions) for n in shape[-dimensions:])


def gains(size: int, dimensions: int) -> Float[np.ndarray, " size"]:
    """The factor by which the splines damp each wave, in the order of `fft`."""
    order = order_for(dimensions)
    offsets = np.arange(order) + 1 - order // 2
    return np.cos(2 * np.pi * np.fft.fftfreq(size)[:, None] * offsets) @ _pieces(order)[:, -1]


def coefficients(values: Inexact[Array, "... cells"], dimensions: int) -> Array:
    """Those of the spline through `values`, in the form that `sample` takes."""
    extent, axes = values.shape[-dimensions:], tuple(range(-dimensions, 0))
    inverse = 1 / math.prod(np.ix_(*(gains(size, dimensions) for size in extent)))
    inverse = np.asarray(inverse, np.finfo(values.dtype).dtype)
    if jnp.iscomplexobj(values):
        return padded(
            jnp.fft.ifftn(jnp.fft.fftn(values, axes=axes) * inverse, axes=axes), len(axes)
        )
    spectra = jnp.fft.rfftn(values, axes=axes) * inverse[..., : extent[-1] // 2 + 1]
    return padded(jnp.fft.irfftn(spectra, extent, axes), dimensions)


def _located(shape: tuple[int, ...], points: Array) -> tuple[list[Array], list[Array]]:
    below = jnp.floor(points)
    sizes = unpadded_shape(shape, len(points))
    # The remainder of floats is many times as fast as that of integers.
    wrapped = (b - n * jnp.floor((b + 0.5) * (1 / n)) for b, n in zip(below, sizes, strict=True))
    cells = [jnp.clip(c.astype(jnp.int32), 0, n - 1) for c, n in zip(wrapped, sizes, strict=True)]
    return cells, list(points - below)


@jax.jit
def _values(table: Array, points: Array) -> Array:
    """One gather for each neighbour, which the compiler fuses into a single loop."""
    if len(table) > 1:  # It does so only for one field at a time.
        return jax.lax.scan(
            lambda _, own: (None, _values(own[None], points)[0]), None, table, unroll=3
        )[1]
    dimensions, order = len(points), order_for(len(points))
    cells, fractions = _located(table.shape, points)
    strides = np.cumprod([1, *table.shape[:-dimensions:-1]])[::-1].tolist()
    base: Any = sum(cell * stride for cell, stride in zip(cells, strides, strict=True))
    factors = [weights(fraction, order) for fraction in fractions]
    numbers = jax.lax.GatherDimensionNumbers((), (0,), (0,))

    def along(flat: Array, axis: int, offset: int) -> Array:
        if axis == dimensions:
            return jax.lax.gather(
                flat, base[..., None] + offset, numbers, (1,), mode="promise_in_bounds"
            )
        terms = (
            factor * along(flat, axis + 1, offset + tap * strides[axis])
            for tap, factor in enumerate(factors[axis])
        )
        return functools.reduce(jnp.add, terms)

    return along(table.ravel(), 0, 0)[None]


@jax.jit
def gradients(table: Array, points: Float[Array, "D P"]) -> Inexact[Array, "D C P"]:
    blocks, fractions = _blocks(table, points)
    return jnp.stack([_contracted(blocks, fractions, axis) for axis in range(len(points))])


@jax.custom_jvp
def sample(table: Inexact[Array, "C ..."], points: Float[Array, "D P"]) -> Inexact[Array, "C P"]:
    """The splines with these `coefficients` at `points`, which are in cells."""
    return _values(table, points)


@functools.partial(sample.defjvp, symbolic_zeros=True)
def _sample_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Reverse mode then keeps D slopes for each point, and not a weight for each neighbour."""
    (table, points), (table_change, displacement) = primals, tangents
    terms = []
    if not isinstance(table_change, jax.custom_derivatives.SymbolicZero):
        terms.append(sample_in_blocks(table_change, points))
    if not isinstance(displacement, jax.custom_derivatives.SymbolicZero):
        terms.append((gradients(table, points) * displacement[:, None]).sum(0))
    return sample(table, points), functools.reduce(jnp.add, terms)


def sample_in_blocks(table: Array, points: Float[Array, "D P"]) -> Inexact[Array, "C P"]:
    """`sample` by one gather of whole blocks. That is slower, but its transpose is faster."""
    return _contracted(*_blocks(table, points), None)


def _blocks(table: Array, points: Array) -> tuple[Inexact[Array, "C P *taps"], list[Array]]:
    dimensions, order = len(points), order_for(len(points))
    cells, fractions = _located(table.shape, points)
    axes = tuple(range(1, dimensions + 1))
    numbers = jax.lax.GatherDimensionNumbers((0, *(1 + axis for axis in axes)), (), axes)
    sizes = len(table), *[order] * dimensions
    return jax.lax.gather(
        table, jnp.stack(cells, 1), numbers, sizes, mode="promise_in_bounds"
    ), fractions


def _contracted(blocks: Array, fractions: list[Array], slope_axis: int | None) -> Array:
    order = order_for(len(fractions))
    for axis, fraction in reversed(list(enumerate(fractions))):
        factors = jnp.stack(weights(fraction, order, axis == slope_axis), -1)
        blocks = (blocks * factors.reshape(-1, *[1] * axis, order)).sum(-1)
    return blocks
