"""The data and the unknowns of the joint fit, as its solver holds them.

Axes are M snapshots, C fields, K wavenumbers, D dimensions, R modes and F frames.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Inexact, Int

from jtr._core.columns import scan_columns
from jtr._core.numerics import abs2, divide, sqrt
from jtr._fit._data import Data
from jtr._fit._fourier._domain import Domain


class Problem(eqx.Module):
    """Minimise Σ weights · |data − model|². The data are scaled to make Σ weights · |data|² = 1.

    Without weights, on a periodic grid, the data are held as spectra and need no more transforms.
    """

    data: Complex[Array, "M C K"] | Inexact[Array, "M C *grid"]
    weights: Float[Array, "M C *grid"] | None
    times: Float[Array, " M"]
    length: Float[Array, ""]  # the size of the data's features, in cells
    domain: Domain = eqx.field(static=True)

    @property
    def shape(self) -> tuple[int, int, int]:
        """(M, C, K)."""
        return len(self.data), self.data.shape[1], math.prod(self.domain.spectrum_shape)

    def scan(self, function: Any, *columns: Any, depth: int = 1) -> tuple[Any, Any]:
        """`scan_columns` over (data, weights, *columns), for `depth` spectra a snapshot."""
        width = depth * math.prod(self.shape[1:])
        return scan_columns(function, self.data, self.weights, *columns, width=width)

    def misfit(self, data: Array, weights: Array | None, spectra: Array) -> Array:
        """√weights · (data − model) for a block of snapshots, as spectra or on the grid."""
        if weights is None:
            return data - spectra
        return jnp.sqrt(weights) * (data - self.domain.window(self.domain.backward(spectra)))


class Unknowns(NamedTuple):
    level: Complex[Array, " C"]  # what every snapshot's spectrum has at wavenumber 0
    modes: Complex[Array, "R C K"]
    amplitudes: Inexact[Array, "M R"]
    shifts: Float[Array, "M F D"]


class Layout(NamedTuple):
    """Which frame each mode is in. Unused slots keep the shapes, and so the compiled code."""

    members: Float[Array, "R F"]  # one 1 in each used row
    moving: Bool[Array, " F"]  # whether the solver may change the path
    free_level: Bool[Array, ""]  # and the level

    @property
    def frames(self) -> Int[Array, ""]:
        """How many are in use. They come first, and their modes are listed in the same order."""
        return self.members.any(0).sum()

    def same_frame(self) -> Float[Array, "R R"]:
        return (self.members[:, None] * self.members).sum(-1)


def feature_length(domain: Domain, power: Float[Array, "*batch K"]) -> Float[Array, "*batch"]:
    """(‖u‖² / ‖Δu‖²)^¼ in cells, without the mean: about the width of a pulse or a front."""
    k2 = (domain.wavenumbers**2).sum(0).astype(power.dtype)
    ratio = divide(jnp.where(k2 > 0, power, 0).sum(-1), (power * k2**2).sum(-1))
    return jnp.maximum(ratio, 1 / np.pi**4) ** 0.25


@eqx.filter_jit
def without_long_waves(problem: Problem) -> Problem:
    """For data without weights. The filter commutes with shifts, so the frames stay the same.

    Any frame can hold a wave that is much longer than the features, so a fit can get stuck on long
    waves that cancel. The short ones alone tell the frames apart.
    """
    k2 = (problem.domain.wavenumbers**2).sum(0).astype(problem.length.dtype) * problem.length**2
    spectra = problem.data * (k2 / (1 + k2))
    spectra = spectra * divide(1, sqrt(abs2(spectra).sum()))
    return Problem(spectra, None, problem.times, problem.length, problem.domain)


@eqx.filter_jit
def make_problem(
    source: Data, domain: Domain
) -> tuple[Problem, Float[Array, ""], Float[Array, " K"]]:
    """The problem, the norm that the data were divided by, and their power spectrum."""
    data, weights = source.values, source.weights
    if domain.is_open and weights is None:
        weights = jnp.ones_like(data.real)

    def block(values: Array, w: Array | None) -> tuple[Array | None, Array]:
        spectra = domain.forward(values if w is None else jnp.sqrt(w) * values)
        return spectra if w is None else None, abs2(spectra).sum((0, 1))

    width = data.shape[1] * math.prod(domain.extent)
    spectra, power = scan_columns(block, data, weights, width=width)
    size = jnp.sqrt(jnp.where(power.sum() > 0, power.sum(), 1))
    length = feature_length(domain, power)
    scaled = (data if spectra is None else spectra) / size
    return Problem(scaled, weights, source.times, length, domain), size, power
