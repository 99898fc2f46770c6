"""Fits whose motions and coordinates are given, under JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jtr
from tests.motions import bodies
from tests.motions.bodies import STEPS

pytestmark = pytest.mark.optimised

MOTION = jtr.Affine(centre=44)
COORDINATES = np.stack([0.9 * (STEPS - 10), 0.04 * (STEPS - 10)], 1)


def fit(A, coordinates=COORDINATES, **options):
    return jtr.decompose(A, 1, motion=MOTION, coordinates=[coordinates], **options)


def test_a_batch_is_fitted_under_jit_and_vmap():
    batch = np.stack([bodies.spreading(), -3 * bodies.spreading() ** 2])
    assert_allclose(jax.jit(jax.vmap(lambda A: fit(A).reconstruct()))(batch), batch, atol=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize("move", [False, True])
def test_gradients_agree_with_finite_differences(move):
    random = np.random.default_rng(0)
    A = bodies.spreading() + 0.01 * random.normal(size=(96, len(STEPS)))
    probe, change, turn = (random.normal(size=x.shape) for x in (A, A, COORDINATES))

    def loss(step):
        model = fit(
            A + step * change, COORDINATES + 0.1 * step * turn * (not move), refine_shifts=move
        )
        return jnp.vdot(probe, model.reconstruct())

    both = jax.jit(jax.value_and_grad(loss))
    assert_allclose(both(0.0)[1], (both(1e-3)[0] - both(-1e-3)[0]) / 2e-3, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["flowing", "ring", "echoes"])
@pytest.mark.longest
def test_a_model_gives_its_own_structure_back(name, fitted):
    model = fitted(name)
    known = {"motion": model.motions, "coordinates": model.coordinates, "fields": model.fields}
    known["boundary"] = model.walls or model.boundary
    A = 2 * model.reconstruct()
    again = jax.jit(lambda A: jtr.decompose(A, model.ranks, **known).reconstruct())(A)
    assert_allclose(again, A, atol=1e-4)
