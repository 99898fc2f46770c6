"""`Decomposition`: a sum of low-rank frames, each on its own path."""

import math
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Inexact, Shaped

from jtr._core.checks import check_count, check_single, is_traced
from jtr._core.columns import map_columns
from jtr._core.numerics import divide, epsilon, norm
from jtr._core.sharding import keeps_sharding, on_host
from jtr._core.summary import Summarised, Summary
from jtr._model._frame import Frame
from jtr._model._summary import summary
from jtr._model._survey import survey
from jtr._model._verdicts import EXPLANATIONS, SOUND, verdicts
from jtr._motions import AbstractMotion, AbstractTransport, Domain, MovingModes, Shift, Walls
from jtr._operators import AbstractOperator


class Decomposition(Summarised):
    """A[..., j] ≈ Σ_f T_f(θ_f[j]) · modes_f · amplitudes_f[:, j], plus a `level` if there is one.

    Attributes:
        frames: the `Frame`s, strongest first.
        operator: the family of shifts K, by which the frames that only translate do so.
        error: the relative error on the fitted data, with its weights and field scales.
        shape: the shape of the data.
        boundary: "periodic", "open" or "wall".
        field_scales: for several fields, the size of each, by which errors are divided; else None.
        sharpening: the relative error that guards sharpening; None for a model without it.
        loss_history: the loss before and after each step of `refine`; None if not refined.
        level: a constant, or one for each field, that the frames could not hold; else None.
        times: those of the snapshots, in mean steps from the first; None if evenly spaced.
        outliers: for a robust fit, True at the entries that were set aside; else None.
        parities: with walls, for each field and axis, 1 if it reflects evenly and −1 if oddly.
    """

    frames: tuple[Frame, ...]
    operator: AbstractOperator
    error: Float[Array, ""]
    shape: tuple[int, ...] = eqx.field(static=True)
    boundary: str = eqx.field(static=True, default="periodic")
    field_scales: Float[Array, " fields"] | None = None
    sharpening: Float[Array, ""] | None = None
    loss_history: Float[Array, " steps+1"] | None = None
    level: Inexact[Array, "*fields"] | None = None
    times: Float[Array, " M"] | None = None
    outliers: Bool[Array, "*shape"] | None = None
    # The standard errors of speeds that were fitted as straight paths, which have no scatter.
    _line_errors: Float[Array, " frames"] | None = None
    parities: tuple[tuple[int, ...], ...] | None = eqx.field(static=True, default=None)

    @property
    def fields(self) -> bool:
        """Whether the first axis of the data lists fields."""
        return self.field_scales is not None

    @property
    def grid(self) -> tuple[int, ...]:
        """The number of cells along each axis of the data."""
        return self.shape[self.fields : -1]

    @property
    def ranks(self) -> tuple[int, ...]:
        """The number of modes in each frame."""
        return tuple(frame.rank for frame in self.frames)

    @property
    def rank(self) -> int:
        """The number of modes in all frames."""
        return sum(self.ranks)

    @property
    def stored_values(self) -> int:
        """The numbers kept in the frames, their motions and the level. Complex ones count once."""
        return sum(frame._stored_values for frame in self.frames) + np.size(
            () if self.level is None else self.level
        )

    @property
    def motions(self) -> tuple[AbstractMotion, ...]:
        """Each frame's motion, in the form that `decompose` takes."""
        return tuple(frame.motion for frame in self.frames)

    @property
    def coordinates(self) -> tuple[Float[Array, "M Q"], ...]:
        """Each frame's coordinates, in the form that `decompose` takes."""
        return tuple(frame.coordinates for frame in self.frames)

    @property
    def walls(self) -> Walls | None:
        """The `parities` and the places of the walls, in the form that `boundary=` takes."""
        if self.parities is None:
            return None
        sizes = zip(self._domain(self.frames[0]).extent, self.grid, strict=True)
        return Walls(self.parities, tuple(extent < 2 * cells for extent, cells in sizes))

    @property
    def shifts(self) -> Float[Array, "frames M *axes"]:
        """The paths of all frames, in the form that `decompose` takes."""
        return jnp.stack([frame.shifts for frame in self.frames])

    @property
    def speeds(self) -> Float[Array, "frames *axes"]:
        """Each frame's speed in cells a snapshot: a line fitted where the frame has energy.

        With uneven `times`, a snapshot stands for their mean step.
        """
        return _as_array(survey(self)[0].speeds.reshape(self._speeds_shape))

    @property
    def speed_errors(self) -> Float[Array, "frames *axes"]:
        """The standard errors of `speeds`. They include a path's departure from a line."""
        found, paths = survey(self)
        errors: Any = (found.scatter**2 + paths.line_errors[:, None] ** 2) ** 0.5
        return _as_array(errors.reshape(self._speeds_shape))

    @property
    def rates(self) -> tuple[dict[str, Float[Array, ""]], ...]:
        """For each frame, the change of each coordinate a snapshot, by name, fitted as `speeds`."""
        pairs = zip(self.frames, survey(self)[0].rates, strict=True)
        return tuple(dict(zip(f.names, map(_as_array, own), strict=True)) for f, own in pairs)

    @property
    def variation_error(self) -> Float[Array, ""]:
        """The error relative to the data's variation about their mean, and not to their level."""
        return _as_array(survey(self)[0].variation_error)

    @property
    def verdicts(self) -> tuple[str, ...]:
        """For each frame "sound", or why the data do not determine it.

        The reasons are "noise", "cancelling", "erratic" and "uncertain". `notes` explains them.
        """
        if is_traced(self):
            raise TypeError("verdicts does not work under jit, vmap or grad. Return the model.")
        found, paths = on_host(survey(self))
        return verdicts(found, paths, self.ranks, self.shape, self.grid)

    @property
    def notes(self) -> tuple[str, ...]:
        """A sentence for each frame that is not sound, and for what the fit left out."""
        notes = list(self._doubts())
        if self.field_scales is not None:
            modes = [np.asarray(f.modes).reshape(self.shape[0], -1) for f in self.frames]
            sizes = np.abs(np.hstack(modes)).max(1) / np.asarray(self.field_scales)
            unused = sizes <= epsilon(sizes.dtype) ** 2 * sizes.max()
            sentence = "Field {} does not vary beyond rounding errors, so it had no weight."
            notes += map(sentence.format, np.flatnonzero(unused))
        if self.outliers is not None and (count := int(np.asarray(self.outliers).sum())):
            share = count / math.prod(self.shape)
            outliers = "1 outlier was" if count == 1 else f"{count:,} outliers were"
            notes.append(f"{outliers} set aside, {100 * share:.2g}% of the entries.")
        return tuple(notes)

    @property
    def energy_shares(self) -> Float[Array, " frames"]:
        """Each frame's share of the data's energy. They add up to the part explained, 1 − error².

        Frames are not orthogonal, so that part is split in proportion to their own energies.
        """
        return _as_array(survey(self)[0].shares)

    def reconstruct(self) -> Inexact[Array, "*grid M"]:
        """The approximation of the data."""
        return _reconstruct(self, tuple(range(len(self.frames))))

    def contribution(self, frame: int) -> Inexact[Array, "*grid M"]:
        """What one frame adds to the reconstruction. Frames count from 0, which has the `level`."""
        total = len(self.frames)
        if check_count(frame, "frame", -total) >= total:
            raise ValueError(f"frame {frame} is out of range: there are {total}.")
        return _reconstruct(self, (frame % total,))

    def encode(
        self,
        snapshots: Shaped[ArrayLike, "..."],
        *,
        weights: Shaped[ArrayLike, "..."] | None = None,
        mask: Shaped[ArrayLike, "..."] | None = None,
        times: Shaped[ArrayLike, " M"] | None = None,
    ) -> "Decomposition":
        """The model of new snapshots: the same modes and motions, with new states.

        The snapshots need not be in order. `weights`, `mask` and `times` are as in `decompose`.
        """
        from jtr._fit._encode import encode

        return encode(self, snapshots, weights, mask, times)

    @property
    def _speeds_shape(self) -> tuple[int, ...]:
        return len(self.frames), *self.frames[0].shifts.shape[1:]

    @property
    def _level_dominates(self) -> bool:
        """Whether most of the data's size is their mean, so that `error` says little."""
        return float(self.variation_error) > 2 * float(self.error)

    def _doubts(self) -> list[str]:
        verdicts = enumerate(self.verdicts)
        return [f"Frame {f} {EXPLANATIONS[verdict]}" for f, verdict in verdicts if verdict != SOUND]

    def _background(self) -> Any:
        """The level or 0, shaped to broadcast against one snapshot."""
        if self.level is None:
            return 0
        return self.level.reshape(*self.level.shape, *[1] * len(self.grid))

    @property
    def _rigid(self) -> bool:
        """Whether all frames only shift, and meet no walls."""
        return self.parities is None and all(frame._motion is None for frame in self.frames)

    def _domain(self, frame: Frame) -> Domain:
        extent = frame.modes.shape[self.fields : -1]
        return Domain(self.grid, extent, self.boundary, self.parities)

    def _transport(self, frame: Frame) -> AbstractTransport:
        if frame._motion is None:
            return Shift(self._domain(frame), self.operator, self.sharpening)
        return frame._motion._on(self._domain(frame))

    def _moving(self) -> MovingModes:
        """With an axis of fields, even if there is one."""
        modes = [
            jnp.moveaxis(f.modes if self.fields else f.modes[None], -1, 0) for f in self.frames
        ]
        sizes = [len(frame.names) for frame in self.frames]
        return MovingModes.of(list(map(self._transport, self.frames)), modes, sizes)

    def _states(self) -> tuple[Inexact[Array, "M R"], Float[Array, "M Q"]]:
        coordinates = [frame.motion._in_range(frame.coordinates) for frame in self.frames]
        return jnp.concatenate([f.amplitudes for f in self.frames]).T, jnp.hstack(coordinates)

    def _over_snapshots(self, chosen: tuple[int, ...], combine: Any) -> Any:
        """Apply `combine` to the list of the chosen frames' parts of each block of snapshots."""
        check_single(self)
        model = replace(self, frames=tuple(self.frames[f] for f in chosen))

        def block(amplitudes: Array, coordinates: Array, moving: MovingModes) -> Any:
            parts = jax.vmap(moving.parts)(amplitudes, coordinates)
            return combine([part.reshape(-1, *self.shape[:-1]) for part in parts])

        width = model.frames[0].modes[..., 0].size
        return map_columns(block, *model._states(), width=width, shared=(model._moving(),))

    def _in_common_units(self, values: Array, axis: int = 0) -> Array:
        """`values` with each field, listed along `axis`, divided by its scale."""
        if self.field_scales is None:
            return values
        return values / self.field_scales.reshape(-1, *[1] * (values.ndim - axis - 1))

    def _summary(self) -> Summary:
        return summary(self)


def _as_array(values: Any) -> Array:
    return values if isinstance(values, jax.Array) else jax.device_put(values)


@keeps_sharding
@eqx.filter_jit
def _reconstruct(model: Decomposition, chosen: tuple[int, ...]) -> Array:
    total = model._over_snapshots(chosen, sum)
    if model.level is not None and 0 in chosen:
        total = total + model._background()
    return jnp.moveaxis(total, 0, -1)


def with_level_as_mode(model: Decomposition) -> Decomposition:
    """The same snapshots from frames alone: the first has one more mode, which is constant."""
    if model.level is None:
        return model
    modes, amplitudes = (np.asarray(x) for x in (model.frames[0].modes, model.frames[0].amplitudes))
    constant = np.broadcast_to(model._background(), modes.shape[:-1])[..., None]
    # One field keeps its units in the amplitudes, and several in the modes.
    peak = float(np.abs(model._in_common_units(model.level)).max()) or 1.0
    size = peak * math.sqrt(constant.size)
    modes = np.concatenate([modes, constant / size], -1)
    amplitudes = np.concatenate([amplitudes, np.full_like(amplitudes[:1], size)])
    first = replace(
        model.frames[0], modes=jax.device_put(modes), amplitudes=jax.device_put(amplitudes)
    )
    return replace(model, frames=(first, *model.frames[1:]), level=None)


@eqx.filter_jit
def relative_error(model: Decomposition, A: Array, weights: Array | None = None) -> Array:
    """‖√w (A − Â)‖ / ‖√w A‖, with the fields in common units; 0 for all-zero data."""
    root = 1 if weights is None else jnp.sqrt(weights)
    miss, size = (norm(root * model._in_common_units(x)) for x in (A - model.reconstruct(), A))
    return divide(miss, size)
