"""The spline shift and the benchmarks' full models, against SciPy."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, ndimage

import jtr
from jtr._dynamics._shift import SplineShift
from jtr._motions import Domain

GRID, EXTENT, ORIGIN = (9, 7), (9, 16), (0, 5)
SHIFT = SplineShift(Domain(GRID, EXTENT, "open"), (True, False), ORIGIN)
TABLE, WEIGHTS = (np.random.default_rng(0).random(shape) for shape in ((1, *EXTENT), GRID))


@jax.jit
def three_ways(shift):
    summing, table = SHIFT.summed(TABLE, WEIGHTS)
    cells = np.indices(GRID, np.int32).reshape(2, -1).T
    return (
        SHIFT.apply(TABLE, shift),
        SHIFT.at(TABLE, shift, cells),
        summing.at(table, shift, cells[:1]),
    )


@given(st.tuples(st.floats(-40, 40), st.floats(-40, 40)))
def test_a_shift_that_wraps_along_one_axis_and_is_open_along_the_other(shift):
    wide = np.pad(TABLE[0], [(0, 0), (60, 60)], "edge")
    points = np.indices(GRID) + np.reshape(np.add(ORIGIN, (0, 60)) - shift, (2, 1, 1))
    expected = ndimage.map_coordinates(wide, points, order=5, mode="grid-wrap", prefilter=False)
    whole, cells, total = three_ways(np.array(shift))
    assert_allclose(whole[0], expected, atol=1e-11)
    assert_allclose(cells[0], expected.ravel(), atol=1e-11)
    assert_allclose(total[0, 0], (WEIGHTS * expected).sum(), atol=1e-10)


@pytest.mark.parametrize("name", ["hump", "inflow", "wind", "water", "beating"])
def test_a_full_model_solves_its_right_hand_side(name):
    problem = getattr(jtr.problems, f"{name}_equation")(cells=48)
    u0, times = np.asarray(problem.test_initial), np.asarray(problem.times[:4])
    rate = jax.jit(
        lambda t, u: problem.rhs(u.reshape(u0.shape), problem.x, t, problem.test_parameter).ravel()
    )
    true = integrate.solve_ivp(
        rate, times[[0, -1]], u0.ravel(), "LSODA", times, rtol=1e-9, atol=1e-9
    ).y
    found = np.asarray(problem.run(u0, problem.test_parameter, times)).reshape(true.shape)
    assert np.linalg.norm(found - true) < 1e-3 * np.linalg.norm(true - true[:, :1])
