"""`Decomposition`: a sum of low-rank frames, each on its own path."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact, Shaped

from jtr._core.checks import check_count, check_single
from jtr._core.columns import map_columns
from jtr._core.numerics import divide, norm, real_dtype
from jtr._core.sharding import keeps_sharding
from jtr._core.summary import Summarised, Summary
from jtr._operators import AbstractOperator, shift_grid


class Frame(eqx.Module):
    """One travelling part: snapshot j of it is K(shifts[j]) · modes · amplitudes[:, j].

    Attributes:
        modes: (*grid, rank), after an axis of fields if there are several. With open boundaries
            the grid is longer than the data's, which are its first cells after the shift.
        amplitudes: (rank, M).
        shifts: in cells, (M,), or (M, D) on a grid of D > 1 dimensions.
    """

    modes: Inexact[Array, "*grid rank"]
    amplitudes: Inexact[Array, "rank M"]
    shifts: Float[Array, "M *axes"]

    @property
    def rank(self) -> int:
        return self.modes.shape[-1]


class Decomposition(Summarised):
    """A[..., j] ≈ Σ_f K(ν_f[j]) · modes_f · amplitudes_f[:, j].

    Attributes:
        frames: the `Frame`s, strongest first.
        operator: the family of shifts K.
        error: the relative error on the fitted data, with its weights and field scales.
        shape: the shape of the data.
        boundary: "periodic" or "open".
        field_scales: for several fields, the size of each, by which errors are divided; else None.
        sharpening: the relative error that guards sharpening; None for a model without it.
        loss_history: the loss before and after each step of `refine`; None if not refined.
    """

    frames: tuple[Frame, ...]
    operator: AbstractOperator
    error: Float[Array, ""]
    shape: tuple[int, ...] = eqx.field(static=True)
    boundary: str = eqx.field(static=True, default="periodic")
    field_scales: Float[Array, " fields"] | None = None
    sharpening: Float[Array, ""] | None = None
    loss_history: Float[Array, " steps+1"] | None = None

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
        """The numbers kept in all modes, amplitudes and shifts. A complex number counts once."""
        return sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(self.frames))

    @property
    def shifts(self) -> Float[Array, "frames M *axes"]:
        """The paths of all frames, in the form that `decompose` takes."""
        return jnp.stack([frame.shifts for frame in self.frames])

    @property
    def speeds(self) -> Float[Array, "frames *axes"]:
        """Each frame's speed in cells a snapshot: a line fitted where the frame has energy."""
        return _speeds(self)

    @property
    def energy_shares(self) -> Float[Array, " frames"]:
        """Each frame's share of the data's energy. They add up to the part explained, 1 − error².

        Frames are not orthogonal, so that part is split in proportion to their own energies.
        """
        return _energy_shares(self)

    def reconstruct(self) -> Inexact[Array, "*grid M"]:
        """The approximation of the data."""
        return _reconstruct(self, tuple(range(len(self.frames))))

    def contribution(self, frame: int) -> Inexact[Array, "*grid M"]:
        """What one frame adds to the reconstruction. They count from 0."""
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
    ) -> "Decomposition":
        """The model of new snapshots: the same modes, with shifts and amplitudes fitted to them.

        The snapshots need not be in order. `weights` and `mask` are as in `decompose`.
        """
        from jtr._frames._encode import encode

        return encode(self, snapshots, weights, mask)

    def _snapshot(self, modes: Array, amplitudes: Array, shift: Array) -> Array:
        """One frame's part of one snapshot, on the data's grid."""
        moved = shift_grid(self.operator, modes @ amplitudes, shift)
        if self.sharpening is not None:
            nu = shift.astype(real_dtype(moved))
            moved = jnp.apply_along_axis(self.operator._sharpen, -1, moved, nu, self.sharpening)
        return moved[(..., *map(slice, self.grid))]

    def _in_common_units(self, values: Array, axis: int = 0) -> Array:
        """`values` with each field, listed along `axis`, divided by its scale."""
        if self.field_scales is None:
            return values
        return values / self.field_scales.reshape(-1, *[1] * (values.ndim - axis - 1))

    def _summary(self) -> Summary:
        what = f"{self.shape[0]} fields, " if self.fields else ""
        grid = "×".join(map(str, self.grid))
        share = self.stored_values / math.prod(self.shape)
        speeds = np.asarray(self.speeds).reshape(len(self.frames), -1).round(6) + 0.0
        parts = zip(self.ranks, speeds, np.asarray(self.energy_shares), strict=True)
        return Summary(
            f"Decomposition of {what}{self.shape[-1]} snapshots on {grid} cells",
            {
                "rank": str(self.rank),
                "operator": f"{type(self.operator).__name__}, {self.boundary} boundaries",
                "relative error": f"{float(self.error):.3g}",
                "stored values": f"{self.stored_values:,}, {share:.1%} of the data",
            },
            ("frame", "rank", "cells a snapshot", "energy"),
            [
                (str(f), str(rank), ", ".join(f"{v:+.4g}" for v in speed), f"{energy:.1%}")
                for f, (rank, speed, energy) in enumerate(parts)
            ],
        )


def _over_snapshots(model: Decomposition, chosen: tuple[int, ...], combine: Any) -> Any:
    """Apply `combine` to the list of the chosen frames' parts of each block of snapshots."""
    check_single(model)
    frames = [model.frames[f] for f in chosen]

    def block(*columns: tuple[Array, Array]) -> Any:
        part = jax.vmap(model._snapshot, (None, 0, 0))
        return combine([part(f.modes, *own) for f, own in zip(frames, columns, strict=True)])

    columns = [(frame.amplitudes.T, frame.shifts) for frame in frames]
    return map_columns(block, *columns, width=frames[0].modes[..., 0].size)


@keeps_sharding
@eqx.filter_jit
def _reconstruct(model: Decomposition, chosen: tuple[int, ...]) -> Array:
    return jnp.moveaxis(_over_snapshots(model, chosen, sum), 0, -1)


@eqx.filter_jit
def _energies(model: Decomposition) -> Float[Array, "frames M"]:
    """The energy of each frame in each snapshot, as fractions of their sum."""

    def norms(parts: list[Array]) -> Array:
        return jnp.stack([jax.vmap(norm)(model._in_common_units(p, 1)) for p in parts], 1)

    sizes = _over_snapshots(model, tuple(range(len(model.frames))), norms).T
    return divide(sizes, norm(sizes)) ** 2


@keeps_sharding
@eqx.filter_jit
def _energy_shares(model: Decomposition) -> Array:
    return _energies(model).sum(1) * jnp.maximum(1 - model.error**2, 0)


@keeps_sharding
@eqx.filter_jit
def _speeds(model: Decomposition) -> Array:
    def slope(weights: Array, path: Array) -> Array:
        weights = divide(weights, weights.sum())
        index = jnp.arange(len(weights), dtype=weights.dtype)
        index = index - weights @ index
        return divide((weights * index) @ (path - weights @ path), weights @ index**2)

    return jax.vmap(slope)(_energies(model), model.shifts)


@eqx.filter_jit
def relative_error(model: Decomposition, A: Array, weights: Array | None = None) -> Array:
    """‖√w (A − Â)‖ / ‖√w A‖, with the fields in common units; 0 for all-zero data."""
    root = 1 if weights is None else jnp.sqrt(weights)
    miss, size = (norm(root * model._in_common_units(x)) for x in (A - model.reconstruct(), A))
    return divide(miss, size)
