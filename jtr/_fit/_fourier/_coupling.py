"""The second-order part of a step: how the best modes follow the amplitudes and shifts.

A step that holds the modes is far too short along directions in which they would follow, and frames
of nearly one speed have many of those. They are smooth in time. So variable projection is done in
full for amplitudes and shifts that change by polynomials, which is a small dense system.
This is for `spectral` data in NumPy.
"""

import numpy as np
from jaxtyping import Complex, Float, Inexact

from jtr._core.backend import as_reals, product
from jtr._fit._fourier._paths import Roughness, polynomials, projected
from jtr._fit._fourier._problem import Layout, Problem
from jtr._fit._fourier._travel import Travel, level_spectrum

_DEGREE = 9  # Higher degrees cost more than the steps that they save.
_LARGEST = 2**21  # entries of the coupling, beyond which alternating sweeps are cheaper


def is_affordable(problem: Problem, layout: Layout) -> bool:
    rank, (count, fields, waves) = sum(layout.ranks), problem.shape
    states = rank + len(layout.ranks) * problem.domain.dimensions
    small = fields * waves * rank * states * (_DEGREE + 1) <= _LARGEST
    return problem.xp is np and problem.spectral and small and count > 2


class Coupling:
    def __init__(self, problem: Problem, layout: Layout, roughness: Roughness | None) -> None:
        self.basis = polynomials(problem.times, min(_DEGREE, problem.shape[0] // 3))
        self.layout, self.roughness, rank = layout, roughness, sum(layout.ranks)
        moving = np.repeat(layout.moving, problem.domain.dimensions * (roughness is not None))
        # The real unknowns of a snapshot, in terms of its amplitudes and shifts.
        identity = np.eye(rank + len(moving))
        imaginary = [] if problem.domain.real else [1j * identity[:, :rank]]
        self.unknowns = np.hstack([*imaginary, identity])
        free = np.ones((self.basis.shape[1], self.unknowns.shape[1]), bool)
        if roughness is not None:
            free[:, -len(moving) :] = moving
            if roughness.degree is not None:
                free[roughness.degree + 1 :, -len(moving) :] = False
        self.free = np.flatnonzero(free)

    def sums(
        self, travel: Travel, weighted: Inexact[np.ndarray, "M R+1 B"], derivatives: np.ndarray
    ) -> Complex[np.ndarray, "R+1 B n C K"]:
        """Over a block of snapshots, the derivatives in the states times those in the modes."""
        by_snapshot, count = derivatives.swapaxes(0, 1), len(weighted)
        rows = [
            product(
                weighted[:, own].reshape(count, -1).T,
                np.multiply(travel.reversers[f][:, None], by_snapshot, order="C"),
            )
            for f, own in enumerate(travel.slices)
        ]
        level = level_spectrum(product(weighted[:, -1].T, by_snapshot[..., 0]), derivatives)
        return np.concatenate([*rows, level]).reshape(-1, *level.shape)

    def weighted(self, amplitudes: Inexact[np.ndarray, "M R"]) -> Inexact[np.ndarray, "M R+1 B"]:
        level = np.full((len(amplitudes), 1), float(self.layout.free_level))
        return np.hstack([amplitudes.conj(), level])[..., None] * self.basis[:, None]

    def correction(
        self,
        sums: Complex[np.ndarray, "R+1 B n C K"],
        matrices: Complex[np.ndarray, "R+1 R+1 K"],
        curvature: Inexact[np.ndarray, "M n n"],
        descent: Inexact[np.ndarray, "M n"],
        bend_weights: Float[np.ndarray, "M-2 F D"] | None,
        ridge: float,
        damping: float,
    ) -> Inexact[np.ndarray, "M n"]:
        """What to add to the step that holds the modes, whose normal equations are `matrices`."""
        basis, unknowns, size = self.basis, self.unknowns, self.unknowns.shape[1]
        for own in self.layout.slices:
            sums[own, :, own] *= 1 + ridge
        if np.iscomplexobj(unknowns):
            sums = np.concatenate([1j * sums[:, :, : len(sums) - 1], sums], 2)
        diagonal = np.einsum("rrk->kr", matrices).real
        lift = (1e-12 * diagonal + (diagonal == 0))[..., None] * np.eye(len(matrices))
        roots = np.linalg.inv(np.linalg.cholesky(matrices.transpose(2, 0, 1) + lift))
        # In real arithmetic and with the wavenumbers first, so that the sums are copied only once.
        roots = as_reals(np.concatenate([roots.conj(), 1j * roots.conj()], 1))
        sums = as_reals(sums[..., None]).transpose(3, 4, 0, 5, 1, 2)
        followed = roots @ sums.reshape(*sums.shape[:2], roots.shape[-1], -1)
        followed = followed.reshape(-1, followed.shape[-1])

        blocks = (unknowns.conj().T @ curvature @ unknowns).real
        if self.roughness is None or bend_weights is None:
            held = projected(basis, blocks)
        else:
            bent = self.roughness.bends(basis[..., None])[..., 0]
            diagonals = np.zeros((len(bent), size))
            diagonals[:, -bend_weights[0].size :] = bend_weights.reshape(len(bent), -1)
            blocks = np.concatenate([blocks, diagonals[..., None] * np.eye(size)])
            held = projected(np.concatenate([basis, bent]), blocks)
        held = held[np.ix_(self.free, self.free)]
        held += np.diag(1e-12 * np.diag(held) + 1e-30)
        right = (basis.T @ (descent @ unknowns.conj()).real).ravel()[self.free]
        change = np.zeros(basis.shape[1] * size)
        reduced = held - (followed.T @ followed)[np.ix_(self.free, self.free)] / (1 + damping)
        change[self.free] = np.linalg.solve(reduced, right) - np.linalg.solve(held, right)
        return basis @ change.reshape(-1, size) @ unknowns.T
