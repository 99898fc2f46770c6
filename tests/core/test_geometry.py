"""Orbits, angles and periods."""

import jax
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from jtr.geometry import angles, orbit, period
from tests.core import dense
from tests.core.dense import OPERATORS, N

WAVE = np.cos(2 * np.pi * np.arange(N) / N)


def test_a_sinusoid_traces_a_plane_polygon_in_any_units():
    for scale in (1e-200, 1, 1e200):
        assert_allclose(angles(scale * (WAVE + 5)), 2 * np.pi / N)
    assert_allclose(angles((-1.0) ** np.arange(N)), np.pi)


def test_a_constant_is_a_point():
    for u in (np.zeros(N), np.full(N, 0.1)):
        assert_array_equal(angles(u), 0)
        assert period(u) == 1


def test_samples_lie_along_the_edges():
    assert_allclose(orbit(WAVE, samples=2)[:, 7], dense.upwind(3.5) @ WAVE, atol=1e-14)
    assert_allclose(angles(WAVE, samples=2), np.tile([2 * np.pi / N, 0], N), atol=1e-12)


def test_a_variable_speed_makes_the_polygon_irregular():
    vertices = np.stack([dense.variable_speed(s) @ WAVE for s in range(N)], 1)
    edges = np.roll(vertices, -1, 1) - vertices
    edges /= np.linalg.norm(edges, axis=0)
    turns = angles(WAVE, OPERATORS["variable"][0])
    assert_allclose(np.cos(turns), (edges * np.roll(edges, 1, 1)).sum(0))
    assert np.ptp(turns) > 0.05


def test_period_counts_n_in_the_gcd_and_ignores_offsets_and_noise():
    x = 2 * np.pi * np.arange(N) / N
    assert period(np.cos(9 * x)) == 8
    assert period(1e9 + np.cos(4 * x) + np.sin(6 * x)) == 12
    noisy = np.cos(4 * x) + 1e-3 * np.random.default_rng(0).normal(size=N)
    assert (period(noisy), period(noisy, tol=0.01)) == (N, 6)


def test_transformations():
    profiles = np.stack([WAVE, WAVE**2, 0 * WAVE]).astype(np.float32)
    assert_array_equal(jax.jit(jax.vmap(period))(profiles), [N, N // 2, 1])
    both = jax.jit(jax.value_and_grad(lambda u: angles(u).sum()))
    rng = np.random.default_rng(0)
    u = rng.normal(size=N)
    dense.assert_gradient([both(u)[1]], lambda u: both(u)[0], (u,), rng)
    dense.assert_finite(both(np.ones(N)))
