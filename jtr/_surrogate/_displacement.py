"""Displacement interpolation of signed profiles, in the sense of optimal transport.

A profile is its first value, plus its rises, minus its falls. The rises and the falls are each a
positive measure on the line, where optimal transport is linear in the quantile function (Rim and
Mandli, 2018). A shock is a point mass, so it moves and stays sharp.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jtr._core.checks import as_real, check_number
from jtr._core.compiling import quick_jit

_FAINT = 0.01  # Below this share of the largest, a profile's rises or falls lose their own place.


class Quantiles(eqx.Module):
    """P profiles, in coordinates where transport is linear.

    `positions`, `masses` and `remainder` may be interpolated or compressed along their first axis
    by any linear method, and then given to `render`.

    Attributes:
        levels: The fractions of mass, ascending from 0 to 1, for the rises and for the falls.
        positions: Where each level is reached. Cell i reaches from i to i + 1.
        masses: The sum of the rises, and that of the falls.
        remainder: What the rest leaves of each profile: its first value, noise and sampling error.
    """

    levels: Float[Array, "2 Q"]
    positions: Float[Array, "P 2 Q"]
    masses: Float[Array, "P 2"]
    remainder: Float[Array, "P N"]

    def barycentre(self, weights: Float[Array, " P"]) -> Float[Array, " N"]:
        """The profile at `weights`, which sum to 1 and may be negative."""
        parts = self.positions, self.masses, self.remainder
        weights = weights.astype(self.masses.dtype)
        return render(
            self.levels, *(jnp.tensordot(weights, p, 1, precision="highest") for p in parts)
        )


def displacement_interpolation(
    u0: ArrayLike, u1: ArrayLike, weight: ArrayLike, *, noise: ArrayLike | None = None
) -> Array:
    """The profile part of the way from `u0` to `u1`, with features that move instead of fading.

    The rises of `u0` are carried to those of `u1` by optimal transport, and so are the falls. A
    step, a pulse or an N-wave thus travels, stretches and grows linearly with `weight`. The
    profiles may have any sign and different end values. They are read as cell averages on an even
    grid, and the ends are not periodic: nothing travels through them.

    Features are matched from left to right by their share of all rises or falls. If two pulses
    differ in their ratio of heights, the excess travels from one to the other.

    Args:
        u0: The profile at weight 0, of shape (N,).
        u1: The profile at weight 1, of the same shape.
        weight: A number, or M of them. Outside [0, 1] the motion is extrapolated.
        noise: The standard deviation of the noise, in the profiles' units. Wiggles of that size
            are blended in place. Left out, it is estimated from each profile of 32 cells or more.

    Returns:
        Shape (N,) for one weight, or (N, M).
    """
    u0, u1, weight = as_real(u0, "u0"), as_real(u1, "u1"), as_real(weight, "weight")
    if u0.ndim != 1 or u0.shape != u1.shape:
        raise ValueError(
            f"u0 and u1 must have the same shape (N,), but have {u0.shape} and {u1.shape}. "
            "Use jax.vmap for several pairs."
        )
    if weight.ndim > 1:
        raise ValueError(f"weight must be a number or a vector, but has shape {weight.shape}.")
    if noise is not None:
        noise = check_number(noise, "noise")
    return _between(jnp.stack([u0, u1]), weight.ravel(), noise).reshape(u0.shape + weight.shape)


@jax.jit
def _between(pair: Float[Array, "2 N"], weights: Float[Array, " M"], noise: Array | None) -> Array:
    path = quantiles(pair, None, noise)
    u = jax.vmap(lambda w: path.barycentre(jnp.stack([1 - w, w])), out_axes=1)(weights)
    # The ends are right to rounding. This makes them exact, and keeps their derivatives.
    ends = jax.lax.stop_gradient(jnp.where(weights == 0, pair[0, :, None], pair[1, :, None]))
    return jnp.where((weights == 0) | (weights == 1), ends + (u - jax.lax.stop_gradient(u)), u)


@quick_jit
def quantiles(
    profiles: Float[Array, "P N"], levels: int | None = None, noise: ArrayLike | None = None
) -> Quantiles:
    """Prepare finite profiles for barycentres. Each is reproduced to rounding at its own weight.

    Args:
        profiles: One profile in each row.
        levels: How many quantiles to keep, crowded towards the tails. Left out, all 4NP
            breakpoints are kept: exact, but the memory grows as P².
        noise: As in `displacement_interpolation`.
    """
    centred = profiles - profiles[:, :1]
    unit = jax.lax.stop_gradient(jnp.max(jnp.abs(centred), axis=1, keepdims=True))
    unit = jnp.where(unit > 0, unit, 1)
    scaled = centred / unit
    sigma = jax.vmap(_noise)(scaled) if noise is None else (noise / unit[:, 0]).astype(unit.dtype)
    knots, cumulative = jax.vmap(_measures)(jax.vmap(_without_wiggles)(scaled, 3 * sigma))

    totals = cumulative[..., -1:]
    present = totals > jnp.finfo(totals.dtype).eps
    even = jnp.linspace(0, 1, knots.shape[1], dtype=knots.dtype)
    fractions = jnp.where(present, _divide(cumulative, totals), even)
    masses = jnp.where(present, totals, 0)[..., 0] * unit
    invert = _at_all_levels if levels is None else lambda f, x: _at_fixed_levels(f, x, levels)
    grid, positions = jax.vmap(invert, in_axes=(1, None), out_axes=(0, 1))(fractions, knots)

    # A part with no mass has no place of its own: it grows where the other profiles have theirs.
    largest = jax.lax.stop_gradient(masses.max(0))
    share = (masses / jnp.where(largest > 0, largest, 1))[..., None]
    share = _divide(share, share.max(0))
    usual = _divide((share * positions).sum(0), share.sum(0))
    positions = jnp.where(share >= _FAINT, positions, usual + share / _FAINT * (positions - usual))
    drawn = jax.vmap(render, (None, 0, 0, 0))(grid, positions, masses, jnp.zeros_like(profiles))
    return Quantiles(grid, positions, masses, profiles - drawn)


def render(
    levels: Float[Array, "2 Q"],
    positions: Float[Array, "2 Q"],
    masses: Float[Array, " 2"],
    remainder: Float[Array, " N"],
) -> Float[Array, " N"]:
    """One profile from the parts of `Quantiles`, in O(N + Q) operations."""
    mass = (masses * np.array([1, -1], masses.dtype))[:, None] * jnp.diff(levels)
    pieces = positions[:, :-1].ravel(), positions[:, 1:].ravel(), mass.ravel()
    return remainder + _cell_averages(*pieces, len(remainder))


def _cell_averages(start: Array, end: Array, mass: Array, cells: int) -> Float[Array, " N"]:
    """Cell averages of the distribution function of pieces of signed mass.

    Each piece spreads its mass evenly between its ends, in whichever order negative weights have
    left them. It has a head in its first cell, a body over whole cells, and a tail in its last.
    """
    low, high = jnp.where(start <= end, start, end), jnp.where(start <= end, end, start)
    first, last, width = jnp.floor(low), jnp.floor(high), high - low
    whole = jnp.maximum(last - first - 1, 0)
    density = jnp.where(whole > 0, 1 / jnp.where(whole > 0, width, 1), 0)
    head = jnp.where(last > first, _divide(first + 1 - low, width), 1)
    # The averages are stationary in this fraction, whose own derivative grows as 1/width.
    head = jnp.where(width < 1e-3, jax.lax.stop_gradient(head), head)
    tail = 1 - head - density * whole

    # A cell's average counts the mass to its left, and its own by the distance to its right edge.
    none = jnp.zeros_like(head)
    at_first = none, head, head * (first + 1 - low - width * head / 2)
    at_last = -density, tail, tail * (last + 1 - high + width * tail / 2)
    updates = jnp.array([at_first, (density, none, none), at_last]) * mass
    # One scatter is much faster than several. A bin at each end takes all that lies beyond it.
    bins = jnp.clip(jnp.stack([first, first + 1, last]), -1, cells).astype(jnp.int32) + 1
    steps, ends, own = jnp.zeros((cells + 2, 3), updates.dtype).at[bins].add(updates.mT).T

    body = jnp.cumsum(steps)[1:-1]
    body_outside = jnp.sum(mass * density * jnp.clip(-first - 1, 0, whole))
    to_the_left = body_outside + jnp.cumsum(ends[:-2] + jnp.pad(body[:-1], (1, 0)))
    return to_the_left + own[1:-1] + body / 2


def _divide(top: Array, bottom: Array) -> Array:
    """top / bottom for a `bottom` of order 1 and not negative, or 0 where it is only rounding."""
    sound = bottom > jnp.finfo(bottom.dtype).eps
    return jnp.where(sound, top / jnp.where(sound, bottom, 1), 0)


def _noise(u: Float[Array, " N"]) -> Float[Array, ""]:
    """The size of white noise, from the smaller sixth differences, which features leave alone."""
    if len(u) < 32:
        return jnp.zeros((), u.dtype)
    lower_quartile = 0.3186 * 924**0.5  # Of |Δ⁶ε| for standard normal ε.
    return jnp.sort(jnp.abs(jnp.diff(u, 6)))[(len(u) - 6) // 4] / lower_quartile


def _without_wiggles(u: Float[Array, " N"], slack: Float[Array, ""]) -> Float[Array, " N"]:
    """Follow u with backlash, once in each direction so that the lags cancel.

    Noise has a total variation that grows with N, and would soon outweigh the features.
    """

    def follow(level: Array, value: Array) -> tuple[Array, Array]:
        gap = value - level
        level = jnp.where(jnp.abs(gap) >= slack, value - jnp.sign(gap) * slack, level)
        return level, level

    return (jax.lax.scan(follow, u[0], u)[1] + jax.lax.scan(follow, u[-1], u, reverse=True)[1]) / 2


def _measures(u: Float[Array, " N"]) -> tuple[Float[Array, " 4*N"], Float[Array, "2 4*N"]]:
    """Knots of a piecewise linear profile with cell averages u, and its rises and falls so far.

    Each cell holds the widest ramp between its edge values that has the right average, which
    places a shock within its cell. An extremum is flat, with a jump at each edge.
    """
    jumps = jnp.diff(u, prepend=u[:1], append=u[-1:])
    low, high = 2 * jnp.minimum(jumps[:-1], jumps[1:]), 2 * jnp.maximum(jumps[:-1], jumps[1:])
    slopes = jnp.clip((low + high) / 4, jnp.minimum(high, 0), jnp.maximum(low, 0))
    bend = jnp.pad(jnp.diff(slopes), 1) / 6
    before, after = (jumps / 2 + bend)[:-1], (jumps / 2 - bend)[1:]

    monotone = (before > 0) == (after > 0)
    share = _divide(jnp.abs(before), jnp.abs(before + after))
    half = jnp.minimum(share, 1 - share)
    first, last = 1 - share - half, 1 - share + half
    middle = first + 2 * half * share
    ramp = jnp.stack([first, middle, middle, last], axis=1)
    knots = jnp.where(monotone[:, None], ramp, jnp.array([0, 0, 1, 1], u.dtype))
    knots += jnp.arange(len(u), dtype=u.dtype)[:, None]

    steps = jnp.stack([0 * u, before, 0 * u, after], axis=1).ravel()
    cumulative = jnp.cumsum(jnp.maximum(jnp.stack([steps, -steps]), 0), axis=1)
    return knots.ravel(), cumulative


def _positions(fractions: Array, knots: Array, levels: Array, passed: Array) -> Array:
    """Where one profile reaches `levels`, given how many of its knots each has passed."""
    k = jnp.clip(passed - 1, 0, len(knots) - 2)
    part = jnp.clip(_divide(levels - fractions[k], fractions[k + 1] - fractions[k]), 0, 1)
    return knots[k] + part * (knots[k + 1] - knots[k])


def _at_all_levels(fractions: Float[Array, "P K"], knots: Float[Array, "P K"]) -> tuple[Array, ...]:
    """Merge all the profiles' knots. A plateau keeps both its ends, as two equal levels."""
    count, size = fractions.shape
    # A parallel cumulative sum can fall by a rounding error.
    order = jnp.argsort(jax.lax.cummax(jax.lax.stop_gradient(fractions), axis=1).ravel())
    levels = fractions.ravel()[order]
    passed = jnp.cumsum(order // size == jnp.arange(count)[:, None], axis=1)
    return levels, jax.vmap(_positions, (0, 0, None, 0))(fractions, knots, levels, passed)


def _at_fixed_levels(fractions: Array, knots: Array, count: int) -> tuple[Array, ...]:
    # Levels 0 and 1 lie anywhere in the flat ends, so they take their neighbours' places.
    grid = np.sin(np.linspace(0, np.pi / 2, count)) ** 2
    inner = jnp.asarray(np.clip(grid, max(grid[1], 1e-6), min(grid[-2], 1 - 1e-6)), knots.dtype)
    passed = jax.vmap(lambda f: jnp.searchsorted(f, inner))(fractions)
    positions = jax.vmap(_positions, (0, 0, None, 0))(fractions, knots, inner, passed)
    return jnp.asarray(grid, knots.dtype), positions
