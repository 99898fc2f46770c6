"""Making oriented data fit for shifting: an ascending, even grid, with each point once."""

import re
from dataclasses import replace

import numpy as np

from jtr._read._axes._orient import take
from jtr._read._axes._spacing import is_even
from jtr._read._reading import ReadError, Reading
from jtr._read._variable import Block

_RADIANS = "rad", "radian", "radians"
_SAME_POINT = 1e-3  # Relative to the difference between neighbouring points.


def tidy_axes(block: Block, endpoint: str, resample: bool, reading: Reading) -> Block:
    """Sort every axis; then even out the grid and drop its repeated end points."""
    last = len(block.axes) - 1
    for index in range(last + 1):
        block = _sort(_unwrap(block, index, reading), index, reading)
    for index in range(last):
        block = _even_out(block, index, resample, reading)
        if endpoint == "drop" or (endpoint == "auto" and _repeats_end(block, index, reading)):
            if block.values.shape[index + 1] < 3:
                raise ReadError("dropping the end point would leave a grid of one point")
            reading.note(
                f"Dropped the last point of {_name(block, index)} as a periodic repeat of the "
                "first; endpoint='keep' keeps it."
            )
            block = take(block, index, slice(-1))
    if (t := block.axes[last].values) is not None:
        steps = np.diff(t)
        if not steps.all():
            reading.note(f"Some snapshots have the same value of {_name(block, last)}.")
        elif not is_even(t):
            reading.note(
                f"The snapshots are unevenly spaced in {_name(block, last)} (steps from "
                f"{steps.min():.4g} to {steps.max():.4g}), and were left so."
            )
    return block


def _name(block: Block, index: int) -> str:
    name = block.axes[index].name
    return repr(name) if name else f"grid axis {index}"


def _unwrap(block: Block, index: int, reading: Reading) -> Block:
    """Let longitudes or angles that cover part of a circle go on past the place where they jump."""
    axis = block.axes[index]
    if axis.values is None or axis.role == "time":
        return block
    name, units = (axis.name or "").lower(), (axis.units or "").lower()
    circle = np.sort(axis.values)
    turn = 2 * np.pi if units in _RADIANS or (not units and np.ptp(circle) < 7) else 360
    gaps, closing = np.diff(circle), circle[0] + turn - circle[-1]
    if closing < 0 or gaps.max() <= 1.5 * max(closing, np.median(gaps)):
        return block
    values = np.where(axis.values <= circle[gaps.argmax()], axis.values + turn, axis.values)
    longitude = (
        not units and turn == 360 and re.search(r"(?<![a-z])x?lon(g|gitude)?(?![a-z])", name)
    )
    angle = longitude or units in _RADIANS or units.startswith(("deg", "°"))
    # Without a name or units that tell, it is an angle only if a full turn makes it even.
    if not (angle or (not units and len(values) > 3 and is_even(np.sort(values)))):
        return block
    reading.note(f"{axis.name!r} passes a full turn, so it runs on to {values.max():g}.")
    axes = (*block.axes[:index], replace(axis, values=values), *block.axes[index + 1 :])
    return replace(block, axes=axes)


def _sort(block: Block, index: int, reading: Reading) -> Block:
    coordinate = block.axes[index].values
    if coordinate is None or (np.diff(coordinate) >= 0).all():
        return block
    if (np.diff(coordinate) < 0).all():
        reading.note(f"Flipped the data along {_name(block, index)}, which was descending.")
        return take(block, index, slice(None, None, -1))
    reading.note(f"Sorted the data by {_name(block, index)}, which was out of order.")
    return take(block, index, np.argsort(coordinate, kind="stable"))


def _even_out(block: Block, index: int, resample: bool, reading: Reading) -> Block:
    x = block.axes[index].values
    if x is None or is_even(x):
        return block
    steps = np.diff(x)
    uneven = f"{_name(block, index)} has steps from {steps.min():.4g} to {steps.max():.4g}"
    if not resample:
        reading.note(f"The grid {uneven}, so a shift in cells is not one distance.")
        return block
    if not steps.all():
        raise ReadError(
            f"the grid {_name(block, index)} holds {x[1:][steps == 0][0]:g} more than once; "
            "resample=False reads it as it is"
        )
    even = np.linspace(x[0], x[-1], len(x))
    reading.note(
        f"The grid {uneven}; resampled it to {len(x)} even points by monotone cubic "
        "interpolation. resample=False keeps it."
    )
    values = _interpolate(np.moveaxis(block.values, index + 1, -1), x, even)
    axes = (*block.axes[:index], replace(block.axes[index], values=even), *block.axes[index + 1 :])
    return replace(block, values=np.moveaxis(values, -1, index + 1), axes=axes)


def _interpolate(values: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Interpolate along the last axis. A new point beside a missing value is missing."""
    from scipy.interpolate import PchipInterpolator

    if np.iscomplexobj(values):
        return _interpolate(values.real, old, new) + 1j * _interpolate(values.imag, old, new)
    lines = values.reshape(-1, len(old))
    result = np.full_like(lines, np.nan)
    for start in range(0, len(lines), 256):  # In batches, as the cubics take four times the space.
        filled = lines[start : start + 256].astype(np.float64)
        for line in filled:
            if (gaps := np.isnan(line)).any():
                line[gaps] = 0 if gaps.all() else np.interp(old[gaps], old[~gaps], line[~gaps])
        result[start : start + 256] = PchipInterpolator(old, filled, axis=1)(new)
    left, right = np.searchsorted(old, new, "right") - 1, np.searchsorted(old, new, "left")
    missing = np.isnan(lines)
    result[missing[:, left] | missing[:, right]] = np.nan
    return result.reshape(values.shape)


def _repeats_end(block: Block, index: int, reading: Reading) -> bool:
    """Whether the two ends agree for a reason other than walls, stillness or symmetry."""
    values = np.moveaxis(block.values, index + 1, 0)
    if len(values) < 8:
        return False
    first, second, last_but_one, last = values[0], values[1], values[-2], values[-1]

    def distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """For each field, since their units differ."""
        return np.nan_to_num(np.abs(a - b)).reshape(len(a), -1).max(axis=1)

    tolerance = _SAME_POINT * np.minimum(distance(first, second), distance(last, last_but_one))
    size = np.array([np.fmax.reduce(np.abs(field), axis=None) for field in block.values])
    noise = 100 * np.finfo(values.dtype).eps * np.nan_to_num(size)
    telling = (tolerance > _SAME_POINT * noise) & (
        distance(first[..., 1:], first[..., :-1]) > np.maximum(tolerance, noise)
    )
    if not telling.any() or (distance(first, last) > np.maximum(tolerance, noise)).any():
        return False
    if (distance(second, last_but_one) <= np.maximum(tolerance, noise))[telling].all():
        reading.note(
            f"The two ends of {_name(block, index)} agree, but so do their neighbours, as in "
            "symmetric data; if the last point repeats the first, use endpoint='drop'."
        )
        return False
    return True
