"""Entries that are not measurements of the waves: spikes, stuck sensors and lost snapshots.

This works on the host, on arrays of shape (fields, *grid, snapshots) with NaN where missing.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Inexact

Values = Inexact[np.ndarray, "C *grid M"]
Flags = Bool[np.ndarray, "C *grid M"]

_DEVIATIONS = 5  # Gaussian noise goes further once in two million entries.
_MAD = 1.4826  # a normal distribution's deviation, over its median absolute value
_WINDOW = 7
_STANDS_OUT = 0.5  # of the waves' whole range
_GARBLED = 0.1  # the same, for the median entry of a snapshot
_MOST_STUCK = 0.25  # of the sensors or snapshots, side by side; more are a quiet stretch
_MOST_REMOTE = 0.1  # of the entries
_ROUGH = 0.7  # the mean distance from the running median, over that from the median of all
_BLOCK = 2**15  # entries


class Suspects(NamedTuple):
    """What stands out in the data alone. Sharp waves do too, so a model has to confirm it."""

    spikes: Flags
    stuck: Flags  # sensors whose reading never changes
    lost: Flags  # snapshots without any variation
    remote: Flags  # patches far outside the range of all other values
    smooth: Values  # the data's running median along the grid

    @property
    def flags(self) -> Flags:
        return self.spikes | self.stuck | self.lost | self.remote


def suspects(values: Values) -> Suspects:
    grid = tuple(range(1, values.ndim - 1))
    stuck, lost = _constant_runs(values, (values.ndim - 1,)), _constant_runs(values, grid)
    remote = _remote_patches(np.where(stuck | lost, np.nan, values))
    live = np.where(stuck | lost | remote, np.nan, values)
    # A second pass removes the few clusters that outvote the first.
    smooth = _running_median(_running_median(live, grid), grid)
    miss = np.abs(live - smooth)
    span = _each_field(lambda x: np.ptp(np.quantile(x, [1e-3, 1 - 1e-3])), np.abs(_centred(smooth)))
    noise = _MAD * _each_field(np.median, miss)
    spikes = miss > np.maximum(_DEVIATIONS * noise, _STANDS_OUT * span)
    spikes &= math.prod(values.shape[1:-1]) >= _WINDOW  # Fewer cells give no neighbours to go by.
    # Where a snapshot is garbage, its running median is too, and would let some entries pass.
    for own, misses, size in zip(spikes, miss, span.ravel(), strict=True):
        typical = np.ma.median(np.ma.masked_invalid(misses.reshape(-1, own.shape[-1])), 0).filled(0)
        garbled = typical > max(_DEVIATIONS * np.median(typical), _GARBLED * size)
        own |= garbled & ~np.isnan(misses)
    return Suspects(spikes, stuck, lost, remote, smooth)


def confirmed(values: Values, fitted: Values, found: Suspects, aside: Flags) -> Flags:
    """The entries that stand out from a model, which was fitted without those set `aside`.

    A model errs most where the waves are steep, and errs over whole patches where it lacks a wave.
    Neither makes outliers, so the scale of the residual is a local one.
    """
    grid, last = tuple(range(1, values.ndim - 1)), values.ndim - 1
    miss = np.abs(values - fitted)
    kept = np.where(aside, np.nan, miss)
    steepness = _steepness(fitted, grid)
    waves = _each_field(np.max, np.abs(_centred(fitted)))
    floor = 1e-6 * waves + np.finfo(values.dtype).eps * _each_field(np.max, np.abs(fitted))
    noise = np.maximum(_MAD * _each_field(np.median, kept), floor)
    steep = steepness > 0.3 * _each_field(np.max, steepness)
    slip = _MAD * _each_field(
        np.median, np.where(steep, kept, np.nan) / (steepness + floor + 1e-300)
    )
    patches = found.stuck | found.lost | found.remote
    beside = _running_median(np.where(patches, np.nan, miss), (*grid, last))
    far = miss > _DEVIATIONS * np.maximum(noise, slip * steepness)
    flags = far & (found.remote | ~(miss <= _DEVIATIONS * beside))

    present = ~np.isnan(values)
    stuck = found.stuck & far.any(last, keepdims=True)
    # In a sensor or a snapshot that is mostly bad, short runs of good values are so by chance.
    for axes in grid, (last,):
        mostly_bad = 2 * flags.sum(axes, keepdims=True) > present.sum(axes, keepdims=True)
        if mostly_bad.any():
            flags |= mostly_bad & ~_in_runs(~flags, axes, 2 * _WINDOW)
    return (flags | stuck | found.lost) & present


def unexplained(found: Suspects, values: Values, fitted: Values) -> Suspects:
    """Without the suspects that a model of all entries accounts for."""
    miss, height = np.abs(values - fitted), np.abs(values - found.smooth)
    wrong = (miss > 0.1 * _each_field(np.max, height)).any(-1, keepdims=True)
    struck = np.asarray(found.remote.any(tuple(range(values.ndim - 1)), keepdims=True))
    brief = ~_in_runs(struck, (values.ndim - 1,), _WINDOW)  # too much so for a wave
    return found._replace(
        spikes=found.spikes & (miss > height / 2),
        stuck=found.stuck & wrong,
        remote=found.remote & (brief | (miss > np.abs(_centred(values)) / 2)),
    )


def influence(values: Values, found: Suspects) -> float:
    """The share of the variation that lies in the suspects, in the field where it is largest."""
    centre = _each_field(np.median, found.smooth.real)
    expected = np.where(found.spikes, found.smooth, centre)
    own = np.where(found.flags, np.abs(values - expected), 0)
    rest = np.where(found.flags, 0, np.abs(_centred(np.where(found.flags, np.nan, values))))
    unit = _each_field(np.max, own + rest) + 1e-300
    own, rest = (_each_field(np.sum, (x / unit) ** 2) for x in (own, rest))
    return float((own / (own + rest + 1e-300)).max())


def share_of_the_misfit(values: Values, fitted: Values, flags: Flags) -> float:
    """That of the flagged entries, in the field where it is largest."""
    miss = np.abs(values - fitted)
    squares = (miss / (_each_field(np.max, miss) + 1e-300)) ** 2
    own, whole = (_each_field(np.sum, x) for x in (flags * squares, squares))
    return float((own / (whole + 1e-300)).max())


def is_rough(values: Values, found: Suspects) -> bool:
    """Whether, even without the suspects, an entry's neighbours say little about it."""
    rest = np.where(found.flags, np.nan, values)
    miss, size = (_each_field(np.mean, np.abs(x)) for x in (rest - found.smooth, _centred(rest)))
    return bool((miss >= _ROUGH * size).all())


def _each_field(statistic: object, values: np.ndarray) -> np.ndarray:
    """Of the entries that are present, shaped to broadcast; 0 if there are none."""
    present = (field[~np.isnan(field)] for field in values)
    results = [statistic(own) if own.size else 0.0 for own in present]  # type: ignore[operator]
    return np.reshape(results, (-1, *[1] * (values.ndim - 1)))


def _centred(values: Values) -> Values:
    centre = _each_field(np.median, values.real)
    return values - (
        centre + 1j * _each_field(np.median, values.imag) if np.iscomplexobj(values) else centre
    )


def _steepness(values: Values, axes: tuple[int, ...]) -> np.ndarray:
    """The largest step between neighbouring cells nearby."""
    from scipy.ndimage import maximum_filter

    steps = [np.abs(np.diff(values, axis=a, append=values.take([-1], a))) for a in axes]
    return maximum_filter(np.max(steps, 0), _WINDOW, axes=axes)


def _remote_patches(values: Values) -> Flags:
    """Values beyond a gap that is wider than the spread of the rest, if they lie side by side.

    A running median follows a wide patch of them. A continuous wave leaves no such gap.
    """
    flags = np.zeros(values.shape, bool)
    for distances, own in zip(np.abs(_centred(values)), flags, strict=True):
        ordered = np.sort(distances[~np.isnan(distances)])
        tail = ordered[int((1 - _MOST_REMOTE) * len(ordered)) :]
        # The foot of a smooth pulse has gaps too, but they are small beside its middle values.
        middle = tail[(np.arange(1, len(tail)) + len(tail)) // 2]
        wide = np.diff(tail) > np.maximum(1.5 * tail[:-1], middle / 2)
        if len(gaps := np.flatnonzero(wide & (tail[:-1] > 0))):
            own |= distances > tail[gaps[0]]
    return _in_runs(flags, tuple(range(1, values.ndim - 1)), _WINDOW // 2)


def _in_runs(flags: np.ndarray, axes: tuple[int, ...], length: int) -> np.ndarray:
    """The flags that are part of a block of this length along each of the axes."""
    from scipy.ndimage import binary_opening

    block = [min(length, size) if axis in axes else 1 for axis, size in enumerate(flags.shape)]
    return binary_opening(flags, np.ones(block)) if flags.any() else flags


def _constant_runs(values: Values, along: tuple[int, ...]) -> Flags:
    """Short runs of lines or planes that are constant `along` these axes, beside lively ones.

    Where no wave comes, the data are constant too, but their neighbours are nearly so.
    """
    from scipy.ndimage import binary_dilation, label

    flags, axes = np.zeros(values.shape, bool), tuple(axis - 1 for axis in along)
    for field, own in zip(values, flags, strict=True):
        present = ~np.isnan(field)
        count = present.sum(axes, keepdims=True)
        first = np.fmax.reduce(field, axes, keepdims=True)
        constant = ((field == first) | ~present).all(axes, keepdims=True) & (count >= 4)
        if not constant.any() or not (live := field[present & ~constant]).size:
            continue
        unit = np.abs(live - live.mean()).max() or 1.0
        liveliness = np.std((live - live.mean()) / unit)
        runs, total = label(constant)
        for index in range(1, total + 1):
            run = runs == index
            if run.sum() > max(_MOST_STUCK * run.size, 1):
                continue
            beside = field[binary_dilation(run) & ~constant & present]
            squares = np.abs((beside - first[run][0]) / unit) ** 2
            # Sensors at an end of the grid may lie behind the place where a sharp wave starts.
            at_an_end = along == (values.ndim - 1,) and (run.flat[0] or run.flat[-1])
            if beside.size and (np.median if at_an_end else np.mean)(squares) > liveliness**2 / 16:
                own |= run & present
    return flags


def _running_median(values: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Along each axis in turn, of the entries that are present. The ends are mirrored."""
    if np.iscomplexobj(values):
        return _running_median(values.real, axes) + 1j * _running_median(values.imag, axes)
    for axis in axes:
        lines = np.moveaxis(values, axis, -1)
        reach = min(_WINDOW, lines.shape[-1]) // 2
        flat = lines.reshape(-1, lines.shape[-1])
        blocks = np.array_split(flat, min(math.ceil(flat.size / _BLOCK), len(flat)))
        medians = np.concatenate([_median_of_windows(block, reach) for block in blocks])
        values = np.moveaxis(medians.reshape(lines.shape), -1, axis)
    return values


def _median_of_windows(lines: np.ndarray, reach: int) -> np.ndarray:
    padded = np.pad(lines, ((0, 0), (reach, reach)), "reflect")
    if reach == 3 and not np.isnan(lines).any():
        return _median_of_seven([padded[:, k : k + lines.shape[1]] for k in range(7)])
    windows = np.sort(np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, 1))
    count = (~np.isnan(windows)).sum(-1, keepdims=True)
    low, high = (np.take_along_axis(windows, i, -1) for i in ((count - 1) // 2, count // 2))
    return (low / 2 + high / 2)[..., 0]


def _median_of_seven(values: list[np.ndarray]) -> np.ndarray:
    """The least and the greatest of five cannot be it. Nor, then, those of four, or of three."""
    kept, waiting = values[:4], values[4:]
    for value in waiting:
        kept.append(value)
        last = len(kept) - 1
        for i, j in [(0, k) for k in range(1, last + 1)] + [(k, last) for k in range(1, last)]:
            kept[i], kept[j] = np.minimum(kept[i], kept[j]), np.maximum(kept[i], kept[j])
        kept = kept[1:-1]
    return kept[0]
