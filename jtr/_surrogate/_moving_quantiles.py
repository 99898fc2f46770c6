"""The form of displacement interpolation: the places of a profile's rises and falls."""

import dataclasses
from collections.abc import Iterator

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jtr._core.backend import combined, namespace
from jtr._surrogate._blend import outwards
from jtr._surrogate._form import AbstractForm, Candidate, principal_parts, widened
from jtr._surrogate._plateaus import split_at_plateaus
from jtr._surrogate._quantiles import quantiles, render
from jtr._surrogate._samples import Samples
from jtr._surrogate._spline import fit_spline

_LEVELS = 128
_CENTRED = 0.01  # the least pull of the rises and falls to one side, against the run's strongest


class MovingQuantiles(AbstractForm):
    """The parts of `Quantiles`, for each of F real fields on a line.

    The groups are the amplitudes of the positions' modes and of the remainder's, the masses, and
    on a periodic grid the cut: the quiet place, moving with the waves, where the ring is opened.
    Positions count from the cut. If each field is a sum of `waves`, F counts those of all fields.
    """

    levels: Float[Array, "2 Q"]
    position_modes: Float[Array, "F 2 Q rank"]
    remainder_modes: Float[Array, "*fields N rank"]
    periodic: bool = eqx.field(static=True)
    waves: int | None = eqx.field(static=True, default=None)

    def render(self, groups: tuple[Array, ...]) -> Array:
        xp = namespace(self, groups)
        positions = combined(groups[0], self.position_modes)
        remainder = combined(groups[1], self.remainder_modes)
        cut = groups[3][..., None] if self.periodic else xp.zeros((1, 1, 1), positions.dtype)
        cells, whole = remainder.shape[-1], xp.round(cut)
        masses = groups[2].reshape(positions.shape[:-1])
        moved = render(self.levels, positions + (cut - whole)[..., None], masses, cells)
        if self.periodic:
            sources = (np.arange(cells) - xp.mod(whole, cells).astype(np.int32)) % cells
            moved = xp.take_along_axis(moved, sources, -1)
        moved = moved.reshape(*remainder.shape[:-1], self.waves or 1, cells).sum(-2)
        return xp.moveaxis(remainder + moved, 0, -1)

    @property
    def takes_numpy(self) -> bool:
        return True

    def truncated(self, sizes: tuple[int, ...]) -> "MovingQuantiles":
        return dataclasses.replace(
            self,
            position_modes=self.position_modes[..., : sizes[0]],
            remainder_modes=self.remainder_modes[..., : sizes[1]],
        )

    @property
    def drifting(self) -> tuple[bool, ...]:
        return (True, False, False) + (True,) * self.periodic

    @property
    def modal(self) -> tuple[bool, ...]:
        return (True, True, False) + (False,) * self.periodic

    @property
    def description(self) -> str:
        ranks = self.position_modes.shape[-1], self.remainder_modes.shape[-1]
        waves = f" {self.waves} waves at" if self.waves else ""
        return "displacement interpolation of{} rank {}, with a remainder of rank {}".format(
            waves, *ranks
        )


def reaches_the_ends(samples: Samples) -> bool:
    """Whether the values at the ends of the grid change, as they do when a wave passes."""
    return bool(np.ptp(samples.values[..., [0, -1]], axis=1).max() > 1e-3)


def displaced(samples: Samples, periodic: bool) -> Iterator[Candidate]:
    """Whole profiles, and for a family also the waves between their plateaus."""
    runs, count, *_, cells = samples.values.shape
    values = samples.values.reshape(runs, count, -1, cells)
    cut = _cut(values, samples) if periodic else np.zeros((runs, count))
    whole = np.round(cut).astype(int)[..., None, None]
    opened = np.take_along_axis(values, (np.arange(cells) + whole) % cells, -1)
    joined = opened.copy()
    if periodic:  # Both ends take the value at the cut itself, which does not jump with its cell.
        ahead = 0.5 + cut[..., None, None] - whole
        joined[..., [0, -1]] = ahead * opened[..., :1] + (1 - ahead) * opened[..., -1:]
    yield _from_waves(joined[:, :, :, None], opened - joined, cut, samples, periodic)
    if (
        samples.points is not None
        and (waves := split_at_plateaus(joined, samples.points)).shape[3] > 1
    ):
        yield _from_waves(waves, opened - joined, cut, samples, periodic)


def _from_waves(
    waves: Float[np.ndarray, "P M F K N"],
    rest: Float[np.ndarray, "P M F N"],
    cut: Float[np.ndarray, "P M"],
    samples: Samples,
    periodic: bool,
) -> Candidate:
    (runs, count, *_, cells), whole = waves.shape, np.round(cut).astype(int)[..., None, None]
    found = [
        quantiles(wave, _LEVELS)
        for wave in np.moveaxis(waves.reshape(runs * count, -1, cells), 1, 0)
    ]
    positions, masses, remainder = (
        np.stack(parts, 1).reshape(runs, count, len(found), *parts[0].shape[1:])
        for parts in zip(*((q.positions, q.masses, q.remainder) for q in found), strict=True)
    )
    positions = widened(positions) + (whole - cut[..., None, None])[..., None]
    remainder = np.take_along_axis(
        remainder.reshape(waves.shape).sum(3) + rest, (np.arange(cells) - whole) % cells, -1
    )

    # A position matters by the mass that it carries.
    levels, usual = widened(found[0].levels), masses.mean((0, 1))[..., None]
    weights = np.sqrt(np.gradient(levels, axis=1)) * (usual + 1e-3 * usual.max() + 1e-30)
    position_modes, places = principal_parts((weights * positions).reshape(runs, count, -1))
    remainder_modes, left = principal_parts(remainder.reshape(runs, count, -1))
    form = MovingQuantiles(
        levels,  # type: ignore[arg-type]
        position_modes.reshape(*weights.shape, -1) * (weights.max() / weights[..., None]),
        remainder_modes.reshape(*samples.values.shape[2:], -1),  # type: ignore[arg-type]
        periodic,
        waves.shape[3] if waves.shape[3] > 1 else None,
    )
    groups = places / weights.max(), left, widened(masses).reshape(runs, count, -1)
    return Candidate(form, groups + (cut[..., None],) * periodic)


def _cut(values: Float[np.ndarray, "P M F N"], samples: Samples) -> Float[np.ndarray, "P M"]:
    """Opposite the middle of all rises and falls, unwrapped in time and from run to run."""
    cells = values.shape[-1]
    variation = np.abs(values - np.roll(values, 1, -1)).sum(2)
    pulls = -variation @ np.exp(2j * np.pi * np.arange(cells) / cells)
    turns = np.zeros(pulls.shape)
    for run, pull in enumerate(pulls):
        # A sine or a blank snapshot has no middle, and takes that of the snapshots around it.
        clear = np.abs(pull) >= _CENTRED * np.abs(pull).max()
        known = np.unwrap(np.angle(pull[clear])) / (2 * np.pi)
        turns[run] = fit_spline(samples.times[clear], known[None], 1)(samples.times)[0]
    for run, near in outwards(samples.points):
        turns[run] -= np.round(turns[run, 0] - turns[near, 0])
    return cells * turns
