"""Frames for a surrogate that do more than shift, or that meet walls."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from jtr._core.sharding import on_host
from jtr._discovery import decompose
from jtr._model import Decomposition
from jtr._operators import Spectral
from jtr._surrogate._blend import outwards
from jtr._surrogate._form import Candidate, widened
from jtr._surrogate._moving_frames import MovingFrames, reach, side_by_side
from jtr._surrogate._samples import Samples

_MORE_MODES = 3
_NEAR = 5  # A fit within this factor of the error that is asked for gets no more modes.


def with_other_motions(model: Decomposition, samples: Samples, tol: float) -> Iterator[Candidate]:
    """The frames of `model`, a fit of the middle run, with more modes to fit all runs to `tol`."""
    data = side_by_side(samples.values) * samples.scales[..., None]
    coordinates: Any = model.coordinates
    if samples.points is None:
        yield as_candidate(model, samples)
        if model.error <= _NEAR * tol:
            return
    else:
        coordinates, model = _followed(model, samples)
    most = min(data.shape[-1], data[..., 0].size)
    options: Any = {"boundary": model.walls or model.boundary, "fields": samples.fields}
    options |= {"motion": model.motions, "coordinates": coordinates, "progress": False}
    ranks = [min(rank + _MORE_MODES, most) for rank in model.ranks]
    fuller = decompose(data, ranks, tol=tol or None, level=model.level is not None, **options)
    yield as_candidate(fuller, samples)


def _followed(
    model: Decomposition, samples: Samples
) -> tuple[list[Float[np.ndarray, "P*M Q"]], Decomposition]:
    """Each frame's coordinates in all runs, and a model whose motions can follow them."""
    (middle, _), *others = outwards(samples.points)
    runs = {middle: model}
    for run, near in others:
        runs[run] = runs[near].encode(
            side_by_side(samples.values[[run]]) * samples.scales[..., None]
        )
    by_frame = zip(*(runs[run].coordinates for run in sorted(runs)), strict=True)
    return list(map(np.concatenate, by_frame)), runs[others[-1][0]]


def as_candidate(model: Decomposition, samples: Samples) -> Candidate:
    """A fit of all runs side by side, in the user's units, as it is."""
    frames, runs = on_host([frame._extended() for frame in model.frames]), len(samples.values)
    # One field keeps its units in the amplitudes, and several in the modes.
    in_modes, in_amplitudes = (
        (samples.scales[..., None], 1) if model.fields else (1, samples.scales.item())
    )

    def by_run(values: Any) -> np.ndarray:
        return widened(values).reshape(runs, model.shape[-1] // runs, -1)

    groups = [by_run(x) for f in frames for x in (f.amplitudes.T / in_amplitudes, f.coordinates)]
    scales, level = samples.scales.ravel(), model.level
    rooms = [
        frame.motion._room(model.grid, frame.modes if model.fields else frame.modes[None], own)
        for frame, own in zip(frames, groups[1::2], strict=True)
        if model.boundary == "open"
    ]
    form = MovingFrames(
        tuple(frame.modes / in_modes for frame in frames),
        Spectral(),
        model.shape[:-1],
        model.fields,
        reach(np.stack([by_run(frame.shifts) for frame in frames]), model.boundary),
        motions=tuple(frame.motion for frame in frames),
        parities=model.parities,
        level=None if level is None else np.asarray(level) / scales,  # type: ignore[arg-type]
        scales=scales if model.fields else None,  # type: ignore[arg-type]
        rooms=np.array(rooms) if any(rooms) else None,  # type: ignore[arg-type]
    )
    return Candidate(form, tuple(groups))
