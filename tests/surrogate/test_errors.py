"""Bad input gets an error that names its cause."""

import jax
import numpy as np
import pytest

import jtr
from tests import handmade

A, RUNS, T = np.ones((8, 4)), np.ones((3, 8, 4)), np.arange(4.0)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((A, T[:3]), {}, r"times must have shape \(4,\), one for each snapshot"),
        ((A, [0, 1, np.nan, 3]), {}, "times contains NaN"),
        ((A, 1j * T), {}, "times must be real"),
        ((A, 0 * T), {}, "at least 2 different times"),
        ((A * np.inf, T), {}, "data contains NaN"),
        ((T, T), {}, r"shape \(cells, snapshots\)"),
        ((A, T, np.arange(8)), {}, r"shape \(runs, cells, snapshots\)"),
        (([A, A[1:]], T, [0, 1]), {}, "not a rectangular array"),
        ((RUNS, T, [0, 1]), {}, r"parameters must have shape \(3,\) or \(3, d\)"),
        ((RUNS[:1], T, [0]), {}, "Too few runs: 1 parameter needs at least 2, but there is 1"),
        ((RUNS, T, np.eye(3)), {}, "Too few runs: 3 parameters need at least 4"),
        ((RUNS, T, [1, 2, 1]), {}, "Runs 0 and 2 have the same parameters"),
        ((RUNS.astype("f4"), T, 1e9 + T[:3]), {}, "differ too little for their size .* float32"),
        ((RUNS, T, [[0, 1], [1, 1], [2, 1]]), {}, "Parameter 1 is the same in every run"),
        ((RUNS, T, [[0, 0], [1, 2], [2, 4]]), {}, "do not vary independently"),
        ((A, T), {"method": "spline"}, "method must be one of"),
        ((A, T), {"tol": -1}, "tol must be"),
        ((A, T), {"rank": 0}, "rank must be an integer"),
        ((A, T), {"rank": 2, "method": "pod"}, "rank is for finding frames"),
        ((1j * A, T), {"method": "displacement"}, "needs real data on a line"),
    ],
)
def test_fitting(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        jtr.fit_surrogate(*arguments, **options)


def test_fitting_to_a_model():
    with pytest.raises(ValueError, match="used as it is, so parameters= does not apply"):
        jtr.fit_surrogate(handmade.crossing()[0], handmade.STEPS, [0, 1])
    with pytest.raises(TypeError, match=r"not a TransportReversal.*reconstruct"):
        jtr.fit_surrogate(handmade.greedy()[0], handmade.STEPS)
    with pytest.raises(TypeError, match="Call it once outside"):
        jax.jit(jtr.fit_surrogate)(A, T)


def test_calling(crossing, fronts):
    for call, message in [
        (lambda: crossing(T, 1.0), "takes no parameter"),
        (lambda: crossing(A), "times must be a number or a vector"),
        (lambda: crossing([]), "times is empty"),
        (lambda: crossing(np.nan), "times contains NaN"),
        (lambda: crossing.in_range(), "Give times, a parameter or both"),
        (lambda: fronts(T), "needs a parameter after the times: 2 numbers"),
        (lambda: fronts(T, np.ones((5, 2))), r"2 numbers, but has shape \(5, 2\).*vmap"),
        (lambda: fronts(T, [1, np.inf]), "parameter contains NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(Exception, match="times contains NaN"):
        jax.jit(lambda t: crossing(t))(np.nan).block_until_ready()
