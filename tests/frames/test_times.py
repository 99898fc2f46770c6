"""Snapshots that are unevenly spaced."""

from datetime import datetime, timedelta

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jtr
from jtr._core.times import in_mean_steps, unwrapped
from tests import handmade
from tests.frames.waves import COUNT, PATHS, SIZE, STEPS, crossing, pulse

pytestmark = pytest.mark.optimised

PAUSE = STEPS + 130.0 * (STEPS >= 22)
BURSTS = STEPS % 5 + 37.0 * (STEPS // 5)


@pytest.mark.parametrize("times", [PAUSE, BURSTS], ids=["a pause", "bursts"])
def test_laps_made_between_snapshots_count_towards_the_speed(times):
    A = pulse(20 + 1.3 * times) + 0.7 * pulse(60 - 0.9 * times, 4.0)
    model = jtr.decompose(A, 2, times=1e9 + times)
    assert_allclose(model.shifts, np.outer([1.3, -0.9], times), atol=1e-5)
    assert_allclose(model.speeds / np.diff(times).mean(), [1.3, -0.9], rtol=1e-6)


def test_noise_does_not_hide_the_laps_of_a_pause_far_longer_than_the_record():
    times, rng = STEPS + 1000.0 * (STEPS >= 22), np.random.default_rng(0)
    A = pulse(20 + 1.3 * times) + 0.7 * pulse(60 - 0.9 * times, 4.0)
    model = jtr.decompose(A + 0.05 * rng.normal(size=A.shape), 2, times=times)
    assert_allclose(model.speeds / np.diff(times).mean(), [1.3, -0.9], rtol=1e-3)
    for _ in range(50):
        path = 1.3 * times[:, None] + rng.normal(0, 0.1, (COUNT, 1))
        assert_allclose(
            np.diff(unwrapped(path % SIZE, times, (SIZE,)) - path, axis=0), 0, atol=1e-9
        )


def test_encode_counts_the_laps_too():
    frame = jtr.Frame(pulse(20 + STEPS)[:, :1], np.ones((1, COUNT)), 1.0 * STEPS)
    model = handmade.model([frame], (SIZE, COUNT))
    encoded = model.encode(pulse(20 + 1.3 * PAUSE), times=PAUSE)
    assert_allclose(encoded.speeds, [1.3 * np.diff(PAUSE).mean()], rtol=1e-6)


def test_every_kind_of_time_gives_the_same_steps():
    seconds = np.array([-100, -99, 50, 100])
    dates = [datetime(2020, 1, 1) + timedelta(seconds=int(second)) for second in seconds]
    for times in seconds.astype("i1"), dates, np.array(dates, "M8[ns]"):
        assert_allclose(in_mean_steps(times, 4, float), [0, 0.015, 2.25, 3])


def test_a_curved_path_at_random_dates():
    seconds = np.cumsum(np.random.default_rng(0).integers(1, 200, COUNT))
    path = seconds / 60 + 5 * np.sin(seconds / 500)
    dates = np.datetime64("2020-02-28T23:30:00") + seconds
    model = jtr.decompose(pulse(path), 1, times=dates)
    assert_allclose(model.shifts[0], path - path[0], atol=1e-5)
    assert_allclose(model.speeds, np.polyfit(seconds, path, 1)[0] * np.diff(seconds).mean())


def test_even_times_change_nothing_and_uneven_ones_can_be_traced():
    assert jtr.decompose(crossing(), (2, 1), shifts=PATHS, times=3 + STEPS / 10).times is None
    A = pulse(1.3 * PAUSE)
    speeds = jax.jit(lambda t: jtr.decompose(A, 1, shifts=1.3 * t, times=t).speeds)(PAUSE)
    assert_allclose(speeds, [1.3 * np.diff(PAUSE).mean()])


def test_a_surrogate_follows_the_wave_through_a_pause():
    model = jtr.fit_surrogate(pulse(20 + 1.3 * PAUSE), PAUSE, method="frames", rank=1)
    unseen = np.array([50.0, 100.0])
    assert_allclose(model(unseen), pulse(20 + 1.3 * unseen), atol=1e-5)


@given(speed=st.floats(-20, 20), pause=st.floats(0, 300), place=st.integers(1, COUNT - 1))
def test_a_steady_path_is_unwrapped_across_any_pause(speed, pause, place):
    times = STEPS + pause * (place <= STEPS)
    path = speed * times[:, None]
    found = unwrapped(path % SIZE, times, (SIZE,))
    assert_allclose(found - found[0], path, atol=1e-8)
