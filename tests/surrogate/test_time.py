"""Surrogates of one run."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

import jtr
from jtr._surrogate import _discovery
from tests import handmade
from tests.handmade import CELLS, STEPS, M, N, frame, pulse
from tests.surrogate.waves import error, front, twins


def crossing_at(times):
    steps = 2 * (np.asarray(times) - 3)
    return pulse(CELLS[:, None], 40 + 2.5 * steps) + 0.5 * pulse(CELLS[:, None], 20 - steps)


def test_interpolates_and_forecasts_both_ways(crossing):
    times = np.array([-20, 3, 3.2, 9.31, 14.5, 15, 300])
    assert_allclose(crossing(times), crossing_at(times), atol=1e-8)
    assert_array_equal(crossing.in_range(times), [0, 1, 1, 1, 1, 0, 0])
    assert_allclose(crossing(9.31), crossing_at(9.31)[:, 0], atol=1e-8, strict=True)
    assert float(crossing.error) == pytest.approx(1e-3)  # the decomposition's own
    assert crossing.parameter_error is None and crossing.shape == (N,)


def test_it_can_be_jitted_itself(crossing):
    assert_allclose(jax.jit(crossing)(9.31), crossing(9.31), atol=1e-12)


def test_derivatives_in_time_hold_at_knots_and_ends(crossing):
    times, probe = np.array([1, 3, 7, 9.31, 14.5, 20]), np.sin(CELLS / 3)
    slopes = jax.jit(jax.vmap(jax.grad(lambda t, model: probe @ model(t)), (0, None)))
    exact = probe @ (crossing_at(times + 1e-6) - crossing_at(times - 1e-6)) / 2e-6
    assert_allclose(slopes(times, crossing), exact, atol=1e-6)


def test_uneven_unsorted_and_repeated_times_with_wrapped_shifts():
    rng = np.random.default_rng(0)
    times = rng.permutation(np.r_[np.sort(rng.uniform(0, 12, M - 3)), 30, 30, 0])

    def truth(t):
        return (1 + t / 20) * pulse(CELLS[:, None], 9 + 3 * t)

    # The last gap is 54 cells, which the wrapped shifts show as -10.
    model = handmade.model([frame(pulse(CELLS, 9), 3 * times % N, 1 + times / 20)], (N, M))
    new = np.linspace(0, 30, 7)
    assert_allclose(jtr.fit_surrogate(model, times)(new), truth(new), atol=1e-7)


def test_snapshots_at_equal_times_are_averaged():
    values = np.outer(np.arange(1, 4), [5, 1, 2, 4]).astype(np.float32)
    model = jtr.fit_surrogate(values, 1.7e9 + np.array([2, 0, 1, 1]), method="pod")
    found = model(1.7e9 + np.array([0, 0.5, 1, 2]))
    assert_allclose(found, np.outer(np.arange(1, 4), [1, 2, 3, 5]).astype("f4"), 1e-5, strict=True)


@pytest.mark.parametrize("case", ["fields", "plane"])
def test_a_decomposition_is_kept_as_it_is(case):
    model, data = handmade.CASES[case]()
    surrogate = jtr.fit_surrogate(model, STEPS)
    assert error(surrogate(STEPS), data.values) < 1e-12
    if case == "fields":
        profile = np.asarray(model.frames[0].modes[..., 0])
        for step, tolerance in (7.5, 1e-4), (60, 1e-8):
            truth = np.roll(profile, int(2 * step), 1) * np.exp(0.3j * step)
            assert error(surrogate(np.full(M, step))[..., 0], truth) < tolerance
    else:  # Its operator knows only whole cells.
        y, x = np.arange(20.0), np.arange(32.0)
        truth = np.outer(pulse(y, 8.5, 20, 2), pulse(x, 15, 32, 2)) + model.frames[1].modes[..., 0]
        assert error(surrogate(np.full(M, 3.5))[..., 0], truth) < 5e-3


def test_what_leaves_an_open_end_does_not_come_back():
    steps = np.array([-80, -2, 5.5, 25, 50, 53.3, 1000])
    found = jtr.fit_surrogate(handmade.front()[0], STEPS)(steps)
    assert_allclose(found, 2 - np.tanh((CELLS[:, None] - 10 - 3 * steps) / 2), atol=5e-3)


@pytest.fixture
def finds(monkeypatch):
    """Let the search for frames return a given model, in the units in which it is asked."""

    def patch(model):
        def decompose(A, **_):
            gain = np.linalg.norm(A) / np.linalg.norm(model.reconstruct())
            frames = (dataclasses.replace(f, modes=gain * f.modes) for f in model.frames)
            return dataclasses.replace(model, frames=tuple(frames))

        monkeypatch.setattr(_discovery, "decompose", decompose)

    return patch


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_what_a_rough_fit_misses_travels_with_the_nearest_frame(finds, unit):
    def truth(steps):
        widening = pulse(CELLS[:, None], 10 + 0.9 * steps, width=2 + steps / 30)
        return unit * (widening + pulse(CELLS[:, None], 42 + 1.1 * steps))

    erratic = frame(1e-3 * pulse(CELLS, 0), np.random.default_rng(0).uniform(0, N, M))
    frames = frame(pulse(CELLS, 10, width=2.4), 0.9 * STEPS), frame(pulse(CELLS, 42), 1.1 * STEPS)
    finds(rough := handmade.model([*frames, erratic], (N, M), error=0.07))
    assert error(unit * rough.reconstruct(), truth(STEPS)) > 0.05
    model = jtr.fit_surrogate(truth(STEPS), STEPS, method="frames")
    new = np.linspace(0.5, 22.5, M)
    assert error(model(new), truth(new)) < 3e-4 and model.error < 3e-4


def test_frames_that_cancel_at_a_crossing_are_started_again(monkeypatch):
    times = np.sort(np.random.default_rng(0).uniform(0, 20, M))
    paths, j = np.outer([2.2, -1.1], times), np.argmin(np.abs(times - 30 / 3.3))
    profiles, spike = (pulse(CELLS, 10), pulse(CELLS, 40)), np.eye(M)[j]

    def decompose(A, *_, shifts=None, **__):
        amplitudes = 1 + np.outer([40, -40], spike) * (shifts is None)
        shifts = paths + np.outer([1.5, -2], spike) if shifts is None else shifts
        frames = map(frame, profiles, shifts, amplitudes * A[:, 0].max())
        return handmade.model(frames, A.shape)

    def truth(t):
        return pulse(CELLS[:, None], 10 + 2.2 * t) + pulse(CELLS[:, None], 40 - 1.1 * t)

    monkeypatch.setattr(_discovery, "decompose", decompose)
    new = np.linspace(7, 11, M)
    assert error(jtr.fit_surrogate(truth(times), times, method="frames")(new), truth(new)) < 1e-6


def test_frames_that_cancel_throughout_are_started_again(monkeypatch):
    profiles, paths = (pulse(CELLS, 10), pulse(CELLS, 40)), np.outer([0.3, 0.2], STEPS)

    def decompose(A, *_, shifts=None, **__):
        wave = np.sin(2 * np.pi * CELLS / N) * (shifts is None)
        modes = A.max() * (profiles + np.outer([1, -1], wave))
        return handmade.model(map(frame, modes, paths), A.shape, error=5e-3)

    def truth(t):
        return pulse(CELLS[:, None], 10 + 0.3 * t) + pulse(CELLS[:, None], 40 + 0.2 * t)

    monkeypatch.setattr(_discovery, "decompose", decompose)
    model = jtr.fit_surrogate(truth(STEPS), STEPS, method="frames")
    assert error(model(STEPS + 20), truth(STEPS + 20)) < 1e-6


@pytest.mark.parametrize(("gap", "ripple"), [(8, 0.2), (11.3, 0)])
def test_ripples_that_cancel_at_every_snapshot_are_removed(finds, gap, ripple):
    def truth(t):
        return pulse(CELLS[:, None], 10 + (gap - 3) * t) + pulse(CELLS[:, None], 40 - 3 * t)

    wave = ripple * np.cos(2 * np.pi * CELLS / gap + 1)
    modes, paths = (
        (pulse(CELLS, 10) + wave, pulse(CELLS, 40) - wave),
        np.outer([gap - 3, -3], STEPS),
    )
    finds(model := handmade.model(map(frame, modes, paths), (N, M), error=1e-12))
    for data in model, truth(STEPS):
        surrogate = jtr.fit_surrogate(data, STEPS, method="frames")
        assert error(surrogate(STEPS + 0.5), truth(STEPS + 0.5)) < 1e-5


def test_complex_fields_on_a_plane(finds):
    y, x = np.arange(12.0), np.arange(16.0)

    def blob(step):
        return np.outer(pulse(y, 3 + 0.3 * step, 12, 2), pulse(x, 5 - 0.7 * step, 16, 2))

    def truth(steps):
        return np.stack(
            [[blob(s) * np.exp(0.1j * s), 1e6 * blob(s) * (1 + s / 9)] for s in steps], -1
        )

    shifts = np.outer(STEPS, [0.3, -0.7])
    part = frame(np.stack([blob(0)] * 2).astype(complex), shifts)
    finds(handmade.model([part], (2, 12, 16, M), field_scales=jnp.ones(2)))
    model = jtr.fit_surrogate(truth(STEPS), STEPS, fields=True, method="frames")
    new = np.array([4.5, 20.2])
    assert max(map(error, model(new), truth(new))) < 1e-3


def test_noise_is_not_kept_and_shows_in_the_estimate():
    clean = np.outer(pulse(CELLS, 30, width=9), 2 + np.sin(STEPS / 5))
    noisy = clean + 0.05 * np.random.default_rng(0).standard_normal((N, M))
    model, noise = jtr.fit_surrogate(noisy, STEPS, method="pod"), error(noisy, clean)
    assert error(model(STEPS), clean) < noise / 3
    assert 0.9 * noise < model.error < 1.2 * noise


def test_all_zero_data():
    model = jtr.fit_surrogate(np.zeros((N, M)), STEPS, method="pod")
    assert not model(STEPS + 9.5).any() and model.error == 0


def test_kdv_between_every_twentieth_snapshot(data_dir):
    file = loadmat(data_dir / "kdv_two_solitons.mat")
    A, t = file["usol"].real, file["t"].ravel()
    assert error(jtr.fit_surrogate(A[:, ::20], t[::20])(t), A) < 2e-3


def test_summary(crossing):
    assert "2 frames of rank 1 + 1" in repr(crossing) and "24, from 3 to 14.5" in repr(crossing)
    assert "<td>held-out error in time</td><td>0.001</td>" in crossing._repr_html_()


@pytest.mark.parametrize("boundary", ["periodic", "open"])
@pytest.mark.parametrize("method", ["frames", "displacement"])
def test_numpy_measures_the_errors_that_compiled_code_does(monkeypatch, caplog, method, boundary):
    times = np.linspace(0, 1, 13)
    A = np.stack([front(times, (30, 1)) * front(times, (40, 1))[::-1], twins(times, (9, 3))])
    options = {"method": method, "boundary": boundary, "fields": True}
    with jax.log_compiles():
        host = jtr.fit_surrogate(A, times, **options)
    assert "render" not in caplog.text
    monkeypatch.setattr("jtr._surrogate._validation._ON_HOST", 0)
    with jax.log_compiles():
        compiled = jtr.fit_surrogate(A, times, **options)
    assert "render" in caplog.text
    assert_allclose(host.time_error, compiled.time_error, rtol=1e-8)
    assert_allclose(host.forecast_error, compiled.forecast_error, rtol=1e-8)
