"""Reversal, SVD and forward transport."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jtr
from tests.core import dense
from tests.core.dense import OPERATORS, M, N, pulses

PATH = np.array([0, 5.25, 10.4, 15.75, 21, 26.3])
WIDENING = pulses(4 + PATH, width=np.linspace(2, 3, M))


def moved(matrix, A, shifts):
    return np.stack([matrix(nu) @ a for nu, a in zip(shifts, A.T, strict=True)], 1)


def relative(A, model):
    return np.linalg.norm(A - np.asarray(model.reconstruct())) / np.linalg.norm(A)


def pod_error(A, rank):
    return np.linalg.norm(np.linalg.svdvals(A)[rank:]) / np.linalg.norm(A)


@pytest.mark.parametrize("name", OPERATORS)
def test_every_operator_equals_the_dense_recipe(name):
    operator, matrix = OPERATORS[name]
    A = moved(matrix, pulses(np.full(M, 4), width=np.linspace(2, 2.2, M)), PATH)
    model = jtr.reversed_pod(A, 2, operator)
    shifts = np.asarray(model.frames[0].shifts)
    assert_allclose(shifts, PATH, atol=0.5 if name == "roll" else 0.1)
    U, s, Vh = np.linalg.svd(moved(matrix, A, -shifts))
    assert_allclose(
        model.reconstruct(), moved(matrix, U[:, :2] * s[:2] @ Vh[:2], shifts), atol=1e-12
    )
    assert_allclose(model.error, relative(A, model))
    assert (model.rank, model.stored_values) == (2, 2 * (N + M) + M)


def test_units_scale_the_amplitudes_alone():
    frame = jtr.reversed_pod(WIDENING, 2).frames[0]
    for unit in (1e-9, 1e9, 1e-200):
        scaled = jtr.reversed_pod(unit * WIDENING, 2).frames[0]
        assert_allclose(scaled.shifts, frame.shifts, atol=1e-10)
        assert_allclose(scaled.modes, frame.modes, atol=1e-10)
        assert_allclose(np.asarray(scaled.amplitudes) / unit, frame.amplitudes, atol=1e-10)


def test_energy_counts_squared_or_plain_singular_values():
    A, still = np.eye(N, M) * [6, 3, 1, 0, 0, 0], np.zeros(M)
    for energy, squared, rank in [(0.75, True, 1), (0.75, False, 2), (0.9, False, 2), (1, True, 3)]:
        assert jtr.reversed_pod(A, energy=energy, squared=squared, shifts=still).rank == rank
    assert jtr.reversed_pod(0 * A, energy=0.9).rank == 1


def test_degenerate_data():
    for A in (np.zeros((N, M)), np.full((N, M), 7), pulses(3 * np.arange(M)) * [0, 0, 1, 0, 2, 1]):
        model = jtr.reversed_pod(A, 2)
        dense.assert_finite(model)
        assert_allclose(model.reconstruct(), A, atol=1e-12)


def test_sharpening_undoes_the_diffusion_away_from_half_cells():
    A = np.random.default_rng(0).normal(size=(N, M))
    assert relative(A, jtr.reversed_pod(A, M, shifts=PATH)) > 0.3
    assert relative(A, jtr.reversed_pod(A, M, shifts=PATH, sharpen=True)) < 1e-13


@pytest.mark.parametrize("noise", [0, 1e-8, 1e-2, 1])
@pytest.mark.parametrize("fraction", [0.5, 0.5 + 1e-9, 0.499])
def test_sharpening_does_no_harm_at_half_cells(fraction, noise):
    path = np.floor(PATH) + fraction
    clean = pulses(4 + path, width=np.linspace(2, 3, M))
    A = clean + noise * np.random.default_rng(0).normal(size=(N, M))
    for rank in (2, M):
        plain, sharp = (jtr.reversed_pod(A, rank, shifts=path, sharpen=s) for s in (False, True))
        assert relative(A, sharp) <= relative(A, plain) * (0.2 if noise < 1e-3 else 1)


def test_the_gamma_rule():
    A = np.ones((N, 1)) * [0, 0, 1, 1.1, 1.3, 1.31]
    assert_array_equal(jtr.pivot_map(A), [0, 0, 2, 2, 4, 4])
    assert_array_equal(jtr.pivot_map(1e-200 * A, 0.05), [0, 0, 2, 3, 4, 4])


@pytest.mark.parametrize(
    "pivots",
    [[0, 0, 1, 2, 3, 4], [0, 0, 2, 2, 4, 4], [0, 1, 2, 3, 4, 5], [5] * 6, [1, 2, 3, 1, 5, 4]],
)
def test_shifts_against_any_pivot_map_are_chained_into_one_frame(pivots):
    path = 5.0 * np.arange(M)
    model = jtr.reversed_pod(pulses(path), 2, pivot=pivots)
    assert_allclose(model.frames[0].shifts, path, atol=1e-9)


def test_a_chain_may_start_from_zero_columns():
    A = pulses(5.0 * np.arange(M)) * [0, 0, 1, 1, 0, 1]
    assert relative(A, jtr.reversed_pod(A, 1, pivot=jtr.pivot_map(A))) < 1e-12


def test_gradient_through_the_search_and_the_svd():
    rng = np.random.default_rng(0)
    W = rng.normal(size=(N, M))

    def loss(A):
        model = jtr.reversed_pod(A, 2)
        return (W * model.reconstruct()).sum() + model.error

    both = jax.jit(jax.value_and_grad(loss))
    A = pulses(4 + PATH + [0, 0, 0, 0, 0.4, 0], width=np.linspace(2, 3, M))
    dense.assert_gradient([both(A)[1]], lambda A: both(A)[0], (A,), rng)
    for A in (pulses(np.arange(M)), np.zeros((N, M)), WIDENING * [1, 0, 1, 1, 0, 1]):
        dense.assert_finite(both(A))


def test_two_speeds_at_rank_3(data_dir):
    with np.load(data_dir / "advection_two_speeds.npz") as data:
        u, speed = data["u"], data["speed"]
    assert relative(u, jtr.reversed_pod(u, 3, jtr.VariableSpeed(speed))) <= 1e-2


def test_homogeneous_acoustics_needs_at_most_3_modes(data_dir):
    with np.load(data_dir / "acoustics_homogeneous.npz") as data:
        p, u = data["p"], data["u"]
    for wave in ((u - p) / 2, (u + p) / 2):
        model = jtr.reversed_pod(wave, energy=0.99, squared=False)
        assert model.rank <= 3
        assert relative(wave, model) < pod_error(wave, model.rank) / 10


@pytest.mark.optimised
def test_acoustics_in_two_media_needs_at_most_5_and_7_modes(data_dir):
    with np.load(data_dir / "acoustics_two_media.npz") as data:
        p, u, density, bulk = (data[key] for key in ("p", "u", "density", "bulk_modulus"))
    operator, p = jtr.VariableSpeed(np.sqrt(bulk / density)), p / np.sqrt(bulk * density)[:, None]
    for wave, most in [((u - p) / 2, 5), ((u + p) / 2, 7)]:
        model = jtr.reversed_pod(wave, operator=operator, energy=0.9, squared=False)
        assert model.rank <= most
        assert relative(wave, model) < pod_error(wave, model.rank)
