"""The path of a single frame through all runs, by cross-correlation."""

import numpy as np
from jaxtyping import Float, Inexact

_FAINT = 1e-2  # of the usual energy of the slopes: a frame with less has no place of its own


def aligned(
    runs: Inexact[np.ndarray, "P M C *grid"], times: np.ndarray, periodic: tuple[bool, ...]
) -> Float[np.ndarray, "P M D"]:
    """Each snapshot is matched with the one before, and each run with the first.

    Complex snapshots match whatever their phase, so the path is that of the envelope.
    """
    grid, axes = runs.shape[3:], tuple(range(-len(periodic), 0))
    size = tuple(n if wraps else 2 * n for n, wraps in zip(grid, periodic, strict=True))
    paths, reference, real = [], None, np.isrealobj(runs)
    transform = np.fft.rfftn if real else np.fft.fftn
    for run in runs:
        features = _features(run, periodic)
        energy = (np.abs(features) ** 2).reshape(len(run), -1).sum(1)
        clear = np.flatnonzero(energy >= _FAINT * np.quantile(energy, 0.8))
        spectra = transform(features[clear], size, axes)
        steps = _best_shifts(spectra[1:], spectra[:-1], size, real)[0]
        path = np.cumsum(np.vstack([np.zeros(len(grid)), steps]), 0)
        spectra /= np.sqrt(energy[clear] + 1e-300).reshape(-1, *[1] * (1 + len(grid)))
        if reference is None:
            reference = spectra, path
        else:
            # The runs are tied together where they look most alike.
            own, other = (
                np.linspace(0, len(s) - 1, 5).astype(int) for s in (spectra, reference[0])
            )
            own, other = (index.ravel() for index in np.meshgrid(own, other))
            shifts, match = _best_shifts(spectra[own], reference[0][other], size, real)
            k = np.argmax(match)
            path += reference[1][other[k]] + shifts[k] - path[own[k]]
            path -= np.round(path[0] / grid) * grid * np.array(periodic)
        paths.append(continued(path, times[clear], times))
    return np.stack(paths)


def continued(path: Float[np.ndarray, "K Q"], known: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The path at all `times`, in straight lines between the `known` ones and beyond them."""
    inside = np.stack([np.interp(times, known, along) for along in path.T], 1)
    last = min(3, len(known) - 1)
    if not last:
        return inside
    early, late = (
        (path[a] - path[b]) / (known[a] - known[b]) for a, b in ((last, 0), (-1, -1 - last))
    )
    before, after = np.minimum(times - known[0], 0), np.maximum(times - known[-1], 0)
    return inside + np.outer(before, early) + np.outer(after, late)


def _features(run: np.ndarray, periodic: tuple[bool, ...]) -> np.ndarray:
    """With an open end these are the slopes, which a level beyond the end does not disturb."""
    axes = tuple(range(2, run.ndim))
    if all(periodic):
        return run - run.mean(axes, keepdims=True)
    return np.concatenate([np.gradient(run, axis=axis) for axis in axes], 1)


def _best_shifts(
    spectra: np.ndarray, templates: np.ndarray, size: tuple[int, ...], real: bool
) -> tuple[Float[np.ndarray, "K D"], Float[np.ndarray, " K"]]:
    """Of equally good shifts, as in a wave train, the shortest."""
    products, axes = (spectra * templates.conj()).sum(1), tuple(range(1, 1 + len(size)))
    match = np.fft.irfftn(products, size, axes) if real else abs(np.fft.ifftn(products, size, axes))
    distance = sum(np.abs(along) for along in np.ix_(*map(np.fft.fftfreq, size)))
    flat = (match * (1 - 0.2 * distance)).reshape(len(match), np.prod(size))
    peaks, rows = np.array(np.unravel_index(flat.argmax(1), size)).T, np.arange(len(match))
    top, shifts = (
        match[(rows, *peaks.T)],
        (peaks + np.array(size) // 2) % size - np.array(size) // 2.0,
    )
    for axis, step in enumerate(np.eye(len(size), dtype=int)):
        before, after = (match[(rows, *((peaks + side * step) % size).T)] for side in (-1, 1))
        bend = 2 * top - before - after
        shifts[:, axis] += np.clip((after - before) / (2 * np.where(bend > 0, bend, np.inf)), -1, 1)
    return shifts, top
