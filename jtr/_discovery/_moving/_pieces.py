"""Ways to cut one snapshot into a piece for each frame."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jtr._discovery._moving._scene import Scene, middle_of, slope_energy

_NEAR = 0.02  # the width, against the grid, over which a frame claims the cells around its own
_LEVELS = 1e-3, 1e-2, 1e-1  # of the density, against the greatest, at which bodies may part
_SPECK = 0.01  # the share of the density that a body must have
_LOOKED_AT = 16  # snapshots


class Cut(NamedTuple):
    reference: int  # the snapshot
    shares: Float[np.ndarray, "F *visible"]  # of each cell
    guides: tuple[int, ...]  # for each piece, the rigid frame whose path it may follow


def claims(scene: Scene) -> Float[np.ndarray, "F M *visible"]:
    """Each frame's share of each cell: the nearer its features, the larger."""
    if len(scene.parts) == 1 and scene.domain.parities is None:
        return np.ones((1, *scene.values[:, 0].shape), scene.values.real.dtype)
    return _shares(scene, np.stack([slope_energy(part) for part in scene.parts]))


def _shares(scene: Scene, densities: Float[np.ndarray, "F M *visible"]) -> np.ndarray:
    nearness = scene.blurred(densities, max(_NEAR * max(scene.domain.grid), 1)) ** 2
    nearness += 1e-12 * nearness.max() + np.finfo(nearness.dtype).tiny
    even = scene.domain.unsigned()
    return nearness / even.unfolded(even.window(nearness.sum(0)[:, None]))[:, 0]


def cut_by_frames(scene: Scene) -> Cut:
    """As the frames of the scene share out a snapshot in which they hardly overlap."""
    shares, count = claims(scene), len(scene.values)
    energy = (np.abs(scene.values) ** 2).sum(1)
    disputed = (energy * (shares * (1 - shares)).sum(0)).reshape(count, -1).sum(1)
    reference = scene.reference(disputed / (energy.reshape(count, -1).sum(1) + 1e-30))
    return Cut(reference, shares[:, reference], tuple(range(len(shares))))


def cut_at_gaps(scene: Scene) -> Cut | None:
    """Into as many separate bodies as there are frames, if some snapshot has them.

    Rigid frames can spend themselves on the lobes of one strong body, and miss a weak one.
    """
    from scipy.ndimage import label

    chosen = np.unique(np.linspace(0, len(scene.values) - 1, _LOOKED_AT).round().astype(int))
    values, axes = scene.values[chosen], tuple(range(scene.domain.dimensions))
    densities = scene.blurred(slope_energy(values), 1.5)
    for level in _LEVELS:
        for j, density in zip(chosen, densities, strict=True):
            # On a periodic grid, the widest gap is brought to the ends.
            roll = (np.array(density.shape) / 2 - middle_of(density)) * (scene.ends != "nearest")
            roll = roll.astype(int)
            labels = np.roll(
                label(np.roll(density, roll, axes) > level * density.max())[0], -roll, axes
            )
            masses = np.bincount(labels.ravel(), density.ravel())
            bodies = 1 + np.flatnonzero(masses[1:] > _SPECK * masses.sum())
            if len(bodies) == len(scene.parts):
                own = np.stack([density * (labels == body) for body in bodies])
                frames = np.stack([slope_energy(part[[j]])[0] for part in scene.parts])
                guides = np.tensordot(own, frames, (range(1, own.ndim),) * 2).argmax(1)
                return Cut(int(j), _shares(scene, own[:, None])[:, 0], tuple(guides.tolist()))
    return None
