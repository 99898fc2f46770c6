"""Rings and shells that expand."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jtr._motions._base import AbstractMotion, as_spacing, check_spacing
from jtr._motions._domain import Domain
from jtr._motions._transport import AbstractTransport, in_precision_of


class Radial(AbstractMotion):
    """The shift of every Radon projection by ν: wavenumber k is multiplied by cos(ν|k| + φ).

    With φ = 0 this solves the wave equation from a mode at rest, so the mode is the ring at its
    focus, wherever that lies. The coordinates are the radius ν, in cells, and the phase φ.

    Args:
        spacing: the width of a cell along each axis, if they differ. ν counts the narrowest.
    """

    spacing: tuple[float, ...] | None = eqx.field(static=True)

    def __init__(self, *, spacing: Any = None) -> None:
        self.spacing = as_spacing(spacing)

    def names(self, dimensions: int) -> tuple[str, ...]:
        return "radius", "phase"

    def _on(self, domain: Domain) -> "_Rings":
        return _Rings(domain, self.spacing)

    def _check(self, grid: tuple[int, ...], fields: int) -> None:
        check_spacing(self.spacing, grid)
        if sum(cells > 1 for cells in grid) < 2:
            raise ValueError(
                f"Radial needs a grid of two or more dimensions, but this one has shape {grid}. "
                "On a line, two translations hold the waves that leave a point."
            )

    @property
    def _description(self) -> str:
        return "radial"

    def _reach(self, grid: tuple[int, ...]) -> np.ndarray:
        return np.array([max(grid) / 8, 0.5])

    def _like(self, coordinates: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Both may change their sign together. At the focus, a phase only scales the frame."""
        agree = np.diff(coordinates[:, 0]) @ np.diff(known[:, 0]) >= 0
        radii, phases = coordinates.T * (1 if agree else -1)
        if len(clear := np.flatnonzero(np.abs(radii) > 1)):
            phases = np.interp(np.arange(len(phases)), clear, phases[clear])
        return np.column_stack([radii, phases])

    def _room(self, grid: tuple[int, ...], modes: np.ndarray, coordinates: np.ndarray) -> float:
        strength = np.abs(modes[..., 0] - np.median(modes[..., 0].real)).sum(0)
        focus = np.unravel_index(strength.argmax(), extent := strength.shape)
        # The distance from the grid to the nearest image of the focus, less a margin for its width.
        gaps = np.subtract(extent, np.maximum(focus, np.subtract(grid, focus))) - max(grid) / 16
        widths = np.array(self.spacing or (1,) * len(grid))
        return max((gaps * widths)[np.array(grid) > 1].min(), np.abs(coordinates[..., 0]).max() + 1)


def wavenumbers(extent: tuple[int, ...], spacing: Any) -> Float[np.ndarray, "*extent"]:
    """|k|, in the order of `fftn`."""
    widths = spacing or (1,) * len(extent)
    along = (2 * np.pi * np.fft.fftfreq(n, h) for n, h in zip(extent, widths, strict=True))
    return np.sqrt(sum(k**2 for k in np.ix_(*along)))


class _Rings(AbstractTransport):
    spacing: tuple[float, ...] | None = eqx.field(static=True)

    def apply(self, profile: Array, coordinates: Array) -> Array:
        radius, phase = in_precision_of(profile, coordinates)
        extent, axes = self.domain.extent, tuple(range(-self.domain.dimensions, 0))
        real = not jnp.iscomplexobj(profile)
        forward, back = (jnp.fft.rfftn, jnp.fft.irfftn) if real else (jnp.fft.fftn, jnp.fft.ifftn)
        spectra = forward(profile, extent, axes)
        k = wavenumbers(extent, self.spacing)[..., : spectra.shape[-1]].astype(radius.dtype)
        return self.domain.window(back(spectra * jnp.cos(radius * k + phase), extent, axes))

    def coverage(self, weights: Array, coordinates: Array) -> Array:
        mean = weights.mean(tuple(range(1, weights.ndim)), keepdims=True)
        return jnp.broadcast_to(mean / 2, (len(weights), *self.domain.extent))
