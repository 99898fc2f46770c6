"""Characteristic variables against known eigenvectors and exact waves."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from jax.test_util import check_grads
from numpy.testing import assert_allclose

from jtr import systems

DTYPES = pytest.mark.parametrize("dtype", [np.float32, np.float64])
SEEDS = st.integers(0, 10**6)


def similar(core, rng):
    """A dense matrix with the Jordan form `core`."""
    shape = np.shape(core)
    basis = np.linalg.qr(rng.normal(size=shape))[0] @ (np.eye(*shape) + np.triu(rng.random(shape)))
    return basis @ core @ np.linalg.inv(basis)


def euler(u, c=1.0, gamma=1.4):
    h = c**2 / (gamma - 1) + u**2 / 2
    return [
        [0, 1, 0],
        [(gamma - 3) * u**2 / 2, (3 - gamma) * u, gamma - 1],
        [u * ((gamma - 1) * u**2 / 2 - h), h - (gamma - 1) * u**2, gamma * u],
    ]


def test_acoustic_variables_travel_left_and_right():
    def pulse(x):
        return np.exp(-(x**2))

    x, t = np.linspace(-5, 5, 30)[:, None], np.linspace(0, 2, 4)
    left, right = pulse(x + 0.5 * t), 3 * pulse(x - 0.5 * t)
    state = np.stack([2 * (right - left), left + right])
    system = systems.acoustics(4, 1)
    assert_allclose(system.speeds, [-0.5, 0.5])
    assert_allclose(system.eigenvectors, [[-2, 2], [1, 1]])
    assert_allclose(system.to_characteristic(state), [left, right], atol=1e-14)
    assert_allclose(system.from_characteristic([left[:, 0], right[:, 0]]), state[..., 0])


def test_a_right_going_pulse_has_no_left_going_part(data_dir):
    data = np.load(data_dir / "acoustics_two_media.npz")
    system = systems.acoustics(data["density"], data["bulk_modulus"])
    state = np.stack([data["p"], data["u"]])
    w = jax.jit(lambda s, q: s.to_characteristic(q))(system, state)
    assert_allclose(w[0, :, 0], 0, atol=1e-10)
    assert_allclose(w[0, 55:90, 60], 0, atol=1e-6)
    assert_allclose(system.from_characteristic(w), state, atol=1e-14)


@DTYPES
def test_general_matrices_agree_with_acoustics_in_air_water_and_steel(dtype):
    rho, bulk = np.array([[1.2, 1e3, 7.8e3, 1e-12], [1.4e5, 2e9, 1.6e11, 1e-9]], dtype)
    matrix = np.array([[0 * rho, bulk], [1 / rho, 0 * rho]]).transpose(2, 0, 1)
    found, known = systems.characteristics(matrix), systems.acoustics(rho, bulk)
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(known), strict=True):
        assert a.dtype == b.dtype == dtype
        assert_allclose(a, b, rtol=20 * np.finfo(dtype).eps)


@DTYPES
@pytest.mark.parametrize("speeds", [(-1, 0.2, 2), (-1, 1, 1), (0, 0, 1)])
@given(seed=SEEDS)
@example(seed=2837)  # LAPACK gives the speeds (0, 0, 1) the same eigenvector twice.
@example(seed=38059)  # One field hardly drives the others.
def test_diagonalises_in_any_units(dtype, speeds, seed):
    rng = np.random.default_rng(seed)
    matrix, units = similar(np.diag(speeds), rng), 10 ** rng.uniform(-6, 6, 3)
    rate, tol = 10 ** rng.uniform(-9, 9), 2e3 * np.finfo(dtype).eps
    plain = systems.characteristics(matrix)
    scaled = systems.characteristics((rate * units[:, None] * matrix / units).astype(dtype))
    assert_allclose(scaled.speeds / rate, speeds, atol=tol)
    assert_allclose(plain.eigenvectors * plain.speeds @ plain.inverse, matrix, atol=1e-12)
    field = np.argmin(np.abs(plain.eigenvectors - 1), axis=0)
    assert_allclose(
        scaled.eigenvectors / units[:, None] * units[field], plain.eigenvectors, tol, tol
    )
    assert_allclose(scaled.inverse * units / units[field, None], plain.inverse, tol, tol)


@DTYPES
@given(seed=SEEDS, speeds=st.lists(st.integers(-1, 2), min_size=6, max_size=6).filter(np.ptp))
def test_speeds_of_any_multiplicity_in_any_units(dtype, seed, speeds):
    rng, speeds, tol = np.random.default_rng(seed), np.sort(speeds), 2e3 * np.finfo(dtype).eps
    matrix, units = similar(np.diag(speeds), rng), 10 ** rng.uniform(-6, 6, 6)
    s = jax.jit(systems.characteristics)((units[:, None] * matrix / units).astype(dtype))
    right, left = np.asarray(s.eigenvectors) / units[:, None], np.asarray(s.inverse) * units
    assert_allclose(s.speeds, speeds, atol=tol)
    assert_allclose(right @ left, np.eye(6), atol=tol)
    assert_allclose(right * speeds @ left, matrix, atol=tol)


@DTYPES
def test_a_thousand_cells_in_which_two_speeds_meet_and_part(dtype):
    rng = np.random.default_rng(0)
    gaps = np.append(np.zeros(500), np.geomspace(1e-17, 0.1, 500))
    matrices = np.array([similar(np.diag([0, gap, 1]), rng) for gap in gaps])
    s, tol = systems.characteristics(matrices.astype(dtype)), 2e3 * np.finfo(dtype).eps
    assert_allclose(s.speeds, [0 * gaps, gaps, gaps**0], atol=tol)
    assert_allclose(s.eigenvectors * s.speeds.T[:, None] @ s.inverse, matrices, atol=tol)


@DTYPES
def test_uncoupled_systems_with_the_same_speeds_do_not_mix(dtype):
    """Their fields are interleaved, and may differ in size by any factor."""
    rng, matrix = np.random.default_rng(0), np.zeros((6, 6), dtype)
    matrix[::2, ::2], matrix[1::2, 1::2] = (similar(np.diag([0, 0, 1]), rng) for _ in range(2))
    s = systems.characteristics(matrix)
    state = np.tile(np.array([[1e20], [1]], dtype), (3, 1))
    assert_allclose(s.from_characteristic(s.to_characteristic(state)), state, rtol=1e-5)


@DTYPES
def test_derivatives_along_a_family_that_keeps_its_repeated_speed(dtype):
    matrix = similar(np.diag([0, 0, 1]), np.random.default_rng(2837))
    turn = np.random.default_rng(0).normal(size=(3, 3))

    @jax.jit
    def solve(t, matrix):
        basis = jnp.eye(3, dtype=t.dtype) + t * turn.astype(t.dtype)
        moved = basis @ ((1 + t) * matrix) @ jnp.linalg.inv(basis) + t * jnp.eye(3, dtype=t.dtype)
        return jnp.concatenate([x.ravel() for x in jax.tree.leaves(systems.characteristics(moved))])

    ahead, behind = (solve(np.float64(t), matrix) for t in (1e-6, -1e-6))
    found = jax.jacrev(solve)(dtype(0), matrix.astype(dtype))
    assert_allclose(found[:3], [1, 1, 2], atol=200 * np.finfo(dtype).eps)
    assert_allclose(found, (ahead - behind) / 2e-6, atol=np.finfo(dtype).eps ** 0.5)


@DTYPES
def test_euler_eigenvectors_stay_consistent_where_the_flow_turns(dtype):
    u = np.append(np.linspace(-600, 600, 9), 1e-9)
    system = systems.characteristics(np.array([euler(v, 340) for v in u], dtype))
    assert_allclose(system.speeds, [u - 340, u, u + 340], atol=1e-2)
    contact = np.stack([u**0, u, u**2 / 2], axis=1) / [1, 340, 340**2]
    assert_allclose(system.eigenvectors[:, :, 1] / np.array([1, 340, 340**2]), contact, atol=1e-4)
    assert np.all(system.eigenvectors[:, 0] > 0)


@pytest.mark.parametrize(
    "matrix",
    [
        np.zeros((2, 2)),
        np.eye(2, dtype=int),
        [[1, 1e12], [0, 2]],
        [[3.0]],
        [np.diag([1, 2]), np.diag([2, 1]), np.eye(2), [[0, 1], [1, 0]]],
    ],
)
def test_uncoupled_triangular_and_crossing_systems(matrix):
    s = systems.characteristics(matrix)
    assert_allclose(s.eigenvectors * s.speeds.T[..., None, :] @ s.inverse, matrix, atol=1e-14)
    assert np.all(np.diff(s.speeds, axis=0) >= 0)
    assert_allclose(np.abs(np.linalg.det(s.eigenvectors @ s.inverse)), 1)


def test_derivatives_under_jit_and_vmap():
    state = np.random.default_rng(0).normal(size=(2, 5))

    def variables(matrix):
        system = systems.characteristics(matrix)
        return system.to_characteristic(state) * system.speeds[:, None]

    matrices = jnp.array([[[0.1, 2], [0.7, -0.3]], [[1, 0], [0, 2]]])
    check_grads(jax.jit(jax.vmap(variables)), (matrices,), order=1, eps=1e-6)
    check_grads(lambda rho: systems.acoustics(rho, 2.0).to_characteristic(state), (1.5,), order=1)


@DTYPES
@given(seed=SEEDS, size=st.sampled_from([1, 2]))
def test_hidden_jordan_blocks_are_rejected(dtype, seed, size):
    core = np.diag([1.0, 1, size]) + np.diag([1, size == 1], 1)
    with pytest.raises(ValueError, match="not hyperbolic"):
        systems.characteristics(similar(core, np.random.default_rng(seed)).astype(dtype))


@pytest.mark.parametrize(
    ("dtype", "coupling"), [(np.float32, 1), (np.float32, 0.1), (np.float64, 1), (np.float64, 1e-5)]
)
@given(seed=SEEDS, length=st.integers(2, 6), other=st.sampled_from([1.0, 2.0]))
def test_a_jordan_block_of_any_length_is_rejected(dtype, coupling, seed, length, other):
    """With `other` at 1, the block hides among sound eigenvectors of the same speed."""
    inside = np.arange(6) < length
    core = np.diag(np.where(inside, 1, other)) + coupling * np.diag(inside[1:], 1)
    with pytest.raises(ValueError, match="defective"):
        systems.characteristics(similar(core, np.random.default_rng(seed)).astype(dtype))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0, 1], [-1, 0]], "complex eigenvalues"),
        ([[0, -2e9], [1e-12, 0]], "complex eigenvalues"),
        ([[0, 1, 0], [-1, 0, 0], [0, 0, 0]], "complex eigenvalues"),
        ([[1, 1], [0, 1]], "defective"),
        ([[1, 1e-20], [0, 1]], "defective"),
        ([[0, 0], [1e-3, 0]], "defective"),
        ([[0, np.nan], [1, 0]], "NaN"),
        ([[1j]], "real"),
        (np.ones((2, 3)), "shape"),
        (np.ones((0, 2, 2)), "shape"),
    ],
)
def test_bad_matrices(matrix, message):
    with pytest.raises(ValueError, match=message):
        systems.characteristics(matrix)


def test_bad_matrix_under_jit():
    run = jax.jit(lambda matrix: systems.characteristics(matrix).speeds)
    with pytest.raises(Exception, match="complex eigenvalues"):
        run(jnp.array([[0.0, 1], [-1, 0]])).block_until_ready()


def test_large_integers_without_float64():
    with jax.enable_x64(False):
        assert_allclose(systems.acoustics(1000, 2_250_000_000).speeds, [-1500, 1500], rtol=1e-6)


def test_bad_media_and_states():
    with pytest.raises(ValueError, match="bulk_modulus must be positive"):
        systems.acoustics(1, -1)
    with pytest.raises(ValueError, match="3 cells"):
        systems.acoustics(np.ones(3), np.ones(4))
    system = systems.acoustics(np.ones(3), 1)
    for shape in [(3, 2), (2, 4), (2,), (2, 3, 1, 1)]:
        with pytest.raises(ValueError, match=r"shape \(2, 3\)"):
            system.to_characteristic(np.ones(shape))
    with pytest.raises(ValueError, match="NaN"):
        system.from_characteristic(np.full((2, 3), np.nan))
