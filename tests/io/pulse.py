"""One known pulse, in one and in two dimensions, for the tests of layouts."""

import numpy as np
from numpy.testing import assert_allclose

X, Y, T = 0.25 + 0.5 * np.arange(16), 1.0 + 2 * np.arange(7), 0.25 * np.arange(12)
U = np.exp(-((X[:, None] - 2.1 - 1.3 * T) ** 2)) + 0.01 * X[:, None]
U2 = U[:, None] * (1 + Y[:, None] / 7)


def check(data, values=U, x=X, t=T, rtol=1e-12):
    """The data has these values and coordinates. None means that it has no such coordinate."""
    assert data.values.shape == np.shape(values)
    assert_allclose(data.values, values, rtol=rtol)
    assert (data.x is None, data.t is None) == (x is None, t is None)
    pairs = zip(data.x, x, strict=True) if isinstance(x, tuple) else [(data.x, x)]
    for found, expected in [*pairs, (data.t, t)]:
        if expected is not None:
            assert_allclose(found, expected, rtol=rtol, atol=1e-12)


def noted(data, words):
    return any(words in note for note in data.notes)


def lines(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
