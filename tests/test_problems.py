"""The finite-volume solvers against PyClaw, exact solutions and conservation laws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jtr import problems


def error(values, reference):
    return np.linalg.norm(values - reference) / np.linalg.norm(reference)


def wave(x):
    return jnp.sin(2 * jnp.pi * x)


@pytest.mark.parametrize(
    ("solver", "name", "bound"),
    [
        (problems.acoustics, "acoustics_homogeneous", 2e-5),
        (problems.acoustics_two_media, "acoustics_two_media", 2e-3),
        (problems.advection_outflow, "advection_outflow", 1e-4),
        (problems.advection_two_speeds, "advection_two_speeds", 1e-6),
        (problems.burgers, "burgers_two_humps", 1e-5),
    ],
)
def test_defaults_match_pyclaw(data_dir, solver, name, bound):
    data, solution = np.load(data_dir / f"{name}.npz"), solver()
    reference = np.stack([data["p"], data["u"]]) if "p" in data else data["u"]
    assert solution.values.shape == reference.shape
    assert error(solution.values, reference) < bound
    for key in set(data) - {"p", "u"}:
        np.testing.assert_allclose(getattr(solution, key), data[key], atol=1e-14)


def test_family_matches_pyclaw_under_jit_and_vmap(data_dir):
    data = np.load(data_dir / "burgers_family.npz")
    runs = jax.jit(jax.vmap(problems.burgers_hump))(data["amplitude"])
    assert error(runs.values, data["u"]) < 5e-4
    np.testing.assert_allclose(runs.t[0], data["t"], atol=1e-14)


def decay_error(cells):
    s = problems.advection_decay(speed=-0.7, decay=2, cells=cells, times=[0.6], initial=wave)
    return s.values[:, 0] - np.exp(-1.2) * wave(s.x + 0.42)


def burgers_error(cells):
    s = problems.burgers(cells=cells, times=[0.08], initial=wave)
    exact = wave(s.x)
    for _ in range(50):
        exact = wave(s.x - 0.08 * exact)
    return s.values[:, 0] - exact


def interface_error(cells):
    def pulse(x):
        return jnp.exp(-(((x - 0.25) / 0.07) ** 2))

    s = problems.acoustics(
        density=lambda x: jnp.where(x < 0.5, 1, 4),
        cells=cells,
        times=[0.4],
        initial=lambda x: (pulse(x), pulse(x)),
    )
    reflected, transmitted = pulse(0.6 - s.x) / 3, 4 / 3 * pulse(2 * s.x - 0.9)
    return s.values[0, :, 0] - np.where(s.x < 0.5, pulse(s.x - 0.4) + reflected, transmitted)


@pytest.mark.parametrize("difference", [decay_error, burgers_error, interface_error])
def test_second_order_convergence(difference):
    coarse, fine = (np.abs(difference(cells)).mean() for cells in (200, 400))
    assert 1.8 < np.log2(coarse / fine) < 2.4


def test_burgers_opens_a_transonic_fan_and_keeps_a_standing_shock():
    s = problems.burgers(cells=400, times=[0.25], initial=lambda x: jnp.sign(x - 0.5))
    np.testing.assert_allclose(s.values[:, 0], np.clip((s.x - 0.5) / 0.25, -1, 1), atol=0.02)


@pytest.mark.parametrize("speed", [1.0, -1.0])
def test_outflow_does_not_come_back(speed):
    s = problems.advection_outflow(speed=speed, times=[1.2])
    assert np.abs(s.values).max() < 1e-6


@given(seed=st.integers(0, 10**6), height=st.floats(0.01, 100))
def test_burgers_conserves_mass_and_stays_bounded(seed, height):
    start = height * np.random.default_rng(seed).normal(size=100)
    u = np.asarray(problems.burgers(initial=start).values)
    np.testing.assert_allclose(u.mean(0), start.mean(), atol=1e-12 * height)
    assert np.abs(u).max() <= 1.05 * np.abs(start).max()


@given(seed=st.integers(0, 10**6), contrast=st.floats(1, 1e3))
def test_rough_media_are_stable_and_conserve_momentum(seed, contrast):
    z = contrast ** np.random.default_rng(seed).random(100)
    s = problems.acoustics(density=z, bulk_modulus=z, times=np.linspace(0, 10, 100))
    (p, u), z = np.asarray(s.values), z[:, None]
    energy = (p**2 / z + z * u**2).sum(0)
    assert energy.max() < 1.02 * energy[0]
    np.testing.assert_allclose((z * u).sum(0), 0, atol=1e-10)
    np.testing.assert_allclose((p / z).sum(0), (p / z).sum(0)[0], rtol=1e-12)


def test_float32_with_the_units_of_water():
    reference = problems.acoustics_two_media()
    speed, impedance = np.sqrt(2e9 / 1e3), np.sqrt(2e9 * 1e3)
    scale = np.array([impedance, 1])[:, None, None]
    water = problems.acoustics_two_media(
        density=(1e3, 4e3),
        bulk_modulus=(2e9, 2e9),
        times=reference.t / speed,
        initial=(scale * reference.values)[..., 0],
        dtype=jnp.float32,
    )
    assert water.values.dtype == water.x.dtype == jnp.float32
    assert error(water.values / scale, reference.values) < 1e-5


def test_still_states_and_repeated_times():
    still = problems.burgers(initial=0.0, dtype="float32").values
    assert still.dtype == jnp.float32
    assert not still.any()
    u = problems.burgers(times=np.repeat([0.0, 0.3], 50)).values
    np.testing.assert_array_equal(u[:, 50], u[:, 99])
    assert error(u[:, 50], u[:, 0]) > 0.1


def test_forward_derivative_matches_finite_differences():
    def run(amplitude):
        return problems.burgers_hump(amplitude).values

    _, tangent = jax.jvp(run, (1.03,), (1.0,))
    assert error(tangent, (run(1.03 + 1e-8) - run(1.03 - 1e-8)) / 2e-8) < 1e-4


@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        (problems.burgers, {"cells": 1}, "cells"),
        (problems.burgers, {"cells": 50.5}, "cells"),
        (problems.burgers, {"cells": 50, "initial": np.ones(40)}, "each of the 50 cells"),
        (problems.burgers, {"initial": [1, np.nan]}, "initial contains NaN"),
        (problems.burgers, {"initial": [1j, 0]}, "real"),
        (problems.burgers, {"initial": "hump"}, "initial must be an array"),
        (problems.burgers, {"times": []}, "times is empty"),
        (problems.burgers, {"times": 10}, "at least one time"),
        (problems.burgers, {"times": [0.2, 0.1]}, "ascending"),
        (problems.burgers, {"times": [-1.0]}, "negative"),
        (problems.burgers, {"dtype": int}, "dtype"),
        (problems.burgers_hump, {"amplitude": [1, 2]}, "vmap"),
        (problems.burgers_hump, {"width": 0}, "width must be positive"),
        (problems.advection_decay, {"decay": -1}, "decay"),
        (problems.acoustics, {"density": 0}, "density must be positive"),
        (problems.acoustics, {"initial": np.ones(100)}, "pair"),
        (problems.acoustics_two_media, {"density": 2.0}, "pair"),
        (problems.acoustics_two_media, {"interface": 2.0}, "interface"),
    ],
)
def test_bad_options(solver, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solver(**options)


def test_bad_values_under_jit():
    run = jax.jit(lambda amplitude: problems.burgers_hump(amplitude).values)
    with pytest.raises(Exception, match="time steps"):
        run(1e12).block_until_ready()
    with pytest.raises(Exception, match="amplitude contains NaN"):
        run(np.nan).block_until_ready()
