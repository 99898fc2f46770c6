"""How the fields reflect at walls, and the rigid frames that bounce between them."""

import itertools
from collections.abc import Callable

import numpy as np
from jaxtyping import Inexact

from jtr._core.sharding import on_host
from jtr._discovery._moving._draft import Draft, Part, with_rank
from jtr._fit._data import Data
from jtr._motions import Domain, Walls

_SAME = 0.1  # Paths whose steps differ by less, against their size, are each other's images.


def find_walls(data: Data) -> Walls:
    """The mirror images that continue the data most smoothly, and so have the likeliest spectra.

    A wrong image has a kink or a jump, whose spectrum decays slowly.
    """
    values = _changing_part(data)
    parities, on_cells = [], []
    for axis in range(2, values.ndim):
        lines = np.moveaxis(values, (1, axis), (0, -1)).reshape(
            values.shape[1], -1, values.shape[axis]
        )
        costs = np.array([[_entropy(lines, sign, on) for sign in (1, -1)] for on in (False, True)])
        on_cells.append(bool(costs.min(1).sum(1).argmin()))
        parities.append(1 - 2 * costs[int(on_cells[-1])].argmin(0))
    return Walls(tuple(map(tuple, np.transpose(parities).tolist())), tuple(on_cells))


def _entropy(lines: Inexact[np.ndarray, "C L N"], sign: int, on_cells: bool) -> np.ndarray:
    """The mean logarithm of the power spectrum of each field with its image."""
    images = sign * (lines[..., -2:0:-1] if on_cells else lines[..., ::-1])
    power = (np.abs(np.fft.fft(np.concatenate([lines, images], -1))) ** 2).mean(1)
    power = power[:, 1 : max(lines.shape[-1] - 1, 2)]
    floor = np.finfo(lines.dtype).eps ** 2 * power.max(1, keepdims=True) + 1e-300
    return np.log(power + floor).mean(1)


def _changing_part(data: Data) -> Inexact[np.ndarray, "M C *grid"]:
    """Without what stands still, which need not reflect. Gaps take their neighbours' values."""
    from scipy.ndimage import gaussian_filter

    values, weights = on_host(data[:2])
    if weights is not None:
        seen, axes = (weights > 0).astype(float), tuple(range(2, values.ndim))
        total, count = (gaussian_filter(x, 1.0, axes=axes) for x in (seen * values, seen))
        values = np.where(weights > 0, values, total / (count + 1e-9))
    return values - values.mean(0)


def bouncing_frames(
    data: Data,
    domain: Domain,
    ranks: int | tuple[int, ...],
    fit_mirrored: Callable[[Data, int], Draft],
) -> Draft:
    """With its mirror images, a wave between walls is several rigid waves on a periodic grid.

    Of those that `fit_mirrored` finds, one is kept of each set of images: that which starts
    inside the grid, so that its speed has the sign of the wave's before any reflection.
    """
    (values, weights), most = on_host(data[:2]), int(np.sum(ranks))
    mirrored = data._replace(
        values=domain.unfolded(values),
        weights=None if weights is None else domain.unsigned().unfolded(weights),
    )
    found = fit_mirrored(mirrored, 2**domain.dimensions * most)
    parts: list[Part] = []
    for part in found.parts:
        if not any(_are_images(part, kept) for kept in parts):
            images = [part, *(other for other in found.parts if _are_images(other, part))]
            parts.append(max(images, key=lambda image: _share_inside(image, domain)))
    if isinstance(ranks, int):
        ends = np.minimum(np.cumsum([len(part.modes) for part in parts]), most)
        shares = np.diff(ends, prepend=ends[-1] - most)
        ranks = tuple(shares[shares > 0].tolist())
    # Frames that are asked for beyond those found start as the images that were left out.
    parts += [part for part in found.parts if all(part is not kept for kept in parts)]
    parts = [
        with_rank(
            part._replace(modes=part.modes[:rank], amplitudes=part.amplitudes[:, :rank]), rank
        )
        for rank, part in zip(ranks, itertools.cycle(parts))
    ]
    return found._replace(parts=tuple(parts), domain=domain, level=0 * found.level)


def _share_inside(part: Part, domain: Domain) -> float:
    squares = np.abs(part.modes - np.median(part.modes.real)) ** 2
    return float(squares[(..., *map(slice, domain.grid))].sum() / (squares.sum() or 1))  # type: ignore[index]


def _are_images(one: Part, other: Part) -> bool:
    steps = [np.median(np.diff(part.coordinates, axis=0), 0) for part in (one, other)]
    return bool(
        np.linalg.norm(np.abs(steps[0]) - np.abs(steps[1])) < _SAME * np.linalg.norm(steps[1])
    )
