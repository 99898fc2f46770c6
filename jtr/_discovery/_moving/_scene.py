"""The data on the host, as the starts for motions look at them."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Inexact

from jtr._core.sharding import on_host
from jtr._discovery._moving._draft import Draft
from jtr._discovery._moving._models import visible_parts
from jtr._fit._data import Data
from jtr._motions import Domain, _spline

_SAMPLED = 8  # snapshots, for a spectrum
_CLEAN = 1e-3  # the share of the energy in noise that does no harm to a start
_LIT = 0.1  # the least energy of a reference snapshot, against the greatest
_FAINT = 1e-4  # the density, against the greatest, at which a feature ends
_PURE = 1e-3  # the overlap of frames, as a share of the energy, that does no harm to a start


class Scene(NamedTuple):
    """Snapshots without gaps, and with their mirror images beyond any walls."""

    values: Inexact[np.ndarray, "M C *visible"]
    weights: Float[np.ndarray, "M C *visible"]
    times: Float[np.ndarray, " M"]
    domain: Domain
    whole: Inexact[np.ndarray, "M C *visible"]  # the values with all frames
    parts: list[Inexact[np.ndarray, "M C *visible"]]  # of the frames of a draft
    residual: Inexact[np.ndarray, "M C *visible"]  # of that draft

    @property
    def ends(self) -> Any:
        """What lies beyond the ends, in the words of `scipy.ndimage`."""
        return "nearest" if self.domain.boundary == "open" else "grid-wrap"

    def of_frame(self, index: int) -> "Scene":
        """Without the other frames."""
        values = self.parts[index] + self.residual
        background = np.median(values.real, (0, *range(2, values.ndim)), keepdims=True)
        return self._replace(values=values - background, parts=[self.parts[index]])

    def blurred(self, values: np.ndarray, width: float) -> np.ndarray:
        from scipy.ndimage import gaussian_filter

        axes = range(values.ndim - self.domain.dimensions, values.ndim)
        return gaussian_filter(values, width, mode=self.ends, axes=tuple(axes), truncate=3)

    def misfits(self) -> Float[np.ndarray, " C"]:
        others = 0, *range(2, self.values.ndim)
        squares = (self.weights * np.abs(self.residual) ** 2).sum(others)
        return squares / ((self.weights * np.abs(self.values) ** 2).sum() or 1)

    def structured_share(self) -> float:
        """The share of the residual that neighbouring cells have in common. Noise has none."""
        residual = np.sqrt(self.weights) * self.residual
        along = (np.vdot(residual, np.roll(residual, 1, axis)) for axis in range(2, residual.ndim))
        seen = (self.weights > 0).mean()
        return float(max(map(abs, along)) / (seen * np.vdot(residual, residual).real or 1))

    def reference(self, overlaps: Any = 0.0) -> int:
        """The snapshot to take modes from: strong, well observed, and its features wide and apart.

        Features are best resolved where they are widest, so a motion that starts there loses least.
        """
        count = len(self.values)
        energies = (self.weights * np.abs(self.values) ** 2).reshape(count, -1).sum(1) + 1e-30
        slopes = (density := slope_energy(self.values)).reshape(count, -1).sum(1) + 1e-30
        if (
            self.domain.boundary == "open"
        ):  # A feature that an end cuts off is as bad as an overlap.
            inner: Any = ..., *(slice(n // 16, n - n // 16) for n in self.domain.grid)
            overlaps = overlaps + 1 - density[inner].reshape(count, -1).sum(1) / slopes
        costs = slopes / energies * (overlaps + _PURE)
        return int(np.where(energies >= _LIT * np.median(energies), costs, np.inf).argmin())


def denoised(scene: Scene) -> Scene:
    """After a Wiener filter for white noise. Noise in a start would hold its coordinates still."""
    from scipy import fft

    axes = tuple(range(2, scene.values.ndim))
    forward, back = (fft.dctn, fft.idctn) if scene.ends == "nearest" else (fft.fftn, fft.ifftn)
    power = (np.abs(forward(scene.values, axes=axes)) ** 2).mean(0)
    power = scene.blurred(power, 1)
    noise = np.quantile(power, 0.25, range(1, power.ndim), keepdims=True)
    if noise.sum() * power[0].size < _CLEAN * power.sum():
        return scene
    gains = np.maximum(1 - 1.5 * noise / (power + 1e-30), 0)

    def filtered(values: np.ndarray) -> np.ndarray:
        found = back(gains * forward(values, axes=axes), axes=axes)
        return (found if np.iscomplexobj(values) else found.real).astype(values.dtype)

    values, residual, *parts = map(filtered, (scene.values, scene.residual, *scene.parts))
    return scene._replace(values=values, whole=values, residual=residual, parts=parts)


def scene_of(draft: Draft, data: Data) -> Scene:
    domain, parts = draft.domain, visible_parts(draft, data)
    values, weights, times = on_host(data[:3])
    fitted = domain.window(np.sum(parts, 0)) + draft.level.reshape(-1, *[1] * domain.dimensions)
    values = values if weights is None else np.where(weights > 0, values, fitted)
    weights = np.broadcast_to(np.float32(1), values.shape) if weights is None else weights
    values, residual = map(domain.unfolded, (values, values - fitted))
    weights = domain.unsigned().unfolded(weights)
    return Scene(values, weights, np.asarray(times, float), domain, values, parts, residual)


def interpolation_misfit(data: Data) -> float:
    """That of splines through the data: a wave k has an alias of size (k / (2π − k))^order."""
    values = on_host(data.values)[:: math.ceil(len(data.times) / _SAMPLED)]
    order, total = _spline.order_for(len(data.grid)), 0.0
    for axis, cells in enumerate(data.grid, 2):
        k = np.abs(np.fft.fftfreq(cells))
        # The taper keeps open ends from counting as jumps.
        tapered = (
            np.moveaxis(values, axis, -1) * np.sin(np.pi * (np.arange(cells) + 0.5) / cells) ** 4
        )
        power = (np.abs(np.fft.fft(tapered)) ** 2).reshape(-1, cells).sum(0)
        total += 2 * power @ (k / (1 - k)) ** (2 * order) / (power.sum() or 1)
    return total


def slope_energy(values: Inexact[np.ndarray, "M C *grid"]) -> Float[np.ndarray, "M *grid"]:
    axes = [axis for axis in range(2, values.ndim) if values.shape[axis] > 1]
    return sum((np.abs(np.gradient(values, axis=axis)) ** 2 for axis in axes), 0 * values.real).sum(
        1
    )


def centre_of(density: Float[np.ndarray, "*grid"], periodic: bool) -> Float[np.ndarray, " D"]:
    found = []
    for axis, cells in enumerate(density.shape):
        along, places = (
            np.moveaxis(density, axis, 0).reshape(cells, -1).sum(1) + 1e-300,
            np.arange(cells),
        )
        turn = along @ np.exp(2j * np.pi * places / cells) / along.sum()
        # Features that fill the grid have no centre of their own on a circle.
        if periodic and abs(turn) > 0.5:
            found.append(np.angle(turn) * cells / (2 * np.pi) % cells)
        else:
            found.append(along @ places / along.sum())
    return np.array(found)


def middle_of(density: Float[np.ndarray, "*grid"]) -> Float[np.ndarray, " D"]:
    """On a periodic grid, the point opposite the middle of the widest gap between features."""
    found = []
    for axis, cells in enumerate(density.shape):
        along = np.moveaxis(density, axis, 0).reshape(cells, -1).sum(1)
        lit = np.flatnonzero(along >= min(_FAINT * along.max() + 3 * along.min(), along.max()))
        gaps = np.diff(lit, prepend=lit[-1] - cells)
        found.append((lit[gaps.argmax()] + (cells - gaps.max()) / 2) % cells)
    return np.array(found)


def on_extent(
    values: Inexact[np.ndarray, "C *visible"], domain: Domain, middle: Any = None
) -> np.ndarray:
    """A mode that shows these values, and is constant beyond open ends."""
    for axis, (cells, extent) in enumerate(zip(domain.visible, domain.extent, strict=True)):
        if cells < extent:
            first = round(((cells - 1) / 2 if middle is None else middle[axis]) - extent / 2)
            places = (np.arange(extent) - first) % extent + first
            values = np.take(values, np.clip(places, 0, cells - 1), 1 + axis)
    return values
