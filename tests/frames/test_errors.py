"""What `decompose` says of bad input."""

import jax
import numpy as np
import pytest

import jtr
from tests.frames.waves import PATHS, STEPS, crossing

A = crossing()


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (A, {"rank": 0}, "rank"),
        (A, {"rank": 2.5}, "rank"),
        (A, {"rank": 41}, "at most 40 modes"),
        (A, {"rank": ()}, "at least one frame"),
        (A, {"rank": (2, 0)}, "each frame's rank"),
        (A, {"tol": 0.0}, "tol"),
        (A, {"tol": 2}, "tol"),
        (A, {"rank": 2, "boundary": "mirror"}, "boundary.*periodic"),
        (A, {"rank": 2, "refine_shifts": True}, "needs shifts"),
        (A, {"rank": 1, "shifts": PATHS}, "each of the 2 paths needs a mode"),
        (A, {"rank": (1, 1, 1), "shifts": PATHS}, "the 2 paths"),
        (A, {"rank": 2, "shifts": PATHS.T}, r"shifts must have shape \(frames, 40\)"),
        (A, {"rank": 2, "shifts": PATHS * np.nan}, "shifts.*NaN"),
        (A, {"rank": 2, "fields": True}, "fields, cells, snapshots"),
        (A, {"rank": 2, "weights": -np.ones(40)}, "weights"),
        (A, {"rank": 2, "mask": np.ones(3, bool)}, "mask"),
        (A, {"times": STEPS[1:]}, r"times must have shape \(40,\)"),
        (A, {"times": STEPS[::-1]}, r"times must ascend, but times\[1\] = 38 follows 39"),
        (A, {"times": STEPS // 2}, "merge those of equal time"),
        (A, {"times": np.where(STEPS == 3, np.nan, STEPS)}, "times contains NaN"),
        (A, {"times": 1j * STEPS}, "times must be real"),
        (A, {"robust": "yes"}, "robust"),
        (A, {"level": 300.0}, "level"),
        (A[:, 0], {"rank": 1}, "For one snapshot"),
        (A[:, :0], {"rank": 1}, "empty"),
        (np.where(A > 1, np.nan, A), {"rank": 1}, "NaN"),
    ],
)
def test_the_cause_is_named(values, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jtr.decompose(values, **options)


def test_discovery_under_jit_says_what_to_do():
    with pytest.raises(TypeError, match=r"rank=model\.ranks and shifts=model\.shifts"):
        jax.jit(lambda A: jtr.decompose(A, 2))(A)


def test_outliers_under_jit_say_what_to_do():
    with pytest.raises(TypeError, match=r"mask=~model\.outliers"):
        jax.jit(lambda A: jtr.decompose(A, (2, 1), shifts=PATHS, robust=True))(A)


def test_work_that_cannot_fit_is_refused_with_its_size(monkeypatch):
    monkeypatch.setenv("JTR_MEMORY_LIMIT_GB", "1e-5")
    with pytest.raises(MemoryError, match=r"needs about [\d.]+ GB, but there are 1e-05 GB"):
        jtr.decompose(A, 2)


def test_the_estimate_counts_open_ends_that_were_not_asked_for(monkeypatch):
    monkeypatch.setenv("JTR_MEMORY_LIMIT_GB", "3.2e-4")  # enough for a periodic fit
    assert jtr.decompose(A, (2, 1), shifts=PATHS).error < 1e-9
    with pytest.raises(MemoryError):
        jtr.decompose(A + np.arange(len(A))[:, None], (2, 1), shifts=PATHS)
