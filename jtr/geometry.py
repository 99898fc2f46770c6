"""The geometry of shifts: a profile's orbit, the angles of that polygon, and its period."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Inexact, Int, Shaped

from jtr._core import checks, numerics
from jtr._operators import AbstractOperator, Upwind, check_operator, repeats, transport

__all__ = ["angles", "orbit", "period"]


def _profile(u: Shaped[ArrayLike, " N"]) -> Inexact[Array, " N"]:
    u = checks.as_finite(u, "u")
    if u.ndim != 1:
        raise ValueError(f"u must be one profile of shape (cells,), but has shape {u.shape}.")
    return u


def orbit(
    u: Shaped[ArrayLike, " N"], operator: AbstractOperator = Upwind(), *, samples: int = 1
) -> Inexact[Array, "N N*samples"]:
    """The points K(k / samples) u of the paper's M(u), as columns.

    For `Upwind` the orbit is a polygon, and `samples=1` gives its vertices.
    """
    u, samples = _profile(u), checks.check_count(samples, "samples")
    check_operator(operator, len(u))
    return transport(u, jnp.arange(len(u) * samples) / samples, operator)


def angles(
    u: Shaped[ArrayLike, " N"], operator: AbstractOperator = Upwind(), *, samples: int = 1
) -> Float[Array, " N*samples"]:
    """How far the polygon `orbit(u)` turns at each vertex, in radians; 0 where it is a point.

    For `Upwind` they are all equal, with cos θ = ⟨K D u, D u⟩ / ‖D u‖² and D = K − I.
    """
    return _turning_angles(orbit(u, operator, samples=samples))


@eqx.filter_jit
def _turning_angles(vertices: Array) -> Array:
    vertices = vertices / numerics.unit_of(vertices)
    edges = jnp.roll(vertices, -1, axis=1) - vertices

    def lengths(vectors: Array) -> Array:
        return numerics.sqrt(numerics.abs2(vectors).sum(0))

    moves = lengths(edges) > 8 * numerics.epsilon(edges.dtype) * lengths(vertices)
    after = jnp.where(moves, numerics.divide(edges, lengths(edges)), 0)
    before, turns = jnp.roll(after, 1, axis=1), moves & jnp.roll(moves, 1)
    # Unlike an arccosine, this is accurate near 0 and π.
    apart, together = lengths(after - before), jnp.where(turns, lengths(after + before), 1)
    return jnp.where(turns, 2 * jnp.arctan2(apart, together), 0)


def period(u: Shaped[ArrayLike, " N"], *, tol: float | None = None) -> Int[Array, ""]:
    """The fewest whole cells L with roll(u, L) = u: N over the gcd of N and u's wavenumbers.

    A wavenumber counts if it is above `tol` times the strongest but the mean. The default is the
    rounding level; raise it for noisy data. A constant has period 1.
    """
    u = _profile(u)
    tol = numerics.tolerance(u.dtype) if tol is None else checks.check_number(tol, "tol", 0, 1)
    return len(u) // jnp.gcd(eqx.filter_jit(repeats)(u, tol), len(u))
