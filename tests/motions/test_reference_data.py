"""The reference data, with only the rank given."""

import pytest

from experiments.motions import predictions, reference
from experiments.motions.cases import CASES, fit
from experiments.motions.shock_tube import shock_tube

pytestmark = [pytest.mark.optimised, pytest.mark.slow]

MOTIONS = {
    "spreading pulses": ["shift, stretch"] * 2,
    "advection, smooth medium": ["flow"],
    "advection, two speeds": ["flow"],
    "Sod, density": None,
    "echoes, pressure": ["translation"],
    "rotation, 2D": ["rotation"],
    "tumbling, 2D": ["shift, rotation", "shift, uniform stretch"],
    "swirl, 2D": ["flow"],
    "acoustic ring, 2D": ["radial"] * 2,
}


@pytest.mark.parametrize("name", MOTIONS)
def test_the_motions_are_found(name, data_dir):
    model, A = fit(name, data_dir), CASES[name].values(data_dir)
    assert predictions.error(model.reconstruct(), A) < CASES[name].most
    assert MOTIONS[name] in (None, sorted(motion._description for motion in model.motions))
    if name == "advection, smooth medium":
        assert reference.speed_error(model, data_dir) < 0.01
    if name == "echoes, pressure":
        assert model.speeds[0] > 0  # The pulse sets off to the right.
    if name == "rotation, 2D":
        assert reference.angle_error(model, data_dir) < 0.1


def test_later_echoes_are_forecast(data_dir):
    assert predictions.forecast_error("echoes, pressure", data_dir) < 1e-3


def test_the_shock_tube_is_pyclaws_and_is_predicted_at_new_pressures(data_dir):
    density = CASES["Sod, density"].values(data_dir)
    assert predictions.error(shock_tube(1, [0.002 * j for j in range(101)])[0], density) < 1e-4
    assert predictions.shock_tube_error(0.5, 1.5, "displacement") < 1.5e-3
