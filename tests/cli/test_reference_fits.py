"""`jtr fit` on the measurements in ../shared/inputs, whose speeds are known."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jtr


@pytest.fixture
def inputs(data_dir):
    if not (folder := data_dir.parent / "inputs").is_dir():
        pytest.skip("../shared/inputs is absent")
    return folder


@pytest.mark.parametrize(
    ("name", "speed", "boundary", "most"),
    [
        ("dead_sensor", 0.7, "periodic", 1e-6),
        ("front_on_level", 0.7, "open", 1e-4),
        ("front_on_high_level", 0.7, "open", 1e-4),
        ("stream_noise_30", 0.7, "open", 0.315),
        ("gap", 1, "periodic", 1e-6),
        ("bursts", 1, "periodic", 1e-6),
    ],
)
def test_one_wave(run, inputs, name, speed, boundary, most):
    facts = run("fit -r 1 --no-plot --json", inputs / f"{name}.npz").json()
    (frame,) = facts["frames"]
    assert_allclose(frame["speed"], [speed], rtol=0.005)
    assert (facts["boundary"], frame["verdict"], facts["warnings"]) == (boundary, "sound", [])
    assert facts["error"] < most


def test_two_waves_on_a_level_in_float32(inputs):
    with np.load(inputs / "offset_float32.npz") as file, jax.enable_x64(False):
        speeds = np.asarray(jtr.decompose(file["u"], 3).speeds)
    assert_allclose(np.sort(speeds), [-0.64, 1.28], rtol=0.005)


def test_a_few_spikes(run, inputs):
    words, path = "fit -r 2 --no-plot --json", inputs / "few_spikes.npz"
    assert "pass --robust" in run(words, path).json()["warnings"][0]
    facts = run(words, path, "--robust").json()
    speeds = sorted(frame["cells_per_snapshot"][0] for frame in facts["frames"])
    assert_allclose(speeds, [-1.3, 2.1], rtol=0.005)
    assert (facts["outliers"], facts["warnings"]) == (23, [])


def test_a_field_of_rounding_errors(run, inputs):
    facts = run("fit -r 1 -v u,v --no-plot --json", inputs / "rounding_field.npz").json()
    assert facts["error"] < 1e-6 and facts["notes"][0].startswith("Field v does not vary")
