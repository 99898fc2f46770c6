"""`Inferred`: rates that are a polynomial in the state, the parameter and the inputs."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jtr._core.numerics import sqrt
from jtr._dynamics._decoder import Decoder
from jtr._dynamics._integrate import AbstractDynamics, Drive
from jtr._dynamics._layout import Layout
from jtr._dynamics._polynomial import Polynomial, degrees


class Inferred(AbstractDynamics):
    """The coordinates enter only as `angles` and `places`. With neither, the model is symmetric.

    Attributes:
        angles: combinations of the coordinates whose cosines and sines are variables.
        places: combinations of them that are variables themselves.
        novelty: takes the terms to a vector whose length says how unlike the runs they are.
    """

    polynomial: Polynomial
    angles: Float[Array, "A Q"]
    places: Float[Array, "B Q"]
    novelty: Float[Array, "K K"]

    def rate(
        self, layout: Layout, decoder: Decoder, state: Array, elapsed: Array, drive: Drive
    ) -> tuple[Array, Array]:
        terms = self.polynomial.terms(variables(self.angles, self.places, state, elapsed, drive))
        return self.polynomial.coefficients @ terms, sqrt(((self.novelty @ terms) ** 2).sum())

    def working_size(self, decoder: Decoder) -> int:
        return self.polynomial.coefficients.size

    def facts(self) -> dict[str, str]:
        used = degrees(self.polynomial)[np.asarray(self.polynomial.coefficients).any(0)]
        terms, degree = len(used), used.max(initial=0)
        uses = (
            "depends on where the frames are"
            if self.angles.size + self.places.size
            else "symmetric"
        )
        return {"dynamics": f"inferred, {terms} terms of degree up to {degree}, {uses}"}


def variables(angles: Array, places: Array, state: Array, elapsed: Array, drive: Drive) -> Array:
    amplitudes, coordinates = jnp.split(state, [len(state) - angles.shape[1]])
    found = [amplitudes, jnp.cos(angles @ coordinates), jnp.sin(angles @ coordinates)]
    found += [places @ coordinates, *map(jnp.ravel, jax.tree.leaves(drive.parameter))]
    if drive.inputs is not None:
        found.append(jax.vmap(jnp.interp, (None, None, 0))(elapsed, drive.elapsed, drive.inputs))
    return jnp.concatenate(found)
