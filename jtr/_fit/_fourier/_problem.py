"""The data and the unknowns of the joint fit, as its solver holds them.

Axes are M snapshots, C fields, K wavenumbers, D dimensions, R modes and F frames.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Inexact

from jtr._core.backend import (
    Array,
    compiled_for_jax,
    divide,
    everywhere,
    namespace,
    power_of,
    scan,
    squared_norm,
)
from jtr._core.numerics import epsilon
from jtr._fit._data import Data
from jtr._fit._fourier._domain import FourierDomain
from jtr._motions import slices


class Problem(NamedTuple):
    """Minimise Σ weights · |data − model|². The data are scaled to make Σ weights · |data|² = 1."""

    data: Complex[Array, "M C K"] | Inexact[Array, "M C *grid"]
    weights: Float[Array, "M C *grid"] | None
    times: Float[Array, " M"]
    length: Float[Array, ""]  # the size of the data's features, in cells
    domain: FourierDomain
    floor: float  # the misfit that counts as exact, in the precision of the user's data

    @property
    def shape(self) -> tuple[int, int, int]:
        """(M, C, K)."""
        return len(self.data), self.data.shape[1], math.prod(self.domain.spectrum_shape)

    @property
    def spectral(self) -> bool:
        """Without weights, on a periodic grid, the data are spectra and need no more transforms."""
        return self.weights is None and not self.domain.is_open

    @property
    def xp(self) -> Any:
        return namespace(self.data)

    def seen(self, spectra: Array) -> Array:
        """In the form of the data."""
        return spectra if self.spectral else self.domain.backward(spectra, self.domain.grid)

    def spectra(self, values: Array, weights: Array | None) -> Array:
        """The adjoint of `seen`, of weights · values."""
        if self.spectral:
            return values
        return self.domain.forward(values if weights is None else weights * values)


class Unknowns(NamedTuple):
    level: Complex[Array, " C"]  # what every snapshot's spectrum has at wavenumber 0
    modes: Complex[Array, "R C K"]
    amplitudes: Inexact[Array, "M R"]
    shifts: Float[Array, "M F D"]


class Layout(NamedTuple):
    """Which frame each mode is in, and what the solver may change."""

    ranks: tuple[int, ...]
    moving: Bool[Array, " F"]
    free_level: Bool[Array, ""]

    @property
    def slices(self) -> tuple[slice, ...]:
        """Where each frame's modes lie among all."""
        return _tables(self.ranks)[0]

    @property
    def members(self) -> Bool[np.ndarray, "R F"]:
        return _tables(self.ranks)[1]

    @property
    def same_frame(self) -> Bool[np.ndarray, "R R"]:
        return _tables(self.ranks)[2]


@functools.lru_cache(1024)
def _tables(ranks: tuple[int, ...]) -> tuple[tuple[slice, ...], np.ndarray, np.ndarray]:
    members = np.eye(len(ranks), dtype=bool).repeat(ranks, axis=0)
    return tuple(slices(ranks)), members, members.repeat(ranks, axis=1)


def least_misfit(dtype: np.dtype) -> float:
    """The squared relative error below which a fit counts as exact."""
    return max(16 * epsilon(dtype), 1e-13) ** 2


def feature_length(
    domain: FourierDomain, power: Float[Array, "*batch K"]
) -> Float[Array, "*batch"]:
    """(‖u‖² / ‖Δu‖²)^¼ in cells, without the mean: about the width of a pulse or a front."""
    k2 = (domain.wavenumbers**2).sum(0).astype(power.dtype)
    ratio = divide(power[..., 1:].sum(-1), power @ k2**2)
    return namespace(power).maximum(ratio, 1 / np.pi**4) ** 0.25


@compiled_for_jax
def without_long_waves(problem: Problem) -> Problem:
    """For `spectral` data. The filter commutes with shifts, so the frames stay the same.

    Any frame can hold a wave that is much longer than the features, so a fit can get stuck on long
    waves that cancel. The short ones alone tell the frames apart.
    """
    k2 = (problem.domain.wavenumbers**2).sum(0).astype(problem.length.dtype) * problem.length**2
    spectra = problem.data * (k2 / (1 + k2))
    size = squared_norm(spectra)
    return problem._replace(data=spectra / (size + (size == 0)) ** 0.5)


@compiled_for_jax
def make_problem(
    source: Data, domain: FourierDomain
) -> tuple[Problem, Float[Array, ""], Float[Array, " K"]]:
    """The problem, the norm that the data were divided by, and their power spectrum.

    NumPy computes in double precision, whatever the data's.
    """
    data: Array = source.values
    weights: Array | None = source.weights
    times: Array = source.times
    xp = namespace(data)
    floor, spectral = least_misfit(data.dtype), weights is None and not domain.is_open
    if xp is np:
        data, times = np.asarray(data, np.result_type(data, float)), np.asarray(times, float)
        weights = None if weights is None else np.asarray(weights, float)

    def block(values: Array, w: Array | None) -> tuple[Array | None, Array]:
        spectra = domain.forward(values if w is None else xp.sqrt(w) * values)
        return spectra if spectral else None, power_of(spectra).sum((0, 1))

    spectra, power = scan(block, data, weights, size=data.shape[1] * math.prod(domain.extent))
    power = everywhere(power, data)
    size = xp.sqrt(xp.where(power.sum() > 0, power.sum(), 1))
    scaled = (spectra if spectral else data) / size
    return (
        Problem(scaled, weights, times, feature_length(domain, power), domain, floor),
        size,
        power,
    )
