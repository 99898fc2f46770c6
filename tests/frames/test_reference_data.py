"""The reference files. `python -m experiments.frames` runs them all."""

import numpy as np
import pytest

import jtr
from experiments.frames import paths, unaided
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
@pytest.mark.slow
def test_speeds_survive_noise_and_gaps(data_dir, spoil):
    with np.load(data_dir / "frames_crossing.npz") as file:
        assert paths.speed_error(spoil(file["u"], 11), file["true_shifts"]) < 0.01


@pytest.mark.slow
def test_an_eighth_of_the_entries_may_be_overwritten(data_dir):
    with np.load(data_dir / "frames_spiked.npz") as file:
        model = jtr.decompose(file["u"], 3, robust=True)
        assert error(model, file["clean"]) < 1e-4
        assert np.array_equal(model.outliers, file["u"] != file["clean"])


@pytest.mark.slow
def test_the_ranks_are_found_in_noise(data_dir):
    with np.load(data_dir / "frames_multirank.npz") as file:
        assert jtr.decompose(unaided.with_noise(file["u"], 11)).ranks == (4, 2)


@pytest.mark.parametrize(
    "name", ["acoustics, pressure", "wildfire, temperature", "advection, outflow"]
)
@pytest.mark.slow
def test_simulations_reach_their_errors(data_dir, name):
    A = CASES[name].values(data_dir)
    assert error(jtr.decompose(A, CASES[name].rank), A) <= CASES[name].most


@pytest.mark.slow
def test_a_dispersive_record_reaches_its_error_and_has_its_paths_doubted(data_dir):
    case = CASES["MASW shot"]
    with pytest.warns(jtr.FitWarning):
        model = jtr.decompose(A := case.values(data_dir), case.rank)
    assert error(model, A) <= case.most
