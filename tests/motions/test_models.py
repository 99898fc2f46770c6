"""Each motion from `decompose` through everything that takes a model."""

import dataclasses

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import jtr
from tests.motions import bodies
from tests.motions.bodies import STEPS

pytestmark = pytest.mark.optimised

# The data as a function of the snapshot's number, and the error to reach.
CASES = {
    "spreading": (bodies.spreading, 1e-5),
    "echoes": (bodies.echoes, 1e-8),
    "turning": (lambda steps: bodies.turning(0.4 * steps), 1e-3),
    "flowing": (bodies.flowing, 1e-4),
    "ring": (lambda steps: bodies.ring(0.7 * steps), 1e-4),
    "bending": (lambda steps: bodies.bending(0.6 * (steps - 8)), 1e-5),
}
each = pytest.mark.parametrize(
    "name", ["spreading", *(pytest.param(name, marks=pytest.mark.slow) for name in [*CASES][1:])]
)


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


@each
def test_a_model_goes_through_encode_surrogates_files_and_plots(name, fitted, tmp_path):
    (truth, most), model = CASES[name], fitted(name)
    A = truth(STEPS)
    assert error(model.reconstruct(), A) < most
    assert_allclose(model.error, error(model.reconstruct(), A), rtol=0.05, atol=1e-12)
    assert model.verdicts == ("sound",)

    later = truth(STEPS + 2.5)
    assert error(model.encode(later).reconstruct(), later) < 3 * most
    surrogate = jtr.fit_surrogate(model, STEPS)
    assert error(jax.jit(surrogate)(STEPS + 2.5), later) < max(3 * most, 1e-3)

    own = {"motion": bodies.Bend} if name == "bending" else {}
    for original in model, surrogate:
        jtr.save(tmp_path / "model.jtr", original)
        loaded = jtr.load(tmp_path / "model.jtr", **own)
        assert jax.tree.structure(loaded) == jax.tree.structure(original)
        jax.tree.map(assert_array_equal, loaded, original)

    titles = [ax.get_title() for ax in jtr.plot.summary(model, A, figure=Figure()).axes]
    wanted = {"flowing": "velocity of frame 0", "echoes": "paths"}
    assert wanted.get(name, "coordinates of frame 0") in titles


def test_a_stretch_is_found_with_its_rate(fitted):
    model = fitted("spreading")
    (frame,) = model.frames
    assert frame.names == ("shift", "stretch")
    assert_allclose(np.diff(frame.coordinates[:, 1]), 0.04, atol=1e-5)
    assert_allclose(model.rates[0]["stretch"], 0.04, rtol=1e-4)
    assert_array_equal(frame.shifts, frame.coordinates[:, 0])
    assert model.stored_values == frame.modes.size + 3 * len(STEPS) + 2
    assert "stretch +0.04" in repr(model)


def test_refine_recovers_disturbed_coordinates(fitted):
    model, A = fitted("spreading"), bodies.spreading()
    (frame,) = model.frames
    noise = np.random.default_rng(0).normal(size=(len(STEPS), 2)) * [0.3, 0.05]
    frames = (frame._with_states(frame.amplitudes, frame.coordinates + noise),)
    disturbed = dataclasses.replace(model, frames=frames)
    assert error(disturbed.reconstruct(), A) > 0.02
    assert error(jtr.refine(disturbed, A).reconstruct(), A) < 1e-4


@pytest.mark.slow
def test_a_rotation_has_its_centre_and_unwrapped_angles(fitted):
    (frame,) = fitted("turning").frames
    assert frame.names == ("angle",)
    assert_allclose(frame.motion.centre, (20.3, 17.4), atol=0.01)
    assert_allclose(np.diff(frame.coordinates[:, 0]), 0.4, atol=1e-3)
    assert not frame.shifts.any()


@pytest.mark.slow
def test_a_flow_gives_its_velocity_and_counts_it(fitted):
    model = fitted("flowing")
    motion = model.frames[0].motion
    assert_allclose(motion.velocity[15:85], bodies.speed(np.arange(15, 85)), rtol=1e-3)
    assert model.stored_values == 96 + 2 * len(STEPS) + motion._learnt.size
    with pytest.raises(Exception, match="too far from those that it was fitted to"):
        jtr.fit_surrogate(model, STEPS)(1e5).block_until_ready()


@pytest.mark.slow
def test_a_ring_has_its_speed(fitted):
    model = fitted("ring")
    assert isinstance(model.frames[0].motion, jtr.Radial)
    assert_allclose(abs(model.rates[0]["radius"]), 0.7, rtol=1e-3)


@pytest.mark.slow
def test_each_field_gets_its_own_reflection(fitted):
    model = fitted("echoes")
    assert model.parities == ((1,), (-1,))
    assert_allclose(model.speeds, 5.3, rtol=1e-6)


@pytest.mark.slow
def test_a_file_with_a_users_motion_asks_for_its_class(fitted, tmp_path):
    jtr.save(tmp_path / "model.jtr", fitted("bending"))
    with pytest.raises(ValueError, match=r"jtr.load\(path, motion=Bend\)"):
        jtr.load(tmp_path / "model.jtr")


@pytest.mark.slow
def test_a_ring_that_leaves_an_open_grid_is_not_forecast_to_come_back(tmp_path):
    def ring(radii):
        k = np.hypot(*np.ix_(*[2 * np.pi * np.fft.fftfreq(256)] * 2))[..., None]
        hump = bodies.bump(np.linalg.norm(np.indices((256, 256)) - 16.0, axis=0), 1.8)
        return np.fft.ifft2(np.fft.fft2(hump)[..., None] * np.cos(radii * k), axes=(0, 1)).real

    radii = np.arange(12.0)
    known = {"motion": jtr.Radial(), "coordinates": [np.column_stack([radii, 0 * radii])]}
    model = jtr.decompose(ring(radii)[:32, :32], [1], boundary="open", level=False, **known)
    jtr.save(tmp_path / "ring.jtr", jtr.fit_surrogate(model, radii))
    surrogate = jtr.load(tmp_path / "ring.jtr")
    assert error(surrogate([20.0]), ring(np.array([20.0]))[:32, :32]) < 0.1
    with pytest.raises(Exception, match="come back in at the opposite side"):
        surrogate(55.0).block_until_ready()
