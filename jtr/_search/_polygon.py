"""Distances from a snapshot to the polygon through samples of a pivot's orbit."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jtr._core.numerics import abs2, divide, sqrt, tolerance
from jtr._operators import Overlaps


class Costs(NamedTuple):
    """Squared distances to the polygon, which has K vertices."""

    vertices: Float[Array, "M K"]
    edges: Float[Array, "M K"]  # to the nearest point between vertices k and k + 1
    rounding: Float[Array, "M 1"]  # differences below this are not significant
    bulge: Float[Array, "M 1"]  # how much shorter the distance to the orbit itself may be


def edge_optimum(
    product: Array, product_step: Array, norm: Array, norm_step: Array, edge: Array, project: bool
) -> Array:
    """Where in [0, 1] the distance from a to v + t e, or to its span, has a minimum.

    The arguments are ⟨v, a⟩, ⟨e, a⟩, ‖v‖², ‖v + e‖² − ‖v‖² and ‖e‖². Without projection this is
    the paper's closed form. With it, the ends may still be better, and the caller compares them.
    """
    if not project:
        return jnp.clip(0.5 + divide(product_step.real - norm_step / 2, edge), 0, 1)
    # |product|² / norm is a ratio of quadratics in t. Its slope has the sign of c0 + c1 t + c2 t².
    q0, q1, q2 = abs2(product), 2 * (jnp.conj(product) * product_step).real, abs2(product_step)
    slope = norm_step - edge
    c0, c1, c2 = q1 * norm - q0 * slope, 2 * (q2 * norm - q0 * edge), q2 * slope - q1 * edge
    root = sqrt(c1 * c1 - 4 * c0 * c2)
    return jnp.clip(jnp.where(c1 <= 0, divide(2 * c0, root - c1), divide(-c1 - root, 2 * c2)), 0, 1)


def polygon_costs(overlaps: Overlaps, project: bool, continuous: bool) -> Costs:
    products, norms, edges, bulge, energies, alpha, beta = overlaps
    level = abs2(beta)

    def cost(product: Array, norm: Array) -> Array:
        if not project:
            return energies - 2 * product.real + norm + abs2(alpha - beta)
        # ‖a‖² − |⟨v, a⟩|² / ‖v‖², arranged so that the large terms from the means cancel exactly.
        cross = 2 * (alpha * jnp.conj(beta * product)).real
        area = energies * norm - abs2(product) + abs2(alpha) * norm + level * energies - cross
        return jnp.where(norm + level > 0, divide(area, norm + level), energies + abs2(alpha))

    vertices = along = cost(products, norms)
    if continuous:
        product_step = jnp.roll(products, -1, 1) - products
        norm_step = jnp.roll(norms, -1, 1) - norms
        whole = products + jnp.conj(beta) * alpha, product_step, norms + level, norm_step
        t = edge_optimum(*whole, edges, project)
        inside = cost(products + t * product_step, norms + t * norm_step - t * (1 - t) * edges)
        along = jnp.minimum(inside, jnp.minimum(vertices, jnp.roll(vertices, -1, 1)))
    size = energies + norms.max(1, keepdims=True) if not project else energies
    rounding = tolerance(products.dtype) * (size + jnp.abs(vertices).max(1, keepdims=True))
    if project:
        bulge = bulge * sqrt(divide(energies + abs2(alpha), norms.min(1, keepdims=True) + level))
    return Costs(vertices, along, rounding, jnp.broadcast_to(bulge, rounding.shape))
