"""The penalty on rough paths, and the step in the shifts that includes it."""

import functools
from typing import Any

import numpy as np
from jaxtyping import Float

from jtr._core.backend import Array, namespace, solve_banded
from jtr._fit._fourier._problem import Layout, Problem

_SMOOTHING = 0.03  # enough to carry a path where its frame has no energy, and little elsewhere
_BEND = 0.1  # the second difference of a path, in feature lengths, that counts as a jump

Paths = Float[Array, "M F D"]


def polynomials(times: Float[Array, " M"], degree: int) -> Float[Array, "M B"]:
    """Orthonormal, and in order of degree."""
    xp = namespace(times)
    angles = xp.arccos(2 * (times - times[0]) / (times[-1] - times[0] + 1e-9) - 1)
    orders = np.arange(min(degree + 1, len(times)), dtype=times.dtype)
    return xp.linalg.qr(xp.cos(angles[:, None] * orders))[0]


def projected(basis: Float[Array, "M B"], blocks: Float[Array, "M n n"]) -> Float[Array, "Bn Bn"]:
    """A matrix with these blocks on its diagonal, for unknowns that follow the basis in time."""
    width, size = basis.shape[1], blocks.shape[1]
    couples = (basis[:, :, None] * basis[:, None]).reshape(len(basis), width**2)
    matrix = (couples.T @ blocks.reshape(len(blocks), size**2)).reshape(width, width, size, size)
    return matrix.swapaxes(1, 2).reshape(width * size, -1)


class Roughness:
    """A multiple of the mean of log(1 + (bend/scale)²), where a bend is a second difference.

    At uneven times, that is twice the distance from the line between a snapshot's neighbours.
    The penalty grows so slowly that a path may jump where the data ask for it.

    With a `degree`, a step adds only polynomials of that degree in time to the paths.
    """

    def __init__(self, problem: Problem, layout: Layout, degree: int | None = None) -> None:
        self.xp, times, dtype = problem.xp, problem.times, problem.length.dtype
        gaps = (times[1:] - times[:-1])[:, None, None]
        before, after = gaps[:-1], gaps[1:]
        self.stencil: Any = 2 * after / (before + after), -2, 2 * before / (before + after)
        self.scale2 = (_BEND * problem.length) ** 2
        self.share = _SMOOTHING * self.xp.asarray(layout.moving, dtype) / len(times)
        self.degree, self.basis = degree, None if degree is None else polynomials(times, degree)
        self.count = len(times)

    def __call__(self, shifts: Paths) -> Float[Array, ""]:
        return (self.share * self.xp.log1p((self.bends(shifts) ** 2).sum(-1) / self.scale2)).sum()

    def bends(self, shifts: Paths) -> Array:
        first, middle, last = self.stencil
        return first * shifts[:-2] + middle * shifts[1:-1] + last * shifts[2:]

    def linearised(self, shifts: Paths, factor: Array) -> tuple[Array, Float[Array, "M n"]]:
        """`factor` times the penalty as a weighted sum of squared bends, and half its gradient."""
        bends = self.bends(shifts)
        weights = factor * self.share / (self.scale2 + (bends**2).sum(-1))
        weights = weights[..., None].repeat(bends.shape[-1], -1)
        return weights, self._spread([c * weights * bends for c in self.stencil])

    def step(self, weights: Array, curvature: Float[Array, "M n n"], descent: Array) -> Paths:
        """The Newton step for a misfit with this curvature, plus the weighted squared bends."""
        xp, size, shape = self.xp, descent.shape[1], (self.count, *weights.shape[1:])
        if self.basis is not None:
            basis, bent = self.basis, self.bends(self.basis[..., None])[..., 0]
            diagonals = weights.reshape(-1, size, 1) * np.eye(size, dtype="f4")
            matrix = projected(
                xp.concatenate([basis, bent]), xp.concatenate([curvature, diagonals])
            )
            matrix = matrix + 1e-12 * xp.diag(xp.diag(matrix))
            found = xp.linalg.solve(matrix, (basis.T @ descent).ravel())
            return (basis @ found.reshape(-1, size)).reshape(shape)

        # Unknowns that are ordered by snapshot make the matrix banded.
        row, column, inside = _band_index(size)
        bands = (curvature[:, row, column] * inside).swapaxes(0, 1)
        pairs = (zip(self.stencil, self.stencil[lag:], strict=False) for lag in range(3))
        own, near, far = (self._spread([a * b * weights for a, b in lag])[None] for lag in pairs)
        bands = xp.concatenate([bands[:1] + own, bands[1:], near, 0 * bands[1:], far])
        return solve_banded(bands.reshape(len(bands), -1), descent.ravel()).reshape(shape)

    def _spread(self, terms: list[Array]) -> Any:
        """Term i of the bend that starts at snapshot j, summed at snapshot j + i."""
        zeros = self.xp.zeros((2, *terms[0].shape[1:]), terms[0].dtype)
        padded = (self.xp.concatenate([zeros[:i], t, zeros[i:]]) for i, t in enumerate(terms))
        return functools.reduce(self.xp.add, padded)[: self.count].reshape(self.count, -1)


@functools.cache
def _band_index(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where entry (d, i) of the bands lies in a square matrix, and whether it does."""
    below, column = np.indices((size, size))
    return (column + below) % size, column, column + below < size
