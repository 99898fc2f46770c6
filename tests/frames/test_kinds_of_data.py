"""Open ends, several fields, complex values, more dimensions, and missing entries."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jtr
from tests.frames.waves import COUNT, PATHS, SIZE, STEPS, crossing, error, frames, pulse

pytestmark = pytest.mark.optimised

CELLS = np.arange(SIZE)[:, None]


@pytest.mark.parametrize(
    "A",
    [np.tanh((CELLS - 20 - 1.3 * STEPS) / 3) + 2, np.exp(-(((CELLS - 60 - 1.3 * STEPS) / 4) ** 2))],
    ids=["a front between unequal states", "a pulse that leaves"],
)
def test_open_ends_are_noticed_and_nothing_wraps_round(A):
    model = jtr.decompose(A, 1)
    assert model.boundary == "open" and error(model, A) < 1e-3
    assert_allclose(model.speeds, [1.3], rtol=1e-3)
    assert_allclose(model.error, error(model, A), atol=1e-9)


def test_the_strongest_frame_is_the_one_with_most_energy_in_view():
    leaving = 1.3 * np.exp(-(((CELLS - 80 - 2 * STEPS) / 4) ** 2))
    model = jtr.decompose(leaving + pulse(50 - 0.5 * STEPS), 2)
    assert_allclose(model.speeds, [-0.5, 2], atol=0.01)
    assert model.energy_shares[0] > model.energy_shares[1]


def test_the_user_can_choose_the_boundary():
    A = np.exp(-(((CELLS - 60 - 1.3 * STEPS) / 4) ** 2))
    periodic = jtr.decompose(A, 1, boundary="periodic")
    assert periodic.boundary == "periodic" and error(periodic, A) > 0.05
    assert jtr.decompose(pulse(20 + 1.3 * STEPS), 1, boundary="open").boundary == "open"


def test_fields_count_alike_whatever_their_units():
    first, second = frames()
    A = np.stack([1e6 * first, 1e-6 * (second - 0.2 * first)])
    model = jtr.decompose(A, 3, fields=True)
    assert_allclose(model.shifts, PATHS, atol=1e-5)
    for fitted, field in zip(model.reconstruct(), A, strict=True):
        assert_allclose(fitted, field, atol=1e-7 * np.abs(field).max())


def test_complex_data_in_single_precision():
    A = np.exp(0.3j * STEPS) * pulse(20 + PATHS[0]) + 0.7j * pulse(65 + PATHS[1], 4.0)
    model = jtr.decompose(A.astype(np.complex64), 2)
    assert (model.reconstruct().dtype, model.shifts.dtype) == (np.complex64, np.float32)
    assert error(model, A) < 1e-4
    assert_allclose(model.shifts, PATHS, atol=1e-2)


def blob(grid, start, speed, count):
    """A product of periodic Gaussians."""
    values = np.ones(count)
    for size, centre, step in zip(grid, start, speed, strict=True):
        values = values[..., None, :] * pulse(centre + step * np.arange(count), 2.5, size)
    return values


def test_vector_shifts_in_two_dimensions():
    speeds = [[0.9, 0.4], [-0.5, 1.1]]
    A = blob((32, 27), (8, 9), speeds[0], 20) + 0.6 * blob((32, 27), (22, 6), speeds[1], 20)
    model = jtr.decompose(A, 2)
    assert model.shifts.shape == (2, 20, 2) and error(model, A) < 1e-5
    assert_allclose(model.speeds, speeds, atol=1e-4)


def test_vector_shifts_in_three_dimensions():
    A = blob((20, 21, 22), (8, 9, 4), (0.9, -0.4, 1.3), 8)
    model = jtr.decompose(A, 1)
    assert error(model, A) < 1e-5
    assert_allclose(model.speeds, [[0.9, -0.4, 1.3]], atol=1e-4)


def test_masked_entries_are_ignored_and_filled_in():
    mask = np.random.default_rng(0).random((SIZE, COUNT)) > 0.3
    model = jtr.decompose(np.where(mask, crossing(), np.nan), 3, mask=mask)
    assert model.ranks == (2, 1) and error(model, crossing()) < 1e-5


def test_weights_discount_bad_entries_and_define_the_error():
    rng = np.random.default_rng(0)
    deviation = np.where(rng.random((SIZE, COUNT)) < 0.1, 1, 1e-3)
    A = crossing() + deviation * rng.normal(size=deviation.shape)
    model = jtr.decompose(A, 3, weights=deviation**-2, boundary="periodic")
    assert error(model, crossing()) < 5e-3
    miss, size = (np.linalg.norm(x / deviation) for x in (A - model.reconstruct(), A))
    assert_allclose(model.error, miss / size, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::jtr.FitWarning")
@pytest.mark.parametrize("noise", [0, 0.02])
def test_single_precision_sweeps_give_the_fit_of_double_precision(monkeypatch, noise):
    A = crossing() + noise * np.random.default_rng(0).normal(size=(SIZE, COUNT))
    mask = np.random.default_rng(1).random(A.shape) > 0.05
    double = jtr.decompose(A, 3, mask=mask)
    monkeypatch.setattr("jtr._discovery._rigid._objective._LONG", 0)
    single = jtr.decompose(A, 3, mask=mask)
    miss = np.linalg.norm(mask * (A - single.reconstruct())) / np.linalg.norm(mask * A)
    assert_allclose(single.error, miss, rtol=1e-9, atol=1e-13)
    assert_allclose(single.error, double.error, rtol=0.01, atol=1e-6)


@pytest.mark.parametrize(
    ("width", "fronts"),
    [(3, [(1, 40, 0.3), (-0.6, 50, 0.1)]), (6, [(1, 60, 1), (0.7, 70, 0.8), (0.5, 80, 0.6)])],
)
def test_overlapping_fronts_between_resting_ends_keep_their_speeds(width, fronts):
    x, t = np.arange(200)[:, None], np.arange(60)
    A = sum(height * np.tanh((x - start - speed * t) / width) for height, start, speed in fronts)
    speeds = np.sort(jtr.decompose(A, len(fronts)).speeds)
    assert_allclose(speeds, sorted(speed for *_, speed in fronts), atol=0.005)
