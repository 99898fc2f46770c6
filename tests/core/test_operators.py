"""The operators, `shift` and `transport` against dense matrices and exact solutions."""

import jax
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

import jtr
from tests.core import dense
from tests.core.dense import OPERATORS, SPEED, M, N, matrix_of, real_shifts, seeds


@pytest.mark.parametrize("name", OPERATORS)
@given(nu=real_shifts)
def test_operator_equals_its_dense_matrix(name, nu):
    operator, matrix = OPERATORS[name]
    assert_allclose(matrix_of(operator, nu), matrix(nu), atol=1e-12)


@pytest.mark.parametrize(("order", "size"), [(1, 7), (2, 7), (9, 3)])
def test_lagrange_of_any_order_even_on_a_grid_shorter_than_its_stencil(order, size):
    for nu in (-8.3, 0.0, 0.49, 2.75):
        expected = dense.lagrange(nu, size, order)
        assert_allclose(matrix_of(jtr.Lagrange(order), nu, size), expected, atol=1e-12)


@pytest.mark.parametrize("size", [1, 7])
def test_spectral_on_complex_data_and_odd_grids(size):
    u = np.random.default_rng(0).normal(size=(size, 2)) @ [1, 1j]
    assert_allclose(jtr.shift(u, -9.3, jtr.Spectral()), dense.spectral(-9.3, size) @ u)


def test_spectral_keeps_single_precision_over_many_laps():
    u = np.random.default_rng(0).normal(size=1000).astype(np.float32)
    moved = jtr.shift(u, 1_000_777.0, jtr.Spectral())
    assert moved.dtype == np.float32
    assert_allclose(moved, np.roll(u, 777), atol=1e-5)


@pytest.mark.parametrize(("operator", "order"), [(jtr.Upwind(), 2), (jtr.Lagrange(), 6)])
def test_order_of_accuracy(operator, order):
    def error(size):
        angles = 2 * np.pi * np.arange(size) / size
        exact = np.sin(angles - 0.3 * angles[1])
        return np.linalg.norm(matrix_of(operator, 0.3, size) @ np.sin(angles) - exact) / size**0.5

    assert np.log2(error(N) / error(2 * N)) == pytest.approx(order, abs=0.05)


@given(nu=real_shifts, rng=seeds)
def test_variable_speed_conserves_u_over_c_and_depends_on_ratios_alone(nu, rng):
    speed = np.exp(rng.uniform(-0.5, 0.5, N))
    K = matrix_of(jtr.VariableSpeed(-1e9 * speed, samples=16), nu)
    assert_allclose(K, dense.variable_speed(nu, speed), atol=1e-12)
    assert_allclose((1 / speed) @ K, 1 / speed)
    assert_allclose(matrix_of(jtr.VariableSpeed(np.full(N, 3)), nu), dense.upwind(nu), atol=1e-12)


def test_variable_speed_follows_the_solver(data_dir):
    with np.load(data_dir / "advection_two_speeds.npz") as data:
        u, speed, x, t = (data[key] for key in ("u", "speed", "x", "t"))
    period = np.sum((x[1] - x[0]) / speed)
    moved = jtr.transport(u[:, 0], len(x) * (t - t[0]) / period, jtr.VariableSpeed(speed))
    assert np.linalg.norm(moved - u) < 0.05 * np.linalg.norm(u)  # the solver has its own error


@given(rng=seeds)
def test_transport_with_scales_and_cutoffs(rng):
    A, nu, h = rng.normal(size=(N, M)), rng.uniform(-50, 50, M), rng.normal(size=M)
    P = rng.random((N, M)) < 0.5
    moved = np.stack([dense.upwind(s) @ a for s, a in zip(nu, A.T, strict=True)], 1)
    assert_allclose(jtr.transport(A, nu, scales=h, cutoffs=P), h * P * moved, atol=1e-12)
    assert_allclose(jtr.transport(A[:, 0], nu)[:, -1], dense.upwind(nu[-1]) @ A[:, 0], atol=1e-12)


def test_grids_fields_and_integers():
    A, nu = np.arange(120).reshape(2, 4, 5, 3), np.array([[1, -2], [0, 7], [-5, 1]])
    expected = np.stack([np.roll(A[..., j], nu[j], (1, 2)) for j in range(3)], -1)
    assert_array_equal(jtr.transport(A, nu, fields=True), expected)
    assert_array_equal(jtr.shift(A[0, ..., 0], nu[0]), expected[0, ..., 0])


def test_a_matrix_too_large_for_the_cache_and_its_derivatives():
    rng = np.random.default_rng(0)
    (A, W), nu = rng.normal(size=(2, 2**14, 35)), rng.uniform(-1e5, 1e5, 35)

    def rolled(A, shifts):
        return np.stack([np.roll(a, int(s)) for a, s in zip(A.T, shifts, strict=True)], 1)

    def blended(A, nu):
        return (1 - nu % 1) * rolled(A, np.floor(nu)) + nu % 1 * rolled(A, np.ceil(nu))

    @jax.jit
    @jax.vmap
    def both(A, nu):
        moved, pull_back = jax.vjp(jtr.transport, A, nu)
        return moved, *pull_back(W)

    moved, by_data, by_shift = (np.asarray(part)[0] for part in both(A[None], nu[None]))
    assert_allclose(moved, blended(A, nu), atol=1e-9)
    assert_allclose(by_data, blended(W, -nu), atol=1e-9)
    assert_allclose(by_shift, (W * (rolled(A, np.ceil(nu)) - rolled(A, np.floor(nu)))).sum(0))


@pytest.mark.parametrize("name", ["upwind", "lagrange", "spectral", "variable"])
def test_gradients_match_differences_and_are_finite_at_whole_shifts(name):
    rng = np.random.default_rng(1)
    A, W = rng.normal(size=(2, N, M))

    def loss(A, nu, h, speed):
        operator = jtr.VariableSpeed(speed) if name == "variable" else OPERATORS[name][0]
        return (W * jtr.transport(A, nu, operator, scales=h)).sum()

    both = jax.jit(jax.value_and_grad(loss, (0, 1, 2, 3)))
    point = A, rng.uniform(-30, 30, M), rng.normal(size=M), SPEED
    dense.assert_gradient(both(*point)[1], lambda *x: both(*x)[0], point, rng)

    whole = A * (np.arange(M) != 1), np.array([0.0, 1, -1, N, -N, 5]), point[2], np.ones(N)
    value, gradient = both(*whole)
    dense.assert_finite(gradient)
    from_the_right = (both(whole[0], whole[1] + 1e-7, *whole[2:])[0] - value) / 1e-7
    assert_allclose(gradient[1].sum(), from_the_right, rtol=1e-4)
