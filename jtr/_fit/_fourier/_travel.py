"""The model and its adjoints for given shifts, as matrix products over the wavenumbers."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Complex, Float, Inexact

from jtr._core.backend import Array, as_reals, block_size, product, scan
from jtr._fit._fourier._domain import outer
from jtr._fit._fourier._problem import Layout, Problem


class Travel:
    """The frames' multipliers for M snapshots."""

    def __init__(self, problem: Problem, layout: Layout, shifts: Float[Array, "M F D"]) -> None:
        self.problem, self.layout, self.shifts = problem, layout, shifts
        self.domain, self.xp, self.slices = problem.domain, problem.xp, layout.slices

    @functools.cached_property
    def factors(self) -> list[Complex[Array, "F M _"]]:
        return self.domain.factors(self.shifts.swapaxes(0, 1))

    @functools.cached_property
    def multipliers(self) -> Complex[Array, "F M 1 K"]:
        return outer(self.factors)[:, :, None]

    @functools.cached_property
    def reversers(self) -> Complex[Array, "F M 1 K"]:
        return self.multipliers.conj()

    def scan(self, function: Callable, *columns: Any, depth: int = 0, size: int = 0) -> tuple:
        """`function(travel, data, weights, *columns)` on blocks of snapshots, as in `scan_columns`.

        It may hold `depth` spectra a snapshot, or arrays of another `size`, or one for each frame.
        """
        problem, columns = self.problem, (self.problem.data, self.problem.weights, *columns)
        size, depth = size or math.prod(problem.shape[1:]), max(depth, len(self.slices))
        if self.xp is np and block_size(size * depth) >= len(self.shifts):
            return function(self, *columns)

        def block(shifts: Array, *columns: Any) -> tuple:
            return function(Travel(problem, self.layout, shifts), *columns)

        return scan(block, self.shifts, *columns, size=size, depth=depth)

    def parts(
        self, amplitudes: Inexact[Array, "M R"], modes: Complex[Array, "R C K"]
    ) -> list[Complex[Array, "M C K"]]:
        """The spectra of each frame."""
        parts = [product(amplitudes[:, own], modes[own]) for own in self.slices]
        for f in range(len(parts)):
            parts[f] *= self.multipliers[f]
        return parts

    def total(self, parts: list, level: Complex[Array, " C"]) -> Complex[Array, "M C K"]:
        total = parts[0] + level_spectrum(level, parts[0])
        for part in parts[1:]:
            total += part
        return total

    def model(self, amplitudes: Array, modes: Array, level: Array) -> Complex[Array, "M C K"]:
        """The spectra of the level and all frames together."""
        return self.total(self.parts(amplitudes, modes), level)

    def onto_modes(
        self, amplitudes: Inexact[Array, "M R"], spectra: Complex[Array, "M C K"]
    ) -> Complex[Array, "R+1 C K"]:
        """The adjoint of `model` in the modes and, last, in the level."""
        modes = [
            product(amplitudes[:, own].conj().T, self.reversers[f] * spectra)
            for f, own in enumerate(self.slices)
        ]
        return self.xp.concatenate([*modes, level_spectrum(spectra[..., 0].sum(0), spectra)[None]])

    def onto_amplitudes(
        self, modes: Complex[Array, "R C K"], spectra: Complex[Array, "M C K"]
    ) -> Inexact[Array, "M R"]:
        """The adjoint of `model` in the amplitudes."""

        def flat(values: Array) -> Array:
            values = values.reshape(len(values), -1)
            return as_reals(values) if self.domain.real else values

        amplitudes = [
            flat(self.reversers[f] * spectra) @ flat(modes[own]).conj().T
            for f, own in enumerate(self.slices)
        ]
        return self.xp.concatenate(amplitudes, axis=1)

    def gram(self, amplitudes: Inexact[Array, "M R"]) -> Complex[Array, "R R K"]:
        """For each wavenumber, the inner products over time of the amplitudes times multipliers.

        The multipliers are outer products, so in several dimensions they are never formed.
        """
        xp, count, frames = self.xp, len(amplitudes), range(len(self.slices))
        couples, blocks = amplitudes.conj()[:, :, None] * amplitudes[:, None], {}
        conjugates = [factor.conj() for factor in self.factors]
        for f in frames:
            for g in frames[f:]:
                own = couples[:, self.slices[f], self.slices[g]]
                relative = [c[f] * e[g] for c, e in zip(conjugates, self.factors, strict=True)]
                left = outer([own.reshape(count, -1), *relative[:-1]])
                block = product(left.T, relative[-1]).reshape(*own.shape[1:], -1)
                blocks[g, f], blocks[f, g] = block.conj().swapaxes(0, 1), block
        return xp.concatenate([xp.concatenate([blocks[f, g] for g in frames], 1) for f in frames])


def level_spectrum(level: Complex[Array, " C"], like: Complex[Array, "*batch K"]) -> Array:
    if type(level) is not np.ndarray:
        return level[..., None] * (np.arange(like.shape[-1]) == 0)
    spectrum = np.zeros((*level.shape, like.shape[-1]), level.dtype)
    spectrum[..., 0] = level
    return spectrum
