"""Shared test set-up: float64, seeded property tests, and the optional data folder."""

import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, is_hypothesis_test, settings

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


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: a long fit, which runs only with --slow")
    config.addinivalue_line("markers", "longest: a fit that runs only with --longest")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the long fits, as CI does")
    parser.addoption(
        "--longest", action="store_true", help="also run those that CI has no time for"
    )
    parser.addoption(
        "--explore",
        type=int,
        metavar="FACTOR",
        help="run only the property tests, on new examples and FACTOR times as many",
    )


def pytest_collection_modifyitems(config, items):
    items.sort(key=lambda item: not item.nodeid.startswith(FIRST))
    longest = config.getoption("--longest")
    for marker, wanted in {
        "slow": config.getoption("--slow") or longest,
        "longest": longest,
    }.items():
        if not wanted:
            config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker(marker)])
            items[:] = [item for item in items if not item.get_closest_marker(marker)]
    factor = config.getoption("--explore")
    if factor is None:
        return
    if factor < 1:
        raise pytest.UsageError(f"--explore needs a factor of at least 1, but got {factor}.")
    config.hook.pytest_deselected(items=[item for item in items if not is_property(item)])
    items[:] = filter(is_property, items)
    # A profile does not reach a test that sets its own max_examples. The cases of a parametrised
    # test share one function, and so one set of settings.
    for test in {item.function for item in items}:
        own = test._hypothesis_internal_use_settings
        test._hypothesis_internal_use_settings = settings(
            own, max_examples=factor * own.max_examples, derandomize=False
        )


def is_property(item):
    return is_hypothesis_test(getattr(item, "function", None))


@pytest.fixture(scope="session")
def data_dir():
    """The reference data. Tests on it skip when it is absent, unless JTR_REQUIRE_DATA is set."""
    if not DATA.is_dir():
        if os.environ.get("JTR_REQUIRE_DATA"):
            pytest.fail("JTR_REQUIRE_DATA is set, but ../shared/data is missing")
        pytest.skip("../shared/data is absent")
    return DATA
