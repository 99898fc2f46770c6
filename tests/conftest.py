"""Shared test set-up: float64, seeded property tests, and the optional data folder."""

import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

jax.config.update("jax_enable_x64", True)

settings.register_profile(
    "jtr",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("jtr")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# Each of these tests takes long. Started last, one would leave the other workers idle.
FIRST = ("tests/test_notebooks.py", "tests/sharding/", "tests/test_docs.py")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.nodeid.startswith(FIRST))


@pytest.fixture(scope="session")
def data_dir():
    """The reference data. Tests on it skip when it is absent, unless JTR_REQUIRE_DATA is set."""
    if not DATA.is_dir():
        if os.environ.get("JTR_REQUIRE_DATA"):
            pytest.fail("JTR_REQUIRE_DATA is set, but ../shared/data is missing")
        pytest.skip("../shared/data is absent")
    return DATA
