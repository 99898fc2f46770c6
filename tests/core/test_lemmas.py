"""The paper's lemmas and propositions, on the matrices that jtr applies."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jtr
from tests.core import dense
from tests.core.dense import M, N, real_shifts, seeds

ONE, STEP = np.eye(N), dense.permutation(1)
D, L = STEP - ONE, STEP + STEP.T - 2 * ONE
fractions = st.floats(0, 1, allow_subnormal=False)


def K(nu):
    return dense.matrix_of(jtr.Upwind(), float(nu))


def assert_same(first, second):
    assert_allclose(first, second, atol=1e-11)


@given(nu=real_shifts, omega=real_shifts)
def test_shifts_commute_conserve_the_sum_and_transpose_to_their_negatives(nu, omega):
    assert_same(K(nu) @ K(omega), K(omega) @ K(nu))
    assert_same(K(nu) @ K(omega).T, K(omega).T @ K(nu))
    assert_same(K(nu).sum(0), 1)
    assert_same(K(nu).T, K(-nu))
    assert_same(K(nu + N), K(nu))


@given(nu=fractions, share=fractions, s=st.integers(-N, N), r=st.integers(-N, N))
def test_shifts_add_up_to_a_shifted_laplacian(nu, share, s, r):
    omega = share * (1 - nu)
    remainder = nu * omega * dense.permutation(s + r + 1) @ L
    assert_same(K(s + nu) @ K(r + omega), K(s + nu + r + omega) + remainder)


@given(nu=real_shifts)
def test_the_round_trip_is_a_bounded_diffusion(nu):
    diffusion = nu % 1 * (1 - nu % 1)
    assert_same(K(nu).T @ K(nu), ONE + diffusion * L)
    assert np.linalg.norm(K(nu).T @ K(nu) - ONE, 2) <= 4 * diffusion + 1e-11


def edge_minimum(a, b, s):
    """argmin over ω of ‖b − (K^s K(ω))ᵀ a‖, by least squares."""
    start, end = K(s).T @ a, K(s + 1).T @ a
    return np.linalg.lstsq((end - start)[:, None], b - start)[0][0]


@given(rng=seeds, s=st.integers(0, N))
def test_the_closed_form_and_its_recursions(rng, s):
    a, b = rng.normal(size=(2, N))
    curvature = a @ L @ a
    assert_same(edge_minimum(a, b, 0), 0.5 - a @ D @ b / curvature)
    forward = edge_minimum(a, b, s + 1) - edge_minimum(a, b, s)
    assert_same(forward, -(K(s + 1) @ b) @ L @ a / curvature)
    assert forward != pytest.approx((K(s) @ b) @ L @ a / curvature), "the printed recursion"
    backward = edge_minimum(a, b, -s - 1) - edge_minimum(a, b, -s)
    assert_same(backward, (K(-s) @ b) @ L @ a / curvature)


@given(rng=seeds)
def test_the_search_returns_the_best_of_the_closed_form_candidates(rng):
    A, pivot = rng.normal(size=(N, M)), rng.normal(size=N)
    for a, found in zip(A.T, np.asarray(jtr.find_shifts(A, pivot)), strict=True):
        inside = [0.5 - pivot @ D @ np.roll(a, s) / (pivot @ L @ pivot) for s in range(N)]
        candidates = -np.concatenate([np.arange(N), np.arange(N) + np.clip(inside, 0, 1)])
        best = min(candidates, key=lambda nu: np.linalg.norm(a - dense.upwind(nu) @ pivot))
        assert_same(dense.wrapped(found - best), 0)


@given(nu=real_shifts, rng=seeds)
def test_shifting_keeps_the_eigenvectors_of_smooth_data_to_second_order(nu, rng):
    coefficients = rng.normal(size=(4, M))
    for size in (N, 2 * N):
        x = 2 * np.pi * np.arange(size) / size
        A = np.stack([np.sin(x), np.cos(x), np.sin(2 * x), np.cos(2 * x)], 1) @ coefficients
        moved = dense.matrix_of(jtr.Upwind(), nu, size) @ A
        values, vectors = np.linalg.eigh(A.T @ A)
        residual = np.linalg.norm(moved.T @ moved @ vectors - values * vectors, 2)
        assert residual <= (nu % 1 * (1 - nu % 1) * (4 * np.pi / size) ** 2 + 1e-12) * values[-1]


@given(rng=seeds, length=st.sampled_from([1, 2, 3, 4, 6, 8, 12, 24]))
def test_the_period_is_the_smallest_shift_that_changes_nothing(rng, length):
    u = np.tile(rng.integers(-2, 3, length), N // length) * 10.0 ** rng.integers(-9, 9)
    smallest = next(s for s in range(1, N + 1) if np.array_equal(K(s) @ u, u))
    assert jtr.geometry.period(u) == smallest


@given(rng=seeds)
def test_the_orbit_is_a_regular_polygon_on_a_sphere(rng):
    u = rng.normal(size=N)
    vertices = np.asarray(jtr.geometry.orbit(u))
    assert_same(vertices, np.stack([K(s) @ u for s in range(N)], 1))
    assert_same(np.linalg.norm(vertices, axis=0), np.linalg.norm(u))
    edge = D @ u
    assert_same(np.cos(jtr.geometry.angles(u)), (STEP @ edge) @ edge / (edge @ edge))
    assert_same(-u @ L @ u / (edge @ edge), 1)  # the printed angle is 1 for every profile


def test_the_printed_cutoff_loses_exact_matches():
    b = dense.pulses([5])[:, 0]
    A = b[:, None] * np.random.default_rng(0).uniform(0.1, 10, M)
    fitted = b[:, None] * (b @ A) / (b @ b)
    assert not (fitted * (A - fitted) >= 0).all()
    assert np.all(jtr.transport_reversal(A).cutoffs)


def test_the_printed_weight_depends_on_the_units():
    def printed_path(unit):
        A = unit * dense.pulses(3 * np.arange(M))
        table = dense.whole_costs(A, A[:, 0])
        return dense.column_by_column(A, table, 2.5 / (np.ptp(table) * N))

    assert_same(printed_path(1e3), 3 * np.arange(M))
    assert_same(printed_path(1e-3), 0)


def test_the_printed_sharpening_is_singular_at_half_a_cell():
    assert np.linalg.matrix_rank(K(0.5) @ K(-0.5)) == N - 1
