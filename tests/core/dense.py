"""Dense NumPy references, written from the definitions and sharing no code with jtr."""

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import strategies as st
from scipy.interpolate import BarycentricInterpolator
from scipy.optimize import minimize_scalar

import jtr

# Most tests share this shape, and with it the compiled code.
N, M = 24, 6
SPEED = np.where(np.arange(N) < 10, 1.0, 0.4) * (1 + 0.2 * np.sin(np.arange(N)))

seeds = st.integers(0, 2**32 - 1).map(np.random.default_rng)
real_shifts = st.floats(-3 * N, 3 * N, allow_subnormal=False)


class Cosine(jtr.AbstractOperator):
    """A user's operator: it blends neighbouring whole shifts along a cosine."""

    def apply(self, u, nu):
        whole = jnp.floor(nu).astype(int)
        weight = (1 - jnp.cos(jnp.pi * (nu - whole))) / 2
        return (1 - weight) * jnp.roll(u, whole) + weight * jnp.roll(u, whole + 1)


def permutation(s, size=N):
    return np.roll(np.eye(size), int(s), axis=0)


def upwind(nu, size=N):
    s = np.floor(nu)
    return (1 - nu + s) * permutation(s, size) + (nu - s) * permutation(s + 1, size)


def cosine(nu, size=N):
    return upwind(np.floor(nu) + np.sin(np.pi * (nu % 1) / 2) ** 2, size)


def lagrange(nu, size=N, order=5):
    first = np.floor(nu + 0.5 * (order % 2 == 0)) - order // 2
    nodes = np.arange(order + 1)
    weights = BarycentricInterpolator(nodes, np.eye(order + 1))(nu - first)
    return sum(w * permutation(first + k, size) for k, w in enumerate(weights))


def spectral(nu, size=N):
    k = np.arange(-(size // 2), size // 2 + 1)
    weights = np.where(2 * abs(k) == size, 0.5, 1) / size
    column = np.cos(2 * np.pi / size * np.outer(np.arange(size) - nu, k)) @ weights
    return column[np.subtract.outer(np.arange(size), np.arange(size))]


def variable_speed(nu, speed=SPEED):
    """Entry (i, j) is the share of cell i that cell j covers after the flow, in travel time."""
    size = len(speed)
    edges = np.concatenate([[0], np.cumsum(1 / speed)]) * size / np.sum(1 / speed)
    moved = edges + nu % size - np.array([0, size])[:, None, None]
    covered = np.minimum(edges[1:, None], moved[..., 1:]) - np.maximum(
        edges[:-1, None], moved[..., :-1]
    )
    return covered.clip(0).sum(0) / np.diff(edges)[:, None]


OPERATORS = {
    "roll": (jtr.Roll(), lambda nu: permutation(np.round(nu))),
    "upwind": (jtr.Upwind(), upwind),
    "lagrange": (jtr.Lagrange(), lagrange),
    "spectral": (jtr.Spectral(), spectral),
    "variable": (jtr.VariableSpeed(SPEED), variable_speed),
    "user": (Cosine(), cosine),
}


def matrix_of(operator, nu, size=N):
    """K(ν) as jtr applies it."""
    return np.asarray(jtr.transport(np.eye(size), np.full(size, nu), operator))


def pulses(centres, size=N, width=2.0):
    offsets = (np.arange(size)[:, None] - np.asarray(centres) + size / 2) % size - size / 2
    return np.exp(-((offsets / width) ** 2))


def wrapped(shifts, size=N):
    return (np.asarray(shifts) + size / 2) % size - size / 2


def fitted(a, v, project=False, cutoffs=False):
    """The scale, the mask and the fit of each row of `v` to `a`."""
    norms = (abs(v) ** 2).sum(-1)
    scale = v.conj() @ a / np.where(norms > 0, norms, 1) if project or cutoffs else norms**0
    c, mask = scale[..., None] * v, np.ones(v.shape, bool)
    if cutoffs:
        mask = (c * a >= 0) & (abs(c) <= abs(a) + 1e-11 * abs(a).max() * (a != 0))
    return scale, mask, mask * c


def cost(a, v, **options):
    return (abs(a - fitted(a, v, **options)[2]) ** 2).sum(-1)


def whole_costs(A, b, **options):
    """The cost of every whole shift of every column, (M, N)."""
    rolled = np.stack([np.roll(b, s) for s in range(len(b))])
    return np.stack([cost(a, rolled, **options) for a in A.T])


def least_costs(A, b, matrix, **options):
    """Each column's lowest cost over real shifts, by a fine scan and a bounded search."""
    grid = np.arange(0, len(b), 1 / 64)
    orbit = np.stack([matrix(nu) @ b for nu in grid])
    result = []
    for a in A.T:
        costs = cost(a, orbit, **options)
        polished = minimize_scalar(
            lambda nu, a=a: cost(a, matrix(nu) @ b, **options),
            bounds=grid[costs.argmin()] + np.array([-1, 1]) / 64,
            options={"xatol": 1e-9},
        )
        result.append(min(costs.min(), polished.fun))
    return np.array(result)


def nearest_minimum(costs, slack):
    shifts = -wrapped(-np.arange(len(costs)), len(costs))
    return min(shifts[costs <= costs.min() + slack], key=lambda s: (abs(s), s < 0))


def column_by_column(A, table, weight=None):
    """The paper's penalised shifts, unwrapped."""
    size, path = len(A), []
    for a, costs in zip(A.T, table, strict=True):
        lam = 2.5 * (np.ptp(costs) or 1) / size**2 if weight is None else weight
        steps = wrapped(np.arange(size) - path[-1], size) if path else 0
        best = nearest_minimum(costs + lam * steps**2, 1e-11 * a @ a)
        path.append(path[-1] + wrapped(best - path[-1], size) if path else best)
    return np.array(path)


def algorithm_1(A, iterations, stall_ratio):
    """The paper's greedy algorithm. Yields each iteration's pivot, ν, h, P and residual."""
    R, column = A.copy(), 0
    pivot = R[:, 0].copy()
    for _ in range(iterations):
        shifts = column_by_column(R, whole_costs(R, pivot, cutoffs=True))
        moved = [permutation(s, len(A)) @ pivot for s in shifts]
        fits = [fitted(a, v, cutoffs=True) for a, v in zip(R.T, moved, strict=True)]
        scales, masks, parts = (np.stack(part, -1) for part in zip(*fits, strict=True))
        before, R = np.linalg.norm(R), R - parts
        R[:, np.linalg.norm(R, axis=0) < 1e-14 * before] = 0
        yield pivot, shifts, scales, masks, R
        if np.linalg.norm(R) > stall_ratio * before:
            column += 1
            pivot = R[:, column].copy()


def assert_gradient(gradient, function, point, rng, step=1e-6, rtol=1e-5):
    """Compare `gradient` with central differences along a random direction of each argument."""
    for k, (x, g) in enumerate(zip(point, jax.device_get(gradient), strict=True)):
        direction = rng.normal(size=np.shape(x))
        if np.iscomplexobj(x):
            direction = direction + 1j * rng.normal(size=x.shape)
        ends = [function(*point[:k], x + h * direction, *point[k + 1 :]) for h in (step, -step)]
        expected = (float(ends[0]) - float(ends[1])) / (2 * step)
        np.testing.assert_allclose((g * direction).sum().real, expected, rtol=rtol, atol=1e-7)


def assert_finite(tree):
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(jax.device_get(tree)))
