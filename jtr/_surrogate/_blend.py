"""Weights that interpolate between runs at scattered parameters."""

import itertools
from collections.abc import Iterator
from types import ModuleType
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jtr._core.numerics import epsilon

_SPLINES = (3, 1), (3, 2), (5, 2), (5, 3), (7, 3), (7, 4)  # the power of r; the polynomial's degree
_HULL_DIMENSIONS = 5  # beyond them a convex hull has too many faces, and the range is a box
_HELD_RUNS = 32


class Blend(eqx.Module):
    """A polyharmonic spline: Σ_p c_p ‖z − z_p‖^power plus a polynomial, z scaled to [−1, 1]^d.

    Attributes:
        points: the runs' parameters.
        inverse: takes the spline's terms at a point to the runs' weights there.
        correction: takes what the weights miss of each monomial to a change of the weights. It
            keeps the rounding error of `inverse` from the smooth part of the data.
        faces: the training range is where faces · (z, 1) ≤ 0.
    """

    points: Float[Array, "P d"]
    inverse: Float[Array, "P+T P"]
    correction: Float[Array, "T P"]
    faces: Float[Array, "H d+1"]
    power: int = eqx.field(static=True)
    degree: int = eqx.field(static=True)

    def weights(self, parameter: Float[Array, " d"]) -> Float[Array, " P"]:
        nodes, z = scaled(self.points, self.points), scaled(parameter, self.points)
        terms = _terms(z[None], nodes, self.power, self.degree, jnp)[0]
        weights = (terms[:, None] * self.inverse).sum(0)
        reached = (weights[:, None] * _monomials(nodes, self.degree, jnp)).sum(0)
        return weights + ((terms[len(nodes) :] - reached)[:, None] * self.correction).sum(0)

    def covers(self, parameter: Any, xp: ModuleType = jnp) -> Bool[Array, ""]:
        points, faces = xp.asarray(self.points), xp.asarray(self.faces)
        rounding = 16 * epsilon(points.dtype) * (abs(points).max(0) / xp.ptp(points, 0)).max()
        heights = (faces[:, :-1] * scaled(parameter, points)).sum(1) + faces[:, -1]
        return (heights <= 1e-9 + rounding).all()


class Option(NamedTuple):
    """A blend in NumPy arrays, and the weights with which it predicts each `held` run unseen."""

    blend: Blend
    held: Int[np.ndarray, " held"]
    weights: Float[np.ndarray, "held P"]

    @property
    def interpolates(self) -> bool:
        """Whether the held runs lie among the others. If there are none such, all are held."""
        return len(self.held) < len(self.blend.points)


def scaled(parameter: Any, points: Any) -> Any:
    low, high = points.min(0), points.max(0)
    return 2 * (parameter - low) / (high - low) - 1


def blends(points: Float[np.ndarray, "P d"], dtype: np.dtype) -> Iterator[Option]:
    """The simplest spline, and each smoother one that the points and the precision allow."""
    nodes = scaled(points, points)
    faces, held = _hull(nodes)
    held = held[:: -(-len(held) // _HELD_RUNS)]
    for power, degree in _SPLINES:
        inverse = _inverse(nodes, power, degree)
        without = [_without(run, nodes, power, degree) for run in held]
        if (power, degree) != _SPLINES[0]:
            if inverse is None or any(weights is None for weights in without):
                continue
            spread = np.abs(_terms(nodes, nodes, power, degree, np)) @ np.abs(inverse)
            if epsilon(dtype) * spread.max() > 1e-3:
                continue
        correction = np.linalg.pinv(_monomials(nodes, degree, np))
        weights = [
            _nearest(r, nodes) if w is None else w for r, w in zip(held, without, strict=True)
        ]
        blend = Blend(points, inverse, correction, faces, power, degree)  # type: ignore[arg-type]
        yield Option(blend, held, np.stack(weights))


def outwards(points: Float[np.ndarray, "P d"] | None) -> list[tuple[int, int]]:
    """Each run with its nearest earlier one, from the middle run, which is paired with itself."""
    if points is None:
        return [(0, 0)]
    nodes = scaled(points, points)
    distances = np.linalg.norm(nodes[:, None] - nodes, axis=-1)
    done = [int(np.argmin((distances**2).sum(1)))]
    pairs = [(done[0], done[0])]
    while len(done) < len(nodes):
        distances[:, done[-1]] = np.inf
        near, run = np.unravel_index(np.argmin(distances[done]), (len(done), len(nodes)))
        pairs.append((int(run), done[near]))
        done.append(int(run))
    return pairs


def _monomials(z: Any, degree: int, xp: ModuleType) -> Any:
    factors = np.array([*itertools.combinations_with_replacement(range(z.shape[1] + 1), degree)])
    return xp.concatenate([xp.ones_like(z[:, :1]), z], 1)[:, factors].prod(-1)


def _terms(z: Any, nodes: Any, power: int, degree: int, xp: ModuleType) -> Any:
    squares = ((z[:, None] - nodes) ** 2).sum(-1) + 1e-20  # for finite derivatives at a node
    return xp.concatenate([squares ** (power / 2), _monomials(z, degree, xp)], 1)


def _inverse(nodes: np.ndarray, power: int, degree: int) -> Any:
    """None if the nodes do not determine the polynomial."""
    count, rows = len(nodes), _terms(nodes, nodes, power, degree, np)
    monomials = rows[:, count:]
    if np.linalg.matrix_rank(monomials, rtol=1e-7) < monomials.shape[1]:
        return None
    system = np.vstack([rows, np.pad(monomials.T, ((0, 0), (0, monomials.shape[1])))])
    return np.linalg.solve(system, np.eye(len(system), count))


def _without(run: int, nodes: np.ndarray, power: int, degree: int) -> np.ndarray | None:
    others = np.delete(nodes, run, 0)
    if (inverse := _inverse(others, power, degree)) is None:
        return None
    return np.insert(_terms(nodes[[run]], others, power, degree, np)[0] @ inverse, run, 0)


def _nearest(run: int, nodes: np.ndarray) -> np.ndarray:
    return np.eye(len(nodes))[np.argsort(np.linalg.norm(nodes - nodes[run], axis=1))[1]]


def _hull(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The faces of the range, and the runs that are not its corners, or all if there are none."""
    from scipy.spatial import ConvexHull

    count, size = nodes.shape
    if 1 < size <= _HULL_DIMENSIONS:
        hull = ConvexHull(nodes)
        faces, corners = np.unique(hull.equations.round(12), axis=0), hull.vertices
    else:
        faces = np.column_stack([np.vstack([np.eye(size), -np.eye(size)]), -np.ones(2 * size)])
        corners = np.concatenate([nodes.argmin(0), nodes.argmax(0)])
    inner = np.setdiff1d(np.arange(count), corners)
    return faces, inner if len(inner) else np.arange(count)
