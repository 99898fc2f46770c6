"""Fits that set outliers aside, and the check for fits that should have."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Array

from jtr._core.weights import as_weighted
from jtr._discovery._fitting import fit_once
from jtr._discovery._options import Options
from jtr._discovery._outliers import (
    confirmed,
    influence,
    is_rough,
    share_of_the_misfit,
    suspects,
    unexplained,
)
from jtr._model._decomposition import Decomposition, relative_error
from jtr._model._host import reconstruction
from jtr._model._verdicts import SOUND

_ROUNDS = 6
_MATTERS = 0.05  # the share of the residual's energy in new outliers that calls for another fit
_RETURNED = 0.002  # and the share of the entries that turn out to be good after all
_STEERS = 0.1  # the share of the data's variation in suspects that brings a warning
_SPOILS, _NOTICEABLE = 0.25, 0.01  # or of the misfit in stuck sensors, if the error is this large
_THIN_WAVES = 2  # the most that are looked for among the suspects
_MOST_CHECKED = 2**21  # entries


def robustly(A: Array, weights: Array | None, options: Options) -> Decomposition:
    """Fit without the suspects, and again without what stands out from that fit, until it stays.

    A mode to spare would fit outliers and so hide them. Quick fits of growing rank therefore come
    first: each finds the outliers that are larger than the waves which it leaves out.
    """
    if not A.is_fully_addressable:
        raise ValueError("robust=True needs all of A in one process, but A is spread over several.")
    values = _with_gaps_as_nan(A, weights, options)
    found, rank = suspects(values), 1 if options.paths is None else len(options.paths)
    if found.spikes.any(tuple(range(values.ndim - 1))).mean() > 0.5 or found.remote.any():
        # Spikes in most snapshots may be very thin waves, and patches may be square ones.
        modes = min(options.most, max(rank, _THIN_WAVES))
        plain = fit_once(A, weights, options._replace(pilot=modes))
        if _travels_soundly(plain):
            found = unexplained(found, values, reconstruction(plain).reshape(values.shape))
            rank = len(plain.frames)
    flags = found.flags

    def without(flags: np.ndarray) -> tuple[Array, Array | None]:
        mask = jax.device_put(~flags.reshape(A.shape), A.sharding)
        return as_weighted(A, weights, mask, "A") if flags.any() else (A, weights)

    def fit(aside: np.ndarray, pilot: int | None) -> tuple[Decomposition, np.ndarray, bool]:
        """The model, its outliers, and whether they are much the same as those set aside."""
        model = fit_once(*without(aside), options._replace(pilot=pilot))
        fitted = reconstruction(model).reshape(values.shape)
        flags = confirmed(values, fitted, found, aside)
        kept = np.where(aside, 0, np.nan_to_num(np.abs(values - fitted)))
        squares = (kept / (kept.max(tuple(range(1, kept.ndim)), keepdims=True) + 1e-300)) ** 2
        same = squares[flags].sum() <= _MATTERS * squares.sum()
        return model, flags, same and (aside & ~flags).mean() <= _RETURNED

    while True:
        for _ in range(_ROUNDS):
            model, new, same = fit(flags, rank)
            # A fit that lacks a wave cannot clear a suspect.
            new |= found.flags & (rank < options.most)
            more, flags = (new & ~flags).any(), new
            if same or not more:
                break
        if rank == options.most or model.rank < rank or (flags == found.flags).all():
            break
        rank = min(rank + 1 + rank // 4, options.most)
    for _ in range(_ROUNDS):
        model, flags, same = fit(flags, None)
        if same:
            break
    outliers = jax.device_put(flags.reshape(A.shape), A.sharding)
    error = relative_error(model, *without(flags)).astype(model.error.dtype)
    return dataclasses.replace(model, outliers=outliers, error=error)


def steering_entries(
    model: Decomposition, A: Array, weights: Array | None, options: Options
) -> tuple[int, str] | None:
    """How many entries sway the fit, and what they hold by which they do; None if none do."""
    if not A.is_fully_addressable:
        return None
    values = _with_gaps_as_nan(A, weights, options)
    if values.size > _MOST_CHECKED:
        # The snapshots with the widest range of values are the likeliest to hold spikes.
        flat = values.real.reshape(-1, values.shape[-1])
        ranges = np.nan_to_num(np.fmax.reduce(flat) - np.fmin.reduce(flat))
        order = np.argsort(-ranges, kind="stable")
        chosen = np.sort(order[: max(_MOST_CHECKED // len(flat), 1)])
    else:
        chosen = np.arange(values.shape[-1])
    found = suspects(values := values[..., chosen])
    if weights is not None:
        # Entries that the user has discounted do not sway the fit.
        own = np.asarray(weights)[..., chosen].reshape(values.shape)
        counted = own >= 0.1 * np.median(own[own > 0])
        values = np.where(counted, values, np.nan)
        found = found._replace(**{k: getattr(found, k) & counted for k in found._fields[:-1]})
    if not found.flags.any():
        return None

    def fitted() -> np.ndarray:
        return reconstruction(model)[..., chosen].reshape(values.shape)

    if (share := influence(values, found)) < _STEERS:
        # A sensor that is stuck at the background holds no variation, but hides a passing wave.
        if not found.stuck.any() or model.variation_error < _NOTICEABLE:
            return None
        share = share_of_the_misfit(values, fitted(), found.stuck)
        return (int(found.stuck.sum()), "much of the error") if share > _SPOILS else None
    # A wave that is a cell wide stands out too, but sound frames that travel explain it. So do the
    # peaks of data that are rough throughout. A whole snapshot that stands out is neither.
    flash = found.remote.all(tuple(range(1, values.ndim - 1))).any()
    if not flash and (_travels_soundly(model) or is_rough(values, found)):
        misses = (np.abs(values - x)[found.flags] for x in (fitted(), np.nanmedian(values.real)))
        if next(misses).sum() < 0.5 * next(misses).sum():
            return None
    return int(found.flags.sum()), f"{share:.0%} of the variation"


def _travels_soundly(model: Decomposition) -> bool:
    """Frames that stand still or jump about can fit outliers, but others cannot."""
    travelling = (np.ptp(np.asarray(frame.coordinates), axis=0).any() for frame in model.frames)
    return all(travelling) and set(model.verdicts) == {SOUND}


def _with_gaps_as_nan(A: Array, weights: Array | None, options: Options) -> np.ndarray:
    """With NaN where missing, and throughout a field that has only rounding errors to show."""
    values = np.asarray(A) if weights is None else np.where(np.asarray(weights) > 0, A, np.nan)
    if not options.fields:
        return values[None]
    centred = options.prepared(A, weights, True).values
    varying = np.asarray(centred.any((0, *range(2, A.ndim))))
    return np.where(varying.reshape(-1, *[1] * (A.ndim - 1)), values, np.nan)
