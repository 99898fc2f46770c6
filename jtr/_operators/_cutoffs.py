"""The paper's cut-off rule, and the search kernel for operators whose whole shifts are rolls."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jtr._core.numerics import epsilon, tolerance

_TILE = 128  # shifts tried together
_STRIP = 16  # pivot entries added in one fused pass over a tile


def loosen(a: Float[Array, "*batch N"]) -> Float[Array, "*batch N"]:
    """Move entries away from 0 by a rounding error, so that an exact match is no overshoot."""
    return a + jnp.sign(a) * tolerance(a.dtype) * jnp.abs(a).max(-1, keepdims=True)


def keeps(a: Float[Array, "*batch N"], c: Float[Array, "*batch N"]) -> Bool[Array, "*batch N"]:
    """The cut-off S(a; c): true where c lies between 0 and a."""
    loose = loosen(a)
    return (jnp.minimum(loose, 0) <= c) & (c <= jnp.maximum(loose, 0))


def gain(loose: Array, c: Array) -> Array:
    """a² − (a − c)² where the cut-off keeps c, and 0 elsewhere."""
    inside = c * (loose - c)
    return jnp.where(inside >= 0, inside + c * loose, 0)


def rolled_gains(
    snapshots: Float[Array, "M N"],
    pivots: Float[Array, "#M N"],
    scales: Float[Array, "M N"],
    bounds: Float[Array, "M N"] | None,
) -> Float[Array, "M N"]:
    """Σ_i gain(a[i + s], scales[s] b[i]) for every column and shift s, in O(NM) memory.

    Each column takes its tiles of shifts in order of their upper `bounds`, and the work ends
    when no tile that is left can win. Strips where the pivot is negligible are skipped.
    """
    count, size = snapshots.shape
    tiles, strips = -(-size // _TILE), -(-size // _STRIP)
    tile = -(-size // tiles)
    span = strips * _STRIP + tile

    def by_tile(table: Array) -> Array:
        return jnp.pad(table, ((0, 0), (0, tiles * tile - size))).reshape(count, tiles, tile)

    unrolled = jnp.pad(loosen(snapshots), ((0, 0), (0, span + tiles * tile - size)), mode="wrap")
    b = jnp.pad(pivots, ((0, 0), (0, strips * _STRIP - size))).reshape(-1, strips, _STRIP)
    negligible = epsilon(b.dtype) * jnp.abs(b).max((1, 2), keepdims=True)
    needed = (jnp.abs(b) > negligible).any((0, 2))
    strip_order = jnp.argsort(~needed)
    scales = by_tile(scales)
    ceilings = jnp.full((count, tiles), jnp.inf, b.dtype)
    if bounds is not None:
        ceilings = by_tile(bounds).max(2) + 4 * tolerance(b.dtype) * (snapshots**2).sum(1)[:, None]
    rows = jnp.arange(count)

    def tile_gains(chosen: Array) -> Array:
        h = scales[rows, chosen]
        a = jax.vmap(lambda row, start: jax.lax.dynamic_slice(row, (start,), (span,)))(
            unrolled, chosen * tile
        )

        def add_strip(index: Array, total: Array) -> Array:
            strip = strip_order[index]
            window = jax.lax.dynamic_slice_in_dim(a, strip * _STRIP, tile + _STRIP, axis=1)
            entries = jax.lax.dynamic_index_in_dim(b, strip, axis=1, keepdims=False)
            for i in range(_STRIP):
                total = total + gain(window[:, i : i + tile], h * entries[:, i : i + 1])
            return total

        return jax.lax.fori_loop(0, needed.sum(), add_strip, jnp.zeros_like(h))

    def open_tiles(state: tuple[Array, Array, Array]) -> Bool[Array, ""]:
        _, ceilings, best = state
        return (ceilings.max(1) > best).any()

    def next_tile(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        table, ceilings, best = state
        chosen = ceilings.argmax(1)
        gains = tile_gains(chosen)
        return (
            table.at[rows, chosen].set(gains),
            ceilings.at[rows, chosen].set(-jnp.inf),
            jnp.maximum(best, gains.max(1)),
        )

    start = jnp.zeros_like(scales), ceilings, jnp.zeros(count, b.dtype)
    return jax.lax.while_loop(open_tiles, next_tile, start)[0].reshape(count, -1)[:, :size]
