"""`find_shifts` against exhaustive searches."""

import jax
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

import jtr
from tests.core import dense
from tests.core.dense import OPERATORS, SPEED, M, N, pulses, seeds

PATH = np.array([0, 5.25, 10.5, 15.75, 21, 26.25])
PULSE = pulses([0])[:, 0]
CRITERIA = {"plain": {}, "project": {"project": True}, "cutoffs": {"cutoffs": True}}


def costs_at(shifts, A, b, matrix, **options):
    pairs = zip(A.T, np.asarray(shifts), strict=True)
    return np.array([dense.cost(a, matrix(nu) @ b, **options) for a, nu in pairs])


@pytest.mark.parametrize("criterion", CRITERIA)
@given(rng=seeds)
def test_whole_shifts_are_the_best_and_ties_go_to_the_one_nearest_zero(criterion, rng):
    """Data of few distinct values have many exact ties."""
    A, b = rng.integers(-1, 3, (N, M)).astype(float), rng.integers(0, 2, N).astype(float)
    options = CRITERIA[criterion]
    expected = [dense.nearest_minimum(c, 1e-9) for c in dense.whole_costs(A, b, **options)]
    assert_array_equal(jtr.find_shifts(A, b, jtr.Roll(), unwrap=False, **options), expected)


@pytest.mark.parametrize(
    ("name", "project"),
    [(name, False) for name in list(OPERATORS)[1:]] + [("upwind", True), ("spectral", True)],
)
def test_real_shifts_are_the_global_optimum_in_any_units(name, project):
    (operator, matrix), rng = OPERATORS[name], np.random.default_rng(0)
    for offset, b in [(0, rng.normal(size=N)), (3, PULSE)]:
        A, b = offset + rng.normal(size=(N, M)), offset + b
        found = jtr.find_shifts(A, b, operator, project=project)
        least = dense.least_costs(A, b, matrix, project=project)
        assert (costs_at(found, A, b, matrix, project=project) <= least + 1e-9).all()
    exact = np.stack([matrix(nu) @ PULSE for nu in PATH], 1)
    heights = np.array([1, -2, 1e-6, 3, -1e5, 1]) if project else 1
    for unit in (1, 1e-9, 1e9):
        found = jtr.find_shifts(unit * heights * exact, unit * PULSE, operator, project=project)
        assert_allclose(found, PATH, atol=1e-6)


def test_mirror_images_either_side_of_a_whole_shift_are_a_tie():
    wider = pulses([-9, -4, 0, 3, 7, 11], width=2.8)
    found = [jtr.find_shifts(unit * wider, unit * PULSE) for unit in (1, 1e-9, 3, 7e4, 1e9)]
    offset = np.asarray(found)[0, 2]
    assert 0.05 < offset < 0.5
    expected = np.array([-9, -4, 0, 3, 7, 11]) + offset * np.array([1, 1, 1, -1, -1, -1])
    assert_allclose(found, [expected] * 5)


def test_complex_data_with_a_turning_phase():
    b = PULSE * np.exp(2j * np.pi * 3 * np.arange(N) / N)
    A = np.stack([np.exp(1j * nu) * dense.upwind(nu) @ b for nu in PATH], 1)
    assert_allclose(jtr.find_shifts(A, b, project=True), PATH, atol=1e-7)


def test_single_precision_on_an_odd_grid_with_a_large_offset():
    size, path = 1001, np.linspace(-300, 1500, 10) + 0.3
    b = 1000 + pulses([0], size, 20)[:, 0]
    A = np.stack(
        [(1 - s % 1) * np.roll(b, int(s // 1)) + s % 1 * np.roll(b, int(s // 1) + 1) for s in path],
        1,
    )
    found = jtr.find_shifts(A.astype(np.float32), b)
    assert found.dtype == np.float32
    assert_allclose(found, path, atol=5e-3)


@given(rng=seeds)
def test_real_shifts_with_cutoffs_are_no_worse_than_any_whole_one(rng):
    A, b = rng.normal(size=(N, M)), rng.normal(size=N)
    A[:, 0] = -3 * dense.upwind(7.3) @ b
    found = jtr.find_shifts(A, b, cutoffs=True)
    assert_allclose(found[0], 7.3)
    least = dense.whole_costs(A, b, cutoffs=True).min(1)
    assert (costs_at(found, A, b, dense.upwind, cutoffs=True) <= least + 1e-9).all()


def test_pruning_keeps_the_optimum_on_a_grid_of_several_tiles():
    size, rng = 601, np.random.default_rng(0)
    for floor in (0, 1e-3, 1):
        A = sum(rng.normal(size=M) * pulses(rng.uniform(0, size, M), size, w) for w in (4, 9, 14))
        A, b = A + floor * rng.normal(size=A.shape), pulses([590], size, 8)[:, 0]
        b += floor * rng.normal(size=size)
        found = np.asarray(jtr.find_shifts(A, b, jtr.Roll(), cutoffs=True), int)
        assert_array_equal(found % size, dense.whole_costs(A, b, cutoffs=True).argmin(1))


def test_every_form_of_pivot():
    whole = np.array([2, 6, 10, 14, 18, 22])
    A = pulses(whole)

    def find(pivot):
        return jtr.find_shifts(A, pivot, jtr.Roll(), unwrap=False)

    assert_array_equal(find(A[:, 2].tolist()), [-8, -4, 0, 4, 8, 12])
    assert_array_equal(find(2), [-8, -4, 0, 4, 8, 12])
    assert_array_equal(find(np.int8(-4)), [-8, -4, 0, 4, 8, 12])
    assert_array_equal(find([0, 0, 0, 3, 3, 4]), [0, 4, 8, 0, 4, 4])
    assert_array_equal(find(pulses(whole - np.arange(M))), np.arange(M))


def test_on_square_data_integers_are_a_pivot_map_unless_the_data_are_integers():
    first = [1, 0, 0]
    assert_array_equal(jtr.find_shifts(np.eye(3, dtype=int), first, jtr.Roll()), [0, 1, 2])
    assert_array_equal(jtr.find_shifts(np.eye(3), first, jtr.Roll()), [-1, -2, -1])


def test_a_periodic_pivot_is_unwrapped_by_its_own_period():
    b, path = np.tile(pulses([0], 8, 1)[:, 0], 3), np.arange(M) * 2.75
    A = np.stack([dense.upwind(nu) @ b for nu in path], 1)
    assert_allclose(jtr.find_shifts(A, b), path, atol=1e-9)
    wave = np.cos(2 * np.pi * 5 * np.subtract.outer(np.arange(N), path / 2) / N)
    assert_allclose(jtr.find_shifts(wave, wave[:, 0], jtr.Spectral()), path / 2, atol=1e-9)


@pytest.mark.parametrize("name", list(OPERATORS)[1:])
def test_snapshots_that_prefer_no_shift_get_zero_and_the_path_goes_on(name):
    operator, matrix = OPERATORS[name]
    for flat in (np.zeros(N), np.full(N, 0.3)):
        assert_array_equal(jtr.find_shifts(pulses(PATH), flat, operator), 0)
    if name in ("upwind", "spectral"):
        A = np.stack([matrix(nu) @ PULSE for nu in PATH], 1) * (PATH != 21)
        found = jtr.find_shifts(A, PULSE, operator, project=True)
        assert_allclose(found, PATH * (PATH != 21), atol=1e-7)


@pytest.mark.parametrize(
    ("name", "project"), [("upwind", False), ("spectral", True), ("variable", False)]
)
def test_derivatives_in_the_data_the_pivot_and_the_speed(name, project):
    rng = np.random.default_rng(2)
    weights, matrix = rng.normal(size=M), OPERATORS[name][1]

    def loss(A, b, speed):
        operator = jtr.VariableSpeed(speed) if name == "variable" else OPERATORS[name][0]
        return weights @ jtr.find_shifts(A, b, operator, project=project)

    both = jax.jit(jax.value_and_grad(loss, (0, 1, 2)))
    exact = np.stack([matrix(nu) @ PULSE for nu in PATH], 1)
    point = np.stack([matrix(nu + 0.13) @ PULSE for nu in PATH], 1), PULSE, SPEED
    point[0][:] += 0.003 * rng.normal(size=(N, M))
    gradient = both(*point)[1]
    assert np.linalg.norm(gradient[0], axis=0).min() > 0
    dense.assert_gradient(gradient, lambda *x: both(*x)[0], point, rng, rtol=1e-4)
    for A, b in [(exact * (PATH != 10.5), PULSE), (0 * exact, 0 * PULSE), (exact**0, PULSE**0)]:
        dense.assert_finite(both(A, b, SPEED))
