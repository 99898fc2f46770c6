"""Following the frames of one run through the others, so that they correspond."""

import numpy as np
from jaxtyping import Bool, Float, Inexact

from jtr._core.times import wrapped
from jtr._model import Decomposition
from jtr._surrogate._blend import outwards
from jtr._surrogate._form import widened
from jtr._surrogate._samples import Samples
from jtr._surrogate._spline import second_differences

_PEAKS = 6  # places considered for a frame in each snapshot
_FAINT = 0.05  # below this share of its best match, a frame is out of sight
_CLEAR = 0.01  # the overlap with other frames at which a match is trusted half as much
_OUTLIER = 0.3  # likewise, its distance in cells from the smooth path
_STIFFNESS = 3.0


def track(model: Decomposition, samples: Samples) -> tuple[Float[np.ndarray, "F P M D"], bool]:
    """Smooth paths in every run for the middle run's frames, and whether they stand clear.

    From there outwards, a frame takes the matches that keep it nearest to, and most parallel with,
    its path in the neighbouring run. That tells apart even equal pulses which cross.
    """
    grid, count = model.grid, len(samples.times)
    extent = tuple(n * (1 if model.boundary == "periodic" else 2) for n in grid)
    waves = np.stack(
        np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n) for n in extent), indexing="ij"), -1
    )
    parts = (
        np.moveaxis(np.asarray(model.contribution(f)), -1, 0) for f in range(len(model.frames))
    )
    templates = [_slope_spectra(part, grid, extent) for part in parts]
    offsets = np.zeros((len(templates), len(samples.values), count, len(grid)))
    overlaps = np.zeros(offsets.shape[:-1])
    for run, near in outwards(samples.points)[1:]:
        left, found, envelopes, fits = _slope_spectra(samples.values[run], grid, extent), [], [], []
        for template, prior in zip(templates, offsets[:, near], strict=True):
            found.append(_offsets(left, template, prior))
            moved = template * np.exp(-1j * np.tensordot(found[-1][0], waves, (1, -1)))[:, None]
            fits.append(_alike(left, moved))
            left = left - _scaled_to(left, moved)
            envelopes.append(_envelope(moved))
        for f, ((rough, seen), own) in enumerate(zip(found, envelopes, strict=True)):
            overlap = (own * (sum(envelopes) - own)).sum(1) / ((own**2).sum(1) + 1e-30)
            overlaps[f, run], trust = overlap, seen / (1 + (overlap / _CLEAR) ** 2)
            if model.boundary == "open":  # A wave that an end cuts off matches in the wrong place.
                trust /= 1 + ((1 - fits[f]) / (1.001 - np.quantile(fits[f], 0.75))) ** 4
            offsets[f, run] = _bridged(rough, trust, samples.times)
    paths = widened(model.shifts).reshape(len(templates), 1, count, -1) + offsets
    return paths, bool((overlaps < 10 * _CLEAR).mean((1, 2)).min() > 0.5)


def _slope_spectra(
    values: Inexact[np.ndarray, "M *shape"], grid: tuple[int, ...], extent: tuple[int, ...]
) -> Inexact[np.ndarray, "M channels *extent"]:
    """Slopes ignore a background, and make a front as compact as a pulse."""
    values, axes = values.reshape(len(values), -1, *grid), range(-len(grid), 0)
    slopes = [np.gradient(values, axis=a) if grid[a] > 1 else 0 * values for a in axes]
    return np.fft.fftn(np.concatenate(slopes, 1), extent, axes)


def _scaled_to(target: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """The part of `target` along `moved`, capped so as to leave a frame that it crosses."""
    axes = tuple(range(1, target.ndim))
    energies = np.sum(np.abs(moved) ** 2, axes, keepdims=True)
    gains = np.sum(moved.conj() * target, axes, keepdims=True) / (energies + 1e-30)
    return moved * gains * np.minimum(1, 1.2 * np.median(np.abs(gains)) / (np.abs(gains) + 1e-30))


def _alike(target: np.ndarray, moved: np.ndarray) -> Float[np.ndarray, " M"]:
    """The cosine of the angle between each pair of snapshots."""
    target, moved = (x.reshape(len(x), -1) for x in (target, moved))
    sizes = np.linalg.norm(target, axis=1) * np.linalg.norm(moved, axis=1)
    return np.abs((moved.conj() * target).sum(1)) / (sizes + 1e-30)


def _envelope(spectra: np.ndarray) -> Float[np.ndarray, "M cells"]:
    slopes = np.fft.ifftn(spectra, axes=range(2, spectra.ndim))
    return np.linalg.norm(slopes, axis=1).reshape(len(spectra), -1)


def _offsets(
    target: np.ndarray, template: np.ndarray, prior: Float[np.ndarray, "M D"]
) -> tuple[Float[np.ndarray, "M D"], Bool[np.ndarray, " M"]]:
    """How far `template` must move to match each snapshot of `target`, and where it is in sight."""
    extent = template.shape[2:]
    matches = np.abs(np.fft.ifftn((target * template.conj()).sum(1), axes=range(-len(extent), 0)))
    energies = np.mean(np.sum(np.abs(template) ** 2, 1).reshape(len(prior), -1), 1)
    places, heights = _peaks(matches)
    seen = (heights[:, 0] > _FAINT * heights.max()) & (energies > _FAINT * energies.max())
    if energies.max() < 1e-12 or not seen.any():
        return prior, np.ones_like(seen)
    scores = heights[seen] / energies[seen, None]
    scores = np.minimum(scores / min(1, np.median(scores[:, 0])), 1)
    offsets = prior.copy()
    offsets[seen] += _steadiest(wrapped(places[seen] - prior[seen, None], extent), scores, extent)
    return offsets, seen


def _bridged(
    offsets: Float[np.ndarray, "M D"], trust: Float[np.ndarray, " M"], times: np.ndarray
) -> Float[np.ndarray, "M D"]:
    """A smooth curve through the trusted offsets, which ignores outliers.

    It need not be exact: modes make up for a small error in a path, but not for a rough one.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    if len(times) < 3:
        return offsets
    bend, trust = second_differences(times), trust / trust.max()
    weights, middle = trust, np.average(offsets, 0, trust)
    for _ in range(4):
        system = (sparse.diags(weights + 1e-12) + _STIFFNESS * bend.T @ bend).tocsc()
        smooth = middle + spsolve(system, weights[:, None] * (offsets - middle)).reshape(
            offsets.shape
        )
        weights = trust / (1 + ((smooth - offsets) ** 2).sum(1) / _OUTLIER**2)
    return smooth


def _peaks(tables: Float[np.ndarray, "M *extent"]) -> tuple[Float[np.ndarray, "M K D"], np.ndarray]:
    """The highest local maxima of each table, placed within their cells, and their heights."""
    axes, count = range(1, tables.ndim), len(tables)
    sides = [(np.roll(tables, 1, axis), np.roll(tables, -1, axis)) for axis in axes]
    tops = np.all([(tables >= low) & (tables >= high) for low, high in sides], 0)
    flat = np.where(tops, tables, 0).reshape(count, -1)
    best = np.argsort(-flat, 1)[:, :_PEAKS]
    best = np.where(np.take_along_axis(flat, best, 1) > 0, best, best[:, :1])

    def at(table: np.ndarray) -> np.ndarray:
        return np.take_along_axis(table.reshape(count, -1), best, 1)

    places = [
        cell + (at(high) - at(low)) / (2 * (2 * at(tables) - at(low) - at(high)) + 1e-30)
        for cell, (low, high) in zip(np.unravel_index(best, tables.shape[1:]), sides, strict=True)
    ]
    return np.stack(places, -1), at(tables)


def _steadiest(
    changes: Float[np.ndarray, "M K D"], scores: Float[np.ndarray, "M K"], extent: tuple[int, ...]
) -> Float[np.ndarray, "M D"]:
    """One of the changes for each snapshot, by dynamic programming; unwrapped.

    The cost is the mean mismatch, plus the mean size and total variation in lengths of the grid.
    """

    def length(steps: np.ndarray) -> np.ndarray:
        return np.linalg.norm(wrapped(steps, extent) / extent, axis=-1)

    own = (length(changes) - scores) / len(scores)
    total, links = own[0], []
    for j in range(1, len(own)):
        options = total + length(changes[j][:, None] - changes[j - 1])
        links.append(options.argmin(1))
        total = own[j] + options.min(1)
    chosen = [total.argmin()]
    for link in reversed(links):
        chosen.append(link[chosen[-1]])
    path = changes[np.arange(len(own)), chosen[::-1]]
    return np.cumsum(wrapped(np.diff(path, axis=0, prepend=0), extent), 0)
