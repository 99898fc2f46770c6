"""All frames' modes on their transports: the map from one state to one snapshot."""

import itertools
from collections.abc import Iterator, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jtr._motions._transport import AbstractTransport


def slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *sizes]).tolist())]


class MovingModes(eqx.Module):
    """A state lists the R amplitudes, and the Q coordinates, of one frame after another."""

    transports: tuple[AbstractTransport, ...]
    profiles: tuple[Inexact[Array, "r C ..."], ...]  # each frame's modes, expanded
    sizes: tuple[int, ...] = eqx.field(static=True)  # the number of coordinates of each frame

    @classmethod
    def of(
        cls, transports: Sequence[AbstractTransport], modes: Sequence[Array], sizes: Sequence[int]
    ) -> "MovingModes":
        profiles = (t.expand(own) for t, own in zip(transports, modes, strict=True))
        return cls(tuple(transports), tuple(profiles), tuple(sizes))

    @property
    def ranks(self) -> tuple[int, ...]:
        return tuple(map(len, self.profiles))

    def frames(self) -> Iterator[tuple[AbstractTransport, Array, slice, slice]]:
        """Each frame's transport and profiles, and where its amplitudes and coordinates are."""
        places = slices(self.ranks), slices(self.sizes)
        return zip(self.transports, self.profiles, *places, strict=True)

    def parts(self, amplitudes: Array, coordinates: Array) -> list[Inexact[Array, "C *grid"]]:
        return [t.apply(_mixed(amplitudes[r], p), coordinates[q]) for t, p, r, q in self.frames()]

    def snapshot(self, amplitudes: Array, coordinates: Array) -> Inexact[Array, "C *grid"]:
        first, *others = self.parts(amplitudes, coordinates)
        return sum(others, first)

    def basis(self, coordinates: Float[Array, " Q"]) -> Inexact[Array, "R C *grid"]:
        """The derivatives of a snapshot in its amplitudes."""
        moved = (jax.vmap(t.apply, (0, None))(p, coordinates[q]) for t, p, _, q in self.frames())
        return jnp.concatenate(list(moved))

    def slopes(self, amplitudes: Array, coordinates: Array) -> Inexact[Array, "Q C *grid"]:
        """And those in its coordinates."""
        each = (t.slopes(_mixed(amplitudes[r], p), coordinates[q]) for t, p, r, q in self.frames())
        return jnp.concatenate(list(each))

    def allowed(self, coordinates: Array) -> Array:
        return jnp.concatenate([t.allowed(coordinates[q]) for t, _, _, q in self.frames()])


def _mixed(amplitudes: Inexact[Array, " r"], profiles: Array) -> Array:
    return jnp.tensordot(amplitudes, profiles, 1, precision="highest")
