"""The times of the snapshots, and paths seen against them."""

import datetime
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jtr._core import checks

_EVEN = 1e-4  # in steps: times that stray less from an even spacing count as even
_POOLED = 8  # short steps, whose mean speed is compared with that across a pause


def in_mean_steps(times: Any, count: int, dtype: Any) -> Any:
    """`times` counted in mean steps from the first; None if they are absent or evenly spaced."""
    if times is None:
        return None
    traced = isinstance(times, jax.core.Tracer)
    if not traced:
        given = times = np.asarray(times)
        if times.size and isinstance(times.flat[0], datetime.date | datetime.timedelta):
            times = np.array([t - times.flat[0] for t in times.flat], "m8[us]").reshape(times.shape)
        if times.dtype.kind in "mM":
            times = (times - times.ravel()[:1]) / np.ones((), (times - times).dtype)
        times = checks.as_numpy(times, "times")
    checks.check_shape(times, (count,), "times", "one a snapshot")
    if jnp.iscomplexobj(times) or times.dtype == bool:
        raise ValueError(f"times must be real numbers, but are {times.dtype}.")
    if count < 2:
        return None
    if traced:
        since = times - times[0]
        message = "times must be finite, and ascend."
        steps = (since / since[-1] * (count - 1)).astype(dtype)
        return checks.require(steps, (jnp.diff(since) > 0).all() & jnp.isfinite(since[-1]), message)
    if not np.isfinite(times).all():
        raise ValueError("times contains NaN or infinite values.")
    if len(late := np.flatnonzero(times[1:] <= times[:-1])):
        j = late[0]
        raise ValueError(
            f"times must ascend, but times[{j + 1}] = {given[j + 1]} follows {given[j]}. Sort the "
            "snapshots, and merge those of equal time."
        )
    wide = times.astype(f"{times.dtype.kind}8") if times.dtype.kind in "iu" else times
    since = (wide - wide[0]).astype(float)  # Subtracting first keeps the digits of large counts.
    steps = since / since[-1] * (count - 1)
    rounding = np.spacing(np.abs(times).max()) * (times.dtype.kind == "f") / since[-1] * count
    if np.abs(steps - np.arange(count)).max() <= max(_EVEN, min(2 * rounding, 0.1)):
        return None
    if not (np.diff(steps.astype(dtype)) > 0).all():
        raise ValueError(
            f"The shortest step of times is too short, beside their span, for {np.dtype(dtype)}. "
            "Use float64, or fit the bursts one at a time."
        )
    return steps.astype(dtype)


def bends(path: Float[Any, "M D"], times: Float[Any, " M"]) -> Float[Any, "M-2 D"]:
    """Twice each point's distance from the line between its neighbours: the second difference."""
    later = ((times[1:-1] - times[:-2]) / (times[2:] - times[:-2]))[:, None]
    return 2 * ((1 - later) * path[:-2] + later * path[2:] - path[1:-1])


def wrapped(shifts: np.ndarray, extent: Any) -> np.ndarray:
    period = np.asarray(extent)
    return shifts - period * np.ceil(shifts / period - 0.5)


def unwrapped(
    path: Float[np.ndarray, "M D"], times: Float[np.ndarray, " M"], period: tuple[int, ...]
) -> Float[np.ndarray, "M D"]:
    """The path, with whole turns added where that makes its speed steadier in the actual times."""
    steps, gaps = np.diff(path, axis=0), np.diff(times)[:, None]
    apart = gaps[:, 0] > 0
    if apart.sum() < 2:
        return path
    shortest = wrapped(steps, period)
    # The shorter steps tell the speed, and each pause takes that of the nearest of them.
    short = np.flatnonzero(apart & (gaps[:, 0] <= 1.001 * np.median(gaps[apart])))
    speeds, index = shortest[short] / gaps[short], np.arange(len(steps))
    nearby = np.stack([np.interp(index, short, along) for along in speeds.T], 1)
    options = [np.where(gaps > 0, steps, shortest), shortest]
    for speed in np.median(speeds, axis=0), speeds.mean(0), nearby:
        options.append(gaps * speed + wrapped(steps - gaps * speed, period))
    # The speeds of single steps are too noisy to count the laps of a long pause.
    pauses = np.flatnonzero(gaps[apart, 0] > _POOLED * np.median(gaps[apart]))
    starts = np.arange(apart.sum())
    if len(pauses):
        stretches = np.split(starts, np.union1d(pauses, pauses + 1))
        pools = [np.array_split(s, max(len(s) // _POOLED, 1)) for s in stretches if len(s)]
        starts = np.array([pool[0] for own in pools for pool in own])

    def pooled(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[apart], starts)

    changes = [np.abs(np.diff(pooled(s) / pooled(gaps), axis=0)).sum() for s in options]
    rounding = 1e-6 * max(period) / np.ptp(times)
    best = next(s for s, c in zip(options, changes, strict=True) if c <= min(changes) + rounding)
    turns = np.cumsum(np.round((best - steps) / period), axis=0)
    return path + np.pad(turns, ((1, 0), (0, 0))) * period
