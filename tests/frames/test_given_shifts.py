"""`decompose` with ranks and shifts given, and under JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jtr
from tests.frames.waves import COUNT, PATHS, SIZE, STEPS, crossing, error, pod_error, three_solitons

RNG = np.random.default_rng(0)
NOISY = crossing() + 0.02 * RNG.normal(size=(SIZE, COUNT))
PROBE, DIRECTION = RNG.normal(size=(2, SIZE, COUNT))


def test_known_shifts_are_held_and_the_fit_is_exact():
    model = jtr.decompose(crossing(), (2, 1), shifts=PATHS)
    assert_array_equal(model.shifts, PATHS)
    assert error(model, crossing()) < 1e-10
    modes = model.frames[0].modes
    assert_allclose(modes.T @ modes, np.eye(2), atol=1e-12)


def test_tol_stops_the_iteration_early():
    assert (
        1e-10 < error(jtr.decompose(crossing(), (2, 1), shifts=PATHS, tol=1e-4), crossing()) < 1e-4
    )


def test_one_frame_is_the_svd_of_the_reversed_data():
    still = np.stack([np.roll(a, -2 * j) for j, a in enumerate(NOISY.T)], 1)
    model = jtr.decompose(NOISY, 3, shifts=2 * STEPS)
    assert_allclose(error(model, NOISY), pod_error(still, 3), rtol=1e-8)


def test_rough_shifts_are_a_start():
    start = 0.97 * PATHS + np.sin(STEPS)
    model = jtr.decompose(crossing(), (2, 1), shifts=start, refine_shifts=True)
    assert error(model, crossing()) < 1e-8
    assert np.ptp(model.shifts - PATHS, axis=1).max() < 1e-5


@pytest.mark.optimised
def test_frames_on_true_paths_do_not_stay_on_long_waves_that_cancel():
    A, paths = three_solitons(140, 0.1)
    assert error(jtr.decompose(A, (1, 1, 1), shifts=paths, refine_shifts=True), A) < 1e-9


def test_vmap_fits_each_of_a_batch():
    batch, paths = np.stack([crossing(), 2 * crossing()[::-1]]), np.stack([PATHS, -PATHS])
    fit = jax.vmap(lambda A, shifts: jtr.decompose(A, (2, 1), shifts=shifts).reconstruct())
    assert_allclose(jax.jit(fit)(batch, paths), batch, atol=1e-9)


def loss(A, shifts):
    model = jtr.decompose(A, (2, 1), shifts=shifts)
    return model.error + jnp.vdot(PROBE, model.reconstruct()) / 100


with_gradient = jax.jit(jax.value_and_grad(loss, (0, 1)))


def test_gradients_agree_with_finite_differences():
    gradients, step = with_gradient(NOISY, PATHS)[1], 1e-3
    for a, nu in (DIRECTION, 0 * PATHS), (0 * DIRECTION, DIRECTION[:2]):
        up, down = (with_gradient(NOISY + h * a, PATHS + h * nu)[0] for h in (step, -step))
        slope = np.vdot(gradients[0], a) + np.vdot(gradients[1], nu)
        assert_allclose(slope, (up - down) / (2 * step), rtol=1e-3)


@pytest.mark.parametrize("A", [crossing(), NOISY * (STEPS % 9 > 0), 0 * NOISY])
def test_gradients_are_finite_at_perfect_fits_zero_columns_and_whole_shifts(A):
    for shifts in PATHS, PATHS.round():
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(with_gradient(A, shifts)))


def test_many_small_systems_are_inverted_in_pieces_as_lapack_inverts_them():
    from jtr._core.backend import positive_inverse

    factors = np.random.default_rng(0).normal(size=(20_001, 3, 6, 2)) @ [1, 1j]
    matrices = factors @ factors.conj().mT
    found = positive_inverse(matrices.transpose(1, 2, 0)).transpose(2, 0, 1)
    assert np.allclose(found, np.linalg.inv(matrices), atol=1e-10)
