"""Bad input gets an error that names the cause."""

import jax
import numpy as np
import pytest

import jtr
from tests.core.dense import SPEED, M, N, pulses
from tests.handmade import greedy

A, NU = pulses(np.arange(M)), np.zeros(M)
FUNCTIONS = {
    "transport": lambda A: jtr.transport(A, NU),
    "find_shifts": lambda A: jtr.find_shifts(A, 0, jtr.Roll()),
    "transport_reversal": lambda A: jtr.transport_reversal(A, 1, cutoffs=False),
    "reversed_pod": lambda A: jtr.reversed_pod(A, 1, shifts=NU),
    "pivot_map": jtr.pivot_map,
}


def spoiled(values, entry):
    result = np.array(values, float)
    result.flat[3] = entry
    return result


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (spoiled(A, np.nan), "A contains NaN"),
        (spoiled(A, -np.inf), "infinite"),
        (np.zeros((0, M)), "A is empty"),
        (np.zeros((2, 3, M)), "shape"),
        (1.0, "shape"),
        ([[1, 2], [3]], "not a rectangular"),
        ("data.npy", "array of numbers"),
        (jtr.Snapshots(A), r"Pass its \.values"),
        (np.ma.masked_less(A, 0.5), "masked"),
    ],
)
def test_bad_data(name, data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        FUNCTIONS[name](data)


BAD_CALLS = {
    "nu must have shape .6,.": lambda: jtr.transport(A, NU[1:]),
    "nu contains NaN": lambda: jtr.transport(A, spoiled(NU, np.nan)),
    "nu must be real": lambda: jtr.transport(A, 1j + NU),
    "scales must have shape": lambda: jtr.transport(A, NU, scales=np.ones(N)),
    "cutoffs must have shape": lambda: jtr.transport(A, NU, cutoffs=A.T),
    "jtr.shift moves one snapshot": lambda: jtr.transport(A, 1.0),
    "jtr.transport takes one": lambda: jtr.shift(A, NU),
    "Did you mean Upwind..": lambda: jtr.transport(A, NU, jtr.Upwind),
    "must be a shift operator": lambda: jtr.find_shifts(A, 0, "upwind"),
    "order must be an integer": lambda: jtr.Lagrange(0),
    "speed is zero": lambda: jtr.VariableSpeed(spoiled(SPEED, 0)),
    "speed changes sign": lambda: jtr.VariableSpeed(spoiled(SPEED, -1)),
    "speed contains NaN": lambda: jtr.VariableSpeed(spoiled(SPEED, np.nan)),
    "one value a cell": lambda: jtr.VariableSpeed(2.0),
    "wrong length: 23 values for 24": lambda: jtr.reversed_pod(A, 1, jtr.VariableSpeed(SPEED[1:])),
    "out of range": lambda: jtr.find_shifts(A, M),
    "pivot names a column": lambda: jtr.find_shifts(A, 2**40),
    "pivot must be a vector .24,.": lambda: jtr.find_shifts(A, np.ones(N - 1)),
    "a column index": lambda: jtr.find_shifts(A, 1.0),
    "not None": lambda: jtr.find_shifts(A, None),
    "pivot contains NaN": lambda: jtr.find_shifts(A, spoiled(A, np.nan)),
    "pivot is complex": lambda: jtr.find_shifts(A, 1j * A),
    "project must be True or False": lambda: jtr.find_shifts(A, 0, project="no"),
    "must be a jtr.Penalty": lambda: jtr.find_shifts(A, 0, penalty=0.1),
    "weight must be": lambda: jtr.Penalty(-1),
    "order must be 1 or 2": lambda: jtr.Penalty(order=3),
    "needs whole_path": lambda: jtr.Penalty(order=2, whole_path=False),
    "goes with order=2": lambda: jtr.Penalty(speeds=[0, 1]),
    "Cut-offs need real data": lambda: jtr.transport_reversal(1j * A),
    "max_iterations must be": lambda: jtr.transport_reversal(A, 0),
    "pivot_rule must be one of": lambda: jtr.transport_reversal(A, pivot_rule="first"),
    "tol must be": lambda: jtr.transport_reversal(A, tol=np.nan),
    "stall_ratio must be": lambda: jtr.transport_reversal(A, stall_ratio=2),
    "must be static": lambda: jax.jit(jtr.transport_reversal)(A, 3),
    "iteration 2 is out of range": lambda: greedy()[0].contribution(2),
    "exactly one of rank and energy": lambda: jtr.reversed_pod(A),
    "rank is 7": lambda: jtr.reversed_pod(A, 7),
    "energy must be": lambda: jtr.reversed_pod(A, energy=99),
    "Under jit, give rank": lambda: jax.jit(lambda A: jtr.reversed_pod(A, energy=0.9))(A),
    "shifts replaces the search": lambda: jtr.reversed_pod(A, 1, shifts=NU, pivot=0),
    "shifts must have shape": lambda: jtr.reversed_pod(A, 1, shifts=NU[1:]),
    "no sharpening": lambda: jtr.reversed_pod(
        A, 1, jtr.VariableSpeed(SPEED), shifts=NU, sharpen=True
    ),
    "gamma must be": lambda: jtr.pivot_map(A, -1),
    "one profile": lambda: jtr.geometry.orbit(A),
}


@pytest.mark.parametrize("message", BAD_CALLS)
def test_bad_options(message):
    with pytest.raises((ValueError, TypeError), match=message):
        BAD_CALLS[message]()


TRACED = {
    "A contains NaN": (FUNCTIONS["transport_reversal"], spoiled(A, np.nan)),
    "nu contains NaN": (lambda nu: jtr.transport(A, nu), spoiled(NU, np.nan)),
    "out of range": (lambda pivot: jtr.find_shifts(A, pivot, jtr.Roll()), M),
    "speed changes sign": (lambda c: jtr.VariableSpeed(c).speed, spoiled(SPEED, -1)),
    "speed is zero": (lambda c: jtr.VariableSpeed(c).speed, spoiled(SPEED, 0)),
    "weight must be": (lambda weight: jtr.Penalty(weight).weight, -1.0),
}


@pytest.mark.parametrize("message", TRACED)
def test_bad_values_under_jit(message):
    function, value = TRACED[message]
    with pytest.raises(Exception, match=message):
        jax.block_until_ready(jax.jit(function)(value))


def test_work_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setenv("JTR_MEMORY_LIMIT_GB", "1e-6")
    with pytest.raises(MemoryError, match="needs about"):
        jtr.transport_reversal(A)
