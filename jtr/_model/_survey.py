"""A model's statistics: in NumPy where it can be done, and otherwise compiled."""

import math
import weakref
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jtr._core.checks import check_single, is_traced
from jtr._core.columns import replicated
from jtr._core.numerics import real_dtype
from jtr._core.sharding import keeps_sharding
from jtr._model._host import blocks_of_parts, is_at_hand, suits_the_host
from jtr._model._statistics import Norms, Statistics, norms, statistics
from jtr._model._verdicts import Paths

_SURVEYS: dict[int, tuple[Statistics, Paths]] = {}  # of live models, by their identity


def survey(model: Any) -> tuple[Statistics, Paths]:
    check_single(model)
    if is_traced(model):
        return _compiled_survey(model)
    if id(model) not in _SURVEYS:
        # The program for the parts of other motions is one that warnings and plots need too.
        compiles_less = suits_the_host(model) or (not model._rigid and is_at_hand(model))
        found = (_host_survey if compiles_less else _compiled_survey)(model)
        if is_traced(found):
            return found
        _SURVEYS[id(model)] = found
        weakref.finalize(model, _SURVEYS.pop, id(model))
    return _SURVEYS[id(model)]


def _host_survey(model: Any) -> tuple[Statistics, Paths]:
    plain = jax.device_get(model)
    blocks = (_norms(plain, parts) for parts in blocks_of_parts(plain if model._rigid else model))
    found = Norms(*map(np.concatenate, zip(*blocks, strict=True)))  # type: ignore[arg-type]
    return _from_norms(plain, found, np)


@keeps_sharding
@eqx.filter_jit
def _compiled_survey(model: Any) -> tuple[Statistics, Paths]:
    found = model._over_snapshots(tuple(range(len(model.frames))), partial(_norms, model))
    return replicated(_from_norms(model, found, jnp), model.frames[0].shifts)


def _norms(model: Any, parts: list) -> Norms:
    cells = math.prod(model.grid)
    flat = [model._in_common_units(part, 1).reshape(len(part), -1, cells) for part in parts]
    return norms(flat, model.grid)


def _from_norms(model: Any, found: Norms, xp: Any) -> tuple[Statistics, Paths]:
    level = xp.zeros((), found.means.dtype)
    if model.level is not None:
        level = model._in_common_units(model.level) * math.prod(model.grid) ** 0.5
    paths: Any = _paths(model, xp)
    return statistics(
        found, level, model.error, paths.shifts, paths.times, paths.coordinates
    ), paths


def _paths(model: Any, xp: Any) -> Paths:
    count, dtype = model.shape[-1], real_dtype(model.frames[0].amplitudes)
    shifts = xp.stack([xp.asarray(frame._path, dtype) for frame in model.frames])
    times = xp.arange(count) if model.times is None else model.times
    errors = xp.zeros(len(shifts)) if model._line_errors is None else model._line_errors
    coordinates = tuple(xp.asarray(frame.coordinates, dtype) for frame in model.frames)
    reaches = tuple(xp.asarray(frame.motion._reach(model.grid), dtype) for frame in model.frames)
    return Paths(shifts, xp.asarray(times, dtype), xp.asarray(errors, dtype), coordinates, reaches)
