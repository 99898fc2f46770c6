"""What a `Decomposition` says about itself when it is printed."""

import math
from typing import Any

import numpy as np

from jtr._core.sharding import on_host
from jtr._core.summary import Summary
from jtr._model._survey import survey
from jtr._model._verdicts import with_error


def summary(model: Any) -> Summary:
    what = f"{model.shape[0]} fields, " if model.fields else ""
    grid = "×".join(map(str, model.grid))
    speeds, errors = (
        np.asarray(x).reshape(len(model.frames), -1).round(6) + 0.0
        for x in (model.speeds, model.speed_errors)
    )
    step = "a snapshot" if model.times is None else "a mean time step"
    columns = {
        "frame": [str(f) for f in range(len(model.frames))],
        "rank": [str(rank) for rank in model.ranks],
        f"cells {step}": [
            ", ".join(map(with_error, *own)) for own in zip(speeds, errors, strict=True)
        ],
        "energy": [f"{share:.1%}" for share in np.asarray(model.energy_shares)],
        "verdict": list(model.verdicts),
    }
    if any(frame._motion is not None for frame in model.frames):
        columns["motion"] = [motion_in_words(model, f) for f in range(len(model.frames))]
    return Summary(
        f"Decomposition of {what}{model.shape[-1]} snapshots on {grid} cells",
        _facts(model),
        tuple(columns),
        list(zip(*columns.values(), strict=True)),
        model.notes,
    )


def _facts(model: Any) -> dict[str, str]:
    ends = "walls" if model.boundary == "wall" else f"{model.boundary} boundaries"
    facts = {
        "rank": str(model.rank),
        "operator": f"{type(model.operator).__name__}, {ends}",
        "relative error": f"{float(model.error):.3g}",
    }
    if model._level_dominates:
        facts["relative error"] += f", or {float(model.variation_error):.3g} of the variation"
    if model.level is not None:
        facts["level"] = ", ".join(f"{level:.7g}" for level in np.ravel(model.level))
    if model.parities is not None:
        facts["reflections"] = reflections_in_words(model.parities)
    share = model.stored_values / math.prod(model.shape)
    return facts | {"stored values": f"{model.stored_values:,}, {share:.1%} of the data"}


def reflections_in_words(parities: tuple[tuple[int, ...], ...]) -> str:
    """Fields are parted by commas, and the axes of one by a slash."""
    return ", ".join("/".join("even" if sign > 0 else "odd" for sign in own) for own in parities)


def motion_in_words(model: Any, index: int) -> str:
    """The motion of a frame, and the rates of its other coordinates than the shifts."""
    frame, found = model.frames[index], on_host(survey(model)[0])
    rates, errors = (np.round(x[index], 6) + 0.0 for x in (found.rates, found.rate_errors))
    texts = [
        f"{name} {with_error(*own)}" for name, *own in zip(frame.names, rates, errors, strict=True)
    ]
    texts = texts[frame._dimensions * frame.motion._shifts :]
    return frame.motion._description + f" ({', '.join(texts)})" * bool(texts)
