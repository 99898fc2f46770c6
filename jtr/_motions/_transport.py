"""The interface between a motion and the algorithms."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, Int

from jtr._core.numerics import real_dtype
from jtr._motions._domain import Domain


class AbstractTransport(eqx.Module):
    """A motion on one domain: a linear map from a profile to a snapshot, for any coordinates θ.

    Only `apply` is needed. The other methods follow from it, and are there to be made faster.
    """

    domain: Domain = eqx.field(static=True)

    @abc.abstractmethod
    def apply(self, profile: Array, coordinates: Float[Array, " Q"]) -> Inexact[Array, "C *grid"]:
        """T(θ) times a profile that `expand` has prepared."""

    def expand(self, modes: Inexact[Array, "... C cells"]) -> Array:
        """The linear part of the work that does not depend on θ."""
        return modes

    def at(self, profile: Array, coordinates: Array, cells: Int[Array, "P D"]) -> Array:
        """The values at some cells of the data's grid, (C, P)."""
        return self.apply(profile, coordinates)[(slice(None), *cells.T)]

    def transpose(self, values: Inexact[Array, "C *grid"], coordinates: Array) -> Array:
        """That of `apply` in the profile, without conjugation."""
        return transposed(lambda x: self.apply(x, coordinates), self._like_profile(values), values)

    def slopes(self, profile: Array, coordinates: Array) -> Inexact[Array, "Q C *grid"]:
        """The derivatives of `apply` in the coordinates."""

        def along(direction: Array) -> Array:
            return jax.jvp(lambda x: self.apply(profile, x), (coordinates,), (direction,))[1]

        return jax.vmap(along)(jnp.eye(len(coordinates), dtype=coordinates.dtype))

    def coverage(self, weights: Float[Array, "C *grid"], coordinates: Array) -> Array:
        """About the diagonal of Tᴴ W T: the weight that a snapshot gives each cell of a mode."""
        even = dataclasses.replace(self, domain=self.domain.unsigned())
        return jnp.maximum(even.transpose(weights, coordinates), 0)

    def allowed(self, coordinates: Array) -> Array:
        """The nearest coordinates that mean something."""
        return coordinates

    @property
    def continuous(self) -> bool:
        """Whether `apply` has a derivative in the coordinates."""
        return True

    def in_units(self, scales: Float[Array, " C"]) -> "AbstractTransport":
        """For fields that were divided by `scales`. That matters only if the motion mixes them."""
        return self

    def sensitivity(self, profile: Array, coordinates: Array) -> Any:
        """What `response` needs of one snapshot. Only a motion with learnt numbers has these."""
        raise NotImplementedError

    def response(self, coordinates: Float[Array, "M Q"], sensitivities: Any) -> Callable:
        """The linear change of all snapshots with the learnt numbers. A rough one will do."""
        raise NotImplementedError

    def _like_profile(self, values: Array) -> jax.ShapeDtypeStruct:
        modes = jax.ShapeDtypeStruct((len(values), *self.domain.extent), values.dtype)
        return jax.eval_shape(self.expand, modes)


def transposed(
    linear: Callable[[Array], Array], like: jax.ShapeDtypeStruct, values: Array
) -> Array:
    return jax.vjp(linear, jnp.zeros(like.shape, like.dtype))[1](values)[0]


def in_precision_of(profile: Array, coordinates: Array) -> Array:
    return coordinates.astype(real_dtype(profile))
