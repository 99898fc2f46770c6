"""`Projection`: the rates of the state that best match the user's right-hand side."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from jtr._core.numerics import sqrt
from jtr._dynamics._decoder import Decoder
from jtr._dynamics._equation import Equation
from jtr._dynamics._integrate import AbstractDynamics, Drive
from jtr._dynamics._layout import Layout
from jtr._dynamics._least_squares import normal_equations, rates
from jtr._dynamics._polynomial import Polynomial
from jtr._dynamics._samples import Samples

_RANGE = 5  # standard deviations of the amplitudes, beyond which the correction fades away


class Projection(AbstractDynamics):
    """The dz/dt that minimises ‖decode′(z) dz/dt − rhs(decode(z))‖.

    Attributes:
        restoring: the rate at which frames that have drifted return to their waves.
        samples: where the norm is taken; None for the whole grid.
        polynomial: a correction in the amplitudes, for what the modes leave out; or None.
    """

    equation: Equation
    restoring: Float[Array, ""]
    samples: Samples | None = None
    polynomial: Polynomial | None = None

    def rate(
        self, layout: Layout, decoder: Decoder, state: Array, elapsed: Array, drive: Drive
    ) -> tuple[Array, Array]:
        if self.samples is None:
            values, slopes = decoder.linearised(state)
            target, weights = self.equation(layout, values, self.equation.x, elapsed, drive), None
        else:
            slopes, target, weights = self.samples.evaluate(
                self.equation, layout, decoder, state, elapsed, drive
            )
        rate = rates(decoder, *normal_equations(slopes, target, weights), state, self.restoring)
        squares = (target - jnp.tensordot(rate, slopes, 1)) ** 2
        defect = sqrt(squares.mean() if weights is None else squares.mean(0) @ weights)
        if self.polynomial is not None:
            amplitudes = state[: decoder.rank]
            distances = (amplitudes - self.polynomial.centres) / self.polynomial.scales / _RANGE
            rate += self.polynomial(amplitudes) / (1 + (distances**8).sum())
        return rate, defect

    def working_size(self, decoder: Decoder) -> int:
        if self.samples is None:
            return decoder.working_size
        windows = self.samples.windows
        cells = len(self.samples.weights) * math.prod(2 * n for n in windows.shape)
        return decoder.working_size * cells // math.prod(windows.grid)

    def facts(self) -> dict[str, str]:
        where = "the whole grid" if self.samples is None else f"{len(self.samples.weights)} samples"
        corrected = ", with a fitted correction" * (self.polynomial is not None)
        return {"dynamics": f"projected on {where}{corrected}"}
