"""Accuracy on the benchmarks, and on other kinds of data."""

import jax.numpy as jnp
import numpy as np
import pytest

import jtr
from tests.dynamics import pulse
from tests.dynamics.pulse import error

pytestmark = pytest.mark.slow


def projected(problem, dimension, **options):
    given = problem.rhs, problem.runs(), problem.times, problem.parameters
    model = jtr.galerkin(*given, x=problem.x, dimension=dimension, **options)
    return model(problem.test_initial, problem.times, problem.test_parameter), problem.test_run()


def test_inference_between_two_runs():
    problem = jtr.problems.hump_equation(cells=128)
    model = jtr.infer_dynamics(problem.runs(), problem.times, dimension=6)
    assert error(model(problem.test_initial, problem.times), problem.test_run()) < 5e-3


def test_a_shock_that_enters_through_an_open_end():
    assert error(*projected(jtr.problems.inflow_equation(cells=64), 7, frames=1)) < 5e-3


@pytest.mark.longest
def test_two_waves_in_two_fields_that_start_on_top_of_each_other():
    assert error(*projected(jtr.problems.water_equation(), 13, fields=True)) < 1e-3


@pytest.mark.longest
def test_the_beating_wave():
    problem = jtr.problems.beating_equation()
    found, true = projected(problem, 6)
    assert error(found, true) < 3e-2
    model = jtr.infer_dynamics(true[None], problem.times, dimension=6)
    long = model(problem.test_initial, 120 + np.arange(1101) / 10)
    assert error(long[:, :101], true) < 1e-2
    assert 0.9 < np.abs(long[:, -100:]).max() / np.abs(true).max() < 1.1


def test_a_body_that_turns_in_two_dimensions():
    x, times = np.indices((32, 32)) / 32 - 0.5, np.linspace(0, 1, 13)

    def rhs(u, x, t, spin):
        first, second = (
            (8 * (jnp.roll(u, -1, a) - jnp.roll(u, 1, a)) - jnp.roll(u, -2, a) + jnp.roll(u, 2, a))
            * 32
            / 12
            for a in (0, 1)
        )
        return spin * (x[1] * first - x[0] * second) - u**2

    def exact(spin):
        z = (x[0] + 1j * x[1])[..., None] * np.exp(-1j * spin * times)
        start = np.exp(-(np.abs((z - 0.15) / 0.12) ** 2)) + 0.6 * np.exp(
            -(np.abs((z - 0.13j) / 0.12) ** 2)
        )
        return start / (1 + times * start)

    spins, turn = np.array([1.5, 2.0]), jtr.Affine(shift=False, stretch=False, shear=False)
    model = jtr.galerkin(
        rhs, [*map(exact, spins)], times, spins, x=x, dimension=3, motion=turn, stencil=2
    )
    assert error(model(exact(-3)[..., 0], times, -3), exact(-3)) < 0.03


def test_a_stiff_equation_takes_implicit_steps():
    def rhs(u, x, t, rate):
        return rate * (jnp.sin(2 * np.pi * (x - t)) - u)

    def exact(rate):
        return (
            rate / (rate - 2j * np.pi) * np.exp(2j * np.pi * (pulse.X[:, None] - pulse.TIMES))
        ).imag

    model = jtr.galerkin(
        rhs, exact(1e6)[None], pulse.TIMES, [1e6], x=pulse.X, dimension=2, frames=0
    )
    solution = model.solve(exact(2e6)[:, 0], pulse.TIMES, 2e6)
    assert "implicit" in repr(model) and solution.steps < 2000
    assert error(model.decode(solution.states), exact(2e6)) < 1e-3
