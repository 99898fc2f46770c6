"""Waves on a level and in noise: their speeds, the errors of those, and the rank."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jtr
from experiments._messy import messy_waves
from experiments.frames import coverage, messy
from tests.frames.waves import COUNT, PATHS, SIZE, STEPS, crossing, error, pulse

pytestmark = pytest.mark.optimised

CELLS = np.arange(SIZE)[:, None]
NOISE = np.random.default_rng(0).normal(size=(SIZE, COUNT))
PULSE = pulse(20 + 1.3 * STEPS)


@settings(max_examples=4)
@given(power=st.floats(-1, 5), sign=st.sampled_from([-1, 1]))
def test_curved_paths_do_not_depend_on_the_zero(power, sign):
    A = sign * 10**power + crossing()
    model = jtr.decompose(A, 3)
    assert_allclose(model.shifts, PATHS, atol=1e-4)
    assert_allclose(model.reconstruct(), A, rtol=0, atol=1e-5)


def test_kelvins_give_the_paths_of_degrees_celsius_with_open_ends_noise_and_gaps():
    front = np.tanh((CELLS - 20 - 1.1 * STEPS) / 3) + 0.1 * NOISE
    mask = np.random.default_rng(1).random(front.shape) > 0.15
    celsius, kelvins = (jtr.decompose(zero + front, 1, mask=mask) for zero in (0, 273.15))
    assert celsius.boundary == kelvins.boundary == "open"
    assert_allclose(kelvins.shifts, celsius.shifts, atol=1e-6)
    assert_allclose(kelvins.speeds, [1.1], rtol=0.01)


def test_the_error_keeps_its_meaning_and_that_of_the_variation_stands_beside_it():
    A = 300 + PULSE * np.exp(-STEPS / 30) + 0.02 * NOISE
    model = jtr.decompose(A, 1)
    miss = np.linalg.norm(A - model.reconstruct())
    assert_allclose(model.level, 300, atol=0.01)
    assert_allclose(model.error, miss / np.linalg.norm(A), rtol=1e-6)
    assert_allclose(model.variation_error, miss / np.linalg.norm(A - A.mean()), rtol=0.01)
    assert f"{float(model.variation_error):.3g} of the variation" in str(model)
    assert_allclose(model.contribution(0), model.reconstruct())
    assert model.stored_values == SIZE + 2 * COUNT + 1

    new = 300 + 0.5 * pulse(np.array([71.3]))
    assert_allclose(model.encode(new).reconstruct(), new, rtol=0, atol=0.05)
    assert_allclose(jtr.fit_surrogate(model, STEPS)(STEPS), model.reconstruct(), rtol=0, atol=0.05)


def test_a_level_can_be_asked_for_or_ruled_out():
    assert jtr.decompose(crossing(), 3).level is None
    assert_allclose(jtr.decompose(5 + crossing(), (2, 1), shifts=PATHS, level=True).level, 5)
    without = jtr.decompose(5 + crossing(), (2, 1), shifts=PATHS, level=False)
    assert without.level is None and without.error > 1e-4


def test_a_tol_that_the_level_alone_meets_is_pointed_out():
    with pytest.warns(jtr.FitWarning, match="tol=0.01 is met by the level"):
        jtr.decompose(300 + PULSE, 3, tol=0.01)


def test_a_few_messy_cases():
    """Of one kind, so that they share their programs. The experiments run hundreds of all kinds."""
    cases = [c for c in map(messy_waves, range(200)) if len(c.speeds) == 2 and c.gaps != "none"]
    cases = [c for c in cases if c.values.dtype == np.float32 and 0 < c.noise < 0.2][:8]
    assert {case.boundary for case in cases} == {"open", "periodic"}
    for outcome in map(messy.outcome, cases):
        assert outcome.miss < 0.02 and not outcome.warned


def test_two_standard_errors_cover_the_speed():
    (speeds,), (errors,) = coverage.estimates(PULSE, 1, 100)
    assert 90 <= np.sum(np.abs(speeds - 1.3) <= 2 * errors) <= 99


def test_noise_does_not_push_close_speeds_apart():
    clean = pulse(20 + STEPS) + 0.7 * pulse(55 + 1.06 * STEPS, 4.0)
    model = jtr.decompose(clean + 0.02 * NOISE, 2)
    assert np.all(np.abs(model.speeds - np.array([1, 1.06])) < 3 * model.speed_errors)
    assert model.speed_errors.max() < 0.002


def test_the_rank_is_found_in_noise_and_without_it():
    assert jtr.decompose(crossing()).ranks == (2, 1)
    model = jtr.decompose(crossing() + 0.02 * NOISE)
    assert model.ranks == (2, 1) and error(model, crossing()) < 0.04


def test_no_moving_frame_is_claimed_in_pure_noise():
    with pytest.warns(jtr.FitWarning, match="pure noise"):
        model = jtr.decompose(NOISE)
    assert model.verdicts == ("noise",) and not model.shifts.any()


def test_a_level_does_not_make_noise_sound():
    with pytest.warns(jtr.FitWarning, match="pure noise"):
        assert jtr.decompose(290 + NOISE).verdicts == ("noise",)


def test_errors_of_sampling_earn_no_frame():
    A = 290 + PULSE + pulse(60 - 0.8 * STEPS, 1.8)
    assert jtr.decompose(A).ranks == (1, 1)


def test_a_wave_that_only_a_field_on_a_high_level_holds_is_sound():
    fields = 101325 + 20 * PULSE, pulse(60 - 0.8 * STEPS) + 0.03 * NOISE
    assert jtr.decompose(np.stack(fields), 3, fields=True).verdicts == ("sound", "sound")


def test_a_field_of_rounding_errors_has_no_weight_but_a_small_wave_has():
    rounding, zero = (
        jtr.decompose([crossing(), v], 3, fields=True) for v in (1e-17 * NOISE, 0 * NOISE)
    )
    assert_allclose(rounding.shifts, zero.shifts, atol=1e-9)
    assert rounding.error < 1e-9 and "Field 1 does not vary beyond rounding" in rounding.notes[0]
    for v in 1e-13 * NOISE, crossing() * 0.1 * 3 - crossing() * 0.3:
        assert jtr.decompose([crossing(), v], 3, fields=True).error < 1e-9
    small = jtr.decompose([PULSE, 1e-17 * pulse(60 - 0.8 * STEPS)], 3, fields=True)
    assert_allclose(np.sort(small.speeds), [-0.8, 1.3], atol=1e-6)
    assert small.notes == ()


@pytest.mark.parametrize("seed", [0, 3, 8])
def test_a_noisy_wave_train_gets_its_speed_and_not_an_alias(seed):
    random, x, t = np.random.default_rng(seed), np.arange(120.0)[:, None], np.arange(50.0)
    speed = random.uniform(0.5, 1.5) * random.choice([-1, 1])
    phase = 2 * np.pi * (x - speed * t) * random.integers(6, 16) / 120
    A = np.sin(phase) + 0.4 * np.sin(2 * phase + 1) + 0.15 * random.normal(size=phase.shape)
    assert_allclose(jtr.decompose(A, 1).speeds, speed, rtol=0.01)


@pytest.mark.filterwarnings("ignore::jtr.FitWarning")
@pytest.mark.parametrize("given", [False, True])
def test_a_rough_fit_keeps_a_level_that_gains_less_than_a_tenth_of_its_error(given):
    # No mode can hold the level, since the amplitude changes sign.
    A = np.cos(STEPS / 2) * PULSE + 0.1 * NOISE + 0.03
    options = {"shifts": 1.3 * STEPS[None], "rank": (1,)} if given else {"rank": 1}
    model, without = (jtr.decompose(A, level=level, **options) for level in (None, False))
    assert_allclose(model.level, 0.03, atol=0.01)
    assert 1.02 < without.error / model.error < 1.09


@pytest.mark.parametrize("seed", [1194, 3311, 4193, 6209])
def test_overlapping_fronts_without_noise_get_their_speeds(seed):
    assert messy.outcome(messy_waves(seed)).miss < 1e-4
