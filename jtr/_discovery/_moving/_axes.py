"""A body's own axes. Stretches along them look like shears from the axes of the grid."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float

from jtr._discovery._moving._draft import Part
from jtr._motions._affine import linear_part, rotation_matrix, split


def shear_of(part: Part, dimensions: int) -> float:
    return float(np.sqrt(np.sum(split(part.coordinates, dimensions)[3] ** 2)))


def along_own_axes(part: Part, dimensions: int) -> Part:
    """The same maps of an affine frame, from the axes along which it stretches most purely."""
    from scipy.spatial.transform import Rotation

    motion: Any = part.motion
    shifts, angles, *_ = split(coordinates := part.coordinates.astype(float), dimensions)
    turns = rotation_matrix(angles, dimensions, np)
    strains = turns.mT @ linear_part(coordinates, dimensions, None, motion._axes, np)
    axes = _common_axes(strains.mT @ strains)
    rest, upper = np.linalg.qr(axes.T @ strains @ axes)
    signs = np.sign(np.diagonal(upper, 0, 1, 2))
    turns, upper = turns @ axes @ (rest * signs[:, None]) @ axes.T, signs[..., None] * upper
    in_space = np.tile(np.eye(3), (len(turns), 1, 1))
    in_space[:, :dimensions, :dimensions] = turns
    vectors = Rotation.from_matrix(in_space).as_rotvec()[:, -angles.shape[1] :]
    # Whole turns bring each rotation vector near the old one.
    directions = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)
    laps = np.round(((angles - vectors) * directions).sum(1, keepdims=True) / (2 * np.pi))
    factors = np.diagonal(upper, 0, 1, 2)
    shears = (upper / factors[:, None])[:, *np.triu_indices(dimensions, 1)]
    coordinates = np.hstack(
        [shifts, vectors + 2 * np.pi * laps * directions, np.log(factors), shears]
    )
    motion = dataclasses.replace(motion, _axes=axes.astype(motion.centre.dtype))
    return part._replace(motion=motion, coordinates=coordinates)


def _common_axes(squares: Float[np.ndarray, "M D D"]) -> Float[np.ndarray, "D D"]:
    """The eigenvectors that symmetric matrices best share, each near an axis of the grid."""
    from scipy.optimize import linear_sum_assignment

    dimensions = squares.shape[1]
    uneven = squares - np.eye(dimensions) * np.trace(squares, 0, 1, 2)[:, None, None] / dimensions
    _, strengths, patterns = np.linalg.svd(uneven.reshape(len(uneven), -1), full_matrices=False)
    axes = np.linalg.eigh((strengths @ patterns).reshape(dimensions, -1))[1]
    axes = axes[:, linear_sum_assignment(-np.abs(axes))[1]]
    return axes * np.where(np.diag(axes) < 0, -1, 1)
