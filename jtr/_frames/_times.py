"""The times of the snapshots, and paths seen against them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jtr._core import checks

_EVEN = 1e-4  # in steps: times that stray less from an even spacing count as even


def in_mean_steps(times: Any, count: int, dtype: Any) -> Any:
    """`times` counted in mean steps from the first; None if they are absent or evenly spaced."""
    if times is None:
        return None
    traced = isinstance(times, jax.core.Tracer)
    if not traced:
        times = np.asarray(times)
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
            f"times must ascend, but times[{j + 1}] = {times[j + 1]} follows {times[j]}. Sort the "
            "snapshots, and merge those of equal time."
        )
    since = (times - times[0]).astype(float)  # Subtracting first keeps the digits of large counts.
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
    for expected in gaps * np.median(speeds, axis=0), gaps * nearby:
        options.append(expected + wrapped(steps - expected, period))
    changes = [np.abs(np.diff(s[apart] / gaps[apart], axis=0)).sum() for s in options]
    rounding = 1e-6 * max(period) / np.ptp(times)
    best = next(s for s, c in zip(options, changes, strict=True) if c <= min(changes) + rounding)
    turns = np.cumsum(np.round((best - steps) / period), axis=0)
    return path + np.pad(turns, ((1, 0), (0, 0))) * period
