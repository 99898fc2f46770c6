"""Inference from runs that say little about the ends, or whose coordinates are ambiguous."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import jtr
from tests.dynamics.pulse import error

pytestmark = pytest.mark.slow
X, TIMES = np.arange(96.0)[:, None], np.linspace(0, 1, 12)


def test_a_wave_is_not_sent_through_an_end_that_no_run_reached():
    def run(speed, start=30):
        return np.exp(-(((X - start - speed * TIMES) / 4) ** 2))

    speeds = np.array([15.0, 20, 25, 30])
    model = jtr.infer_dynamics(np.stack([run(c) for c in speeds]), TIMES, speeds, dimension=2)
    for speed, start in (45, 30), (-60, 85):
        assert error(model(run(0, start)[:, 0], TIMES, speed), run(speed, start)) < 1e-3
    assert [int(model.solve(run(0)[:, 0], TIMES, speed).status) for speed in (-45, 90)] == [2, 2]


def test_the_frame_of_a_soliton_follows_its_envelope_and_not_its_crests():
    x, times = (X - 48) * 0.3, np.linspace(0, 6, 25)
    run = np.exp(1j * (0.6 * x + 0.32 * times)) / np.cosh(x + 2 - 0.6 * times)
    model = jtr.infer_dynamics(run[None], times, dimension=3, boundary="periodic")
    solution = model.solve(run[:, 0], times)
    assert_allclose(np.ptp(solution.coordinates) * 0.3 / 6, 0.6, rtol=0.01)
    assert error(model.decode(solution.states), run) < 3e-3


@pytest.mark.longest
def test_the_rings_of_all_runs_expand_the_same_way():
    k = np.hypot(*np.ix_(*[2 * np.pi * np.fft.fftfreq(32)] * 2))[..., None]
    hump = np.fft.fft2(np.exp(-((np.indices((32, 32)) - 16) ** 2).sum(0) / 5))[..., None]

    def run(speed):
        return np.fft.ifft2(hump * np.cos(speed * k * TIMES), axes=(0, 1)).real

    speeds = np.array([6.4, 8, 9.6, 11.2])
    runs = np.stack([run(speed) for speed in speeds])
    model = jtr.infer_dynamics(runs, TIMES, speeds, dimension=3, motion=jtr.Radial())
    assert error(model(runs[0, ..., 0], TIMES, 8.7), run(8.7)) < 3e-3


@pytest.mark.longest
def test_a_motion_of_the_users_is_flagged_where_its_modes_come_round_again():
    class Zoom(jtr.AbstractMotion):
        labels = ("zoom",)

        def source(self, point, coordinates):
            return 48 + (point - 48) * jnp.exp(-coordinates[0])

    def run(rate):
        y = (X - 48) * np.exp(-rate * TIMES)
        return np.exp(-(((y - 10) / 5) ** 2)) - 0.6 * np.exp(-(((y + 9) / 5) ** 2))

    rates = np.array([0.2, 0.3, 0.4, 0.5])
    options = {"dimension": 2, "motion": Zoom(), "boundary": "open"}
    model = jtr.infer_dynamics(np.stack([run(rate) for rate in rates]), TIMES, rates, **options)
    for rate in 0.1, -0.35, -0.8:
        solution = model.solve(run(0)[:, 0], TIMES, rate)
        assert solution.ok == (error(model.decode(solution.states), run(rate)) < 0.02)


@pytest.mark.longest
def test_an_amplitude_that_is_all_but_constant_gets_no_growth():
    def run(speed):
        def back(_, y):
            return -speed * (1 + 0.4 * np.sin(2 * np.pi * y))

        feet = solve_ivp(back, (0, 1), X[:, 0] / 96, t_eval=times, rtol=1e-10, atol=1e-12).y
        return np.exp(-((np.sin(np.pi * (feet - 0.3)) / 0.25) ** 2))

    speeds, times = np.array([0.3, 0.4, 0.5, 0.6]), np.linspace(0, 1, 25)
    runs = np.stack([run(speed) for speed in speeds])
    model = jtr.infer_dynamics(runs, times, speeds, dimension=2, motion=jtr.Flow())
    assert model.error < 1e-3 and model.error < 10 * model.held_out_error
