"""Work in blocks, and the small linear algebra."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jtr._core.columns import scan_columns
from jtr._core.linalg import leading_vectors, positive_inverse
from tests.core import dense


@pytest.mark.parametrize("count", [12, 13])
def test_blocks_cover_every_column_once(count):
    rows = np.arange(3.0 * count).reshape(count, 3)

    @jax.jit
    def run(rows):
        return scan_columns(lambda x, k: (k * x, x.sum(0)), rows, width=2**18, shared=(2,))

    doubled, total = run(rows)
    assert_allclose(doubled, 2 * rows)
    assert_allclose(total, rows.sum(0))


@pytest.mark.parametrize("shape", [(7, 4), (4, 7)])
def test_leading_vectors_and_their_derivative(shape):
    rng = np.random.default_rng(0)
    A, W = rng.normal(size=(2, *shape, 2)) @ [1, 1j]
    both = jax.jit(jax.value_and_grad(lambda A: (W[:, :2] * leading_vectors(A, 2)).real.sum()))
    U = np.linalg.svd(A)[0][:, :2]
    U = U / np.sign(U[abs(U).argmax(0), [0, 1]])
    assert_allclose(both(A)[0], (W[:, :2] * U).real.sum())
    dense.assert_gradient([both(A)[1]], lambda A: both(A)[0], (A,), rng)
    dense.assert_finite([both(0 * A), both(np.eye(*shape, dtype=complex))])


def test_positive_inverse_of_badly_scaled_and_singular_matrices():
    B = np.random.default_rng(0).normal(size=(6, 3, 2)) @ [1, 1j] * [1e-6, 1, 1e6]
    full = B.conj().T @ B
    holed = full * np.outer([1, 0, 1], [1, 0, 1])
    first, second = np.asarray(jax.jit(positive_inverse)(np.stack([full, holed])))
    assert_allclose(first, np.linalg.inv(full), rtol=1e-10)
    assert_allclose(second[::2, ::2], np.linalg.inv(full[::2, ::2]), rtol=1e-10)
    assert not second[1].any()
