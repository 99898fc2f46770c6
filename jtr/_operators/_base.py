"""The operator interface."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jtr._core.numerics import abs2, projection_scale, real_dtype
from jtr._operators._cutoffs import gain, loosen


class Overlaps(NamedTuple):
    """Inner products of snapshots a with the samples v_k = K(k/S) b of a pivot's orbit.

    An operator that conserves the mean may take it out of a and b and report it apart, as
    mean·√N, so that a large offset costs no precision. Axes of length 1 broadcast.
    """

    products: Inexact[Array, "M K"]  # ⟨v_k, a⟩
    norms: Float[Array, "#M #K"]  # ‖v_k‖²
    edges: Float[Array, "#M #K"]  # ‖v_{k+1} − v_k‖²
    bulge: Float[Array, "#M 1"]  # the most that the orbit strays from the polygon of samples
    energies: Float[Array, "M 1"]  # ‖a‖²
    snapshot_level: Inexact[Array, "#M 1"]
    pivot_level: Inexact[Array, "#M 1"]


class AbstractOperator(eqx.Module):
    """A family of shifts K(ν), linear in the profile and of period N in ν.

    A subclass defines `apply`. The searches then work from that alone, in O(N²) a column. The
    other methods are shortcuts that the built-in operators override; they are internal.
    """

    continuous: ClassVar[bool] = True
    """Whether shifts between whole cells mean anything."""
    polygonal: ClassVar[bool] = False
    """Whether K(ν) is linear in ν between the samples that the searches take."""
    _rolls: ClassVar[bool] = False
    """Whether a whole shift is `numpy.roll`, so that an FFT can try them all."""
    _pieces: ClassVar[int] = 32
    """How finely a search divides a promising interval, in which the orbit may have kinks."""

    @abc.abstractmethod
    def apply(self, u: Inexact[Array, " N"], nu: Float[Array, ""]) -> Inexact[Array, " N"]:
        """K(ν) u: move `u` by `nu` cells towards higher indices."""

    @property
    def samples_per_cell(self) -> int:
        """How finely the searches sample ν. Every local optimum should have a sample near it."""
        return 4

    def check_size(self, size: int) -> None:
        """Raise `ValueError` if the operator cannot act on `size` cells."""

    def _period(self, u: Inexact[Array, " N"], up_to_scale: bool) -> Float[Array, ""]:
        """A shift, the smallest that is known, that maps `u` to itself or to a multiple."""
        return jnp.asarray(len(u), real_dtype(u))

    def _sharpen(self, u: Array, nu: Float[Array, ""], noise: Float[Array, ""]) -> Array:
        """Undo the diffusion of K(ν) K(−ν) in `u`, whose relative error is `noise`."""
        raise ValueError(
            f"{type(self).__name__} has no sharpening: its round trip is not a convolution."
        )

    def _overlaps(
        self, snapshots: Inexact[Array, "M N"], pivots: Inexact[Array, "#M N"]
    ) -> Overlaps:
        samples, size = self.samples_per_cell, snapshots.shape[1]
        offsets = jnp.arange(samples + 2, dtype=real_dtype(snapshots)) / samples
        orbits = jax.vmap(jax.vmap(self.apply, (None, 0)), (0, None))

        def one_cell(cell: Array) -> tuple[Array, ...]:
            v = orbits(pivots, cell + offsets)
            if len(pivots) == 1:
                products = snapshots @ jnp.conj(v[0, :-2]).T
            else:
                products = jnp.einsum("mkn,mn->mk", jnp.conj(v[:, :-2]), snapshots)
            return products, *polygon_sizes(v)

        tables = jax.lax.map(one_cell, jnp.arange(size, dtype=offsets.dtype))
        products, norms, edges, bends = (t.swapaxes(0, 1).reshape(t.shape[1], -1) for t in tables)
        # A kink halfway along an edge lies half a second difference off it.
        bulge = (0 if self.polygonal else 0.5) * jnp.sqrt(bends.max(1, keepdims=True))
        energies, zero = abs2(snapshots).sum(1, keepdims=True), jnp.zeros((1, 1), snapshots.dtype)
        return Overlaps(products, norms, edges, bulge, energies, zero, zero)

    def _cutoff_gains(
        self, snapshots: Float[Array, "M N"], pivots: Float[Array, "#M N"], prune: bool
    ) -> Float[Array, "M N"]:
        """How much of ‖a‖² the scaled, cut-off pivot removes at each whole shift.

        With `prune`, entries that cannot be the largest of their row may be left at 0.
        """
        loose = loosen(snapshots)

        def one_shift(nu: Array) -> Array:
            v = jax.vmap(self.apply, (0, None))(pivots, nu)
            return gain(loose, projection_scale(snapshots, v)[:, None] * v).sum(1)

        return jax.lax.map(one_shift, jnp.arange(snapshots.shape[1], dtype=snapshots.dtype)).T


def polygon_sizes(v: Inexact[Array, "M K+2 N"]) -> tuple[Float[Array, "M K"], ...]:
    """The squared norms of samples, and of their first and second differences."""
    return tuple(abs2(jnp.diff(v, n, axis=1)[:, : v.shape[1] - 2]).sum(-1) for n in range(3))


def check_operator(operator: Any, *sizes: int) -> None:
    if not isinstance(operator, AbstractOperator):
        is_class = isinstance(operator, type)
        hint = f" Did you mean {operator.__name__}()?" if is_class else ""
        raise TypeError(
            f"operator must be a shift operator such as jtr.Upwind(), but is {operator!r}.{hint}"
        )
    for size in sizes:
        operator.check_size(size)
