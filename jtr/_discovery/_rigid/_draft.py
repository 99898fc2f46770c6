"""A model while its structure is being chosen: small NumPy arrays that are easy to edit."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact

from jtr._fit._fourier._domain import Domain
from jtr._fit._fourier._problem import Layout, Problem, Unknowns

_MOST_SAMPLED = 20_000_000  # entries


class Part(NamedTuple):
    """One frame."""

    modes: Complex[np.ndarray, "r C K"]
    amplitudes: Inexact[np.ndarray, "M r"]
    path: Float[np.ndarray, "M D"]
    moving: bool  # whether the solver may change the path

    @property
    def rank(self) -> int:
        return len(self.modes)

    @property
    def energy(self) -> float:
        """For orthonormal modes."""
        return float((np.abs(self.amplitudes) ** 2).sum())

    def energy_in_view(self, domain: Domain) -> float:
        """Without what lies beyond open ends. Of large data it is estimated from some snapshots."""
        if not domain.is_open:
            return self.energy
        stride = 1 + len(self.path) * self.modes[0].size // _MOST_SAMPLED
        total = 0.0
        for amplitudes, shift in zip(self.amplitudes[::stride], self.path[::stride], strict=True):
            moved = np.tensordot(amplitudes, self.modes, 1) * domain.phases(shift)
            total += (np.abs(domain.window(domain.backward(moved, np))) ** 2).sum()
        return float(stride * total)

    def joined(self, other: "Part") -> "Part":
        """This frame with the modes of `other` too."""
        return self._replace(
            modes=np.concatenate([self.modes, other.modes]),
            amplitudes=np.concatenate([self.amplitudes, other.amplitudes], axis=1),
        )

    def truncated(self, rank: int) -> "Part":
        return self._replace(modes=self.modes[:rank], amplitudes=self.amplitudes[:, :rank])

    def orthogonalised(self) -> "Part":
        """The same frame as its SVD: orthonormal modes, the strongest first."""
        basis, triangle = np.linalg.qr(self.amplitudes)
        flat = np.ascontiguousarray(self.modes.reshape(self.rank, -1))
        real = not np.iscomplexobj(basis)
        matrix = triangle @ (flat.view(basis.dtype) if real else flat)
        right, values, left = np.linalg.svd(matrix.T, full_matrices=False)
        modes = np.ascontiguousarray(right.T).view(flat.dtype).reshape(-1, *self.modes.shape[1:])
        return self._replace(modes=modes, amplitudes=basis @ left.T * values)

    def on_grid(self, domain: Domain, rank: int) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal (C, *extent, rank) modes and their amplitudes, which are 0 for added ones."""
        values = domain.backward(self.modes, np)
        modes = np.pad(values.reshape(self.rank, -1).T, ((0, 0), (0, rank - self.rank)))
        basis, triangle = np.linalg.qr(modes)
        peaks = np.argmax(np.abs(basis) >= 0.999 * np.abs(basis).max(0), axis=0)
        signs = np.sign(basis[peaks, np.arange(rank)])
        amplitudes = signs[:, None] * triangle[:, : self.rank] @ self.amplitudes.T
        return (basis * signs.conj()).reshape(*values.shape[1:], rank), amplitudes


@dataclasses.dataclass(frozen=True)
class Draft:
    parts: tuple[Part, ...] = ()
    level: Any = 0.0  # (C,), as in `Unknowns`
    misfit: float = 1.0  # the squared relative error, as of the last solve
    score: float = math.inf  # lower is better
    stalled: object = None  # the solver's settings, if it stopped for want of progress

    @property
    def rank(self) -> int:
        return sum(part.rank for part in self.parts)

    def with_parts(self, parts: Iterable[Part]) -> "Draft":
        """Not yet solved."""
        return Draft(tuple(parts), self.level, self.misfit)

    def replacing(self, index: int, part: Part | None) -> "Draft":
        """With frame `index` replaced, removed for None, or added if it is one past the last."""
        parts = (*self.parts[:index], part, *self.parts[index + 1 :])
        return self.with_parts(p for p in parts if p is not None and p.rank)

    def padded(self, problem: Problem, modes: int, frames: int) -> tuple[Layout, Unknowns]:
        """The solver's arrays, with room for this many modes and frames."""
        count, *spectrum = problem.shape
        real = np.finfo(problem.data.dtype).dtype
        complex_ = np.result_type(real, np.complex64)
        x = (
            np.zeros((modes, *spectrum), complex_),
            np.zeros((count, modes), real if problem.domain.real else complex_),
            np.zeros((count, frames, problem.domain.dimensions), real),
        )
        members, moving, at = np.zeros((modes, frames), real), np.zeros(frames, bool), 0
        for f, part in enumerate(self.parts):
            own, at = slice(at, at + part.rank), at + part.rank
            x[0][own], x[1][:, own], x[2][:, f] = part.modes, part.amplitudes, part.path
            members[own, f], moving[f] = 1, part.moving
        level = np.full(spectrum[0], self.level, complex_)
        return Layout(members, moving, np.True_), Unknowns(level, *x)  # type: ignore[arg-type]

    def updated(self, x: Unknowns, misfit: float, score: float, stalled: object) -> "Draft":
        """The same structure with the solver's values."""
        level, modes, amplitudes, shifts = map(np.asarray, x)
        parts, at = [], 0
        for f, part in enumerate(self.parts):
            own, at = slice(at, at + part.rank), at + part.rank
            part = Part(modes[own], amplitudes[:, own], shifts[:, f], part.moving)
            parts.append(part.orthogonalised())
        return Draft(tuple(parts), level, misfit, score, stalled)


def by_score(draft: Draft) -> float:
    return round(draft.score, 6)  # ties between mirror images go to the first
