"""The form of a `Decomposition`: modes that move, with amplitudes and coordinates to follow."""

import dataclasses
import itertools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from jtr._core import checks
from jtr._core.backend import combined, namespace, power_of
from jtr._model import Decomposition
from jtr._model._host import frame_parts, shifted
from jtr._motions import AbstractMotion, AbstractTransport, Domain, Shift, Translation
from jtr._operators import AbstractOperator, Spectral
from jtr._surrogate._aliases import without_aliases
from jtr._surrogate._crossings import with_smooth_amplitudes
from jtr._surrogate._form import AbstractForm, Candidate, principal_parts
from jtr._surrogate._samples import Samples

_LEEWAY = 0.01  # cells past the reach, for rounding


class MovingFrames(AbstractForm):
    """Each frame has two groups of coefficients: its amplitudes, and then its coordinates.

    With open boundaries, `reach` has each frame's least and greatest shift in the training data.
    A translation that goes further does not come round again: the values where it enters stay.
    Rings have `rooms`, the radii at which they would. Other frames then have 0 there.
    """

    modes: tuple[Inexact[Array, "*extent rank"], ...]
    operator: AbstractOperator
    shape: tuple[int, ...] = eqx.field(static=True)
    fields: bool = eqx.field(static=True)
    reach: Float[Array, "frames 2 D"] | None = None
    sharpening: Float[Array, ""] | None = None
    motions: tuple[AbstractMotion, ...] | None = None
    parities: tuple[tuple[int, ...], ...] | None = eqx.field(static=True, default=None)
    level: Inexact[Array, "*fields"] | None = None
    scales: Float[Array, " fields"] | None = None  # by which the fields were divided
    rooms: Float[Array, " frames"] | None = None

    def render(self, groups: tuple[Array, ...]) -> Array:
        parts = [self._part(f, *groups[2 * f : 2 * f + 2]) for f in range(len(self.modes))]
        total = sum(parts[1:], parts[0])
        if self.level is not None:
            total += self.level.reshape(-1, *[1] * (total.ndim - 1))
        return total if self.fields else total[0]

    @property
    def takes_numpy(self) -> bool:
        plain = self.motions is None and self.parities is None and self.sharpening is None
        return plain and type(self.operator) is Spectral

    def _part(self, f: int, amplitudes: Array, coordinates: Array) -> Inexact[Array, "C *grid T"]:
        xp = namespace(self, amplitudes)
        if self.reach is None or self._motion(f) is not None:
            return xp.moveaxis(self._moved(f, amplitudes, coordinates), 0, -1)
        low, high = self.reach[f]
        beyond = xp.ceil(xp.maximum(coordinates - high - _LEEWAY, 0))
        beyond -= xp.ceil(xp.maximum(low - coordinates - _LEEWAY, 0))
        values = self._moved(f, amplitudes, coordinates - beyond)
        for axis, cells in enumerate(values.shape[2:]):
            sources = xp.clip(np.arange(cells) - beyond[:, axis, None], 0, cells - 1)
            others = [other for other in range(1, values.ndim) if other != 2 + axis]
            sources = xp.expand_dims(sources.astype(np.int32), others)
            values = xp.take_along_axis(values, sources, 2 + axis)
        return xp.moveaxis(values, 0, -1)

    def _moved(self, f: int, amplitudes: Any, coordinates: Any) -> Any:
        """With the snapshots first."""
        modes = self.modes[f] if self.fields else self.modes[f][None]
        if namespace(self, amplitudes) is np:
            return shifted(combined(amplitudes, modes), coordinates, self.shape[self.fields :])
        motion, transport = self._motion(f), self._transport(f)
        profiles = transport.expand(jnp.moveaxis(modes, -1, 0))
        profiles = jnp.tensordot(amplitudes, profiles, 1, precision="highest")
        coordinates = coordinates if motion is None else motion._in_range(coordinates)
        return jax.vmap(transport.apply)(profiles, coordinates)

    def checked(self, groups: tuple[Array, ...]) -> tuple[Array, ...]:
        if self.rooms is None:
            return groups
        sizes = jnp.stack([jnp.abs(own[:, 0]).max(initial=0) for own in groups[1::2]])
        inside = ((self.rooms == 0) | (sizes <= self.rooms)).all()
        message = (
            "A ring is forecast so far that it would come back in at the opposite side of the "
            "grid. Fit snapshots in which it has gone further."
        )
        return checks.require(groups[0], inside, message), *groups[1:]

    def _motion(self, f: int) -> AbstractMotion | None:
        """None for a translation."""
        return None if not self.motions or type(self.motions[f]) is Translation else self.motions[f]

    def _transport(self, f: int) -> AbstractTransport:
        boundary = "wall" if self.parities else "periodic" if self.reach is None else "open"
        grid, extent = self.shape[self.fields :], self.modes[f].shape[self.fields : -1]
        domain = Domain(grid, extent, boundary, self.parities)
        if (motion := self._motion(f)) is None:
            return Shift(domain, self.operator, self.sharpening)
        transport = motion._on(domain)
        return transport if self.scales is None else transport.in_units(self.scales)

    def truncated(self, sizes: tuple[int, ...]) -> "MovingFrames":
        modes = tuple(m[..., :rank] for m, rank in zip(self.modes, sizes[::2], strict=True))
        return dataclasses.replace(self, modes=modes)

    @property
    def drifting(self) -> tuple[bool, ...]:
        return (False, True) * len(self.modes)

    @property
    def modal(self) -> tuple[bool, ...]:
        return (True, False) * len(self.modes)

    @property
    def description(self) -> str:
        ranks = " + ".join(str(modes.shape[-1]) for modes in self.modes)
        text = f"{len(self.modes)} frame{'s' * (len(self.modes) > 1)} of rank {ranks}"
        if self.motions is not None:
            text += f" ({'; '.join(m._description for m in self.motions)})"
        return text + " between walls" * bool(self.parities)


def standing(samples: Samples) -> Candidate:
    """POD: one frame that stays where it is."""
    still = np.zeros((*samples.values.shape[:2], len(samples.grid)))
    return _from_profiles([samples.values], np.stack([still]), samples, "periodic")


def completed(
    model: Decomposition, paths: Float[np.ndarray, "F P M D"], samples: Samples
) -> Candidate:
    """The frames of `model`, a rough fit of all runs, with all that it misses shared among them.

    `paths` are the model's shifts, apart from whole turns round a periodic grid.
    """
    data = side_by_side(samples.values)
    model = with_smooth_amplitudes(model, data, samples.times)
    profiles = _profiles(without_aliases(model, paths), data)
    by_run = [p.reshape(*paths.shape[1:3], *p.shape[1:]) for p in profiles]
    return _from_profiles(by_run, paths, samples, model.boundary)


def reach(paths: Float[np.ndarray, "F P M D"], boundary: str) -> Any:
    return np.stack([paths.min((1, 2)), paths.max((1, 2))], 1) if boundary == "open" else None


def side_by_side(values: Inexact[np.ndarray, "P M *shape"]) -> Inexact[np.ndarray, "*shape P*M"]:
    return np.moveaxis(values.reshape(-1, *values.shape[2:]), 0, -1)


def _from_profiles(
    profiles: list[np.ndarray], paths: np.ndarray, samples: Samples, boundary: str
) -> Candidate:
    parts = [principal_parts(p.reshape(*p.shape[:2], -1)) for p in profiles]
    modes: Any = tuple(modes.reshape(*profiles[0].shape[2:], -1) for modes, _ in parts)
    groups = itertools.chain(*((part[1], path) for part, path in zip(parts, paths, strict=True)))
    form = MovingFrames(
        modes, Spectral(), samples.values.shape[2:], samples.fields, reach(paths, boundary)
    )
    return Candidate(form, tuple(groups))


def _profiles(model: Decomposition, A: np.ndarray) -> list[Inexact[np.ndarray, "M *extent"]]:
    """Each frame as it sees itself, with the share of the residual that lies near its features."""
    parts, shares = frame_parts(model), [1.0]
    if len(parts) > 1:
        nearness = np.stack([_nearness(part, model.grid) for part in parts])
        nearness += 1e-5 * nearness.max() + np.finfo(nearness.dtype).tiny
        shares = nearness / nearness.sum(0)
    residual, extent, found = A - sum(parts), model.frames[0].modes.shape[:-1], []
    beyond = [(0, n) for n in np.subtract(extent, A.shape[:-1])]
    for frame, share in zip(jax.device_get(model.frames), shares, strict=True):
        own = np.moveaxis(np.pad(share * residual, [*beyond, (0, 0)]), -1, 0)
        back = shifted(own, -frame.shifts, extent[model.fields :])
        found.append(combined(frame.amplitudes.T, frame.modes) + back)
    return found


def _nearness(part: np.ndarray, grid: tuple[int, ...]) -> Float[np.ndarray, "*grid M"]:
    """The squared slope, blurred a little, plus a faint copy that is blurred a lot."""
    axes = tuple(range(-len(grid) - 1, -1))
    slopes = [power_of(np.gradient(part, axis=a)) for a in axes if part.shape[a] > 1]
    energy = sum(slopes, 0 * part.real).reshape(-1, *grid, part.shape[-1]).sum(0)
    waves = sum(k**2 for k in np.ix_(*(n * np.fft.fftfreq(n) for n in grid)))
    blur = (np.exp(-waves / 20**2) + 0.01 * np.exp(-waves / 2.5**2)).astype(energy.dtype)
    return np.abs(np.fft.ifftn(np.fft.fftn(energy, axes=axes) * blur[..., None], axes=axes))
