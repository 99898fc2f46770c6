"""Surrogates of several runs."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jtr
from jtr._surrogate import _discovery
from jtr._surrogate._samples import Samples
from jtr._surrogate._tracking import track
from tests import handmade
from tests.handmade import CELLS, N, frame, pulse
from tests.surrogate.waves import POINTS, TIMES, error, front, twins


def test_a_front_that_widens(fronts):
    times, mu = np.linspace(0.03, 0.97, 12), np.array([21, 1.33])
    assert error(fronts(times, mu), front(times, mu)) < 1e-3
    assert error(fronts(TIMES, POINTS[3]), front(TIMES, POINTS[3])) < 1e-3
    assert 1e-5 < fronts.error < 2e-3
    assert "9 runs, from 10 to 30 and from 1 to 2" in repr(fronts)


def test_gradients_under_jit_and_vmap(fronts):
    def reading(x, predict):
        return predict(x[0], x[1:])[24:30].sum()

    points = np.array([[0.6, 21, 1.33], [TIMES[7], *POINTS[4]]])
    found = jax.jit(jax.vmap(jax.grad(lambda x: reading(x, fronts))))(points)
    for predict, tolerance in (fronts, 1e-5), (front, 1e-2):
        differences = [
            [(reading(x + h, predict) - reading(x - h, predict)) / 2e-6 for h in 1e-6 * np.eye(3)]
            for x in points
        ]
        assert_allclose(found, differences, rtol=tolerance)


def test_parameters_outside_the_hull_are_flagged(fronts):
    points = np.array([[20, 1.5], [30, 1], [20, 1], [29, 1.95], [9, 1.5]])
    flags = jax.jit(jax.vmap(lambda mu: fronts.in_range(np.array([0.5, 2]), mu)))(points)
    assert_array_equal(flags.T, [[1, 1, 1, 0, 0], [0] * 5])
    with pytest.warns(UserWarning, match="29, 1.95 is outside the range") as caught:
        values = fronts(TIMES, points[3])
    assert caught[0].filename == __file__ and error(values, front(TIMES, points[3])) < 0.01


def test_equal_pulses_that_cross_keep_their_frames(monkeypatch):
    times, points = np.linspace(0, 1, handmade.M), np.add(POINTS, [25, 1.5])

    def decompose(A, *arguments, **options):
        if "shifts" in options:
            return jtr.decompose(A, *arguments, **options)
        speed, width = points[4]  # the middle run, whose search is left to the tests of decompose
        profile = pulse(CELLS, 32, width=width) * A.max() / 2
        return handmade.model([frame(profile, s * speed * times) for s in (1, -1)], A.shape)

    monkeypatch.setattr(_discovery, "decompose", decompose)
    model = jtr.fit_surrogate(
        np.stack([twins(times, mu) for mu in points]), times, points, method="frames"
    )
    new = np.linspace(0.01, 0.99, 30)
    for mu in [38, 2.8], [52, 2.9]:
        assert error(model(new, mu), twins(new, mu)) < 5e-3


def test_a_front_is_followed_out_of_an_open_end():
    speeds, model = np.array([2.4, 3, 3.3, 3.9]), handmade.front()[0]
    paths = np.outer(speeds, handmade.STEPS)
    values = 2 - np.tanh((CELLS - 10 - paths[..., None]) / 2)
    found, clear = track(model, Samples(values, np.ones(1), handmade.STEPS, speeds[:, None], False))
    assert clear
    assert_allclose(found[0, :, :, 0], paths, atol=0.2)


def test_fields_that_steepen_round_a_ring_in_float32():
    def run(times, speed):
        hump = pulse(CELLS[:, None], 45 + speed * times, width=3 + 2 * times)
        return np.stack([1 + hump, -1e-6 * hump]).astype(np.float32)

    speeds = np.array([40, 20, 30.0])
    with jax.enable_x64(False):
        runs = np.stack([run(TIMES, speed) for speed in speeds])
        model = jtr.fit_surrogate(
            runs, TIMES, speeds, fields=True, method="displacement", boundary="periodic"
        )
        times = np.array([0.3, 0.75, 1.1])
        values = model(times, 26)
    assert values.dtype == np.float32 and max(map(error, values, run(times, 26))) < 0.02


def test_waves_that_start_as_sines_round_a_ring():
    def run(times, steepness):
        phase = 2 * np.pi * (CELLS[:, None] - 20 * times) / N
        return np.sin(phase + steepness * times * np.sin(phase))

    points = np.linspace(0.5, 0.9, 5)
    noise = 1e-9 * np.random.default_rng(0).standard_normal((5, N, len(TIMES)))
    runs = np.stack([run(TIMES, point) for point in points]) + noise
    model = jtr.fit_surrogate(runs, TIMES, points, method="displacement", boundary="periodic")
    assert max(error(model(TIMES, p), run(TIMES, p)) for p in points[1:] - 0.05) < 0.01


def test_two_runs_of_one_snapshot():
    runs = np.stack([pulse(CELLS, 20), pulse(CELLS, 40)])[..., None]
    model = jtr.fit_surrogate(runs, [7], [0, 1], method="displacement")
    assert error(model(7, 0.25), pulse(CELLS, 25)) < 5e-3
    assert model.time_error is None and model.error > 1 and model.shape == (N,)


def test_left_out_burgers_runs_and_their_amplitude_from_sensors(data_dir):
    from scipy.optimize import minimize

    data = np.load(data_dir / "burgers_family.npz")
    runs, t, amplitude = data["u"], data["t"], data["amplitude"]
    model = jtr.fit_surrogate(runs[::2], t, amplitude[::2], method="displacement")
    miss = error(np.stack([model(t, a) for a in amplitude[1::2]]), runs[1::2])
    assert miss < 3e-3 and miss < model.error < 3 * miss
    assert model.stored_values < runs[::2].size / 5

    clean = runs[7, 16::32]
    readings = clean * (1 + 0.01 * np.random.default_rng(0).standard_normal(clean.shape))
    loss = jax.jit(jax.value_and_grad(lambda a: ((model(t, a)[16::32] - readings) ** 2).sum()))
    found = minimize(loss, [1.0], jac=True, bounds=[(0.6, 1.4)]).x[0]
    assert found == pytest.approx(amplitude[7], rel=0.01)
