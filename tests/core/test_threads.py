"""The limit on the threads of linear algebra."""

import pytest
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS)
from threadpoolctl import threadpool_info, threadpool_limits

from jtr._core.threads import one_blas_thread


def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, "blas"):
        if counts() != {2}:
            pytest.skip("The threads of this BLAS cannot be set.")
        yield


def test_the_setting_returns_when_the_last_of_two_overlapping_fits_ends():
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    assert counts() == {1}
    second.__exit__(None, None, None)
    assert counts() == {2}


def test_the_setting_returns_after_an_error():
    with pytest.raises(KeyError), one_blas_thread():
        raise KeyError
    assert counts() == {2}
