"""`decompose` with nothing but the snapshots and a rank or a tolerance."""

import re

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jtr
from experiments._waves import random_waves
from experiments.frames.paths import path_error
from tests.frames.waves import (
    COUNT,
    PATHS,
    SIZE,
    STEPS,
    crossing,
    error,
    frames,
    pod_error,
    pulse,
    three_solitons,
)

pytestmark = pytest.mark.optimised


@pytest.fixture(scope="module")
def model():
    return jtr.decompose(crossing(), 3)


def test_frames_ranks_and_paths_are_the_true_ones(model):
    assert (model.ranks, model.boundary) == ((2, 1), "periodic")
    assert error(model, crossing()) < 1e-9 and model.error < 1e-9
    assert_allclose(model.shifts, PATHS, atol=1e-6)
    assert model.stored_values == 3 * (SIZE + COUNT) + 2 * COUNT


def test_each_frame_reports_its_contribution_speed_and_share(model):
    for index, frame in enumerate(frames()):
        assert_allclose(model.contribution(index), frame, atol=1e-6)
    energies = np.array([(frame**2).sum() for frame in frames()])
    assert_allclose(model.energy_shares, energies / energies.sum(), atol=1e-6)
    slope = np.polyfit(STEPS, PATHS[1], 1, w=np.linalg.norm(frames()[1], axis=0))[0]
    assert_allclose(model.speeds, [1.3, slope], atol=1e-6)


def test_a_second_call_gives_the_same_bits_and_other_data_compile_nothing(model, caplog):
    # The search for free paths is compiled when data first need it.
    jtr.decompose(pulse(40 + 9 * np.sin(STEPS / 3)), 3)
    with jax.log_compiles():
        again = jtr.decompose(crossing(), 3)
        jtr.decompose(crossing()[::-1, ::-1] + 0.01 * pulse(40 + 0 * STEPS), 3)
        jtr.decompose(pulse(40 + STEPS), 3)
    assert [r.getMessage() for r in caplog.records if "Compiling" in r.getMessage()] == []
    jax.tree.map(assert_array_equal, again, model)
    with jax.log_compiles():
        jax.jit(lambda x: x + 1)(0.0)
    assert "Compiling" in caplog.text, "the check above would have seen a compilation"


@pytest.mark.parametrize("unit", [1e-9, 1e9, 1e-200])
def test_units_scale_the_model_and_nothing_else(model, unit):
    scaled = jtr.decompose(unit * crossing(), 3)
    assert_allclose(scaled.shifts, model.shifts, atol=1e-6)
    assert_allclose(np.asarray(scaled.reconstruct()) / unit, model.reconstruct(), atol=1e-8)


def test_equal_pulses_pass_through_each_other():
    A = pulse(30 + 1.1 * STEPS) + pulse(70 - 1.1 * STEPS)
    model = jtr.decompose(A, (1, 1), tol=1e-6)
    assert path_error(model, np.outer([1.1, -1.1], STEPS)) < 1e-3


def test_waves_of_nearly_one_speed_get_a_frame_each():
    A = pulse(20 + STEPS) + 0.7 * pulse(55 + 1.06 * STEPS, 4.0)
    assert_allclose(jtr.decompose(A, 2).speeds, [1, 1.06], atol=1e-5)


def test_spare_modes_do_not_imitate_a_curved_path():
    path = 9 * np.sin(STEPS / 3)
    assert_allclose(jtr.decompose(pulse(40 + path), 3).shifts, [path], atol=1e-5)


def test_frames_do_not_stay_on_long_waves_that_cancel():
    A, paths = three_solitons(11, 2.0)
    assert_allclose(jtr.decompose(A, 3).shifts, paths, atol=1e-5)


def test_paths_jump_where_the_snapshots_are_in_no_order():
    centres = np.random.default_rng(1).uniform(0, SIZE, COUNT)
    A = pulse(centres) * np.random.default_rng(2).uniform(0.5, 2, COUNT)
    with pytest.warns(jtr.FitWarning, match="jumps about"):
        model = jtr.decompose(A, 1)
    assert error(model, A) < 1e-8 and model.verdicts == ("erratic",)
    gaps = model.shifts[0] - (centres - centres[0])
    assert_allclose((gaps + SIZE / 2) % SIZE - SIZE / 2, 0, atol=1e-5)


@pytest.mark.slow
def test_random_cases_are_solved():
    cases = [random_waves(seed, (161, 75)) for seed in range(60)]
    cases = [waves for waves in cases if sum(waves.ranks) == 4][:5]
    assert len(cases) == 5
    for waves in cases:
        assert error(jtr.decompose(waves.values, 4), waves.values) < 1e-3


@pytest.mark.filterwarnings("ignore::jtr.FitWarning")  # These data hold no waves.
@settings(max_examples=6)
@given(seed=st.integers(0, 2**32), smoothing=st.integers(0, 2), rank=st.integers(1, COUNT))
def test_it_is_never_worse_than_pod_and_reports_its_true_error(seed, smoothing, rank):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(SIZE, rank)) @ rng.normal(size=(rank, COUNT))
    for _ in range(smoothing):
        A = A + np.roll(A, 1, 0)
    model = jtr.decompose(A, 3, boundary="periodic")
    assert error(model, A) <= pod_error(A, 3) + 1e-9
    assert_allclose(model.error, error(model, A), atol=1e-9)


def test_pure_noise_claims_no_more_than_it_explains():
    A = np.random.default_rng(0).normal(size=(SIZE, COUNT))
    with pytest.warns(jtr.FitWarning, match="pure noise"):
        model = jtr.decompose(A, 3)
    assert_allclose(model.energy_shares.sum(), 1 - error(model, A) ** 2, atol=1e-9)
    assert 0.95 * pod_error(A, 3) < error(model, A) <= pod_error(A, 3) + 1e-9


@pytest.mark.parametrize("A", [0 * crossing(), 0 * crossing() + 7, crossing() * (STEPS % 9 > 0)])
def test_zero_and_constant_data_and_zero_columns_are_fitted_exactly(A):
    model = jtr.decompose(A, 3)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(model))
    assert_allclose(model.reconstruct(), A, atol=1e-7)


def test_one_column_of_integers_on_an_odd_grid():
    A = np.array([[3], [1], [4], [1], [5]])
    assert_allclose(jtr.decompose(A, 1).reconstruct(), A, atol=1e-12)


def test_tol_gives_the_smallest_rank_that_reaches_it():
    assert jtr.decompose(crossing(), tol=1e-4).ranks == (2, 1)
    # Two modes for three pulses: a frame leaves its own for the third, and says so.
    with pytest.warns(jtr.FitWarning, match="jumps about"):
        loose = jtr.decompose(crossing(), tol=0.45)
    assert loose.rank == 2 and error(loose, crossing()) <= 0.45


def test_an_unreachable_tol_warns_and_returns_the_best_model():
    A = crossing() + 0.01 * np.random.default_rng(0).normal(size=(SIZE, COUNT))
    with pytest.warns(UserWarning, match="tol=1e-06 was not reached.*rank 3") as caught:
        model = jtr.decompose(A, 3, tol=1e-6)
    assert caught[0].filename == __file__
    assert error(model, A) < np.linalg.norm(A - crossing()) / np.linalg.norm(A)


def test_a_rank_for_each_frame_sets_their_order():
    model = jtr.decompose(crossing(), (1, 2))
    assert_allclose(model.shifts, PATHS[::-1], atol=1e-6)


def test_known_paths_share_out_a_total_rank():
    model = jtr.decompose(crossing(), 3, shifts=PATHS[::-1] + 5)
    assert model.ranks == (1, 2) and error(model, crossing()) < 1e-9
    assert_array_equal(model.shifts, PATHS[::-1] + 5)


def test_fronts_that_stay_inside_get_open_ends_and_their_true_paths():
    cells, paths = np.arange(SIZE)[:, None], np.outer([0.5, -0.3], STEPS)
    A = np.tanh((cells - 48 - paths[0]) / 3) + 0.5 * np.tanh((cells - 40 - paths[1]) / 2.5)
    model = jtr.decompose(A, 2)
    assert model.boundary == "open" and error(model, A) < 1e-4
    assert path_error(model, paths) < 0.01


def test_snapshots_that_the_sketch_leaves_out_get_their_own_amplitudes():
    steps = np.arange(150)
    path = 0.2 * steps + 3 * np.sin(steps / 20)
    A = pulse(30 + path) * (1 + 0.2 * np.random.default_rng(0).normal(size=150))
    model = jtr.decompose(A, 1)
    assert error(model, A) < 1e-9
    assert_allclose(model.shifts, [path], atol=1e-6)


def test_progress_shows_the_stage_the_error_and_the_share_done(capsys):
    jtr.decompose(crossing(), 2, progress=False, shifts=PATHS)
    assert capsys.readouterr().err == ""
    model = jtr.decompose(crossing() + 0.01 * pulse(40 + 0 * STEPS), 3, progress=True)
    lines = re.findall(r"([a-z ]+): +(\d+)%.*?error (\S+)", capsys.readouterr().err)
    stages, shares, errors = zip(*lines, strict=True)
    assert (stages[0], stages[-1]) == ("searching with periodic ends", "finishing")
    assert int(shares[0]) < 50 < int(shares[-1]) < 100
    assert float(errors[0]) > 10 * model.error
    assert_allclose(float(errors[-1]), model.error, rtol=0.2)
