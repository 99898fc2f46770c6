"""Splines, blends and forecasts against SciPy and exact series."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, RBFInterpolator

from jtr._surrogate._blend import blends
from jtr._surrogate._forecast import fit_forecast, forecast_changes
from jtr._surrogate._form import principal_parts
from jtr._surrogate._spline import basis, fit_spline, left_out

SEEDS = st.integers(0, 2**32 - 1)
cubic_basis = jax.jit(lambda knots, time: basis(knots, 3, time))


@given(SEEDS, st.floats(0, 1))
def test_splines_agree_with_scipy(seed, fraction):
    rng = np.random.default_rng(seed)
    times, values = np.cumsum(rng.uniform(0.01, 1, 9)), rng.standard_normal((1, 9, 1))
    spline, time = fit_spline(times, values, 3), times[0] + fraction * np.ptp(times)
    first, weights = map(np.asarray, cubic_basis(spline.t, time))
    exact = CubicSpline(times, values.ravel())
    assert_allclose(weights @ spline.c.ravel()[first : first + 4], exact(time), atol=1e-10)
    unseen = CubicSpline(np.delete(times, 4), np.delete(values, 4))(times[4])
    assert_allclose(left_out(times, values, 3)[0, 4, 0], unseen, atol=1e-10)


@pytest.mark.parametrize("dimensions", [1, 3, 6])
def test_blends_agree_with_scipy(dimensions):
    rng = np.random.default_rng(0)
    unit = np.vstack([np.eye(dimensions), rng.random((11, dimensions)), np.zeros(dimensions)])
    scale, new = 10.0 ** np.arange(dimensions), unit.mean(0)
    blend, held, weights = next(blends(5 + scale * unit, np.dtype(float)))
    identity = np.eye(len(unit))
    exact = RBFInterpolator(unit, identity, kernel="cubic")([new])[0]
    assert_allclose(jax.jit(lambda b, x: b.weights(x))(blend, 5 + scale * new), exact, atol=1e-8)
    others = np.arange(len(unit)) != held[0]
    exact = RBFInterpolator(unit[others], identity[others], kernel="cubic")(unit[held[:1]])[0]
    assert_allclose(weights[0], exact, atol=1e-8)
    assert blend.covers(5 + scale * new, np) and not blend.covers(5 - 0.01 * scale, np)


@pytest.mark.parametrize(
    ("series", "drifts"),
    [
        (lambda t: 3 * t + np.sin(2 * t), True),
        (lambda t: 5 - t + np.exp(-t / 3), True),
        (lambda t: np.exp(-t / 20), False),
        (lambda t: 1 + np.cos(t) * np.exp(-t / 9) + 0.3 * np.sin(2.7 * t), False),
        (lambda t: np.exp(1.3j * t), False),
    ],
)
def test_linear_dynamics_are_forecast(series, drifts):
    times, leads = 10 * np.linspace(0, 1, 80) ** 1.2, np.linspace(0, 10, 9)
    forecast = fit_forecast(times, series(times)[None, :, None], drifts)
    found = series(times[-1]) + forecast_changes(forecast, leads).ravel()
    assert_allclose(found, series(10 + leads), atol=2e-3)


def test_a_path_is_forecast_from_after_its_collision():
    times = np.arange(100.0)
    path = 2 * times + 30 * np.tanh((times - 70) / 2) + 1e-3 * np.sin(times**2)
    found = forecast_changes(fit_forecast(times, path[None, :, None], True), np.array([40.0]))
    assert found.item() == pytest.approx(80, abs=0.5)


@given(SEEDS, st.integers(1, 40), st.floats(0, 3))
def test_amplitudes_stay_bounded_for_ever(seed, count, growth):
    rng, times = np.random.default_rng(seed), np.linspace(0, 3, count)
    wave = np.exp(growth * times) * np.cos(rng.uniform(0, 6, (2, 1)) * times)
    values = (wave + 10 ** rng.uniform(-9, 0) * rng.standard_normal((2, count))).T[None]
    changes = forecast_changes(fit_forecast(times, values, False), np.geomspace(0.1, 1e9, 50))
    assert np.abs(changes).max() <= 12 * np.linalg.norm(values, axis=-1).max()


def test_the_sketch_of_a_large_matrix_keeps_its_modes():
    rng = np.random.default_rng(0)
    values = (rng.standard_normal((300, 9)) * 0.1 ** np.arange(9)) @ rng.standard_normal((9, 280))
    modes, amplitudes = principal_parts(1j * values[None])
    assert_allclose(amplitudes[0, :, :9] @ modes[:, :9].T, 1j * values, atol=1e-12)
