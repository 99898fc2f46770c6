"""`Decoder`: from a state to a snapshot. Nothing else in this package knows how a frame moves."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jtr._dynamics._shift import SplineShift
from jtr._motions import AbstractMotion, AbstractTransport, Affine, Domain, Translation


class Carrier(NamedTuple):
    """Takes p to centre + shift + matrix (p − centre). A matrix of None is the identity."""

    shift: Float[Array, " D"]
    centre: Float[Array, " D"]
    matrix: Float[Array, "D D"] | None = None
    volume: Any = 1

    def __call__(self, points: Float[Array, "S D"]) -> Float[Array, "S D"]:
        if self.matrix is None:
            return points + self.shift
        return self.centre + self.shift + (self.matrix * (points - self.centre)[:, None]).sum(-1)

    def inverse(self, points: np.ndarray, laps: np.ndarray) -> np.ndarray:
        """Of the points that whole `laps` make equal, those nearest to the centre."""
        offsets = points - np.asarray(self.centre + self.shift)
        offsets -= laps * np.round(offsets / np.maximum(laps, 1))
        offsets = offsets if self.matrix is None else offsets @ np.linalg.inv(self.matrix).T
        return offsets + np.asarray(self.centre)


class Frames(eqx.Module):
    """The motions of the frames, with None for one at rest, and the cells that their modes fill."""

    motions: tuple[AbstractMotion | None, ...]
    grid: tuple[int, ...] = eqx.field(static=True)
    extent: tuple[int, ...] = eqx.field(static=True)
    periodic: tuple[bool, ...] = eqx.field(static=True)
    # The cells of an open mode before the grid. With None the modes wrap, as in `decompose`.
    origin: tuple[int, ...] | None = eqx.field(static=True)
    _transports: tuple[AbstractTransport, ...] | None = None

    def __len__(self) -> int:
        return len(self.motions)

    @property
    def names(self) -> list[tuple[str, ...]]:
        """Those of each frame's coordinates."""
        return [() if m is None else m.names(len(self.grid)) for m in self.motions]

    @property
    def size(self) -> int:
        """The number of coordinates in all."""
        return sum(map(len, self.names))

    @property
    def reach(self) -> Float[np.ndarray, " Q"]:
        """A large change in each coordinate."""
        moving = [m._reach(self.grid) for m in self.motions if m is not None]
        return np.concatenate([np.zeros(0), *moving])

    @property
    def rigid(self) -> list[bool]:
        return [m is None or type(m) is Translation for m in self.motions]

    @property
    def symmetric(self) -> bool:
        """Whether the frames are all translations of a periodic grid."""
        return all(self.periodic) and all(type(m) is Translation for m in self.motions)

    @property
    def translations(self) -> Float[np.ndarray, "F D Q"]:
        """The matrices that pick each frame's translation, if it has one, from the coordinates."""
        picks = np.zeros((len(self), len(self.grid), self.size), np.float32)
        for pick, motion, own in zip(picks, self.motions, self.slices, strict=True):
            if motion is not None and motion._shifts:
                pick[:, own.start : own.start + len(pick)] = np.eye(len(pick))
        return picks

    @property
    def slices(self) -> list[slice]:
        """Where each frame's coordinates lie among all."""
        ends = [0, *itertools.accumulate(map(len, self.names))]
        return list(itertools.starmap(slice, itertools.pairwise(ends)))

    @property
    def wraps(self) -> tuple[bool, ...]:
        """For each axis, whether the modes are periodic."""
        return tuple(periodic or self.origin is None for periodic in self.periodic)

    def prepared(self) -> "Frames":
        """With the transports made, which may pass over the grid. Call it before a loop."""
        return dataclasses.replace(self, _transports=self.transports)

    @property
    def transports(self) -> tuple[AbstractTransport, ...]:
        if self._transports is not None:
            return self._transports
        domain = Domain(self.grid, self.extent, "periodic" if all(self.periodic) else "open")
        shift = SplineShift(domain, self.wraps, self.origin or (0,) * len(self.grid))
        pairs = zip(self.motions, self.rigid, strict=True)
        return tuple(shift if m is None or rigid else m._on(domain) for m, rigid in pairs)

    @property
    def carried(self) -> Bool[np.ndarray, " Q"]:
        """For each coordinate, whether one of the `carriers` follows it."""
        pairs = zip(self.motions, self.names, strict=True)
        return np.array(
            [isinstance(m, Translation | Affine) for m, own in pairs for _ in own], bool
        )

    def carriers(self, coordinates: Float[Array, " Q"]) -> list[Carrier]:
        """How points go with each frame that shifts or is affine, and then at rest if need be."""
        zero, found = jnp.zeros(len(self.grid), coordinates.dtype), []
        for motion, own in zip(self.motions, self.split(coordinates), strict=True):
            shift = own[: len(zero)] if motion is not None and motion._shifts else zero
            if isinstance(motion, Affine):
                matrix = motion.matrix(own).astype(own.dtype)
                found.append(
                    Carrier(
                        shift, jnp.asarray(motion.centre, own.dtype), matrix, jnp.linalg.det(matrix)
                    )
                )
            elif motion is not None and motion._shifts:
                found.append(Carrier(shift, zero))
        return found + [Carrier(zero, zero)] * (not self.symmetric)

    def split(self, coordinates: Float[Array, " Q"]) -> list[Array]:
        """What each of the `transports` takes."""
        rest = jnp.zeros(len(self.grid), coordinates.dtype)
        pairs = zip(self.motions, self.slices, strict=True)
        return [rest if motion is None else coordinates[own] for motion, own in pairs]

    def expand(self, modes: Float[Array, "F R C *extent"]) -> tuple[Array, ...]:
        return tuple(t.expand(own) for t, own in zip(self.transports, modes, strict=True))


class Decoder(eqx.Module):
    """u = Σ_f T_f(θ_f) (mean_f + Σ_i a_i mode_fi), for the state z = (a, θ).

    The frames share the amplitudes a. So a state stays unique where frames overlap, and a frame at
    rest adds nothing to its dimension.

    Attributes:
        tables: for each frame, its mean and then its modes, as its transport expands them.
        spreads: how far each number of the state is expected to stray.
        noise: the root mean square of what the modes miss.
    """

    frames: Frames
    tables: tuple[Float[Array, "1+rank C ..."], ...]
    spreads: Float[Array, " n"]
    noise: Float[Array, ""]

    @property
    def rank(self) -> int:
        return len(self.tables[0]) - 1

    @property
    def dimension(self) -> int:
        return self.rank + self.frames.size

    @property
    def periods(self) -> tuple[int, ...]:
        """For each number of the state, the lap of the grid that a shift can make, or 0."""
        laps = np.multiply(self.frames.grid, self.frames.periodic) @ self.frames.translations.sum(0)
        return (0,) * self.rank + tuple(laps.astype(int).tolist())

    @property
    def working_size(self) -> int:
        """The number of values in a snapshot and its derivatives."""
        return self.tables[0].shape[1] * math.prod(self.frames.grid) * (1 + self.dimension)

    def prepared(self) -> "Decoder":
        return dataclasses.replace(self, frames=self.frames.prepared())

    def __call__(self, state: Float[Array, " n"]) -> Float[Array, "C *grid"]:
        return sum(self.parts(state))  # type: ignore[return-value]

    def parts(self, state: Array) -> list[Array]:
        """What each frame adds to the snapshot."""
        return [
            t.apply(combined(table, state[: self.rank]), own) for t, table, own in self._each(state)
        ]

    def at(self, state: Array, cells: Int[Array, "P D"]) -> Float[Array, "C P"]:
        """The snapshot at a few cells."""
        moved = (jax.vmap(t.at, (0, None, None))(x, own, cells) for t, x, own in self._each(state))
        return combined(sum(moved), state[: self.rank])  # type: ignore[arg-type]

    def weighted_sums(self, states: Float[Array, "M n"], weights: Array) -> Float[Array, "M C"]:
        """Over the grid, of `weights` times the snapshot of each state."""
        if not all(self.frames.rigid):
            return jax.lax.map(lambda z: jnp.tensordot(self(z), weights, weights.ndim), states)
        shift: Any = self.frames.transports[0]
        shifts, tables = zip(*(shift.summed(table, weights) for table in self.tables), strict=True)
        sums = Decoder(
            dataclasses.replace(self.frames, _transports=shifts), tables, self.spreads, self.noise
        )
        return jax.vmap(sums.at, (0, None))(states, jnp.zeros((1, weights.ndim), jnp.int32))[..., 0]

    def linearised(
        self, state: Array, cells: Int[Array, "P D"] | None = None
    ) -> tuple[Float[Array, "C ..."], Float[Array, "n C ..."]]:
        """The snapshot and its derivatives in the state, on the grid or at a few cells."""
        amplitudes, slopes, moved = state[: self.rank], [], []
        for motion, (t, table, own) in zip(self.frames.motions, self._each(state), strict=True):
            read = t.apply if cells is None else functools.partial(t.at, cells=cells)
            every = functools.partial(jax.vmap(read, (0, None)), table)
            moved.append(every(own))
            if motion is not None and cells is None:
                slopes.append(t.slopes(combined(table, amplitudes), own))
            elif motion is not None:
                slopes.append(combined(_derivatives(every, own).swapaxes(0, 1), amplitudes))
        total: Any = sum(moved)
        return combined(total, amplitudes), jnp.concatenate([total[1:], *slopes])

    def _each(self, state: Array) -> Any:
        coordinates = self.frames.split(state[self.rank :])
        return zip(self.frames.transports, self.tables, coordinates, strict=True)


def combined(table: Float[Array, "1+rank ..."], amplitudes: Float[Array, " rank"]) -> Array:
    """The mean, plus the modes times their amplitudes."""
    return table[0] + jnp.tensordot(amplitudes, table[1:], 1)


def _derivatives(function: Callable[[Array], Array], point: Array) -> Array:
    directions = jnp.eye(len(point), dtype=point.dtype)
    return jax.vmap(lambda direction: jax.jvp(function, (point,), (direction,))[1])(directions)
