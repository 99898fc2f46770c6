"""`jtr predict` and `jtr info` on fits and surrogates."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jtr
from tests.handmade import CELLS, pulse
from tests.io.test_model_file import VERSION1


@pytest.fixture
def family(tmp_path):
    shutil.copy(VERSION1 / "surrogate_displacement.jtr", tmp_path / "family.jtr")
    return jtr.load(tmp_path / "family.jtr")


def test_a_fit_is_interpolated_and_forecast(run, waves):
    outcome = run("predict model.jtr --times 3.25,20 -o new.npy")
    assert outcome.code == 0 and "outside the fitted range, 3 to 14.5" in outcome.err
    cells, steps = CELLS[:, None], np.array([0.5, 34])
    truth = pulse(cells, 40 + 2.5 * steps) + 0.5 * pulse(cells, 20 - steps)
    assert_allclose(np.load("new.npy"), truth, atol=1e-8)


def test_a_surrogate_with_parameters(run, family):
    outcome = run("predict family.jtr --times 0:1:3 --parameter 12,1.4 -o new.npy")
    assert (outcome.code, outcome.err) == (0, "")
    assert_allclose(np.load("new.npy"), family([0, 0.5, 1], [12, 1.4]))


def test_extrapolation_is_reported(run, family):
    outcome = run("predict family.jtr --times 0:2:3 --parameter 40,1.4")
    assert outcome.code == 0 and "40, 1.4 is outside the range" in outcome.err
    assert "outside the fitted range, 0 to 1" in outcome.err


def test_wrong_uses_of_a_surrogate(run, family):
    run("predict family.jtr --times 0").failed(2, "needs --parameter with 2 numbers")
    run("predict family.jtr --times 0 --parameter 1").failed(2, "needs --parameter with 2 numbers")
    run("reconstruct family.jtr").failed(1, "use `jtr predict`")


def test_info(run, family):
    assert run("info family.jtr").out.strip() == repr(family)
    facts = run("info family.jtr --json").json()
    assert (facts["kind"], facts["stored_values"]) == ("surrogate", family.stored_values)
    assert facts["error"] == pytest.approx(float(family.error))
