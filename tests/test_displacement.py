"""Displacement interpolation against exactly transported profiles."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline

from jtr import displacement_interpolation
from jtr._surrogate._quantiles import quantiles

N = 200
X = np.arange(N) + 0.5
WEIGHTS = np.array([0, 0.25, 0.5, 0.75, 1])


def error(values, reference):
    return np.linalg.norm(values - reference) / np.linalg.norm(reference)


def averages(f):
    return f((np.arange(100 * N) + 0.5) / 100).reshape(N, -1).mean(1)


def pulse(centre, width=8.0):
    return np.exp(-(((X - centre) / width) ** 2))


def n_wave(centre, width):
    return averages(lambda x: (x - centre) / width * (np.abs(x - centre) < width))


def path_error(family, weights=WEIGHTS):
    exact = np.stack([family(w) for w in weights], axis=1)
    return error(displacement_interpolation(family(0), family(1), weights), exact)


FAMILIES = {
    "whole cells": (lambda w: pulse(50 + 80 * w) - 2 * pulse(70 + 80 * w, 4), 1e-12),
    "translation": (lambda w: pulse(50 + 83.3 * w), 1e-3),
    "dilation and growth": (lambda w: (1 + 2 * w) * pulse(50 + 70 * w, 6 + 12 * w) - w, 2e-3),
    "step": (lambda w: 2 + w - (1 + 3 * w) * np.clip(X + 0.5 - 30 - 101 * w, 0, 1), 1e-12),
    "step within a cell": (lambda w: np.clip(X + 0.5 - 30.3 - 101.4 * w, 0, 1), 1e-2),
    "box": (lambda w: averages(lambda x: np.abs(x - 40 - 90 * w) < 10 + 23 * w), 1e-12),
    "N-wave": (lambda w: (1 - w / 2) * n_wave(60 + 50 * w, 20 + 31 * w), 1e-2),
    "pulses that part": (lambda w: pulse(70 - 40 * w, 5) + pulse(120 + 40 * w, 5), 1e-9),
    "growth from nothing": (lambda w: 3 + w * pulse(120), 1e-12),
    "constants": (lambda w: np.full(N, 1.0 + w), 1e-15),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_exact_families(name):
    family, bound = FAMILIES[name]
    assert path_error(family) < bound


def test_extrapolation_and_leaving_the_domain():
    weights = np.array([-1.5, -0.5, 1.5, 2.5, 9])
    assert path_error(lambda w: pulse(70 + 52 * w), weights) < 1e-9


def test_a_ramp_extrapolates_to_a_shock_and_across_both_ends():
    def ramp(width):
        return averages(lambda x: np.clip((100 - x) / width, -1, 1))

    u = displacement_interpolation(ramp(40), ramp(20), np.array([2, -8, -1, 0.5, 3]))
    assert_allclose(u[:, 0], np.sign(100 - X), atol=0.02)
    assert_allclose(u[:, 1:].T, [ramp(200), ramp(60), ramp(30), ramp(20)], atol=0.01)


@given(seed=st.integers(0, 10**6))
def test_ends_symmetry_and_monotonicity(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(2, N)).cumsum(1).round()
    u = displacement_interpolation(a, b, WEIGHTS)
    assert_array_equal(u[:, ::4].T, [a, b])
    assert_allclose(displacement_interpolation(b, a, WEIGHTS)[:, ::-1], u, atol=1e-9)
    assert_allclose(displacement_interpolation(a[::-1], b[::-1], WEIGHTS)[::-1], u, atol=1e-9)
    assert_allclose(displacement_interpolation(a, a, WEIGHTS)[:, 1], a, atol=1e-9)
    a, b = np.sort(a), np.sort(b)
    u = displacement_interpolation(a, b, WEIGHTS, noise=0)
    assert np.diff(u, axis=0).min() > -1e-9
    assert_allclose(u.sum(0)[::4], [a.sum(), b.sum()], atol=1e-9)


@pytest.mark.parametrize("unit", [1e-20, -1, 1e20])
def test_units_and_float32(unit):
    a, b = pulse(50), 2 * n_wave(120, 30)
    u = displacement_interpolation(np.float32(unit * a), np.float32(unit * b), WEIGHTS)
    assert u.dtype == jnp.float32
    assert error(np.float64(u) / unit, displacement_interpolation(a, b, WEIGHTS)) < 1e-4


def test_noise_does_not_hold_a_pulse_back():
    noise = 0.01 * np.random.default_rng(0).normal(size=(2, N))
    a, b = pulse(50) + noise[0], pulse(150) + noise[1]
    assert np.abs(displacement_interpolation(a, b, WEIGHTS)[:, 2] - pulse(100)).max() < 0.07
    unfiltered = displacement_interpolation(a, b, WEIGHTS, noise=0)[:, 2]
    assert np.abs(unfiltered - pulse(100)).max() > 0.2


@jax.jit
def loss_and_gradient(a, b, weight):
    def loss(a, b, weight):
        return jnp.sum(displacement_interpolation(a, b, weight) * jnp.sin(X / 9))

    return jax.value_and_grad(loss, (0, 1, 2))(a, b, weight)


def test_gradients_match_finite_differences():
    point = pulse(60.3, 25) + X / 900, 2 * pulse(130.1, 30) - X / 700, 0.37
    gradient = loss_and_gradient(*point)[1]
    for k, direction in enumerate([np.cos(X / 17), np.sin(X / 13), 1.0]):
        up, down = (
            loss_and_gradient(*point[:k], point[k] + h * direction, *point[k + 1 :])[0]
            for h in (1e-7, -1e-7)
        )
        assert_allclose(np.sum(gradient[k] * direction), (up - down) / 2e-7, rtol=1e-4)


@pytest.mark.parametrize("weight", [0.0, 0.5, 1.0])
def test_gradients_are_finite_on_degenerate_profiles(weight):
    shapes = [0 * X, pulse(50, 3), 1.0 * (X > 80), 1e-200 * pulse(90), n_wave(100, 20)]
    for a in shapes:
        for b in shapes:
            assert all(np.isfinite(g).all() for g in loss_and_gradient(a, b, weight)[1])
    slope = loss_and_gradient(pulse(50), pulse(130), weight)[1][2]
    exact = 80 * np.sum(pulse(50 + 80 * weight) * np.cos(X / 9) / 9)
    assert_allclose(slope, exact, rtol=1e-2)


def test_vmap_over_short_integer_profiles():
    a, b = jnp.array([[0, 1, 1, 1], [2, 2, 2, 0]]), jnp.array([[0, 0, 0, 1], [2, 0, 0, 0]])
    u = jax.vmap(displacement_interpolation, (0, 0, None))(a, b, 0.5)
    assert_allclose(u, [[0, 0, 1, 1], [2, 2, 0, 0]], atol=1e-14)


@pytest.mark.parametrize("levels", [None, 256])
def test_barycentres_follow_a_curved_path(levels):
    def family(s):
        return (1 + s**2) * pulse(40 + 100 * s**2, 8 + 4 * s)

    runs = np.stack([family(s) for s in (0, 0.5, 1)])
    table = quantiles(jnp.asarray(runs), levels)
    weights = jnp.array([[0.375, 0.75, -0.125], [0, 1, 0]])
    between, second = jax.jit(jax.vmap(table.barycentre))(weights)
    assert error(between, family(0.25)) < 2e-3
    assert_allclose(second, runs[1], atol=1e-14)


def test_predicts_left_out_burgers_runs(data_dir):
    data = np.load(data_dir / "burgers_family.npz")
    runs, amplitude = data["u"], data["amplitude"]
    weights = CubicSpline(amplitude[::2], np.eye(5))(amplitude[1::2])

    def predict(profiles):
        return jax.vmap(quantiles(profiles, 256).barycentre)(weights)

    assert error(jax.jit(jax.vmap(predict, 2, 2))(runs[::2]), runs[1::2]) < 2.5e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], [0, 1, 2], 0.5), "same shape"),
        (([], [], 0.5), "u0 is empty"),
        ((np.eye(2), np.eye(2), 0.5), "vmap"),
        (([0, np.inf], [0, 1], 0.5), "u0 contains NaN"),
        (([0, 1], [0, 1j], 0.5), "u1 must be real"),
        (([0, 1], [0, 1], np.nan), "weight contains NaN"),
        (([0, 1], [0, 1], np.eye(2)), "weight must be"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        displacement_interpolation(*arguments)
