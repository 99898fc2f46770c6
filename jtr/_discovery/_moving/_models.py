"""Drafts as models, and models as drafts."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Inexact

from jtr._core.sharding import on_host
from jtr._discovery._moving._draft import Draft, Part
from jtr._fit._assembly import FittedFrame, as_model, principal
from jtr._fit._data import Data, misfit_for
from jtr._model import Decomposition
from jtr._model._host import frame_parts
from jtr._motions import Domain


def draft_as_model(draft: Draft, data: Data, fields: bool) -> Decomposition:
    frames = (_fitted(part, draft.domain.dimensions) for part in draft.parts)
    level = np.asarray(draft.level) if draft.free_level else None
    model = as_model(frames, level, np.asarray(draft.misfits), data, draft.domain, fields)
    arrays, rest = eqx.partition(model, eqx.is_array)
    return eqx.combine(jax.device_put(arrays), rest)


def _fitted(part: Part, dimensions: int) -> FittedFrame:
    """With only the coordinates of its own case of the motion."""
    motion: Any = part.motion
    coordinates = part.coordinates
    if part.case is not None:
        directions = part.case._embedding(dimensions)
        coordinates = coordinates @ (directions / directions.sum(0))
        tilted = motion._axes is not None and (motion._axes != np.eye(dimensions)).any()
        found = {"centre": motion.centre, "_middle": motion._middle}
        motion = dataclasses.replace(part.case, **found, _axes=motion._axes if tilted else None)
    return FittedFrame(motion, coordinates, *principal(part.modes, part.amplitudes))


def strongest_first(draft: Draft) -> Draft:
    energies = [np.linalg.norm(principal(p.modes, p.amplitudes)[1]) for p in draft.parts]
    return draft._replace(parts=tuple(draft.parts[f] for f in np.argsort(energies)[::-1]))


def as_draft(model: Decomposition, data: Data) -> Draft:
    """Its misfit is the one that the model's error implies for a single field."""
    model, (scales, centres) = on_host(model), on_host((data.scales, data.centres))
    parts = []
    for frame in model.frames:
        modes = np.moveaxis(frame.modes if model.fields else frame.modes[None], -1, 0)
        modes = modes / scales.reshape(-1, *[1] * len(model.grid))
        sizes = np.abs(frame.amplitudes).max(1)
        sizes = np.where(sizes > 0, sizes, 1)
        parts.append(
            Part(frame.motion, (sizes * modes.T).T, frame.amplitudes.T / sizes, frame.coordinates)
        )  # type: ignore[arg-type]
    level = ((0 if model.level is None else np.asarray(model.level)) - centres) / scales
    misfits = np.full(len(scales), float(misfit_for(data, model.error)) / len(scales))
    return Draft(tuple(parts), model._domain(model.frames[0]), level, misfits)


def visible_parts(draft: Draft, data: Data) -> list[Inexact[np.ndarray, "M C *visible"]]:
    """What each frame adds to `Data.values`, before any walls fold it onto the grid."""
    domain = draft.domain
    if domain.parities is not None:
        draft = draft._replace(domain=Domain(domain.extent, domain.extent))
    scales = on_host(data.scales).reshape(-1, *[1] * domain.dimensions)
    return [
        np.moveaxis(part, -1, 0) / scales for part in frame_parts(draft_as_model(draft, data, True))
    ]
