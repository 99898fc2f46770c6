"""The parts of the wave propagation method that every equation shares."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

COURANT = 0.9
MAX_STEPS = 10**7  # About where one step falls below the rounding of a float32 clock.


class Equation(eqx.Module):
    """A hyperbolic equation on a grid."""

    @abc.abstractmethod
    def max_speed(self, state: Float[Array, "*fields N"]) -> Float[Array, ""]:
        """A bound on the speed of every wave."""

    @abc.abstractmethod
    def step(
        self, state: Float[Array, "*fields N"], ratio: Float[Array, ""]
    ) -> Float[Array, "*fields N"]:
        """The state one step later, where `ratio` is Δt/Δx."""


def with_ghosts(values: Float[Array, "... N"], periodic: bool = True) -> Float[Array, "... N+4"]:
    """Add two cells at each end, wrapped round or else copied outwards so that waves leave."""
    if periodic:
        left, right = [values[..., -2:]], [values[..., :2]]
    else:
        left, right = [values[..., :1]] * 2, [values[..., -1:]] * 2
    return jnp.concatenate([*left, values, *right], axis=-1)


def limit(wave: Array, upwind_wave: Array) -> Array:
    """The MC limiter, without the usual quotient of waves, so that flat regions need no guard."""
    low, high = 2 * jnp.minimum(wave, upwind_wave), 2 * jnp.maximum(wave, upwind_wave)
    return jnp.clip((wave + upwind_wave) / 2, jnp.minimum(high, 0), jnp.maximum(low, 0))


def correction(wave: Array, upwind_wave: Array, courant: Array) -> Array:
    """The second-order flux times Δt/Δx, for a wave that crosses `courant` cells in the step."""
    return jnp.abs(courant) * (1 - jnp.abs(courant)) * limit(wave, upwind_wave) / 2


@eqx.filter_jit
def evolve(
    equation: Equation, initial: Float[Array, "*fields N"], times: Float[Array, " M"]
) -> Float[Array, "*fields N M"]:
    """The states at `times`. Steps are as long as stability allows, and land on each time."""
    cells = initial.shape[-1]
    times = eqx.error_if(
        times,
        ~(times[-1] * equation.max_speed(initial) * cells / COURANT <= MAX_STEPS),
        f"This run needs more than {MAX_STEPS:,} time steps. The domain has length 1: check the "
        "units of the times and the wave speeds, or use fewer cells.",
    )

    def advance(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        state, remaining = carry
        speed = equation.max_speed(state)
        last = speed * remaining <= COURANT
        ratio = jnp.where(last, remaining, COURANT / jnp.where(last, 1, speed))
        return equation.step(state, ratio), remaining - ratio

    def snapshot(state: Array, interval: Array) -> tuple[Array, Array]:
        state, _ = jax.lax.while_loop(lambda carry: carry[1] > 0, advance, (state, interval))
        return state, state

    _, states = jax.lax.scan(snapshot, initial, jnp.diff(times, prepend=0) * cells)
    states = eqx.error_if(
        states,
        ~jnp.all(jnp.isfinite(states)),
        "The solution overflowed. Rescale the initial data, or use float64.",
    )
    return jnp.moveaxis(states, 0, -1)
