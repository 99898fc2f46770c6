"""The periodic grid on which modes live, and its Fourier transform."""

import dataclasses
import functools
import math
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jtr._operators import phases

_MOST_GRID_LENGTHS = 64


def open_extent(grid: tuple[int, ...], travel: Any, least: float = 1) -> tuple[int, ...]:
    """A periodic grid on which nothing that travels this many cells comes round into view again.

    It takes few sizes, so that similar data share their compiled code.
    """
    factors = np.clip(1.02 + np.asarray(travel) / np.asarray(grid), least, _MOST_GRID_LENGTHS)
    steps = 2.0 ** np.floor(np.log2(factors) - 2)
    return tuple(np.ceil(np.ceil(factors / steps) * steps * grid).astype(int).tolist())


@dataclasses.dataclass(frozen=True)
class Domain:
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
    def axes(self) -> tuple[int, ...]:
        return tuple(range(-self.dimensions, 0))

    @property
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

    def _scale(self, dtype: Any) -> np.ndarray:
        return np.sqrt(self.multiplicity / math.prod(self.extent)).astype(np.finfo(dtype).dtype)

    def forward(self, values: Any, xp: ModuleType = jnp) -> Any:
        """The spectra of values on the data's grid, padded with zeros, or on the whole one."""
        spectra = (xp.fft.rfftn if self.real else xp.fft.fftn)(values, self.extent, self.axes)
        return spectra.reshape(*values.shape[: -self.dimensions], -1) * self._scale(spectra.dtype)

    def backward(self, spectra: Any, xp: ModuleType = jnp) -> Any:
        """The values on the whole grid."""
        spectra = spectra * (1 / self._scale(spectra.dtype))
        spectra = spectra.reshape(*spectra.shape[:-1], *self.spectrum_shape)
        return (xp.fft.irfftn if self.real else xp.fft.ifftn)(spectra, self.extent, self.axes)

    def window(self, values: Any) -> Any:
        return values[(..., *map(slice, self.grid))]

    def multipliers(self, shifts: Float[Array, "*batch D"]) -> Complex[Array, "*batch K"]:
        """What `Spectral` does to a spectrum."""
        total = None
        for axis, size in enumerate(self.extent):
            along = phases(shifts[..., axis], size, half=self.real and axis == self.dimensions - 1)
            if total is not None:
                along = (total[..., :, None] * along[..., None, :]).reshape(*along.shape[:-1], -1)
            total = along
        assert total is not None
        return total

    def phases(self, shift: Float[np.ndarray, " D"]) -> Complex[np.ndarray, " K"]:
        """exp(−iνk) on the host: `multipliers`, apart from the highest wavenumber."""
        return np.exp(-1j * shift.astype(float) @ self.wavenumbers)

    def coefficient(self, products: Any) -> Any:
        """Inner products of spectra, as inner products on the grid."""
        return products.real if self.real else products
