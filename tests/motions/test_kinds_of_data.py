"""Motions on data as they are measured, and the choice among motions."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jtr
from experiments.motions.family import random_bodies
from tests.motions import bodies
from tests.motions.bodies import CELLS, STEPS, bump, lopsided

pytestmark = [pytest.mark.optimised, pytest.mark.slow]


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("noise", [0, 0.03])
def test_rigid_data_stay_rigid(noise):
    A = lopsided((CELLS - 35 - 0.9 * STEPS) / 3)
    A = A + noise * np.random.default_rng(0).normal(size=A.shape)
    model = jtr.decompose(A, 1, motion="auto")
    assert model.motions == (jtr.Translation(),)
    assert model.error == jtr.decompose(A, 1).error


@pytest.mark.longest
def test_each_frame_gets_the_simplest_motion_and_the_rank_is_found():
    A = bodies.spreading() + 0.7 * bump(CELLS - 20 + 0.5 * STEPS, 2.5)
    model = jtr.decompose(A, motion="auto")
    assert [frame.names for frame in model.frames] == [("shift", "stretch"), ("shift",)]
    assert model.ranks == (1, 1) and model.error < 1e-4


def test_noise_neither_holds_a_turning_body_still_nor_turns_a_round_one():
    noise = np.random.default_rng(0).normal(size=(40, 36, len(STEPS)))
    model = jtr.decompose(bodies.turning() + 0.05 * noise, 1, motion="auto")
    assert list(model.rates[0]) == ["angle"]
    assert_allclose(model.rates[0]["angle"], 0.4, rtol=0.01)
    distance = np.hypot(bodies.X - 12 - 0.7 * STEPS, bodies.Y - 18)
    A = bump(distance, 2.5 * np.exp(0.025 * STEPS)) + 0.03 * noise
    (rates,) = jtr.decompose(A, 1, motion="auto").rates
    assert "angle" not in rates
    assert_allclose(rates["stretch"], 0.025, rtol=0.05)


def test_a_pulse_that_spreads_while_it_enters_and_leaves():
    A = lopsided((CELLS + 10 - 5 * STEPS) / (2.5 * np.exp(0.04 * STEPS)))
    model = jtr.decompose(A, 1, motion="auto")
    assert model.boundary == "open" and model.error < 1e-5


def test_the_fixed_point_of_a_similarity_is_found():
    A = lopsided((CELLS - 41.3) / (2.5 * np.exp(0.04 * STEPS)) - 1)
    (frame,) = jtr.decompose(A, 1, motion="auto").frames
    assert frame.names == ("stretch",)
    assert_allclose(frame.motion.centre, [41.3], atol=1e-3)


def test_gaps_spikes_noise_uneven_times_and_a_level():
    random = np.random.default_rng(1)
    times = np.sort(random.uniform(0, 19, len(STEPS)))
    clean = 273 + bodies.spreading(times)
    A = clean + 0.005 * random.normal(size=clean.shape) + 3 * (random.random(clean.shape) < 0.01)
    mask = random.random(A.shape) > 0.15
    mask[:, 7] = False
    model = jtr.decompose(
        np.where(mask, A, np.nan), 1, motion="auto", mask=mask, times=times, robust=True
    )
    assert error(model.reconstruct() - 273, clean - 273) < 0.015
    assert_allclose(model.rates[0]["stretch"] / np.diff(times).mean(), 0.04, rtol=0.02)


def test_complex_fields_in_single_precision():
    A = np.stack([bodies.spreading(), 1e4j * bodies.spreading() ** 2]) * np.exp(0.3j * STEPS)
    with jax.enable_x64(False):
        model = jtr.decompose(A.astype(np.complex64), 1, motion=jtr.Affine(), fields=True)
        found = np.asarray(model.reconstruct())
    assert found.dtype == np.complex64
    assert max(map(error, found, A)) < 1e-3


@pytest.mark.longest
def test_the_components_of_a_vector_turn_with_the_frame():
    angles = 0.3 * STEPS[:10]
    A = bodies.turning(angles) * np.stack([np.cos(angles), np.sin(angles)])[:, None, None]
    motion = jtr.Affine(shift=False, stretch=False, shear=False, vectors=(0, 1))
    model = jtr.decompose(A, 1, motion=motion, fields=True)
    assert error(model.reconstruct(), A) < 1e-3
    assert error(jtr.fit_surrogate(model, STEPS[:10])(STEPS[:10]), A) < 1e-3


def test_a_body_that_stretches_along_its_own_axes_while_it_turns_needs_no_shear():
    angles, x, y = 0.5 + 0.15 * STEPS[:10], bodies.X - 20, bodies.Y - 17.5
    along, across = np.cos(angles) * x + np.sin(angles) * y, np.cos(angles) * y - np.sin(angles) * x
    A = bodies.body(along / np.exp(0.03 * STEPS[:10]), across)
    model = jtr.decompose(A, 1, motion=jtr.Affine(shear=False))
    assert model.error < 1e-3
    rates = model.rates[0]
    assert_allclose(rates["angle"], 0.15, rtol=1e-2)
    assert_allclose(sorted([rates["stretch 0"], rates["stretch 1"]]), [0, 0.03], atol=1e-3)


@pytest.mark.longest
def test_a_weak_body_is_found_beside_one_with_two_strong_lobes():
    model = jtr.decompose(random_bodies(111)[0], 2, motion="auto")
    assert model.error < 1e-3


@pytest.mark.parametrize("name", ["rotation", "flow", "radial"])
@pytest.mark.longest
def test_a_large_grid_is_searched_on_a_coarser_one(name, monkeypatch):
    monkeypatch.setattr("jtr._discovery._moving._coarse._CELLS", 64)
    monkeypatch.setattr("jtr._discovery._moving._coarse._FEWEST", 18 if name != "flow" else 48)
    A = {"rotation": bodies.turning, "flow": bodies.flowing, "radial": bodies.ring}[name]()
    model = jtr.decompose(A, 1, motion="auto")
    assert model.frames[0].motion._description == name and model.error < 1e-3


@pytest.mark.longest
def test_a_body_that_turns_in_space():
    x, y, z = np.indices((22, 22, 20), float)[..., None] - np.reshape(
        [10.5, 10.5, 9.5], (3, 1, 1, 1, 1)
    )
    c, s = np.cos(0.25 * STEPS[:6]), np.sin(0.25 * STEPS[:6])
    points = c * x + s * z, y, c * z - s * x
    centres = (3, 0, 0), (-2, 3, 1), (0, -2, -3)
    A = sum(
        bump(np.sqrt(sum((p - q) ** 2 for p, q in zip(points, own, strict=True))), 1.6)
        for own in centres
    )
    model = jtr.decompose(A, 1, motion=jtr.Affine(stretch=False, shear=False))
    assert model.error < 5e-3
    assert_allclose([model.rates[0][f"angle {a}"] for a in range(3)], [0, -0.25, 0], atol=2e-3)


def test_a_family_that_spreads_at_different_rates():
    def run(rate):
        return lopsided((CELLS - 35 - 20 * rate * STEPS) / (2.5 * np.exp(rate * STEPS)))

    rates = np.array([0.02, 0.03, 0.04, 0.05])
    runs = np.stack(list(map(run, rates)))
    surrogate = jtr.fit_surrogate(runs, STEPS, rates, method="frames", motion=jtr.Affine())
    assert error(surrogate(STEPS, 0.035), run(0.035)) < 1e-3
