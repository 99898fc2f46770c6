"""Displacement interpolation of signed profiles, in the sense of optimal transport.

A profile is its first value, plus its rises, minus its falls. The rises and the falls are each a
positive measure on the line, where optimal transport is linear in the quantile function (Rim and
Mandli, 2018). A shock is a point mass, so it moves and stays sharp.

The functions take NumPy or JAX arrays, and leading axes list profiles.
"""

import itertools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float, Int

from jtr._core.backend import Array, compiled_for_jax, constant, namespace

_FAINT = 0.01  # Below this share of the largest, a profile's rises or falls lose their own place.


class Quantiles(eqx.Module):
    """P profiles, in coordinates where transport is linear.

    `positions`, `masses` and `remainder` may be interpolated or compressed along their first axis
    by any linear method. A profile is its remainder plus what `render` makes of the rest.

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
        positions, masses, rest = (jnp.tensordot(weights, p, 1, precision="highest") for p in parts)
        return rest + render(self.levels, positions, masses, len(rest))


@compiled_for_jax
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
    xp, centred = namespace(profiles), profiles - profiles[:, :1]
    unit = constant(xp.abs(centred).max(1, keepdims=True))
    unit = xp.where(unit > 0, unit, 1)
    scaled = centred / unit
    sigma = _noise(scaled) if noise is None else (noise / unit[:, 0]).astype(unit.dtype)
    knots, cumulative = _measures(_without_wiggles(scaled, 3 * sigma))

    totals = cumulative[..., -1:]
    present = totals > np.finfo(totals.dtype).eps
    even = xp.linspace(0, 1, knots.shape[-1], dtype=knots.dtype)
    fractions = xp.where(present, _divide(cumulative, totals), even)
    masses = xp.where(present, totals, 0)[..., 0] * unit
    grid, inner, passed = (
        _all_levels(fractions) if levels is None else _fixed_levels(fractions, levels)
    )
    positions = _positions(fractions, knots[:, None], inner, passed)

    # A part with no mass has no place of its own: it grows where the other profiles have theirs.
    largest = constant(masses.max(0))
    share = (masses / xp.where(largest > 0, largest, 1))[..., None]
    share = _divide(share, share.max(0))
    usual = _divide((share * positions).sum(0), share.sum(0))
    positions = xp.where(share >= _FAINT, positions, usual + share / _FAINT * (positions - usual))
    drawn = render(grid, positions, masses, profiles.shape[1])
    return Quantiles(grid, positions, masses, profiles - drawn)


def render(
    levels: Float[Array, "2 Q"],
    positions: Float[Array, "*P 2 Q"],
    masses: Float[Array, "*P 2"],
    cells: int,
) -> Float[Array, "*P N"]:
    """The rises less the falls, in O(N + Q) operations for each profile."""
    mass = (masses * np.array([1, -1], masses.dtype))[..., None] * (levels[:, 1:] - levels[:, :-1])
    shape = math.prod(masses.shape[:-1]), 2 * mass.shape[-1]
    start, end, mass = (x.reshape(shape) for x in (positions[..., :-1], positions[..., 1:], mass))
    return _cell_averages(start, end, mass, cells).reshape(*masses.shape[:-1], cells)


def _cell_averages(start: Array, end: Array, mass: Array, cells: int) -> Float[Array, "P N"]:
    """Cell averages of the distribution function of pieces of signed mass.

    Each piece spreads its mass evenly between its ends, in whichever order negative weights have
    left them. It has a head in its first cell, a body over whole cells, and a tail in its last.
    """
    xp = namespace(start, mass)
    low, high = xp.where(start <= end, start, end), xp.where(start <= end, end, start)
    first, last, width = xp.floor(low), xp.floor(high), high - low
    whole = xp.maximum(last - first - 1, 0)
    density = xp.where(whole > 0, 1 / xp.where(whole > 0, width, 1), 0)
    head = xp.where(last > first, _divide(first + 1 - low, width), 1)
    # The averages are stationary in this fraction, whose own derivative grows as 1/width.
    head = xp.where(width < 1e-3, constant(head), head)
    tail = 1 - head - density * whole

    # A cell's average counts the mass to its left, and its own by the distance to its right edge.
    none = xp.zeros_like(head)
    at_first = none, head, head * (first + 1 - low - width * head / 2)
    at_last = -density, tail, tail * (last + 1 - high + width * tail / 2)
    updates = xp.array(list(zip(at_first, (density, none, none), at_last, strict=True))) * mass
    # A bin at each end takes all that lies beyond it.
    bins = xp.clip(xp.stack([first, first + 1, last]), -1, cells).astype(np.int32) + 1
    steps, ends, own = _binned(updates, bins, cells + 2)

    body = steps.cumsum(1)[:, 1:-1]
    body_outside = (mass * density * xp.clip(-first - 1, 0, whole)).sum(1, keepdims=True)
    to_the_left = body_outside + (ends[:, :-2] + xp.pad(body[:, :-1], ((0, 0), (1, 0)))).cumsum(1)
    return to_the_left + own[:, 1:-1] + body / 2


def _binned(updates: Float[Array, "3 *n"], bins: Int[Array, "3 P Q"], size: int) -> Any:
    """For each of three kinds of update and each profile, the sums in `size` bins."""
    count = bins.shape[1]
    bins = (bins + size * np.arange(count, dtype=np.int32)[:, None]).ravel()
    updates = updates.reshape(3, len(bins))
    if isinstance(updates, np.ndarray):
        sums = np.array([np.bincount(bins, own, count * size) for own in updates], updates.dtype)
        return sums.reshape(3, count, size)
    # One scatter is much faster than several.
    zeros = jnp.zeros((count * size, 3), updates.dtype)
    return zeros.at[bins].add(updates.T).T.reshape(3, count, size)


def _divide(top: Array, bottom: Array) -> Array:
    """top / bottom for a `bottom` of order 1 and not negative, or 0 where it is only rounding."""
    xp, sound = namespace(top, bottom), bottom > np.finfo(bottom.dtype).eps
    return xp.where(sound, top / xp.where(sound, bottom, 1), 0)


def _noise(u: Float[Array, "P N"]) -> Float[Array, " P"]:
    """The size of white noise, from the smaller sixth differences, which features leave alone."""
    xp, cells = namespace(u), u.shape[1]
    if cells < 32:
        return xp.zeros(len(u), u.dtype)
    lower_quartile = 0.3186 * 924**0.5  # Of |Δ⁶ε| for standard normal ε.
    return xp.sort(xp.abs(xp.diff(u, 6)))[:, (cells - 6) // 4] / lower_quartile


def _without_wiggles(u: Float[Array, "P N"], slack: Float[Array, " P"]) -> Float[Array, "P N"]:
    """Follow u with backlash, once in each direction so that the lags cancel.

    Noise has a total variation that grows with N, and would soon outweigh the features.
    """
    xp = namespace(u)

    def follow(level: Array, value: Array) -> Array:
        gap = value - level
        return xp.where(xp.abs(gap) >= slack, value - xp.sign(gap) * slack, level)

    both: Any = xp.stack([u.T, u.T[::-1]], 1)
    if xp is np:
        both = np.array(list(itertools.accumulate(both, follow, initial=both[0])))[1:]
    else:
        both = jax.lax.scan(lambda *pair: (follow(*pair),) * 2, both[0], both)[1]
    return (both[:, 0] + both[::-1, 1]).T / 2


def _measures(u: Float[Array, "P N"]) -> tuple[Float[Array, "P 4*N"], Float[Array, "P 2 4*N"]]:
    """Knots of a piecewise linear profile with cell averages u, and its rises and falls so far.

    Each cell holds the widest ramp between its edge values that has the right average, which
    places a shock within its cell. An extremum is flat, with a jump at each edge.
    """
    xp, ends = namespace(u), ((0, 0), (1, 1))
    jumps = xp.pad(xp.diff(u), ends)
    left, right = jumps[:, :-1], jumps[:, 1:]
    low, high = 2 * xp.minimum(left, right), 2 * xp.maximum(left, right)
    slopes = xp.clip((low + high) / 4, xp.minimum(high, 0), xp.maximum(low, 0))
    bend = xp.pad(xp.diff(slopes), ends) / 6
    before, after = left / 2 + bend[:, :-1], right / 2 - bend[:, 1:]

    monotone = (before > 0) == (after > 0)
    share = _divide(xp.abs(before), xp.abs(before + after))
    half = xp.minimum(share, 1 - share)
    first, last = 1 - share - half, 1 - share + half
    middle = first + 2 * half * share
    ramp = xp.stack([first, middle, middle, last], -1)
    knots = xp.where(monotone[..., None], ramp, np.array([0, 0, 1, 1], u.dtype))
    knots += xp.arange(u.shape[1], dtype=u.dtype)[:, None]

    steps = xp.stack([0 * u, before, 0 * u, after], -1).reshape(len(u), -1)
    return knots.reshape(len(u), -1), xp.maximum(xp.stack([steps, -steps], 1), 0).cumsum(-1)


def _positions(fractions: Array, knots: Array, levels: Array, passed: Array) -> Array:
    """Where the profiles reach `levels`, given how many of their knots each has passed."""
    xp = namespace(fractions)
    k = xp.clip(passed - 1, 0, knots.shape[-1] - 2)
    below, above, left, right = (
        xp.take_along_axis(values, k + side, -1) for values in (fractions, knots) for side in (0, 1)
    )
    return left + xp.clip(_divide(levels - below, above - below), 0, 1) * (right - left)


def _all_levels(fractions: Float[Array, "P 2 K"]) -> tuple[Array, Array, Array]:
    """As `_fixed_levels`, with a level for each knot. A plateau keeps both its ends."""
    xp, (count, _, size) = namespace(fractions), fractions.shape
    # A parallel cumulative sum can fall by a rounding error.
    rising = fractions if xp is np else jax.lax.cummax(constant(fractions), axis=2)
    order = xp.argsort(rising.swapaxes(0, 1).reshape(2, -1), stable=True)
    levels = xp.take_along_axis(fractions.swapaxes(0, 1).reshape(2, -1), order, -1)
    return levels, levels, (order // size == np.arange(count)[:, None, None]).cumsum(-1)


def _fixed_levels(fractions: Float[Array, "P 2 K"], count: int) -> tuple[Array, Array, Array]:
    """The levels, the fractions at which they are looked up, and the number of knots below each."""
    xp, grid = namespace(fractions), np.sin(np.linspace(0, np.pi / 2, count)) ** 2
    # Levels 0 and 1 lie anywhere in the flat ends, so they take their neighbours' places.
    inner = np.clip(grid, max(grid[1], 1e-6), min(grid[-2], 1 - 1e-6)).astype(fractions.dtype)
    passed = xp.apply_along_axis(lambda own: xp.searchsorted(own, inner), -1, fractions)
    return xp.asarray([grid, grid], fractions.dtype), inner, passed
