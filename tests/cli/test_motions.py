"""`--motion`, and reports of motions in the file's units."""

from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jtr
from tests.motions import bodies

MODELS = Path(__file__).parents[1] / "io" / "version3"


@pytest.fixture
def report(run):
    """That of a stored model, on cells of 2 km from 10 km on, with snapshots every half second."""

    def of(name, *flags):
        model = jtr.load(MODELS / f"{name}.jtr")
        x = tuple(10 + 2.0 * np.arange(cells) for cells in model.grid)
        axes = {"x_names": ("x", "y")[: len(x)], "x_units": ("km",) * len(x), "t_units": "s"}
        t, x = np.arange(model.shape[-1]) / 2, x if len(x) > 1 else x[0]
        jtr.save(
            "model.jtr",
            model,
            data=jtr.Snapshots(np.zeros(model.shape), x, t, model.fields, **axes),
        )
        return run("info model.jtr", *flags)

    return of


def test_a_rotation_has_its_angular_speed_and_centre(report):
    (frame,) = report("rotation", "--json").json()["frames"]
    assert (frame["motion"], frame["rate_units"]) == ("rotation", {"angle": "rad/s"})
    assert_allclose(frame["rates"]["angle"], 0.8, rtol=1e-3)
    assert_allclose(frame["centre"], [50.6, 44.8], atol=0.02)
    assert "Frame 0: rotation about (50.6, 44.8)" in report("rotation").out


def test_a_stretch_has_its_rate_of_growth(report, run):
    (frame,) = report("affine_open", "--json").json()["frames"]
    assert_allclose(frame["rates"]["stretch"], 0.08, rtol=1e-4)
    assert frame["rate_units"] == {"stretch": "1/s"}
    assert run("plot model.jtr --kind coordinates -o c.png").code == 0 and Path("c.png").exists()


def test_a_flow_has_its_field(report, run):
    (frame,) = report("flow", "--json").json()["frames"]
    assert_allclose(frame["velocity"][15:35], 4 * bodies.speed(np.arange(15, 35)), rtol=1e-2)
    assert run("plot model.jtr --kind velocity").code == 0 and Path("model-velocity.png").exists()


def test_a_ring_has_its_speed_and_walls_their_parities(report):
    (frame,) = report("radial", "--json").json()["frames"]
    assert_allclose(abs(frame["rates"]["radius"]), 6)
    assert "Reflections at the walls: even, odd." in report("walls").out


def test_the_cells_widths_come_from_the_file(run, monkeypatch):
    decompose = mock.Mock(return_value=jtr.load(MODELS / "rotation.jtr"))
    monkeypatch.setattr("jtr._cli._methods.decompose", decompose)
    np.savez(
        "body.npz",
        u=bodies.turning()[..., :5],
        x=np.arange(40) / 2,
        y=np.arange(36),
        t=np.arange(5),
    )
    assert run("fit body.npz --motion affine --no-plot").code == 0
    assert decompose.call_args.kwargs["motion"].spacing == (1, 2)


def test_a_motion_that_does_not_apply_is_refused(run, waves):
    run("fit waves.npz --motion auto --method greedy").failed(2, "--motion goes only with")
    run("fit waves.npz --motion radial").failed(1, "Radial needs a grid of two or more")
