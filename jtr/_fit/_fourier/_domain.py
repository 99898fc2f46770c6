"""The periodic grid on which modes live, and its Fourier transform."""

import dataclasses
import functools
import importlib
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from jtr._core.backend import Array
from jtr._motions import Domain
from jtr._operators import phases

_SHARED = 2**18  # entries, from which a second thread speeds up a transform


@dataclasses.dataclass(frozen=True)
class FourierDomain:
    """The data fill the first `grid` cells of a periodic grid of `extent` cells.

    Spectra have one flat axis of K wavenumbers. They are scaled so that sums of squares are the
    same as on the grid, even for real data, of which only half the spectrum is kept.
    """

    grid: tuple[int, ...]
    extent: tuple[int, ...]
    real: bool

    @property
    def dimensions(self) -> int:
        return len(self.grid)

    @property
    def is_open(self) -> bool:
        return self.grid != self.extent

    @property
    def cells(self) -> Domain:
        """The same grids, as every motion knows them."""
        return Domain(self.grid, self.extent, "open" if self.is_open else "periodic")

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(range(-self.dimensions, 0))

    @functools.cached_property
    def spectrum_shape(self) -> tuple[int, ...]:
        return (*self.extent[:-1], self.extent[-1] // 2 + 1 if self.real else self.extent[-1])

    @functools.cached_property
    def wavenumbers(self) -> Float[np.ndarray, "D K"]:
        """In radians a cell."""
        each = [
            np.fft.fftfreq(n)[:k] for n, k in zip(self.extent, self.spectrum_shape, strict=True)
        ]
        return 2 * np.pi * np.stack(np.meshgrid(*each, indexing="ij")).reshape(self.dimensions, -1)

    @functools.cached_property
    def multiplicity(self) -> Float[np.ndarray, " K"]:
        """How many wavenumbers of the whole spectrum each entry stands for."""
        k = np.abs(self.wavenumbers[-1])
        return np.where(self.real & (k > 0) & (k < np.pi * (1 - 1e-9)), 2.0, 1.0)

    @functools.cached_property
    def slopes(self) -> Complex[np.ndarray, "D K"]:
        """What the derivative in each shift does to a spectrum: −ik, and 0 at the highest k."""
        k = self.wavenumbers
        return np.where(np.abs(k) < np.pi * (1 - 1e-9), -1j * k, 0)

    @functools.cached_property
    def _scale(self) -> Float[np.ndarray, " K"]:
        return np.sqrt(self.multiplicity / math.prod(self.extent))

    def forward(self, values: Any) -> Any:
        """The spectra of values on the data's grid, padded with zeros, or on the whole one."""
        fft = self._transforms(values)
        spectra = (fft.rfft if self.real else fft.fft)(values, self.extent[-1])
        for axis in self.axes[-2::-1]:
            spectra = fft.fft(spectra, self.extent[axis], axis)
        spectra = spectra.reshape(*values.shape[: -self.dimensions], -1)
        return spectra * self._scale.astype(np.finfo(spectra.dtype).dtype, copy=False)

    def backward(self, spectra: Any, cells: tuple[int, ...] | None = None) -> Any:
        """The values on the whole grid, or on its first `cells`."""
        fft, cells = self._transforms(spectra), cells or self.extent
        values = spectra * (1 / self._scale).astype(np.finfo(spectra.dtype).dtype, copy=False)
        values = values.reshape(*spectra.shape[:-1], *self.spectrum_shape)
        options = {}
        if fft not in (np.fft, jnp.fft):
            options = {"overwrite_x": True, "workers": 1 + (values.size > _SHARED)}
        for axis in self.axes:
            inverse = fft.irfft if self.real and axis == -1 else fft.ifft
            values = inverse(values, self.extent[axis], axis, **options)
            values = values[(..., slice(cells[axis]), *[slice(None)] * (-1 - axis))]
        return values

    def _transforms(self, values: Any) -> Any:
        """SciPy's are faster across rows, but take longer to import than a small fit takes."""
        if not isinstance(values, np.ndarray):
            return jnp.fft
        return np.fft if self.dimensions == 1 else importlib.import_module("scipy.fft")

    def window(self, values: Any) -> Any:
        return values[(..., *map(slice, self.grid))]

    def factors(self, shifts: Float[Array, "*batch D"]) -> list[Complex[Array, "*batch _"]]:
        """What `Spectral` does to a spectrum is the outer product of these, one for each axis."""
        along = _phases_on_host if isinstance(shifts, np.ndarray) else phases
        return [
            along(shifts[..., axis], size, self.real and axis == self.dimensions - 1)
            for axis, size in enumerate(self.extent)
        ]

    def multipliers(self, shifts: Float[Array, "*batch D"]) -> Complex[Array, "*batch K"]:
        return outer(self.factors(shifts))

    def phases(self, shift: Float[np.ndarray, " D"]) -> Complex[np.ndarray, " K"]:
        """exp(−iνk) on the host: `multipliers`, apart from the highest wavenumber."""
        return np.exp(-1j * shift.astype(float) @ self.wavenumbers)

    def coefficient(self, products: Any) -> Any:
        """Inner products of spectra, as inner products on the grid."""
        return products.real if self.real else products


def outer(factors: list) -> Any:
    """The flattened outer product along the last axis."""
    return functools.reduce(
        lambda a, b: (a[..., :, None] * b[..., None, :]).reshape(*b.shape[:-1], -1), factors
    )


def _phases_on_host(nu: Any, size: int, half: bool) -> Any:
    """`phases`, as the powers of the first, since a product is far cheaper than a sine."""
    count = size // 2 + 1
    values = np.empty((count if half else size, nu.size), complex)
    values[0], known = 1, 1
    power = np.exp(-2j * np.pi / size * (nu.astype(float).ravel() % size))
    while known < count:
        more = min(known, count - known)
        np.multiply(values[:more], power, out=values[known : known + more])
        power, known = power * power, known + more
    if size % 2 == 0:
        values[count - 1].imag = 0
    if not half:
        np.conj(values[1 : (size + 1) // 2][::-1], out=values[count:])
    kind = np.result_type(nu, np.complex64)
    return np.ascontiguousarray(values.T, kind).reshape(*nu.shape, len(values))
