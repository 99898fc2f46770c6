"""Fits that several tests look at. Each is made once in a process."""

import functools

import pytest

import jtr
from tests.motions import bodies

FITS = {
    "spreading": (bodies.spreading, {"motion": "auto"}),
    "turning": (bodies.turning, {"motion": "auto"}),
    "flowing": (bodies.flowing, {"motion": "auto"}),
    "ring": (bodies.ring, {"motion": "auto"}),
    "echoes": (bodies.echoes, {"boundary": "wall", "fields": True}),
    "bending": (bodies.bending, {"motion": bodies.Bend()}),
}


@pytest.fixture(scope="session")
def fitted():
    return functools.cache(lambda name: jtr.decompose(FITS[name][0](), 1, **FITS[name][1]))
