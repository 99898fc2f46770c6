"""The greedy algorithm and its result."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jtr
from tests.core import dense
from tests.core.dense import OPERATORS, M, N, pulses

STEPS = np.arange(M)
WAVES = 0.9**STEPS * pulses(3.2 + 2.3 * STEPS) - 0.6 * pulses(17.1 - 1.4 * STEPS, width=1.5)


def relative(A, result, *iterations):
    return np.linalg.norm(A - result.reconstruct(*iterations)) / np.linalg.norm(A)


@pytest.fixture(scope="module")
def result():
    return jtr.transport_reversal(WAVES, 4)


@pytest.mark.parametrize(("seed", "ratio"), [(0, 0.9), (1, 0.8), (2, 0.8), (3, 0.7)])
def test_the_papers_variant_equals_the_dense_reference_at_every_iteration(seed, ratio):
    rng, j = np.random.default_rng(seed), np.arange(14)
    A = 0.01 * rng.normal(size=(37, 14))
    for width in (2, 3, 4):
        A += rng.normal() * pulses(rng.uniform(0, 37) + rng.uniform(-4, 4) * j, 37, width)
    ours = jtr.transport_reversal(
        A, 16, pivot_rule="paper", stall_ratio=ratio, penalty=jtr.Penalty()
    )
    B, V, H, Q, index = jax.device_get((ours.B, ours.V, ours.H, ours.Q, ours.pivot_index))
    assert 0 < index[-1] < 15, "pivots are both kept and changed"
    for k, (pivot, shifts, scales, masks, R) in enumerate(dense.algorithm_1(A, 16, ratio)):
        assert_allclose(B[:, index[k]], pivot, atol=1e-12)
        assert_array_equal(V[:, k], shifts)
        assert_allclose(H[:, k], scales, atol=1e-9)
        moved = np.stack([np.roll(pivot, int(s)) for s in shifts], 1) * scales
        assert_array_equal(Q[..., k][abs(moved) > 1e-9], masks[abs(moved) > 1e-9])
        assert_allclose(np.asarray(ours.residuals)[k + 1], np.linalg.norm(R) / np.linalg.norm(A))
    assert_allclose(ours.reconstruct(), A - R, atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_200_scaled_and_shifted_copies_take_one_iteration(dtype):
    rng = np.random.default_rng(0)
    centres = rng.integers(0, 200, 200)
    heights = rng.choice([-1, 1], 200) * 10 ** rng.uniform(-2, 2, 200)
    A = (heights * pulses(centres, 200, 6)).astype(dtype)
    result = jtr.transport_reversal(A)
    assert (result.iterations, result.stop_reason) == (1, "tol")
    assert result.reconstruct().dtype == dtype
    assert (abs(A - result.reconstruct()) <= 64 * np.finfo(dtype).eps * abs(heights)).all()
    offsets = centres - centres[abs(heights).argmax()]
    assert_array_equal(dense.wrapped(np.asarray(result.shifts)[:, 0] - offsets, 200), 0)

    identity = jtr.transport_reversal(np.eye(200, dtype=dtype))
    assert identity.iterations == 1
    assert_array_equal(identity.shifts, np.arange(200)[:, None])
    assert_array_equal(identity.reconstruct(), np.eye(200))


@pytest.mark.parametrize("unit", [1e-9, 1e9, 1e-200, 1e200])
@pytest.mark.parametrize("A", [WAVES, np.where(STEPS < 3, 3.1 * 0.7**STEPS * pulses(STEPS), WAVES)])
def test_units_change_no_shift_even_of_columns_that_are_used_up(A, unit):
    result, scaled = jtr.transport_reversal(A, 4), jtr.transport_reversal(unit * A, 4)
    assert_array_equal(scaled.shifts, result.shifts)
    assert_allclose(np.asarray(scaled.reconstruct()) / unit, result.reconstruct(), atol=1e-12)


@pytest.mark.parametrize(
    ("file", "field", "iterations", "papers"),
    [("acoustics_homogeneous", "p", 15, 2.18e-3), ("burgers_two_humps", "u", 30, 9.63e-5)],
)
def test_the_defaults_reach_the_papers_errors(data_dir, file, field, iterations, papers):
    with np.load(data_dir / f"{file}.npz") as data:
        A = data[field]
    result = jtr.transport_reversal(A, iterations)
    assert np.sqrt(np.mean((A - np.asarray(result.reconstruct())) ** 2)) <= papers
    for unit in (1e-9, 1e9):
        assert_array_equal(jtr.transport_reversal(unit * A, iterations).shifts, result.shifts)


def test_the_parts_add_up_and_the_history_is_true(result):
    B, V, H, Q = jax.device_get((result.B, result.V, result.H, result.Q))
    parts = [
        np.stack([np.roll(B[:, k], int(s)) for s in V[:, k]], 1) * H[:, k] * Q[..., k]
        for k in range(4)
    ]
    assert_allclose(result.contribution(-3), parts[1], atol=1e-14)
    assert_allclose(result.reconstruct(2), parts[0] + parts[1], atol=1e-14)
    assert_array_equal(result.reconstruct(0), 0)
    left = [np.linalg.norm(WAVES - sum(parts[:k])) / np.linalg.norm(WAVES) for k in range(5)]
    assert_allclose(result.residuals, left)
    assert (np.diff(left) < 0).all()
    assert result.nbytes == 4 * (8 * (N + 2 * M + 1) + N * M // 8)
    assert "4 (stopped by max_iterations)" in repr(result)
    assert f"{left[-1]:.3g}" in result._repr_html_()


def test_it_stops_at_the_first_iteration_within_tol(result):
    stopped = jtr.transport_reversal(WAVES, tol=1.01 * float(result.residuals[4]))
    assert (stopped.iterations, stopped.stop_reason) == (4, "tol")


def test_jit_and_vmap_equal_the_plain_call(result):
    batch = np.stack([WAVES, pulses(STEPS), np.zeros((N, M))])

    def fit(A):
        result = jtr.transport_reversal(A, 4)
        return result, result.reconstruct()

    results, fits = jax.device_get(jax.jit(jax.vmap(fit))(batch))
    assert_array_equal(results.shifts[0], result.shifts)
    assert_array_equal(results.cutoffs[0], result.cutoffs)
    assert_allclose(fits, [result.reconstruct(), batch[1], batch[2]], atol=1e-14)
    assert results.stop_reason == ["max_iterations", "tol", "tol"]
    assert_array_equal(results.iterations, [4, 1, 1])


@pytest.mark.parametrize(
    "A",
    [
        np.zeros((N, M)),
        np.full((N, M), -0.3),
        pulses(STEPS) * (STEPS % 2),
        np.eye(N, M, dtype=int),
        np.array([[3], [-1], [4]]),
    ],
    ids=["zero", "constant", "zero columns", "integers", "one column"],
)
def test_degenerate_data_are_fitted_exactly(A):
    result = jtr.transport_reversal(A)
    dense.assert_finite(result)
    assert (result.iterations, result.stop_reason) == (1, "tol")
    assert result.error < 1e-15
    assert_allclose(result.reconstruct(), A, atol=1e-14)


def test_lookahead_takes_the_best_first_pivot():
    A = pulses(3 * STEPS)
    A[:, 2] = 1.5 * pulses([5, 13], width=0.7).sum(1)
    left = [dense.whole_costs(A, b, cutoffs=True).min(1).sum() for b in A.T]
    result = jtr.transport_reversal(A, 1, pivot_rule="lookahead")
    assert_allclose(result.error, np.sqrt(min(left)) / np.linalg.norm(A))
    assert result.error < jtr.transport_reversal(A, 1).error


@pytest.mark.parametrize("name", list(OPERATORS)[1:])
def test_every_operator_recovers_its_own_transport(name):
    operator, matrix = OPERATORS[name]
    path = np.array([0, 2.3, 5, 7.6, 10.1, 13.9])
    A = np.stack([0.5**j * matrix(nu) @ pulses([4])[:, 0] for j, nu in enumerate(path)], 1)
    result = jtr.transport_reversal(A, 1, operator=operator)
    assert_allclose(result.shifts, path[:, None], atol=1e-6)
    assert relative(A, result) < 1e-7


def test_complex_data_without_cutoffs():
    A = pulses(3 * STEPS) * np.exp(1j * STEPS)
    result = jtr.transport_reversal(A, cutoffs=False)
    assert result.iterations == 1
    assert np.asarray(result.cutoffs).all()
    assert relative(A, result) < 1e-14
