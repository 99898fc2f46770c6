"""Linear acoustics, in one medium or several."""

from typing import Any

import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float

from jtr._core.checks import require
from jtr.problems._scheme import Equation, correction, evolve, limit, with_ghosts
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


class _Acoustics(Equation):
    """p_t + K u_x = 0, ρ u_t + p_x = 0, with waves (∓Z, 1) of speed ∓c.

    The second-order terms pass through the Riemann problem at each edge, so an interface reflects
    and transmits them too. In one medium this equals adding correction fluxes afterwards; in a
    finely layered one, those make the energy grow.
    """

    impedance: Float[Array, " N"]
    speed: Float[Array, " N"]

    def max_speed(self, state: Array) -> Array:
        return jnp.max(self.speed)

    def step(self, state: Array, ratio: Array) -> Array:
        padded = with_ghosts(state)
        (p, u), (dp, du) = padded[:, 1:-1], jnp.diff(padded)
        impedance, courant = with_ghosts(self.impedance), ratio * with_ghosts(self.speed)[1:-1]
        z, total = impedance[1:-1], impedance[:-1] + impedance[1:]

        # The jumps in p ± Zu that leave each cell, and those that its other edge lets in.
        plus, minus = dp + impedance[:-1] * du, dp - impedance[1:] * du
        plus_slope = limit(plus[1:], 2 * z / total[:-1] * plus[:-1])
        minus_slope = limit(minus[:-1], 2 * z / total[1:] * minus[1:])

        # What reaches each edge from either side, averaged over the step.
        from_left = (p + z * u + (1 - courant) * plus_slope / 2)[:-1]
        from_right = (p - z * u - (1 - courant) * minus_slope / 2)[1:]
        edge_u = (from_left - from_right) / total[1:-1]
        edge_p = z[1:] / total[1:-1] * from_left + z[:-1] / total[1:-1] * from_right
        change = jnp.stack([self.impedance * jnp.diff(edge_u), jnp.diff(edge_p) / self.impedance])
        return state - courant[1:-1] * change


class _ClassicAcoustics(_Acoustics):
    """The same equations with Clawpack's correction fluxes, for interfaces that lie far apart.

    A wave is limited against the part of its upwind neighbour that the edge transmits (Fogarty and
    LeVeque, 1999), which does not depend on the units of p and u.
    """

    def step(self, state: Array, ratio: Array) -> Array:
        dp, du = jnp.diff(with_ghosts(state))
        z, courant = with_ghosts(self.impedance), ratio * with_ghosts(self.speed)
        total = z[:-1] + z[1:]
        leftward, rightward = (z[1:] * du - dp) / total, (z[:-1] * du + dp) / total
        z_left, z_right, total = z[1:-2], z[2:-1], total[1:-1]
        left = correction(leftward[1:-1], 2 * z_right / total * leftward[2:], courant[1:-2])
        right = correction(rightward[1:-1], 2 * z_left / total * rightward[:-2], courant[2:-1])
        from_left, from_right = courant[2:-2] * rightward[1:-2], courant[2:-2] * leftward[2:-1]
        p = self.impedance * (from_left + from_right) + jnp.diff(z_right * right - z_left * left)
        u = from_left - from_right + jnp.diff(left + right)
        return state - jnp.stack([p, u])


def _pair(name: str, value: Any, parts: str = "pressure, velocity") -> tuple[Any, Any]:
    shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
    if shape[:1] != (2,):
        raise ValueError(f"{name} must give a pair ({parts}).")
    return value[0], value[1]


def _solve(
    equation: type[_Acoustics],
    density: Profile,
    bulk_modulus: Profile,
    cells: int | None,
    times: ArrayLike | None,
    end: float,
    initial: Any,
    dtype: DTypeLike | None,
) -> Solution:
    given = () if callable(initial) else _pair("initial", initial)
    x = cell_centres(cells, 100, dtype, *given, density, bulk_modulus)
    t = snapshot_times(times, end, 100, x)
    p, u = given or _pair("initial", initial(x))
    state = jnp.stack([on_grid("initial pressure", p, x), on_grid("initial velocity", u, x)])
    rho = positive("density", on_grid("density", density, x))
    bulk = positive("bulk_modulus", on_grid("bulk_modulus", bulk_modulus, x))
    root_rho, root_bulk = jnp.sqrt(rho), jnp.sqrt(bulk)
    speed = root_bulk / root_rho
    values = evolve(equation(root_bulk * root_rho, speed), state, t)

    # The exact solution conserves energy. No theorem bounds the scheme's in a rough medium.
    weights = jnp.stack([1 / root_bulk, root_rho])
    start, later = weights * state, weights[..., None] * values
    unit = jnp.maximum(jnp.max(jnp.abs(start)), jnp.finfo(x.dtype).tiny)
    grew = jnp.sum((later / unit) ** 2, axis=(0, 1)) > 1.1 * jnp.sum((start / unit) ** 2)
    values = require(
        values,
        ~grew.any(),
        "The acoustic energy grew: the grid does not resolve this medium. Use more cells for "
        "each layer, or a smaller contrast between neighbouring cells.",
    )
    return Solution(x, t, values, speed=speed, density=rho, bulk_modulus=bulk)


def acoustics(
    *,
    density: Profile = 1.0,
    bulk_modulus: Profile = 1.0,
    cells: int | None = None,
    times: ArrayLike | None = None,
    initial: Profile | tuple[Profile, Profile] | None = None,
    dtype: DTypeLike | None = None,
) -> Solution:
    """p_t + K u_x = 0, ρ u_t + p_x = 0 with periodic ends: the paper's P3, a pulse that splits.

    By default p starts as exp(−((x − 0.5)/0.05)²) and u as 0, on 100 cells, at 100 times from 0 to
    0.85. `jtr.problems` describes the shared keywords.

    Args:
        density: ρ, positive: a number, cell values or a function of x.
        bulk_modulus: K, likewise.
        initial: The pair (p, u), or a function of x that returns it.
    """
    start = (lambda x: (gaussian(x, 0.5, 0.05), 0.0)) if initial is None else initial
    return _solve(_Acoustics, density, bulk_modulus, cells, times, 0.85, start, dtype)


def acoustics_two_media(
    *,
    density: tuple[ArrayLike, ArrayLike] | ArrayLike = (1.0, 4.0),
    bulk_modulus: tuple[ArrayLike, ArrayLike] | ArrayLike = (1.0, 1.0),
    interface: ArrayLike = 0.5,
    cells: int | None = None,
    times: ArrayLike | None = None,
    initial: Profile | tuple[Profile, Profile] | None = None,
    dtype: DTypeLike | None = None,
) -> Solution:
    """`acoustics` with an interface, which reflects part of a pulse and transmits the rest.

    By default p and u both start as exp(−((x − 0.25)/0.05)²), on 100 cells, at 100 times from 0 to
    0.7. The interface is treated as in Clawpack, to first order. `acoustics` takes any medium, and
    keeps second order at interfaces. `jtr.problems` describes the shared keywords.

    Args:
        density: ρ to the left and to the right of the interface.
        bulk_modulus: K, likewise.
        interface: Where the media meet. They also meet at the periodic ends.
        initial: The pair (p, u), or a function of x that returns it.
    """

    def layers(name: str, values: Any) -> Profile:
        left, right = _pair(name, values, "left, right")

        def profile(x: Array) -> Array:
            edge = number("interface", interface, x)
            edge = require(edge, (edge > 0) & (edge < 1), "interface must lie between 0 and 1.")
            return jnp.where(x < edge, number(name, left, x), number(name, right, x))

        return profile

    media = layers("density", density), layers("bulk_modulus", bulk_modulus)
    start = (lambda x: (gaussian(x, 0.25, 0.05),) * 2) if initial is None else initial
    return _solve(_ClassicAcoustics, *media, cells, times, 0.7, start, dtype)
