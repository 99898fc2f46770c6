"""Making oriented data fit for shifting: an ascending, even grid, with each point once."""

from dataclasses import replace

import numpy as np

from jtr._read._axes._orient import take
from jtr._read._reading import ReadError, Reading
from jtr._read._variable import Block

_NEGLIGIBLE_IMAGINARY = 1e-5  # Relative to the field's largest real part.
_ROUNDING = 0.05  # A point within this fraction of a step of an even grid counts as on it.
_SAME_POINT = 1e-3  # Relative to the difference between neighbouring points.
_STAND_INS = (-999, -999.25, -999.9, -9999, -9999.9, -32767, -32768, -99999, -999999)


def unevenness(coordinate: np.ndarray) -> float:
    """The furthest that a point lies from an even grid, in steps."""
    even, step = np.linspace(coordinate[0], coordinate[-1], len(coordinate), retstep=True)
    return float(np.abs(coordinate - even).max() / abs(step)) if step else np.inf


def is_even(coordinate: np.ndarray) -> bool:
    """Whether the steps are equal, apart from the rounding of printed numbers."""
    distance = unevenness(coordinate)
    if distance <= _ROUNDING or not np.isfinite(distance):
        return distance <= _ROUNDING
    # Rounding to a few decimals leaves steps of two sizes, which differ by one last digit.
    steps = np.abs(np.diff(coordinate))
    digit = 10.0 ** np.round(np.log10(np.ptp(steps)))
    on_digits = np.allclose(coordinate / digit, np.round(coordinate / digit), rtol=0, atol=1e-6)
    two_sizes = np.isclose(np.ptp(steps), digit, rtol=1e-6, atol=0) and steps.min() > 1.5 * digit
    return bool(on_digits and two_sizes and distance * steps.mean() <= digit)


def mark_missing(block: Block, reading: Reading) -> Block:
    """Make every value that is not finite a NaN, and count them."""
    missing = ~np.isfinite(block.values)
    _note_stand_ins(block.values, reading)
    if not missing.any():
        return block
    if missing.all():
        raise ReadError("every value is missing")
    infinite = int(np.isinf(block.values).sum())
    aside = f" ({infinite:,} were infinite)" if infinite else ""
    reading.note(
        f"{missing.sum():,} of {missing.size:,} values are missing{aside}; "
        "they are NaN, and false in the mask."
    )
    return replace(block, values=np.where(missing, np.nan, block.values))


def _note_stand_ins(values: np.ndarray, reading: Reading) -> None:
    """Name a number such as -9999 that seems to mark missing values, though no file says so."""
    lowest = np.fmin.reduce(values.real, axis=None)
    if float(lowest) in _STAND_INS:
        marked = values == lowest
        if not (np.abs(values[~marked]) > -lowest / 2).any():
            reading.note(
                f"{marked.sum():,} of the values are {lowest:g}, far from all others. They were "
                "kept; if that marks missing values, write NaN in its place."
            )


def take_part(block: Block, part: str | None, reading: Reading) -> Block:
    """Reduce complex values as asked, or to their real part if the rest is noise."""
    values = block.values
    if part is None and np.iscomplexobj(values):
        each = tuple(range(1, values.ndim))
        real, imaginary = (np.abs(np.nan_to_num(p)).max(each) for p in (values.real, values.imag))
        if (imaginary <= _NEGLIGIBLE_IMAGINARY * real).all():
            reading.note(f"Dropped a negligible imaginary part (at most {imaginary.max():.1e}).")
            return replace(block, values=values.real)
        reading.note(
            "The values are complex; for real ones use part='abs', part='real', part='imag', "
            "or part='both' for two fields."
        )
    if part is None or part == "complex":
        return block
    imaginary = np.where(np.isnan(values), np.nan, values.imag)
    if part == "both":
        reading.note("Took the real and imaginary parts as separate fields.")
        names = tuple(f"{side}({name})" for side in ("real", "imag") for name in block.names)
        return Block(np.concatenate([values.real, imaginary]), block.axes, names, 2 * block.units)
    word = {"real": "real part", "imag": "imaginary part", "abs": "magnitude"}[part]
    reading.note(f"Took the {word} of the values.")
    values = np.abs(values) if part == "abs" else values.real if part == "real" else imaginary
    return replace(block, values=values)


def tidy_axes(block: Block, endpoint: str, resample: bool, reading: Reading) -> Block:
    """Sort every axis; then even out the grid and drop its repeated end points."""
    last = len(block.axes) - 1
    for index in range(last + 1):
        block = _sort(block, index, reading)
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
