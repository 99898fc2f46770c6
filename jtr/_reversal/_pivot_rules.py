"""Rules that choose the residual's column to use as the next pivot."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jtr._core.numerics import tolerance

Remainder = Callable[[Int[Array, ""]], Float[Array, ""]]
"""The squared norm that one iteration on the given column would leave."""

_TRIALS = 8


def _first_of_largest(values: Float[Array, " M"]) -> Int[Array, ""]:
    return jnp.argmax(values >= values.max() * (1 - tolerance(values.dtype)))


def _largest(energies: Array, previous: Array, remainder: Remainder) -> Int[Array, ""]:
    return _first_of_largest(energies)


def _next(energies: Array, previous: Array, remainder: Remainder) -> Int[Array, ""]:
    """The paper's rule, made to wrap round and to pass over columns with nothing left."""
    count = len(energies)
    alive = energies > tolerance(energies.dtype) ** 2 * energies.max()
    return jnp.where(alive, (jnp.arange(count) - previous - 1) % count, count).argmin()


def _lookahead(energies: Array, previous: Array, remainder: Remainder) -> Int[Array, ""]:
    """Try the largest column of each of several stretches of snapshots, and keep the best."""
    count = len(energies)
    trials = min(count, _TRIALS)
    members = jnp.arange(count) * trials // count == jnp.arange(trials)[:, None]
    columns = jax.vmap(_first_of_largest)(jnp.where(members, energies, -1))
    return columns[
        _first_of_largest(jnp.maximum(energies.sum() - jax.lax.map(remainder, columns), 0))
    ]


class PivotRule(NamedTuple):
    choose: Callable[[Array, Array, Remainder], Array]
    stall_ratio: float  # the default τ₁


PIVOT_RULES = {
    "largest": PivotRule(_largest, 0.0),
    "lookahead": PivotRule(_lookahead, 0.0),
    "paper": PivotRule(_next, 0.9),
}
