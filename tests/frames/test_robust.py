"""Outliers: set aside with `robust`, and pointed out without it."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jtr
from jtr._discovery._outliers import suspects
from tests.frames.waves import COUNT, SIZE, STEPS, error, pulse

pytestmark = pytest.mark.optimised

RNG = np.random.default_rng(0)
CLEAN = 15 + pulse(20 + 1.3 * STEPS) + 0.7 * pulse(65 - 0.8 * STEPS, 4.0)
NOISE = RNG.normal(size=(SIZE, COUNT))
FAULTS = {
    "spikes": (RNG.random(CLEAN.shape) < 0.03, 15 + np.sign(NOISE) * (3 + np.abs(NOISE))),
    "one huge value": (np.s_[3, 3], 1e12),
    "dead sensors": (np.s_[[7, 40, 41]], 0),
    "saturated sensors": (np.s_[[7, 60]], 20),
    "a sensor stuck for a while": (np.s_[30, 10:25], 20),
    "six sensors that die": (np.s_[30:36, 15:], 0),
    "dead sensors that still have noise": (np.s_[50:55], 0.01 * NOISE),
    "half a snapshot lost": (np.s_[40:, 9], 0),
    "a flash": (np.s_[:, 9], CLEAN + 5),
    "sensors stuck at the background": (np.s_[[35, 48]], 15),
    "lost snapshots": (np.s_[:, [5, 22]], 0),
    "garbled snapshots": (np.s_[:, [5, 22]], 15 + 3 * NOISE[::-1]),
}


def spoilt(fault, noise=0.0):
    where, values = FAULTS[fault]
    bad = np.zeros(CLEAN.shape, bool)
    bad[where] = True
    return np.where(bad, values, CLEAN + noise * NOISE), bad


@pytest.mark.parametrize("fault", FAULTS)
def test_the_bad_entries_are_named_and_the_waves_rebuilt(fault):
    A, bad = spoilt(fault)
    model = jtr.decompose(A, 2, robust=True)
    assert_array_equal(model.outliers, bad)
    assert_allclose(model.speeds, [1.3, -0.8], rtol=1e-5)
    assert_allclose(model.reconstruct(), CLEAN, rtol=0, atol=1e-4)
    assert f"{bad.sum()} outlier" in model.notes[0]


def test_lost_snapshots_that_an_amplitude_of_zero_explains_do_not_steer_the_fit():
    model = jtr.decompose(spoilt("lost snapshots", 0.02)[0], 2)
    assert_allclose(np.sort(model.speeds), [-0.8, 1.3], rtol=0.01)


@pytest.mark.parametrize("fault", [fault for fault in FAULTS if fault != "lost snapshots"])
def test_without_the_option_a_warning_names_it(fault):
    with pytest.warns(jtr.FitWarning) as caught:
        jtr.decompose(spoilt(fault, 0.02)[0], 2)
    assert "robust=True" in str(caught[0].message)


def test_spikes_are_pointed_out_on_given_paths_too():
    with pytest.warns(jtr.FitWarning, match="robust=True"):
        jtr.decompose(spoilt("spikes")[0], 2, shifts=np.outer([1.3, -0.8], STEPS))


def test_a_lost_snapshot_is_filled_in_under_jit():
    def fit(A):
        return jtr.decompose(A, 1, shifts=1.3 * STEPS, mask=(STEPS % 13 != 0), level=False)

    A = 15 + pulse(20 + 1.3 * STEPS)
    assert_allclose(jax.jit(fit)(A).reconstruct(), A, atol=1e-4)


@pytest.mark.parametrize("width, noise", [(5, 0.01), (SIZE, 0)], ids=["a box", "a step"])
def test_a_square_wave_is_no_patch_of_outliers(width, noise):
    behind = 15 + STEPS - np.arange(SIZE)[:, None]
    A = ((behind >= 0) & (behind < width)) + noise * NOISE
    assert not jtr.decompose(A, 1, robust=True).outliers.any()


def test_the_peak_of_a_narrow_pulse_is_no_patch_of_outliers():
    for width, speed in (2, 0), (2, 1), (3, 1), (4, 0.5):
        assert not suspects(pulse(20 + speed * STEPS, width)[None]).remote.any()


def test_noise_and_missing_entries_are_no_outliers():
    mask = np.random.default_rng(1).random(CLEAN.shape) > 0.1
    A = np.where(mask, CLEAN + 0.05 * NOISE, np.nan)
    assert not jtr.decompose(A, 2, mask=mask, robust=True).outliers.any()


def test_a_wave_one_cell_wide_is_no_outlier():
    A = np.stack([np.roll(np.eye(SIZE)[10], 2 * j) for j in STEPS], 1)
    for robust in False, True:
        model = jtr.decompose(A, 2, tol=1e-6, robust=robust)
        assert error(model, A) < 1e-6 and not np.any(model.outliers)


def test_a_thin_wave_beside_a_wide_one_is_kept():
    A = pulse(10 + 1.3 * STEPS, 1.0) + pulse(60 - 0.7 * STEPS) + 0.02 * NOISE
    assert not jtr.decompose(A, 2, robust=True).outliers.any()


def test_the_error_and_refinement_leave_the_outliers_aside():
    A, _ = spoilt("spikes", 0.02)
    model = jtr.decompose(A, 2, robust=True)
    kept = ~np.asarray(model.outliers)
    miss = np.linalg.norm((A - model.reconstruct())[kept])
    assert_allclose(model.error, miss / np.linalg.norm(A[kept]))
    refined = jtr.refine(model, A, steps=5)
    assert refined.error <= model.error and error(refined, CLEAN) < 2 * error(model, CLEAN)


@pytest.mark.parametrize("cells", [7, 40])
def test_the_running_median_agrees_with_scipys(cells):
    from scipy.ndimage import median_filter

    from jtr._discovery._outliers import _running_median

    values = np.random.default_rng(cells).integers(0, 9, (1, cells, 500)).astype(float)
    assert np.array_equal(
        _running_median(values, (1,)), median_filter(values, (1, 7, 1), mode="mirror")
    )
