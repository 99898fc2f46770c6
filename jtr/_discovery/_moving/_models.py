"""Drafts as models, and models as drafts."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Inexact

from jtr._core.sharding import on_host
from jtr._discovery._moving._draft import Draft, Part
from jtr._fit._data import Data, misfit_for, relative_to_data
from jtr._model import Decomposition
from jtr._model._frame import moving_frame
from jtr._model._host import frame_parts
from jtr._motions import Domain
from jtr._operators import Spectral


def as_model(draft: Draft, data: Data, fields: bool) -> Decomposition:
    """In the user's units, with orthonormal modes, and the strongest frame first."""
    scales, centres = on_host((data.scales, data.centres))
    dimensions, dtype = draft.domain.dimensions, centres.dtype
    frames = []
    for part in draft.parts:
        motion: Any = part.motion
        coordinates = part.coordinates
        if part.case is not None:
            directions = part.case._embedding(dimensions)
            coordinates = coordinates @ (directions / directions.sum(0))
            tilted = motion._axes is not None and (motion._axes != np.eye(dimensions)).any()
            found = {"centre": motion.centre, "_middle": motion._middle}
            motion = dataclasses.replace(part.case, **found, _axes=motion._axes if tilted else None)
        modes, amplitudes = _principal(part)
        modes = modes * scales.reshape(-1, *[1] * (dimensions + 1)) if fields else modes[0]
        amplitudes = amplitudes if fields else amplitudes * scales[0]
        arrays = modes.astype(dtype), amplitudes.astype(dtype), coordinates.astype(scales.dtype)
        frames.append(moving_frame(*arrays, motion, dimensions))
    level = (centres + scales * draft.level).astype(dtype)
    model = Decomposition(
        tuple(frames),
        Spectral(),
        np.sqrt(on_host(relative_to_data(data, np.asarray(draft.misfits, scales.dtype)))),
        (*scales.shape * fields, *draft.domain.grid, len(data.times)),
        draft.domain.boundary,
        on_host(data.sizes) if fields else None,
        level=(level if fields else level[0]) if draft.free_level else None,
        parities=draft.domain.parities,
    )
    arrays, rest = eqx.partition(model, eqx.is_array)
    return eqx.combine(jax.device_put(arrays), rest)


def strongest_first(draft: Draft) -> Draft:
    energies = [np.linalg.norm(_principal(part)[1]) for part in draft.parts]
    return draft._replace(parts=tuple(draft.parts[f] for f in np.argsort(energies)[::-1]))


def _principal(part: Part) -> tuple[Any, Any]:
    """Orthonormal modes, (C, *extent, r), each with its largest entry positive, and amplitudes."""
    basis, core = np.linalg.qr(part.modes.reshape(len(part.modes), -1).T)
    left = basis @ np.linalg.svd(core @ part.amplitudes.T)[0]
    peaks = left[np.abs(left).argmax(0), range(left.shape[1])]
    left = left * (np.abs(peaks) / peaks)
    return left.reshape(*part.modes.shape[1:], -1), left.conj().T @ basis @ core @ part.amplitudes.T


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
    return [np.moveaxis(part, -1, 0) / scales for part in frame_parts(as_model(draft, data, True))]
