"""Motions that make no sense, and options that do not go together."""

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import jtr
from tests import handmade

LINE, PLANE = np.ones((12, 5)), np.ones((8, 6, 5))


class Unfinished(jtr.AbstractMotion):
    pass


class Offset(jtr.AbstractMotion):
    def source(self, point, coordinates):
        return point + 1


class Scalar(jtr.AbstractMotion):
    def source(self, point, coordinates):
        return point[0]


CASES = {
    "Radial needs a grid of two": (LINE, {"motion": jtr.Radial()}),
    "a line cannot turn": (LINE, {"motion": jtr.Affine(shift=False, stretch=False)}),
    "centre has 3 numbers": (PLANE, {"motion": jtr.Affine(centre=(1, 2, 3))}),
    "Pass fields=True": (PLANE, {"motion": jtr.Affine(vectors=(0, 1))}),
    "spacing has 2 widths": (LINE, {"motion": jtr.Affine(spacing=(1, 2))}),
    "Give it to the motion": (PLANE, {"motion": jtr.Affine(), "spacing": (1, 2)}),
    "at least 4 cells along each, ": (np.ones((3, 5)), {"motion": jtr.Flow()}),
    "Walls need at least 4": (np.ones((3, 5)), {"boundary": "wall"}),
    "1 to 3 dimensions": (np.ones((4,) * 5), {"motion": "auto"}),
    r"Call it: Affine\(\)": (LINE, {"motion": jtr.Affine}),
    'motion must be "auto"': (LINE, {"motion": "rotation"}),
    "must define source": (LINE, {"motion": Unfinished()}),
    "leave points where they are": (LINE, {"motion": Offset()}),
    "must return a real point": (PLANE, {"motion": Scalar()}),
    "paths of translations": (LINE, {"motion": jtr.Affine(), "shifts": np.zeros(5)}),
    "each of shift, stretch": (LINE, {"motion": jtr.Affine(), "coordinates": [np.zeros((5, 3))]}),
    'not motion="auto"': (LINE, {"motion": "auto", "coordinates": [np.zeros((5, 1))]}),
    "no velocity field yet": (LINE, {"motion": jtr.Flow(), "coordinates": [np.zeros((5, 1))]}),
    "at least 2 snapshots": (LINE[:, :1], {"motion": jtr.Flow()}),
    "NaN": (LINE, {"motion": jtr.Affine(), "coordinates": [np.full((5, 2), np.nan)]}),
}


@pytest.mark.parametrize("message", CASES)
def test_the_error_names_the_cause(message):
    A, options = CASES[message]
    with pytest.raises((ValueError, TypeError, NotImplementedError), match=message):
        jtr.decompose(A, 1, **options)


def test_a_search_under_jit_says_what_to_pass():
    with pytest.raises(TypeError, match=r"coordinates=model\.coordinates"):
        jax.jit(lambda A: jtr.decompose(A, 1, motion=jtr.Affine()))(LINE)
    with pytest.raises(TypeError, match=r"boundary=model\.walls"):
        jax.jit(lambda A: jtr.decompose(A, 1, shifts=np.zeros(5), boundary="wall"))(LINE)


@pytest.mark.parametrize("plot", [jtr.plot.velocity, jtr.plot.coordinates])
def test_a_rigid_model_has_nothing_more_to_draw(plot):
    frame = jtr.Frame(np.ones((12, 1)), np.ones((1, 5)), np.arange(5.0))
    with pytest.raises(ValueError, match="The model"):
        plot(handmade.model([frame], (12, 5)), axes=Figure())


@pytest.mark.slow
@pytest.mark.parametrize(
    "motion",
    ["auto", jtr.Affine(), jtr.Flow(), jtr.Radial()],
    ids=["auto", "affine", "flow", "radial"],
)
@pytest.mark.parametrize("A", [0 * PLANE, PLANE], ids=["0", "1"])
@pytest.mark.filterwarnings("ignore::jtr.FitWarning")
def test_data_in_which_nothing_moves_are_fitted(A, motion):
    np.testing.assert_allclose(jtr.decompose(A, 1, motion=motion).reconstruct(), A, atol=1e-6)
