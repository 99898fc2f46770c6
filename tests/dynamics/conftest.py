import numpy as np
import pytest

import jtr
from tests.dynamics import pulse


@pytest.fixture(scope="session")
def runs():
    return np.stack([pulse.run(speed) for speed in pulse.SPEEDS])


@pytest.fixture(scope="session")
def projected(runs):
    return jtr.galerkin(
        pulse.rhs, runs, pulse.TIMES, pulse.SPEEDS, x=pulse.X, dimension=4, stencil=1
    )


@pytest.fixture(scope="session")
def inferred():
    winds = np.stack([pulse.winds(seed) for seed in range(3)])
    runs = np.stack([pulse.run(wind) for wind in winds])
    return jtr.infer_dynamics(runs, pulse.TIMES, inputs=winds[:, None], dimension=4)
