"""Regularised paths against exhaustive searches over all paths."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jtr
from tests.core import dense
from tests.core.dense import M, N, pulses, seeds

SIZE, COUNT = 7, 5
PATHS = np.array(list(itertools.product(range(SIZE), repeat=COUNT)))
weights = st.sampled_from([0.0, 0.03, 0.3, 3.0, 1e3])


@given(rng=seeds, weight=weights, unit=st.sampled_from([1e-9, 1, 1e9]))
def test_column_by_column_with_a_fixed_weight(rng, weight, unit):
    A, b = rng.normal(size=(SIZE, COUNT)), rng.normal(size=SIZE)
    found = jtr.find_shifts(unit * A, unit * b, jtr.Roll(), penalty=jtr.Penalty(weight * unit**2))
    assert_array_equal(found, dense.column_by_column(A, dense.whole_costs(A, b), weight))


@pytest.mark.parametrize("order", [1, 2])
@given(rng=seeds, weight=weights)
def test_the_whole_path_is_the_best_of_all_paths(order, rng, weight):
    A, b = rng.normal(size=(SIZE, COUNT)), rng.normal(size=SIZE)
    table = dense.whole_costs(A, b)

    def total(paths):
        differences = dense.wrapped(np.diff(paths, order), SIZE)
        return table[np.arange(COUNT), paths % SIZE].sum(-1) + weight * (differences**2).sum(-1)

    speeds = np.arange(-3, 4) if order == 2 else None
    penalty = jtr.Penalty(weight, order=order, whole_path=True, speeds=speeds)
    found = np.asarray(jtr.find_shifts(A, b, jtr.Roll(), penalty=penalty), int)
    assert total(found) == pytest.approx(total(PATHS).min(), abs=1e-8)
    assert abs(np.diff(found)).max() <= SIZE / 2


def test_real_shifts_stay_on_their_wave_when_a_stronger_one_flashes_up():
    path, b = 1.3 * np.arange(M), pulses([0], width=1)[:, 0]
    A = np.stack([dense.upwind(nu) @ b for nu in path], 1)
    A[:, 3] += 1.2 * np.roll(b, 15)
    assert abs(jtr.find_shifts(A, b)[3] - path[3]) > 5
    for unit in (1, 1e-9):
        found = jtr.find_shifts(unit * A, unit * b, penalty=jtr.Penalty(order=2))
        assert_allclose(found, path, atol=1e-7)
    assert_array_equal(jtr.find_shifts(np.zeros((N, M)), b, penalty=jtr.Penalty(order=2)), 0)


@pytest.mark.parametrize("speed", [-2.3, 0.37, 5.7])
def test_a_steady_speed_costs_a_second_difference_nothing(speed):
    path = speed * np.arange(M)
    A = np.stack([dense.upwind(nu) @ pulses([0], width=4)[:, 0] for nu in path], 1)
    assert_allclose(jtr.find_shifts(A, A[:, 0], penalty=jtr.Penalty(order=2)), path, atol=1e-7)


def test_acoustic_paths_go_straight_through_the_crossing_where_the_papers_turn_back(data_dir):
    with np.load(data_dir / "acoustics_homogeneous.npz") as data:
        p, x, t = data["p"], data["x"], data["t"]
    travelled = (t - t[0]) / (x[1] - x[0])

    def path(penalty):
        return np.asarray(jtr.find_shifts(p, p[:, 0], jtr.Roll(), cutoffs=True, penalty=penalty))

    straight = abs(path(jtr.Penalty(order=2)))
    assert (np.diff(straight) >= 0).all()
    assert abs(straight - travelled).max() < 5, "within the width of the pulse"
    papers = abs(path(jtr.Penalty()))
    assert papers[-1] < papers.max() / 2 < travelled[-1] / 3
