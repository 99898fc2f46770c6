"""`refine`, against exact shifts, the closed form, least squares and PyClaw's data."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jtr
from tests import handmade
from tests.handmade import CELLS, STEPS, M, N, pulse

PROFILE = pulse(CELLS, 20, width=3.5)
ADAM = optax.adam(1e-2)
EVERYTHING = "shifts", "scales", "profiles", "speed"


def pulses(seed=0):
    """Exact copies of a pulse, their shifts, and a model with those rounded to whole cells."""
    shifts = np.random.default_rng(seed).uniform(-40, 40, M)
    model = handmade.model([handmade.frame(PROFILE, shifts.round())], (N, M), jtr.Roll(), error=1)
    return pulse(CELLS[:, None], 20 + shifts, width=3.5), shifts, model


def error(model, A, weights=1.0):
    return np.sqrt(
        (weights * abs(A - model.reconstruct()) ** 2).sum() / (weights * abs(A) ** 2).sum()
    )


def disturbed(model, seed=0):
    rng = np.random.default_rng(seed)

    def disturb(frame):
        factors = [1 + 0.05 * rng.normal(size=x.shape) for x in (frame.modes, frame.amplitudes)]
        shifts = frame.shifts + rng.uniform(-0.3, 0.3, frame.shifts.shape)
        return jtr.Frame(frame.modes * factors[0], frame.amplitudes * factors[1], shifts)

    return replace(model, frames=tuple(map(disturb, model.frames)))


@settings(max_examples=10)
@given(st.integers(0, 2**16))
def test_whole_shifts_become_exact_with_spectral(seed):
    A, shifts, model = pulses(seed)
    better = jtr.refine(model, A, move="shifts")
    assert isinstance(better.operator, jtr.Spectral)
    np.testing.assert_allclose(better.shifts[0], shifts, rtol=0, atol=1e-6)
    np.testing.assert_array_equal(better.frames[0].modes, model.frames[0].modes)
    np.testing.assert_array_equal(better.frames[0].amplitudes, model.frames[0].amplitudes)
    history = np.asarray(better.loss_history)
    assert history.shape == (201,)
    assert history[0] == pytest.approx(error(model, A) ** 2)
    assert (np.diff(history) <= 0).all()


@pytest.mark.parametrize("optimizer", [None, optax.lbfgs(), ADAM], ids=["own", "lbfgs", "adam"])
def test_whole_shifts_reach_the_closed_form_with_upwind(optimizer):
    A, _, model = pulses()
    A = A + 0.02 * np.random.default_rng(1).normal(size=A.shape)
    # The best point on each edge of the orbit's polygon, and of those the best.
    corners = np.stack([np.roll(PROFILE, s) for s in range(N)])
    edges, gaps = np.roll(corners, 1, 1) - corners, A.T[:, None] - corners
    along = np.clip((gaps * edges).sum(-1) / (edges**2).sum(-1), 0, 1)
    edge = ((gaps - along[..., None] * edges) ** 2).sum(-1).argmin(1)
    closed_form = edge + along[np.arange(M), edge]

    better = jtr.refine(model, A, optimizer, move="shifts", operator=jtr.Upwind())
    gap = (better.shifts[0] - closed_form + N / 2) % N - N / 2
    assert np.abs(gap).max() < 1e-3


def test_the_ratio_of_two_speeds_is_recovered_from_a_uniform_speed(data_dir):
    data = np.load(data_dir / "advection_two_speeds.npz")
    A, fast = data["u"], data["speed"] == data["speed"].max()
    start = jtr.reversed_pod(A, 1)
    better = jtr.refine(start, A, move=EVERYTHING, operator=jtr.VariableSpeed(np.ones(len(A))))
    speed, true = np.asarray(better.operator.speed), data["speed"]
    ratio = speed[fast].mean() / speed[~fast].mean()
    assert ratio == pytest.approx(true.max() / true.min(), rel=0.02)
    assert np.log(speed).mean() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e9])
def test_crossing_frames_are_repaired_in_any_units_and_perfect_fits_stay(unit):
    exact, _ = handmade.crossing()
    frames = tuple(replace(frame, amplitudes=unit * frame.amplitudes) for frame in exact.frames)
    exact = replace(exact, frames=frames)
    A = exact.reconstruct()
    better = jtr.refine(disturbed(exact), A)
    assert error(better, A) < 1e-6
    assert better.error == pytest.approx(error(better, A), abs=1e-14)
    assert error(jtr.refine(exact, A), A) < 1e-14
    assert np.abs(jtr.refine(exact, 0 * A).reconstruct()).max() < 1e-6 * unit


def test_complex_fields_count_equally_in_single_precision():
    exact, data = handmade.fields()
    start = disturbed(exact)
    start = jax.tree.map(lambda x: x.astype("c8" if jnp.iscomplexobj(x) else "f4"), start)
    better = jtr.refine(start, data.values)
    assert {leaf.dtype.name for leaf in jax.tree.leaves(better)} == {"complex64", "float32"}
    for found, true in zip(np.asarray(better.reconstruct()), data.values, strict=True):
        assert np.linalg.norm(found - true) < 1e-5 * np.linalg.norm(true)


def test_vector_shifts_on_a_plane():
    exact, data = handmade.plane()
    offsets = np.random.default_rng(0).integers(-1, 2, (M, 2))
    moving, still = exact.frames
    start = replace(exact, frames=(replace(moving, shifts=moving.shifts + offsets), still))
    better = jtr.refine(start, data.values, move="shifts")
    np.testing.assert_allclose(better.shifts, exact.shifts, atol=1e-6)


def test_amplitudes_at_open_boundaries_solve_the_weighted_least_squares_problem():
    model, data = handmade.front()
    rng = np.random.default_rng(0)
    A = data.values + rng.normal(size=(N, M))
    weights, present = rng.uniform(0.1, 2, (N, 1)), rng.random((N, M)) > 0.3
    better = jtr.refine(
        model, np.where(present, A, np.nan), move="amplitudes", weights=weights, mask=present
    )
    w, shapes = weights * present, data.values
    expected = (w * shapes * A).sum(0) / (w * shapes**2).sum(0)
    np.testing.assert_allclose(better.frames[0].amplitudes[0], expected, atol=1e-6)
    assert better.error == pytest.approx(error(better, A, w))


def test_a_greedy_result_improves_and_keeps_its_books():
    start, _ = handmade.greedy()
    kept = np.asarray(start.cutoffs) & (np.random.default_rng(0).random((N, M, 2)) > 0.02)
    start = replace(start, packed_cutoffs=jnp.packbits(kept, axis=0), scales=0.9 * start.scales)
    A = handmade.crossing()[1].values
    better = jtr.refine(start, A)
    assert isinstance(better, jtr.TransportReversal)
    partial = [np.linalg.norm(A - better.reconstruct(k)) / np.linalg.norm(A) for k in range(3)]
    np.testing.assert_allclose(better.residuals, partial, atol=1e-12)
    assert better.error < 0.1 * error(start, A)
    history = np.asarray(better.loss_history)
    assert history[[0, -1]] == pytest.approx([error(start, A) ** 2, partial[-1] ** 2])
    assert (np.diff(history) <= 1e-15).all()


def test_a_diverging_optimiser_returns_the_start():
    A, _, model = pulses()
    model = replace(model, operator=jtr.Upwind())
    better = jtr.refine(model, A, optax.sgd(1e30), 20, move="scales")
    assert not np.isfinite(better.loss_history[-1])
    np.testing.assert_array_equal(better.reconstruct(), model.reconstruct())


def test_smoothness_is_the_stated_penalty_and_carries_a_path_through_empty_snapshots():
    A = pulse(CELLS[:, None], 20 + 0.8 * STEPS, width=3.5)
    seen = (STEPS < 8) | (STEPS > 12)
    path = np.where(seen, (0.8 * STEPS).round(), 0)
    model = handmade.model([handmade.frame(PROFILE, path, 1.0 * seen)], (N, M))

    def own(model, A):
        return model.error**2 + 0.1 * jnp.mean(jnp.diff(model.shifts, 2) ** 2)

    results = [
        jtr.refine(model, A * seen, move="shifts", **how)
        for how in ({"smoothness": 0.1}, {"loss": own})
    ]
    start = error(model, A * seen) ** 2 + 0.1 * np.mean(np.diff(path, 2) ** 2)
    for result in results:
        assert result.loss_history[0] == pytest.approx(start)
        np.testing.assert_allclose(result.shifts[0], 0.8 * STEPS, atol=1e-5)


def test_jit_vmap_and_grad():
    A, shifts, model = pulses()
    model = replace(model, operator=jtr.Lagrange(3))
    direction = np.random.default_rng(0).normal(size=A.shape)

    def mean_shift(A):
        return jtr.refine(model, A, optax.sgd(0.5), 8, move="shifts").shifts.mean()

    batch = np.stack([A + h * direction for h in (-1e-5, 0, 1e-5)])
    values, slopes = jax.device_get(jax.jit(jax.vmap(jax.value_and_grad(mean_shift)))(batch))
    assert values[1] == pytest.approx(shifts.mean(), abs=1e-3)
    assert (slopes[1] * direction).sum() == pytest.approx((values[2] - values[0]) / 2e-5, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"model": np.ones(3)}, TypeError, "Decomposition or a TransportReversal"),
        ({"A": np.ones((N, M + 1))}, ValueError, "A must have shape"),
        ({"A": np.full((N, M), np.inf)}, ValueError, "NaN or infinite"),
        ({"A": np.full((N, M), 1j)}, ValueError, "the model is real"),
        ({"optimizer": "adam"}, TypeError, "Optax optimiser"),
        ({"steps": -1}, ValueError, "steps must be"),
        ({"move": []}, ValueError, "move is empty"),
        ({"move": "paths"}, ValueError, "move must be one of"),
        ({"move": "speed"}, ValueError, "VariableSpeed"),
        ({"move": "cutoffs"}, ValueError, "the model has none"),
        ({"move": "shifts", "operator": jtr.Roll()}, ValueError, "Roll has no derivative"),
        ({"operator": jtr.VariableSpeed(np.ones(5))}, ValueError, "wrong length"),
        ({"smoothness": -1}, ValueError, "smoothness must be"),
        ({"smoothness": {"speed": 1}}, ValueError, "VariableSpeed"),
        ({"loss": 3}, TypeError, "loss must be a function"),
        ({"loss": lambda model, A: A}, ValueError, "one real number"),
        ({"loss": lambda model, A: jnp.nan, "move": "scales"}, ValueError, "not finite"),
    ],
)
def test_bad_input_is_named(options, kind, message):
    A, _, model = pulses()
    with pytest.raises(kind, match=message):
        jtr.refine(**({"model": model, "A": A} | options))
