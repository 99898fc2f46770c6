"""Sums over the frames of a block of snapshots, as matrix products over the wavenumbers.

The loops run over the frames in use, so the unused slots of a `Layout` cost next to nothing.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from jtr._fit._fourier._domain import Domain
from jtr._fit._fourier._problem import Layout


class Travel:
    """The frames' multipliers for M snapshots."""

    def __init__(self, domain: Domain, layout: Layout, shifts: Float[Array, "M F D"]) -> None:
        self.domain, self.layout = domain, layout
        self.members = jnp.asarray(layout.members)
        kind = jnp.result_type(shifts, jnp.complex64)
        empty = jnp.zeros((shifts.shape[1], len(shifts), domain.wavenumbers.shape[1]), kind)
        self.multipliers = self.over_frames(
            lambda f, table: table.at[f].set(domain.multipliers(shifts[:, f])), empty
        )

    def over_frames(self, step: Callable, start: Array | tuple) -> Array:
        return jax.lax.fori_loop(0, self.layout.frames, step, start)

    def part(
        self, frame: Array, amplitudes: Inexact[Array, "M R"], modes: Complex[Array, "R C K"]
    ) -> Complex[Array, "M C K"]:
        """The spectra of one frame."""
        own = amplitudes * self.members[:, frame]
        return self.multipliers[frame][:, None] * product(own, modes)

    def model(
        self,
        amplitudes: Inexact[Array, "M R"],
        modes: Complex[Array, "R C K"],
        level: Complex[Array, " C"],
    ) -> Complex[Array, "M C K"]:
        """The spectra of the level and all frames together."""
        flat = jnp.broadcast_to(level_spectrum(level, modes), (len(amplitudes), *modes.shape[1:]))
        return self.over_frames(lambda f, total: total + self.part(f, amplitudes, modes), flat)

    def reversed(self, frame: Array, spectra: Complex[Array, "M C K"]) -> Complex[Array, "M C K"]:
        return jnp.conj(self.multipliers[frame])[:, None] * spectra

    def onto_modes(
        self, amplitudes: Inexact[Array, "M R"], spectra: Complex[Array, "M C K"]
    ) -> Complex[Array, "R C K"]:
        """The adjoint of `model` in the modes."""

        def add(f: Array, total: Array) -> Array:
            own = jnp.conj(amplitudes) * self.members[:, f]
            return total + product(own.T, self.reversed(f, spectra))

        zero = jnp.zeros((amplitudes.shape[1], *spectra.shape[1:]), spectra.dtype)
        return self.over_frames(add, zero)

    def onto_amplitudes(
        self, modes: Complex[Array, "n*R C K"], spectra: Complex[Array, "M C K"]
    ) -> Inexact[Array, "M n*R"]:
        """The adjoint of `model` in the amplitudes, for n sets of modes at once."""
        members, flat = self.members, jnp.conj(modes).reshape(len(modes), -1)

        def add(f: Array, total: Array) -> Array:
            still = self.reversed(f, spectra).reshape(len(spectra), -1)
            own = jnp.tile(members[:, f], len(modes) // len(members))
            return total + dots(self.domain, still, flat) * own

        kind = spectra.real.dtype if self.domain.real else spectra.dtype
        return self.over_frames(add, jnp.zeros((len(spectra), len(modes)), kind))

    def over_pairs(self, term: Callable[[Array, Array], Array], zero: Array, offset: int) -> Array:
        """Σ term(conj(multipliers_f) · multipliers_g, which) over the frames g ≥ f + offset.

        `which` marks the pairs of modes of `triu_indices(R, offset)` that lie in f and g.
        """
        members, used = self.members, self.layout.frames - offset
        later, earlier = map(jnp.asarray, np.tril_indices(members.shape[1]))
        r, s = np.triu_indices(len(members), offset)

        def add(pair: Array, total: Array) -> Array:
            f, g = earlier[pair], later[pair] + offset
            relative = jnp.conj(self.multipliers[f]) * self.multipliers[g]
            return total + term(relative, members[r, f] * members[s, g])

        return jax.lax.fori_loop(0, used * (used + 1) // 2, add, zero)


def level_spectrum(level: Complex[Array, " C"], modes: Complex[Array, "R C K"]) -> Array:
    return jnp.where(np.arange(modes.shape[-1]) == 0, level[:, None], 0)


def dots(domain: Domain, left: Complex[Array, "A K"], right: Complex[Array, "B K"]) -> Array:
    """left @ rightᵀ, as inner products on the grid."""
    if domain.real:
        return left.real @ right.real.T - left.imag @ right.imag.T
    return left @ right.T


def product(matrix: Inexact[Array, "A B"], spectra: Complex[Array, "B *rest"]) -> Array:
    """Their matrix product. For a real matrix, two real ones take half as long."""
    if jnp.iscomplexobj(matrix):
        return jnp.tensordot(matrix, spectra, 1)
    return jax.lax.complex(*(jnp.tensordot(matrix, z, 1) for z in (spectra.real, spectra.imag)))
