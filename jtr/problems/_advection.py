"""Linear advection: with decay, with outflow, and with a speed that varies in space."""

import equinox as eqx
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float

from jtr._core.checks import require
from jtr.problems._scheme import Equation, correction, evolve, with_ghosts
from jtr.problems._setup import Profile, cell_centres, gaussian, number, on_grid, snapshot_times
from jtr.problems._solution import Solution


class _Advection(Equation):
    """u_t + c(x) u_x = 0. A jump moves at the speed of the cell that it enters."""

    speed: Float[Array, " N"]
    periodic: bool = eqx.field(static=True, default=True)

    def max_speed(self, state: Array) -> Array:
        return jnp.max(jnp.abs(self.speed))

    def step(self, state: Array, ratio: Array) -> Array:
        jumps = jnp.diff(with_ghosts(state, self.periodic))
        courant = ratio * with_ghosts(self.speed, self.periodic)
        rightward, leftward = jnp.maximum(courant[2:-1], 0), jnp.minimum(courant[1:-2], 0)
        wave = jumps[1:-1]
        flux = correction(wave, jumps[:-2], rightward)
        flux += correction(wave, jumps[2:], leftward)
        return state - ((rightward * wave)[:-1] + (leftward * wave)[1:] + jnp.diff(flux))


def advection_decay(
    *,
    speed: ArrayLike = 1.0,
    decay: ArrayLike = 1.0,
    cells: int | None = None,
    times: ArrayLike | None = None,
    initial: Profile | None = None,
    dtype: DTypeLike | None = None,
) -> Solution:
    """u_t + c u_x = −γ u with periodic ends: the paper's P1, a pulse that fades as it travels.

    By default the pulse is exp(−((x − 0.2)/0.05)²), on 200 cells, at 100 times from 0 to 0.85.
    `jtr.problems` describes the shared keywords.

    Args:
        speed: c, of either sign.
        decay: γ, not negative. The decay is integrated exactly.
    """
    x = cell_centres(cells, 200, dtype, initial)
    t = snapshot_times(times, 0.85, 100, x)
    u = on_grid("initial", gaussian(x, 0.2, 0.05) if initial is None else initial, x)
    c = jnp.full_like(x, number("speed", speed, x))
    rate = number("decay", decay, x)
    rate = require(rate, rate >= 0, "decay must not be negative.")
    return Solution(x, t, evolve(_Advection(c), u, t) * jnp.exp(-rate * t), speed=c)


def advection_outflow(
    *,
    speed: ArrayLike = 1.0,
    cells: int | None = None,
    times: ArrayLike | None = None,
    initial: Profile | None = None,
    dtype: DTypeLike | None = None,
) -> Solution:
    """u_t + c u_x = 0 with open ends: the paper's P2, a profile that leaves the domain.

    By default the profile is exp(−((x − 0.2)/0.05)²) plus a box of height 0.5 on (0.35, 0.45), on
    200 cells, at 100 times from 0 to 0.85. The upstream end keeps its first value.
    `jtr.problems` describes the shared keywords.

    Args:
        speed: c, of either sign.
    """
    x = cell_centres(cells, 200, dtype, initial)
    t = snapshot_times(times, 0.85, 100, x)
    if initial is None:
        initial = gaussian(x, 0.2, 0.05) + 0.5 * ((x > 0.35) & (x < 0.45))
    u = on_grid("initial", initial, x)
    c = jnp.full_like(x, number("speed", speed, x))
    return Solution(x, t, evolve(_Advection(c, periodic=False), u, t), speed=c)


def advection_two_speeds(
    *,
    speed: Profile | None = None,
    cells: int | None = None,
    times: ArrayLike | None = None,
    initial: Profile | None = None,
    dtype: DTypeLike | None = None,
) -> Solution:
    """u_t + c(x) u_x = 0 with periodic ends: a pulse that narrows where it slows down.

    By default the pulse is exp(−((x − 0.25)/0.06)²), on 200 cells, at 100 times from 0 to 1.4.
    `jtr.problems` describes the shared keywords.

    Args:
        speed: c, as cell values or a function of x. By default 1 left of x = 0.5 and 0.5 right
            of it.
    """
    x = cell_centres(cells, 200, dtype, initial, speed)
    t = snapshot_times(times, 1.4, 100, x)
    u = on_grid("initial", gaussian(x, 0.25, 0.06) if initial is None else initial, x)
    c = on_grid("speed", jnp.where(x < 0.5, 1.0, 0.5) if speed is None else speed, x)
    return Solution(x, t, evolve(_Advection(c), u, t), speed=c)
