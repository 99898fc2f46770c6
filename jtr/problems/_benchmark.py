"""`Benchmark`: an equation with its training runs and its test run."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jtr._core import checks


class Benchmark(eqx.Module):
    """du/dt = rhs(u, x, t, parameter), in the form that `jtr.galerkin` takes.

    Attributes:
        rhs: The right-hand side.
        x: The positions of the cells.
        times: Those of the snapshots.
        initial: The state at `times[0]` of each training run.
        parameters: The parameter of each training run, or None.
        test_initial: The state at `times[0]` of the test run.
        test_parameter: Its parameter, or None.
        step: The longest time step of the full model.
    """

    rhs: Callable = eqx.field(static=True)
    x: Float[Array, " N"]
    times: Float[Array, " M"]
    initial: Float[Array, "P *fields N"]
    parameters: Float[Array, "P *d"] | None
    test_initial: Float[Array, "*fields N"]
    test_parameter: Float[Array, "*d"] | None
    step: float = eqx.field(static=True)

    def run(
        self, u0: ArrayLike, parameter: Any = None, times: ArrayLike | None = None
    ) -> Float[Array, "*fields N M"]:
        """The full model's snapshots from the state `u0` at the first of the `times`."""
        u0 = checks.as_real(u0, "u0").astype(self.x.dtype)
        checks.check_shape(u0, self.test_initial.shape, "u0", "that of a snapshot")
        times = self.times if times is None else checks.as_real(times, "times")
        if times.ndim != 1:
            raise ValueError(f"times must be a list of numbers, but has shape {times.shape}.")
        times = checks.require(times, (jnp.diff(times) > 0).all(), "times must ascend.")
        if parameter is None and self.parameters is not None:
            raise ValueError("This equation needs a parameter.")
        parameter = None if parameter is None else jnp.asarray(parameter, u0.dtype)
        return _evolve(self, u0, parameter, times.astype(u0.dtype))

    def runs(self) -> Float[Array, "P *fields N M"]:
        """The training runs."""
        values = [None] * len(self.initial) if self.parameters is None else self.parameters
        return jnp.asarray(np.stack([*map(self.run, self.initial, values)]))

    def test_run(self) -> Float[Array, "*fields N M"]:
        """The run that a reduced model should predict."""
        return self.run(self.test_initial, self.test_parameter)

    def _stepper(self, dt: Array, parameter: Any) -> Callable[[Array, Array], Array]:
        """One step of classical Runge–Kutta."""

        def advance(u: Array, t: Array) -> Array:
            k1 = self.rhs(u, self.x, t, parameter)
            k2 = self.rhs(u + dt / 2 * k1, self.x, t + dt / 2, parameter)
            k3 = self.rhs(u + dt / 2 * k2, self.x, t + dt / 2, parameter)
            k4 = self.rhs(u + dt * k3, self.x, t + dt, parameter)
            return u + dt / 6 * (k1 + 2 * (k2 + k3) + k4)

        return advance


@eqx.filter_jit
def _evolve(problem: Benchmark, u0: Array, parameter: Any, times: Array) -> Array:
    def interval(u: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        start, span = ends[0], ends[1] - ends[0]
        steps = jnp.ceil(span / problem.step * (1 - 1e-4))
        advance = problem._stepper(span / steps, parameter)
        u = jax.lax.fori_loop(
            0, steps.astype(int), lambda k, u: advance(u, start + k * span / steps), u
        )
        return u, u

    later = jax.lax.scan(interval, u0, (times[:-1], times[1:]))[1]
    return jnp.moveaxis(jnp.concatenate([u0[None], later]), 0, -1)
