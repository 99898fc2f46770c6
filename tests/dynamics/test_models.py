"""Both kinds of reduced model on a small equation: accuracy, honesty, files and pictures."""

import json
from pathlib import Path

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import matplotlib.figure
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jtr
from tests.dynamics import pulse
from tests.dynamics.pulse import START, TIMES, error

FILES = Path(__file__).parents[1] / "io" / "version3"


@settings(max_examples=8)
@given(speed=st.floats(0.2, 0.8), cells=st.integers(0, pulse.CELLS))
def test_a_projection_follows_new_speeds_from_new_places(projected, speed, cells):
    u0 = np.roll(START, cells)
    true, solution = pulse.run(speed, u0), projected.solve(u0, TIMES, speed)
    assert solution.ok and solution.states.shape == (projected.dimension, len(TIMES)) == (4, 17)
    assert error(projected(u0, TIMES, speed), true) < 2e-3
    assert_allclose(np.ptp(solution.coordinates), speed * pulse.CELLS, rtol=0.03)
    worst = np.linalg.norm(projected.decode(solution.states) - true, axis=0) / np.linalg.norm(
        true, axis=0
    )
    assert worst.max() / 4 < solution.residual.max() < 4 * worst.max()


def test_the_fit_reports_the_errors_of_its_modes_and_its_dynamics(projected, runs):
    solved = np.stack([projected(START, TIMES, speed) for speed in pulse.SPEEDS])
    nearest = [[projected.decode(projected.encode(u)) for u in run.T] for run in runs]
    assert_allclose(projected.error, error(solved, runs), rtol=1e-3)
    assert_allclose(projected.mode_error, error(np.swapaxes(nearest, 1, 2), runs), rtol=0.02)
    assert_allclose(np.hypot(projected.mode_error, projected.dynamics_error), projected.error)
    assert "samples" in repr(projected) and projected.held_out_error is None


def test_inferred_dynamics_follow_a_new_input_from_a_new_place(inferred):
    wind, u0 = pulse.winds(7), np.roll(START, 29)
    found = error(inferred(u0, TIMES, inputs=wind[None]), pulse.run(wind, u0))
    assert found < 3e-3 and found / 5 < inferred.held_out_error < 5 * found
    assert "symmetric" in repr(inferred)


def test_the_residual_of_inferred_dynamics_grows_far_from_the_data(inferred):
    near, far = (inferred.solve(START, TIMES, inputs=k * pulse.winds(7)) for k in (1, 20))
    assert far.residual[-1] > 3 * near.residual[-1]


def test_outputs_equal_those_of_the_whole_field(projected):
    states = projected.solve(START, TIMES, 0.6).states
    field, weights = projected.decode(states), np.random.default_rng(0).random(pulse.CELLS)
    assert_allclose(
        projected.sensors(states, [0, 17, 63]), field[np.array([0, 17, 63])], atol=1e-12
    )
    assert_allclose(projected.integral(states, weights), weights @ field, rtol=1e-12)


def slopes_agree(function, point):
    """The gradient along a direction, against central differences."""
    both = jax.jit(jax.value_and_grad(function))
    for k, slope in enumerate(both(point)[1]):
        direction = np.random.default_rng(k).standard_normal(np.shape(slope))
        moved = ([*point[:k], point[k] + h * direction, *point[k + 1 :]] for h in (1e-5, -1e-5))
        ahead, behind = (both(own)[0] for own in moved)
        assert_allclose(np.vdot(slope, direction), (ahead - behind) / 2e-5, rtol=1e-3)


FIXED = {"stepsize_controller": diffrax.ConstantStepSize(), "dt0": 1 / 32, "max_steps": 40}


@pytest.mark.slow
def test_gradients_in_the_initial_state_and_the_parameter(projected):
    def height(point):
        return projected(point[0], TIMES, point[1], **FIXED)[50, -1]

    slopes_agree(height, [START, np.array(0.45)])


@pytest.mark.slow
def test_gradients_in_the_inputs(inferred):
    state = inferred.encode(START)

    def height(point):
        return inferred.sensors(inferred.evolve(state, TIMES, inputs=point[0]).states, [30])[0, -1]

    slopes_agree(height, [pulse.winds(7)[None]])


def test_a_state_that_the_modes_cannot_represent_brings_a_warning(projected):
    with pytest.warns(jtr.FitWarning, match="cannot represent"):
        solution = projected.solve(START + np.roll(START, 30) - 1, TIMES, 0.5)
    assert solution.status == 1 and solution.residual[0] > 0.05


def test_a_large_residual_brings_a_warning(inferred):
    doubtful = eqx.tree_at(lambda m: m._calibration.gain, inferred, replace_fn=lambda g: 1e4 * g)
    with pytest.warns(jtr.FitWarning, match="estimated error"):
        doubtful(START, TIMES, inputs=pulse.winds(7))


def with_rates(model, change):
    return eqx.tree_at(lambda m: m._dynamics.polynomial.coefficients, model, replace_fn=change)


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        (lambda c: jnp.zeros_like(c).at[0, :2].set(5.0), 3, "blew up"),
        (lambda c: jnp.zeros_like(c).at[0, 2].set(1e7).at[1, 1].set(-1e7), 4, "stalled"),
        (lambda c: c * np.nan, 5, "NaN"),
    ],
)
def test_a_failure_is_a_status_of_solve_and_an_error_of_a_call(inferred, change, status, words):
    broken, wind = with_rates(inferred, change), pulse.winds(7)
    solution = broken.solve(START, TIMES, inputs=wind)
    assert solution.status == status and words in solution.message
    assert np.isnan(solution.states[:, -1]).all() and solution.residual[-1] == np.inf
    with pytest.raises(RuntimeError, match=words):
        broken(START, TIMES, inputs=wind)


@pytest.mark.slow
def test_jit_and_vmap_keep_the_values_and_the_errors(inferred):
    winds = np.stack([pulse.winds(seed) for seed in (7, 8)])
    many = eqx.filter_jit(jax.vmap(lambda model, w: model(START, TIMES, inputs=w), (None, 0)))
    assert_allclose(many(inferred, winds)[1], inferred(START, TIMES, inputs=winds[1]), atol=1e-7)
    with pytest.raises(RuntimeError, match="NaN"):
        many(with_rates(inferred, lambda c: c * np.nan), winds)


def test_saved_models_give_the_same_snapshots(projected, inferred, tmp_path):
    path, wind = tmp_path / "model.jtr", pulse.winds(7)
    jtr.save(path, inferred)
    assert_array_equal(
        jtr.load(path)(START, TIMES, inputs=wind), inferred(START, TIMES, inputs=wind)
    )
    with pytest.raises(ValueError, match="no model from jtr"):
        jtr.load(path, rhs=pulse.rhs)
    jtr.save(path, projected)
    assert_array_equal(
        jtr.load(path, rhs=pulse.rhs)(START, TIMES, 0.4), projected(START, TIMES, 0.4)
    )
    with np.load(path) as file:
        assert json.loads(file["jtr_header"].item())["version"] == 3
    with pytest.raises(ValueError, match=r"rhs=rhs"):
        jtr.load(path)
    with pytest.raises(ValueError, match="not the right-hand side"):
        jtr.load(path, rhs=lambda *given: 1.001 * pulse.rhs(*given))


def test_files_of_version_3_still_mean_the_same():
    first = jtr.load(FILES / "reduced_projected.jtr", rhs=pulse.rhs)
    second = jtr.load(FILES / "reduced_inferred.jtr")
    with np.load(FILES / "reduced_projected.npz") as file:
        assert_allclose(first(START, TIMES, 0.4), file["values"], atol=1e-4)
        assert_allclose(first.decode(jtr.load(FILES / "reduced_solve.jtr").states), file["values"])
    with np.load(FILES / "reduced_inferred.npz") as file:
        assert_allclose(second(START, TIMES, inputs=file["inputs"]), file["values"], atol=1e-4)


def test_the_plot_shows_the_residual_beside_the_true_error(projected, runs):
    solution, true = projected.solve(START, TIMES, 0.6), pulse.run(0.6)
    axes = jtr.plot.trajectory(projected, solution, true, axes=matplotlib.figure.Figure())
    residual, found = (line.get_ydata() for line in axes[1].lines)
    gaps = projected.decode(solution.states) - true
    assert_allclose(found, np.sqrt((gaps**2).mean(0) / (runs**2).mean()))
    assert_array_equal(residual, solution.residual)
    assert_array_equal(axes[3].lines[0].get_ydata(), solution.coordinates[0])
    with pytest.raises(TypeError, match="what its solve returns"):
        jtr.plot.trajectory(projected, true)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((START[:-1], TIMES, 0.5), r"u0 must have shape \(64,\)"),
        ((START * np.nan, TIMES, 0.5), "u0 contains NaN"),
        ((START, TIMES[::-1], 0.5), "times must ascend"),
        ((START, TIMES), "parameter is missing"),
        ((START, TIMES, [0.5, 0.6]), "parameter must have shape"),
        ((START, TIMES, {"speed": 0.5}), "laid out as in training"),
        ((START, TIMES, 0.5, TIMES), "inputs is given"),
    ],
)
def test_a_bad_call_names_its_cause(projected, arguments, words):
    with pytest.raises(ValueError, match=words):
        projected(*arguments)


def test_a_start_that_is_too_faint_to_place_its_frame_is_flagged(projected):
    with pytest.warns(jtr.FitWarning, match="too faint"):
        assert projected.solve(1 + 1e-3 * (START - 1), TIMES, 0.5).status == 1
