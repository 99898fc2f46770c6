"""Each motion as a linear map, against dense matrices, differences and exact solutions."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import jtr
from jtr._motions import Domain, Walls
from jtr._motions._flow import Field
from tests.motions import bodies


def flow(knots, grid, step=0.5, steps=(3, 4)):
    tracer = jnp.zeros(len(grid))
    return jtr.Flow(Field(jnp.asarray(knots), jnp.asarray(step), tracer, steps, grid, grid))


def periodic(*grid):
    return Domain(grid, grid)


RANDOM = np.random.default_rng(0)
CASES = {
    "translation, open": (jtr.Translation(), Domain((6, 5), (8, 8), "open")),
    "translation, walls": (jtr.Translation(), Walls(((1,), (-1,)), (False,)).around((9,))),
    "affine, 1D open": (jtr.Affine(), Domain((12,), (20,), "open")),
    "affine, 2D vector": (jtr.Affine(vectors=(0, 1), spacing=(1, 1.5)), periodic(7, 6)),
    "affine, 3D": (jtr.Affine(), periodic(5, 4, 4)),
    "affine, walls": (jtr.Affine(), Walls(((1, -1), (-1, 1)), (True, False)).around((5, 4))),
    "flow, 1D": (flow(1 + 0.3 * RANDOM.normal(size=(1, 6)), (14,)), periodic(14)),
    "flow, 2D": (flow(RANDOM.normal(size=(2, 4, 4)), (8, 7)), periodic(8, 7)),
    "radial, open": (jtr.Radial(spacing=(2, 1)), Domain((6, 5), (8, 7), "open")),
    "a user's own": (bodies.Bend(12.0), periodic(12)),
}


@eqx.filter_jit
def everything(motion, domain, modes, values, coordinates, cells):
    transport = motion._on(domain)

    def moved(modes, coordinates):
        return transport.apply(transport.expand(modes), coordinates)

    units = jnp.eye(modes.size, dtype=modes.dtype).reshape(-1, *modes.shape)
    steps = 1e-6 * jnp.eye(len(coordinates))
    ahead, behind = jax.vmap(jax.vmap(moved, (None, 0)), (None, 0))(
        modes, coordinates + jnp.stack([steps, -steps])
    )
    profile, back = jax.vjp(transport.expand, modes)
    return {
        "dense": jax.vmap(moved, (0, None))(units, coordinates).reshape(modes.size, -1).T,
        "transposed": back(transport.transpose(values, coordinates))[0],
        "differences": (ahead - behind) / 2e-6,
        "slopes": transport.slopes(profile, coordinates),
        "gradient": jax.grad(lambda x: (moved(modes, x) * values).sum().real)(coordinates),
        "sampled": transport.at(profile, coordinates, cells),
    }


@pytest.mark.parametrize("name", CASES)
@given(seed=st.integers(0, 2**16))
def test_adjoints_and_derivatives_agree_with_dense_matrices_and_differences(name, seed):
    (motion, domain), random = CASES[name], np.random.default_rng(seed)
    factor = 1 + 1j * random.normal(size=domain.extent[-1]) if "open" in name else 1
    modes = factor * random.normal(size=(2, *domain.extent))
    values = random.normal(size=(2, *domain.grid)).astype(modes.dtype)
    coordinates = 0.3 * random.normal(size=len(motion.names(domain.dimensions)))
    cells = random.integers(0, domain.grid, (3, domain.dimensions))
    found = jax.device_get(everything(motion, domain, modes, values, coordinates, cells))
    assert_allclose(found["transposed"].ravel(), found["dense"].T @ values.ravel(), atol=1e-11)
    assert_allclose(found["slopes"], found["differences"], atol=1e-6)
    slopes = found["differences"].reshape(len(coordinates), -1)
    assert_allclose(found["gradient"], (slopes @ values.ravel()).real, atol=1e-5)
    snapshot = (found["dense"] @ modes.ravel()).reshape(values.shape)
    assert_allclose(found["sampled"], snapshot[(slice(None), *cells.T)], atol=1e-11)


@eqx.filter_jit
def moved(motion, domain, modes, coordinates):
    transport = motion._on(domain)
    return transport.apply(transport.expand(modes), jnp.asarray(coordinates, float))


def test_an_angle_turns_the_first_axis_towards_the_second_in_the_units_of_the_spacing():
    motion = jtr.Affine(
        shift=False, stretch=False, shear=False, centre=(20.3, 17.4), spacing=(1, 1.1)
    )
    start, end = np.moveaxis(bodies.turning(np.array([0, 2.2]), spacing=(1, 1.1)), -1, 0)
    assert_allclose(moved(motion, periodic(40, 36), start[None], [2.2])[0], end, atol=1e-3)


def test_a_vector_field_turns_with_its_frame():
    hump = bodies.bump(np.hypot(bodies.X - 19.5, bodies.Y - 17.5), 3)[..., 0]
    motion = jtr.Affine(shift=False, stretch=False, shear=False, vectors=(2, 0))
    found = moved(motion, periodic(40, 36), np.stack([0 * hump, hump, hump]), [0.5])
    assert_allclose(found, np.multiply.outer([np.sin(0.5), 1, np.cos(0.5)], hump), atol=2e-4)


@given(st.lists(st.floats(-4, 4), min_size=3, max_size=3))
def test_the_angles_of_three_dimensions_are_a_rotation_vector(angles):
    motion = jtr.Affine(shift=False, stretch=False, shear=False, centre=(0, 0, 0))
    assert_allclose(motion.matrix(angles), Rotation.from_rotvec(angles).as_matrix(), atol=1e-12)


def test_a_stretch_is_a_logarithm_about_the_centre():
    start, end = bodies.spreading(np.array([0, 10])).T
    found = moved(jtr.Affine(centre=35), periodic(96), start[None], [9, 0.4])
    assert_allclose(found[0], end, atol=2e-5)


def test_a_flow_follows_the_characteristics():
    motion = flow(bodies.speed(4 * np.arange(24.0))[None], (96,), 0.25, (0, 30))
    start, end = bodies.flowing(np.array([0, 7.1])).T
    assert_allclose(moved(motion, periodic(96), start[None], [7.1])[0], end, atol=1e-5)
    assert_allclose(motion.velocity, bodies.speed(np.arange(96)), rtol=1e-5)


@pytest.mark.parametrize("name", ["flow, 1D", "flow, 2D"])
def test_the_derivative_in_a_velocity_field_agrees_with_differences(name):
    (motion, domain), random = CASES[name], np.random.default_rng(1)
    modes, change = (
        random.normal(size=(1, *domain.extent)),
        random.normal(size=motion._learnt.shape),
    )

    def snapshot(knots):
        return moved(motion._with_learnt(knots), domain, modes, [1.3])

    def by_jax(change):
        return jax.jvp(snapshot, (motion._learnt,), (change,))[1]

    def in_the_solver(change):
        transport, time = motion._on(domain), jnp.array([1.3])
        sensitivity = transport.sensitivity(transport.expand(modes), time)
        return transport.response(time[None], sensitivity[None])(change)[0]

    ahead, behind = (snapshot(motion._learnt + side * 1e-6 * change) for side in (1, -1))
    for derivative in by_jax, in_the_solver:
        assert_allclose(jax.jit(derivative)(change), (ahead - behind) / 2e-6, atol=1e-6)


def test_a_ring_in_three_dimensions_is_kirchhoffs_shell():
    r = np.linalg.norm(np.indices((32, 32, 32)) - 15.5, axis=0)
    shell = sum((r + s * 6) * bodies.bump(r + s * 6, 1.7) for s in (1, -1)) / (2 * r)
    found = moved(jtr.Radial(), periodic(32, 32, 32), bodies.bump(r, 1.7)[None], [6, 0])
    assert_allclose(found[0], shell, atol=1e-6)


def test_a_shift_between_walls_gives_the_images():
    domain = Walls(((1,), (-1,)), (False,)).around((96,))
    mode = bodies.lopsided(((np.arange(192) - 40 + 96) % 192 - 96) / 3)
    found = moved(jtr.Translation(), domain, np.stack([mode, mode]), [5.3 * 11])
    assert_allclose(found, bodies.echoes(np.array([11]))[..., 0], atol=1e-9)


def test_the_coordinates_are_named_in_their_order():
    motion = dataclasses.replace(jtr.Affine(), stretch="uniform", shear=False)
    assert motion.names(2) == ("shift 0", "shift 1", "angle", "stretch")
    assert jtr.Affine().names(1) == ("shift", "stretch")
    assert len(jtr.Affine().names(3)) == 12
