"""The reference files. `python -m experiments.frames` runs them all."""

import numpy as np
import pytest

import jtr
from experiments.frames import paths
from experiments.frames.cases import CASES
from tests.frames.waves import error

pytestmark = pytest.mark.optimised


@pytest.mark.parametrize("name", paths.FILES)
def test_the_true_frames_are_found(data_dir, name):
    case = CASES[name]
    with np.load(data_dir / case.file) as file:
        model = jtr.decompose(file["u"], case.rank)
        assert error(model, file["u"]) <= case.most
        assert sorted(model.ranks) == sorted(file["true_ranks"])
        assert paths.path_error(model, file["true_shifts"]) < 0.05


@pytest.mark.parametrize("spoil", [paths.noisy, paths.masked])
def test_speeds_survive_noise_and_gaps(data_dir, spoil):
    with np.load(data_dir / "frames_crossing.npz") as file:
        assert paths.speed_error(spoil(file["u"], 11), file["true_shifts"]) < 0.01


@pytest.mark.parametrize(
    "name", ["acoustics, pressure", "wildfire, temperature", "advection, outflow"]
)
def test_simulations_reach_their_errors(data_dir, name):
    A = CASES[name].values(data_dir)
    assert error(jtr.decompose(A, CASES[name].rank), A) <= CASES[name].most
