"""A model while its structure is being chosen: small NumPy arrays that are easy to edit."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact

from jtr._core.backend import as_complex, as_reals
from jtr._core.times import wrapped
from jtr._fit._fourier._domain import FourierDomain
from jtr._fit._fourier._problem import Layout, Unknowns

Path = Float[np.ndarray, "M D"]


class SpectralFrame(NamedTuple):
    modes: Complex[np.ndarray, "r C K"]
    amplitudes: Inexact[np.ndarray, "M r"]
    path: Path
    moving: bool  # whether the solver may change the path

    @property
    def rank(self) -> int:
        return len(self.modes)

    @property
    def energies(self) -> Float[np.ndarray, " M"]:
        """For orthonormal modes."""
        return (np.abs(self.amplitudes) ** 2).sum(1)

    @property
    def energy(self) -> float:
        """Rounded, so that rounding errors cannot choose between mirror images."""
        return float(f"{self.energies.sum():.4g}")

    def distance(self, path: Path, domain: FourierDomain) -> float:
        """The RMS difference from another path, up to a constant, where this frame has energy."""
        weights = self.energies + 1e-300
        gap, weights = self.path - path, weights / weights.sum()
        gap = wrapped(gap - gap[weights.argmax()], domain.extent)
        return math.sqrt(weights @ ((gap - weights @ gap) ** 2).sum(1))

    def joined(self, other: "SpectralFrame") -> "SpectralFrame":
        """With the modes of `other` too."""
        return self._replace(
            modes=np.concatenate([self.modes, other.modes]),
            amplitudes=np.concatenate([self.amplitudes, other.amplitudes], axis=1),
        )

    def truncated(self, rank: int) -> "SpectralFrame":
        return self._replace(modes=self.modes[:rank], amplitudes=self.amplitudes[:, :rank])

    def rebased(self, shift: Float[np.ndarray, " D"], domain: FourierDomain) -> "SpectralFrame":
        """The same snapshots, with `shift` taken from the path and put into the modes."""
        return self._replace(modes=self.modes * domain.phases(shift), path=self.path - shift)

    def orthogonalised(self) -> "SpectralFrame":
        """The same snapshots as their SVD: orthonormal modes, the strongest first."""
        basis, triangle = np.linalg.qr(self.amplitudes)
        flat, real = self.modes.reshape(self.rank, -1), not np.iscomplexobj(basis)
        matrix = triangle @ (as_reals(flat) if real else flat)
        right, values, left = np.linalg.svd(matrix.T, full_matrices=False)
        modes = (as_complex(right.T) if real else right.T).reshape(-1, *self.modes.shape[1:])
        return self._replace(modes=modes, amplitudes=basis @ left.T * values)


class Candidate(NamedTuple):
    frames: tuple[SpectralFrame, ...] = ()
    level: Any = 0.0  # (C,), as in `Unknowns`
    misfit: float = 1.0  # the squared relative error, as of the last fit
    score: float = math.inf  # lower is better; infinite until it is fitted

    @property
    def rank(self) -> int:
        return sum(frame.rank for frame in self.frames)

    def with_frames(self, frames: Iterable[SpectralFrame]) -> "Candidate":
        return Candidate(tuple(frames), self.level, self.misfit)

    def replacing(self, index: int, frame: SpectralFrame | None) -> "Candidate":
        """With frame `index` replaced, removed for None, or added if it is one past the last."""
        frames = (*self.frames[:index], frame, *self.frames[index + 1 :])
        return self.with_frames(f for f in frames if f is not None and f.rank)

    def stacked(self, free_level: bool) -> tuple[Layout, Unknowns]:
        """As the solver takes it."""
        modes, amplitudes, paths, moving = zip(*self.frames, strict=True)
        level = np.full(modes[0].shape[1], self.level, complex)
        x = Unknowns(level, np.concatenate(modes), np.hstack(amplitudes), np.stack(paths, 1))  # type: ignore[arg-type]
        return Layout(tuple(map(len, modes)), np.array(moving), np.asarray(free_level)), x

    def with_values(self, layout: Layout, x: Any) -> "Candidate":
        """The same structure with the solver's values."""
        frames = (
            SpectralFrame(x.modes[own], x.amplitudes[:, own], x.shifts[:, f], frame.moving)
            for f, (own, frame) in enumerate(zip(layout.slices, self.frames, strict=True))
        )
        return Candidate(tuple(frame.orthogonalised() for frame in frames), x.level, self.misfit)


def by_score(candidate: Candidate) -> float:
    return round(candidate.score, 6)  # Ties between mirror images go to the first.
