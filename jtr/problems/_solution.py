"""What a solver returns."""

import equinox as eqx
from jaxtyping import Array, Float


class Solution(eqx.Module):
    """Snapshots of a solved problem.

    Attributes:
        x: The cell centres.
        t: The times of the snapshots.
        values: Shape (N, M) for a scalar equation; (2, N, M), pressure then velocity, for
            acoustics.
        speed: The speed of advection or of sound in each cell. None for Burgers' equation.
        density: The density in each cell for acoustics, otherwise None.
        bulk_modulus: The bulk modulus in each cell for acoustics, otherwise None.
    """

    x: Float[Array, " N"]
    t: Float[Array, " M"]
    values: Float[Array, "*fields N M"]
    speed: Float[Array, " N"] | None = None
    density: Float[Array, " N"] | None = None
    bulk_modulus: Float[Array, " N"] | None = None
