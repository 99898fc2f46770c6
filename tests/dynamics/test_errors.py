"""A fit refuses bad input before it does any work, and names the cause."""

import jax.numpy as jnp
import numpy as np
import pytest

import jtr
from tests.dynamics import pulse
from tests.dynamics.pulse import SPEEDS, TIMES


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"rhs": lambda u, x, t, c: u[1:]}, r"shape of u, \(64,\), but returns shape \(63,\)"),
        ({"rhs": lambda u, x, t, c: u * jnp.sqrt(0.6 - c)}, "NaN.*first on run 2"),
        ({"rhs": lambda u, x, t, c: jnp.roll(u, 2) - u}, "further than stencil=1.*2 cells"),
        ({"rhs": lambda u, x, t, c: u.mean() - u}, "the whole grid"),
        ({"rhs": lambda u, x, t, c: u * len(u)}, "must not use the size of u"),
        ({"times": TIMES[[0, 2, 1, *range(3, 17)]]}, r"times\[2\] = 0.0625 follows 0.125"),
        ({"times": TIMES[1:]}, "one for each snapshot"),
        ({"parameters": SPEEDS[:2]}, "each of the 3 runs"),
        ({"runs": [np.ones((64, 17)), np.ones((60, 17))]}, "same grid and times"),
        ({"runs": np.ones((64, 17))}, r"runs\[None\]"),
        ({"runs": np.ones((3, 64, 17))}, "constant"),
        ({"runs": np.full((3, 64, 17), np.nan)}, "runs contains NaN"),
        ({"x": pulse.X[:50]}, "x has 50 positions"),
        ({"dimension": 99}, "at most 50"),
        ({"dimension": 1, "frames": 2}, "takes 2 coordinates"),
        ({"boundary": "wall"}, "boundary must be one of"),
    ],
)
def test_galerkin(runs, change, words):
    given = {"rhs": pulse.rhs, "runs": runs, "times": TIMES, "parameters": SPEEDS, "x": pulse.X}
    with pytest.raises(ValueError, match=words):
        jtr.galerkin(**given | {"dimension": 4, "stencil": 1} | change)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"inputs": np.ones((3, 1, 16))}, r"inputs must have shape \(3, inputs, 17\)"),
        ({"parameters": SPEEDS * 1j}, "parameters must be real"),
        ({"times": TIMES[::-1]}, "times must ascend"),
        ({"degree": 0}, "degree must be an integer"),
        ({"runs": np.eye(5)[None], "times": TIMES[:5]}, "at least 6 snapshots"),
    ],
)
def test_infer_dynamics(runs, change, words):
    with pytest.raises(ValueError, match=words):
        jtr.infer_dynamics(**{"runs": runs, "times": TIMES, "dimension": 4} | change)
