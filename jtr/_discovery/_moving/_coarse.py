"""Large grids are searched on a coarser one, which has every second or fourth cell or fewer."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np

from jtr._core.sharding import on_host
from jtr._discovery._moving._draft import Draft, Part
from jtr._fit._data import Data
from jtr._fit._joint import Learning
from jtr._motions import Affine, Domain, Flow, Radial, Translation

_CELLS = 2**15  # the most that are searched
_FEWEST = 32  # along an axis


def stride_for(domain: Domain, asked: Any) -> int:
    """It is 1 for motions that are tied to the cells, as a user's own or a given centre is."""
    motions = asked if isinstance(asked, tuple) else (asked,)
    known = all(isinstance(m, str | Translation | Affine | Flow | Radial) for m in motions)
    if not known or domain.parities or any(getattr(m, "centre", None) is not None for m in motions):
        return 1
    grid, common = np.array(domain.grid), math.gcd(*domain.grid, *domain.extent)
    strides = [s for s in range(1, common + 1) if common % s == 0 and grid.min() >= s * _FEWEST]
    return next((s for s in strides if (grid // s).prod() <= _CELLS), max(strides, default=1))


def coarse_data(data: Data, domain: Domain, stride: int) -> Data:
    values, weights = on_host(data[:2])
    ends = "nearest" if domain.boundary == "open" else "wrap"
    if weights is None:
        return data._replace(values=jax.device_put(_thinned(values, stride, ends)))
    values, weights = (_thinned(x, stride, ends) for x in (weights * values, weights))
    values = values / np.where(weights > 0, weights, 1)
    return data._replace(values=jax.device_put(values), weights=jax.device_put(weights))


def _thinned(values: np.ndarray, stride: int, ends: Any) -> np.ndarray:
    from scipy.ndimage import gaussian_filter1d

    for axis in range(2, values.ndim):
        blurred = gaussian_filter1d(values, 0.5 * stride, axis, mode=ends)
        values = np.take(blurred, range(0, values.shape[axis], stride), axis)
    return values


def coarsened(rigid: Draft, stride: int) -> Draft:
    parts = (
        part._replace(
            modes=_thinned(part.modes, stride, "wrap"), coordinates=part.coordinates / stride
        )
        for part in rigid.parts
    )
    return rigid._replace(parts=tuple(parts), domain=_scaled(rigid.domain, 1 / stride))


def refined(draft: Draft, stride: int) -> Draft:
    """A start on the data's own grid."""
    parts = tuple(_refined(part, stride, draft.domain.dimensions) for part in draft.parts)
    return draft._replace(
        parts=parts, domain=_scaled(draft.domain, stride), promise=math.inf, grams=None
    )


def _refined(part: Part, stride: int, dimensions: int) -> Part:
    from scipy.ndimage import affine_transform

    motion: Any = part.motion
    if isinstance(motion, Affine):
        places: Any = jax.tree.map(
            lambda x: stride * np.asarray(x), (motion.centre, motion._middle)
        )
        motion = dataclasses.replace(motion, centre=places[0], _middle=places[1])
    if isinstance(motion, Flow) and part.learning is not None:
        field = motion._fitted()
        grid, extent = (tuple(stride * n for n in own) for own in (field.grid, field.extent))
        longer: Any = {
            name: stride * np.asarray(getattr(field, name)) for name in ("knots", "tracer")
        }
        motion = Flow(dataclasses.replace(field, grid=grid, extent=extent, **longer))
        inverse_metric, roughness = part.learning
        part = part._replace(
            learning=Learning(
                inverse_metric * float(stride) ** (2 - dimensions), roughness / stride**2
            )
        )
    lengths = [name.startswith(("shift", "radius")) for name in motion.names(dimensions)]
    shape = tuple(stride * n for n in part.modes.shape[2:])
    modes = [
        [
            affine_transform(own, [1 / stride] * dimensions, 0, shape, mode="grid-wrap")
            for own in mode
        ]
        for mode in part.modes
    ]
    coordinates = part.coordinates * np.where(lengths, stride, 1)
    return part._replace(motion=motion, modes=np.array(modes), coordinates=coordinates)


def _scaled(domain: Domain, factor: float) -> Domain:
    grid, extent = (tuple(round(factor * n) for n in own) for own in (domain.grid, domain.extent))
    return Domain(grid, extent, domain.boundary)
