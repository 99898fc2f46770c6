"""`Frame`: a few modes that move together."""

import math
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
from jaxtyping import Array, Float, Inexact

from jtr._core.backend import namespace
from jtr._motions import AbstractMotion, Translation


class Frame(eqx.Module):
    """One travelling part: snapshot j of it is T(coordinates[j]) · modes · amplitudes[:, j].

    Attributes:
        modes: (*grid, rank), after an axis of fields if there are several. With open boundaries
            or walls the grid is longer than the data's, which are its first cells.
        amplitudes: (rank, M).
        shifts: the translation in cells, (M,), or (M, D) on a grid of D > 1 dimensions. It is 0
            for a motion that has none.
    """

    modes: Inexact[Array, "*grid rank"]
    amplitudes: Inexact[Array, "rank M"]
    shifts: Float[Array, "M *axes"]
    _motion: AbstractMotion | None = None  # None for a translation
    _others: Float[Array, "M K"] | None = None  # the coordinates that are not shifts

    @property
    def rank(self) -> int:
        return self.modes.shape[-1]

    @property
    def motion(self) -> AbstractMotion:
        """The family of motions T, with its fitted centre or velocity field."""
        return Translation() if self._motion is None else self._motion

    @property
    def coordinates(self) -> Float[Array, "M Q"]:
        """The motion's coordinates in each snapshot. `names` says what they are."""
        shifts = self.shifts.reshape(len(self.shifts), -1)
        if self._others is None or not self.motion._shifts:
            return shifts if self._others is None else self._others
        return namespace(shifts, self._others).concatenate([shifts, self._others], 1)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the coordinates."""
        return self.motion.names(self._dimensions)

    @property
    def _dimensions(self) -> int:
        return math.prod(self.shifts.shape[1:])

    @property
    def _path(self) -> Float[Array, "M D"]:
        """How far the frame has travelled, whatever carries it."""
        return self.motion._path(self.coordinates, self._dimensions)

    @property
    def _stored_values(self) -> int:
        own = self.modes, self.amplitudes, self._others, (self.shifts,) * self.motion._shifts
        return sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(own)) + self.motion._numbers

    def _extended(self) -> "Frame":
        """With a motion that is ready for coordinates well beyond the fitted ones."""
        return self if self._motion is None else replace(self, _motion=self._motion._extended())

    def _with_states(self, amplitudes: Any, coordinates: Any) -> "Frame":
        return moving_frame(self.modes, amplitudes, coordinates, self.motion, self._dimensions)


def moving_frame(
    modes: Any, amplitudes: Any, coordinates: Any, motion: AbstractMotion, dimensions: int
) -> Frame:
    count, taken = len(coordinates), dimensions * motion._shifts
    shifts = coordinates[:, :taken]
    if not taken:
        shifts = namespace(coordinates).zeros((count, dimensions), coordinates.dtype)
    return Frame(
        modes,
        amplitudes,
        shifts.reshape(count, *[dimensions] * (dimensions > 1)),
        None if type(motion) is Translation else motion,
        coordinates[:, taken:] if coordinates.shape[1] > taken else None,
    )
