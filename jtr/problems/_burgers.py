"""Burgers' equation."""

import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike

from jtr.problems._scheme import Equation, correction, evolve, with_ghosts
from jtr.problems._setup import (
    Profile,
    cell_centres,
    gaussian,
    number,
    on_grid,
    positive,
    snapshot_times,
)
from jtr.problems._solution import Solution


class _Burgers(Equation):
    """u_t + (u²/2)_x = 0. Godunov's flux opens transonic rarefactions, as entropy demands."""

    def max_speed(self, state: Array) -> Array:
        return jnp.max(jnp.abs(state))

    def step(self, state: Array, ratio: Array) -> Array:
        # In Courant numbers the flux is of the size of u, so it overflows no sooner than u.
        u = with_ghosts(state)
        jumps = jnp.diff(u)
        left, right = u[1:-2], u[2:-1]
        courant = ratio * (left + right) / 2
        upwind = jnp.where(courant > 0, jumps[:-2], jumps[2:])
        sampled = jnp.maximum(jnp.maximum(left, -right), 0)
        flux = ratio * sampled * sampled / 2
        flux += correction(jumps[1:-1], upwind, courant)
        return state - jnp.diff(flux)


def burgers(
    *,
    cells: int | None = None,
    times: ArrayLike | None = None,
    initial: Profile | None = None,
    dtype: DTypeLike | None = None,
) -> Solution:
    """u_t + u u_x = 0 with periodic ends: the paper's P4, humps that steepen into shocks.

    By default u starts as 0.6 exp(−((x − 0.2)/0.06)²) + exp(−((x − 0.5)/0.06)²), on 100 cells, at
    100 times from 0 to 0.6. `jtr.problems` describes the keywords.
    """
    x = cell_centres(cells, 100, dtype, initial)
    t = snapshot_times(times, 0.6, 100, x)
    if initial is None:
        initial = 0.6 * gaussian(x, 0.2, 0.06) + gaussian(x, 0.5, 0.06)
    return Solution(x, t, evolve(_Burgers(), on_grid("initial", initial, x), t))


def burgers_hump(
    amplitude: ArrayLike = 1.0,
    *,
    background: ArrayLike = 0.5,
    centre: ArrayLike = 0.25,
    width: ArrayLike = 0.07,
    cells: int | None = None,
    times: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
) -> Solution:
    """u_t + u u_x = 0 with periodic ends, from one hump: a family of runs for parametric models.

    u starts as background + amplitude · exp(−((x − centre)/width)²). By default there are 256
    cells and 41 times from 0 to 0.5. `jtr.problems` describes the shared keywords.
    """
    x = cell_centres(cells, 256, dtype)
    t = snapshot_times(times, 0.5, 41, x)
    hump = gaussian(x, number("centre", centre, x), positive("width", number("width", width, x)))
    u = number("background", background, x) + number("amplitude", amplitude, x) * hump
    return Solution(x, t, evolve(_Burgers(), u, t))
