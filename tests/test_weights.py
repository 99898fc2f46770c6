"""Checks of data with weights and masks."""

import jax
import numpy as np
import pytest

from jtr._core.weights import as_weighted

A = np.arange(1.0, 7).reshape(2, 3)
PRESENT = A != 2
HOLED = np.where(PRESENT, A, np.nan)


def test_plain_data_have_no_weights():
    for values in (A, np.ma.masked_array(A)):
        array, weights = as_weighted(values, None, None, "A")
        np.testing.assert_array_equal(array, A)
        assert weights is None


@pytest.mark.parametrize(
    "given",
    [
        (HOLED, None, PRESENT),
        (HOLED, PRESENT * 4.0, None),
        (np.ma.masked_invalid(HOLED), None, None),
    ],
)
def test_missing_entries_become_zero(given):
    array, weights = as_weighted(*given, "A")
    np.testing.assert_array_equal(array, A * PRESENT)
    np.testing.assert_array_equal(weights, PRESENT)


def test_weights_broadcast_and_multiply_the_mask_under_jit():
    prepare = jax.jit(lambda *given: as_weighted(*given, "A"))
    array, weights = prepare(HOLED.astype(np.float32), np.array([1, 2, 3]) * 2.0**-200, PRESENT)
    assert array.dtype == weights.dtype == np.float32
    np.testing.assert_array_equal(weights, PRESENT * [0.5, 1, 1.5])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((HOLED, None, None), "mask="),
        ((HOLED, None, ~PRESENT), "mask="),
        ((A, -A, None), "negative"),
        ((A, HOLED, None), "weights contains NaN"),
        ((A, 0 * A, None), "No entry"),
        ((A, PRESENT, ~PRESENT), "No entry"),
        ((A, None, A), "True or False"),
        ((A, A.T, None), "weights must have the shape of A"),
        ((A, None, PRESENT[None]), "mask must have the shape of A"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(ValueError, match=message):
        as_weighted(*given, "A")
