"""`Decomposition.encode`, on snapshots that are written down from formulas."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jtr
from tests import handmade
from tests.handmade import CELLS, STEPS, M, N, pulse


def profiles(shifts):
    """Three modes after the given shifts of their two frames: a pulse, its slope, a wider pulse."""
    x, (first, second) = CELLS[:, None], shifts
    offset = (x - 20 - first + N / 2) % N - N / 2
    narrow = pulse(x, 20 + first, width=3.5)
    return np.stack([narrow, narrow * offset / 3.5, pulse(x, 45 + second, width=5.0)])


def snapshots(shifts, amplitudes):
    return np.einsum("rnm,rm->nm", profiles(shifts), amplitudes)


@pytest.fixture(scope="module")
def model():
    """Two frames that cross twice, and whose paths go more than once round the domain."""
    modes = jnp.asarray(profiles(np.zeros((2, 1)))[..., 0].T)
    amplitudes = jnp.asarray([1 + 0 * STEPS, 0.4 * np.sin(STEPS / 3), 0.7 * np.cos(STEPS / 5)])
    frames = (
        jtr.Frame(modes[:, :2], amplitudes[:2], jnp.asarray(3.3 * STEPS)),
        jtr.Frame(modes[:, 2:], amplitudes[2:], jnp.asarray(-64 - 1.1 * STEPS)),
    )
    return handmade.model(frames, (N, M), error=1e-12)


def random_case(seed):
    rng = np.random.default_rng(seed)
    signs = rng.choice([-1, 1], (3, M))
    amplitudes = signs * rng.uniform(0.5, 1, (3, M)) * [[1], [0.4], [0.7]]
    return rng.uniform(-N / 2, N / 2, (2, M)), amplitudes


def amplitudes_of(model):
    return np.concatenate([frame.amplitudes for frame in model.frames])


def apart(found, expected, period=N):
    return np.abs((np.asarray(found) - expected + period / 2) % period - period / 2).max()


def test_the_training_data_give_the_model_back(model):
    encoded = model.encode(snapshots(np.asarray(model.shifts), amplitudes_of(model)))
    # Where the slope's amplitude is 0 it can stand in for a shift of up to √ε.
    np.testing.assert_allclose(encoded.shifts, model.shifts, atol=1e-6)
    np.testing.assert_allclose(amplitudes_of(encoded), amplitudes_of(model), atol=1e-6)
    assert encoded.error < 1e-13
    for new, old in zip(encoded.frames, model.frames, strict=True):
        np.testing.assert_array_equal(new.modes, old.modes)


@settings(max_examples=8)
@given(st.integers(0, 2**16), st.sampled_from([1e-9, 1.0, 1e9]))
def test_unordered_snapshots_are_placed_anywhere_and_in_any_units(model, seed, unit):
    shifts, amplitudes = random_case(seed)
    encoded = model.encode(unit * snapshots(shifts, amplitudes))
    assert encoded.error < 1e-9
    assert apart(encoded.shifts, shifts) < 1e-6
    np.testing.assert_allclose(amplitudes_of(encoded) / unit, amplitudes, atol=1e-6)


def test_a_path_that_continues_comes_back_unwrapped(model):
    later = np.array([[3.3], [-1.1]]) * (STEPS + 5) - [[0], [64]]
    encoded = model.encode(snapshots(later, np.tile([[1.0], [0.2], [0.6]], M)))
    np.testing.assert_allclose(np.diff(encoded.shifts), np.diff(later), atol=1e-7)


def test_noisy_snapshots_fit_at_least_as_well_as_on_a_grid_of_all_shifts(model):
    A = snapshots(*random_case(1)) + 0.1 * np.random.default_rng(2).normal(size=(N, M))
    grid = np.stack(np.meshgrid(*[np.arange(0, N, 0.5)] * 2)).reshape(2, -1)
    bases = np.linalg.qr(profiles(grid).T)[0]
    least = (A**2).sum(0) - ((bases.swapaxes(1, 2) @ A) ** 2).sum(1).max(0)
    encoded = model.encode(A)
    misfits = ((A - encoded.reconstruct()) ** 2).sum(0)
    assert (misfits <= 1.002 * least).all()
    assert encoded.error == pytest.approx(np.sqrt(misfits.sum()) / np.linalg.norm(A))


def test_zero_and_constant_snapshots_give_finite_fits(model):
    A = snapshots(*random_case(3))
    A[:, 0], A[:, 1] = 0, 1
    encoded = model.encode(A)
    assert np.isfinite(encoded.shifts).all()
    assert (amplitudes_of(encoded)[:, 0] == 0).all()
    np.testing.assert_allclose(encoded.reconstruct()[:, 2:], A[:, 2:], atol=1e-9)
    assert model.encode(np.zeros((N, M))).error == 0


def test_fronts_at_open_boundaries_are_found_through_missing_entries():
    model, _ = handmade.front()
    rng = np.random.default_rng(6)
    shifts, present = rng.uniform(-6, 50, M), rng.random((N, M)) > 0.3
    present[:, 0] = False
    A = 1.5 * (2 - np.tanh((CELLS[:, None] - 10 - shifts) / 2))
    encoded = model.encode(np.where(present, A, np.nan), mask=present, weights=1 + CELLS[:, None])
    # The model's cubic interpolation limits the accuracy.
    np.testing.assert_allclose(encoded.shifts[0, 1:], shifts[1:], atol=2e-2)
    np.testing.assert_allclose(encoded.reconstruct(), A * present.any(0), atol=1e-2)


def test_one_snapshot_of_complex_fields_in_single_precision():
    model, _ = handmade.fields()
    model = jax.tree.map(lambda x: x.astype("c8" if jnp.iscomplexobj(x) else "f4"), model)
    wave = 2j * pulse(CELLS, 30 - 11.3) * np.exp(2j * np.pi * (CELLS + 11.3) * 4 / N)
    encoded = model.encode(np.array([[1], [1e6]]) * wave)
    assert encoded.shape == (2, N, 1)
    assert jax.tree.map(jnp.result_type, encoded.frames) == jax.tree.map(
        jnp.result_type, model.frames
    )
    assert apart(encoded.shifts, -11.3) < 1e-3
    np.testing.assert_allclose(amplitudes_of(encoded), 2j, atol=1e-3)


def test_whole_vector_shifts_on_a_plane():
    model, _ = handmade.plane()
    shifts = np.random.default_rng(7).integers(-9, 9, (2, 6, 2))
    modes = [np.asarray(frame.modes[..., 0]) for frame in model.frames]
    parts = [[np.roll(m, s, (0, 1)) for s in own] for m, own in zip(modes, shifts, strict=True)]
    encoded = model.encode(np.moveaxis(np.sum(parts, 0), 0, -1))
    assert apart(encoded.shifts, shifts, np.array([20, 32])) == 0
    assert encoded.error < 1e-12


def test_variable_speed_under_jit_vmap_and_grad():
    operator = jtr.VariableSpeed(np.where(CELLS < 32, 1.0, 0.5))
    profile = pulse(CELLS, 15)
    model = handmade.model([handmade.frame(profile, 0.2 * STEPS)], (N, M), operator, error=0)
    shifts = np.array([7.3, 21.85, -20.4])
    A = np.asarray(jtr.transport(profile, shifts, operator))
    noise, direction = 0.01 * np.random.default_rng(8).normal(size=(2, *A.shape))

    def fitted(a):
        frame = model.encode(a).frames[0]
        return (jnp.append(frame.shifts, frame.amplitudes),) * 2

    def along(a, change):
        slopes, values = jax.jacrev(fitted, has_aux=True)(a)
        return values, slopes @ change

    with_slope = jax.jit(jax.vmap(along, 1))
    exact = with_slope(A, direction)[0]
    assert apart(exact[:, 0], shifts) < 1e-8
    below, here, above = (
        with_slope(A + noise + h * direction, direction) for h in (-1e-2, 0, 1e-2)
    )
    np.testing.assert_allclose(here[1], (above[0] - below[0]) / 2e-2, atol=1e-4)
    assert np.abs(here[1]).min() > 5e-4


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.ones((N + 1, M)), r"must have shape \(64,\) for one snapshot"),
        (np.ones((N, 0)), "empty"),
        (np.full((N, M), np.nan), "NaN.*mask="),
        (np.full((N, M), 1j), "complex, but the model is real"),
    ],
)
def test_bad_snapshots_are_named(model, values, message):
    with pytest.raises(ValueError, match=message):
        model.encode(values)


def test_a_batch_of_models_is_refused(model):
    with pytest.raises(ValueError, match=r"jax\.vmap"):
        replace(model, error=jnp.zeros(2)).encode(np.ones(N))
