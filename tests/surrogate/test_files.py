"""Surrogates in model files."""

import pytest
from numpy.testing import assert_array_equal

import jtr
from tests.io.test_model_file import assert_identical
from tests.surrogate.waves import TIMES


@pytest.mark.parametrize(("name", "parameter"), [("crossing", None), ("fronts", [20, 1.5])])
def test_saving_keeps_every_bit(name, parameter, request, tmp_path):
    model = request.getfixturevalue(name)
    jtr.save(tmp_path / "surrogate.jtr", model)
    assert_identical(loaded := jtr.load(tmp_path / "surrogate.jtr"), model)
    assert_array_equal(loaded(TIMES, parameter), model(TIMES, parameter))
