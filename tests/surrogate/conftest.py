"""Surrogates that several tests share."""

import numpy as np
import pytest

import jtr
from tests import handmade
from tests.surrogate import waves


@pytest.fixture(scope="session")
def crossing():
    model, data = handmade.crossing()
    return jtr.fit_surrogate(model, data.t)


@pytest.fixture(scope="session")
def fronts():
    """A front whose speed and height are the two parameters."""
    runs = np.stack([waves.front(waves.TIMES, mu) for mu in waves.POINTS])
    return jtr.fit_surrogate(
        runs, waves.TIMES, waves.POINTS, method="displacement", boundary="open"
    )
