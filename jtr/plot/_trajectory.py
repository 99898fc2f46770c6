"""A solve of a reduced model in one figure."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jtr._core import checks
from jtr._dynamics import ReducedModel, Trajectory
from jtr._read import Snapshots
from jtr.plot._canvas import Scene, colour, label, legend, log_scale, several_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AMPLITUDES = 8  # the most that are drawn


def trajectory(
    model: ReducedModel,
    solution: Trajectory,
    data: Any = None,
    *,
    field: int = 0,
    part: str | None = None,
    snapshot: int | None = None,
    axes: Any = None,
) -> list[Axes]:
    """What `model.solve` returned: the snapshots, the residual, the amplitudes and the coordinates.

    With the true snapshots as `data`, the true error is drawn beside the residual.
    """
    if not isinstance(model, ReducedModel) or not isinstance(solution, Trajectory):
        given = " and a ".join(type(x).__name__ for x in (model, solution))
        raise TypeError(
            f"This plot takes a ReducedModel and what its solve returns, not a {given}."
        )
    if np.ndim(solution.status):
        raise ValueError(
            "solution is a batch. Pick one with jax.tree.map(lambda x: x[k], solution)."
        )
    times, values = np.asarray(solution.times), np.asarray(model.decode(solution.states))
    scene = Scene(Snapshots(values, t=times, fields=model._layout.fields), field, part, snapshot)
    errors = {"residual": np.asarray(solution.residual)}
    if data is not None:
        data = checks.as_numpy(data, "data")
        checks.check_shape(data, values.shape, "data", "that of the solve")
        errors["true error"] = np.asarray(model._errors(values, data))
    drawn = several_axes(axes, 3 + bool(model.coordinate_names))
    failed = "" if solution.ok else f", status {int(solution.status)}"
    scene.draw(drawn[0], values, f"reduced model{failed}" + f", {scene.moment}" * (not scene.flat))
    amplitudes = np.asarray(solution.amplitudes)[:_AMPLITUDES]
    coordinates = dict(zip(model.coordinate_names, np.asarray(solution.coordinates), strict=True))
    panels: dict[str, dict] = {
        "relative error": errors,
        "amplitudes": dict(enumerate(amplitudes)),
        "coordinates": coordinates,
    }
    for ax, (title, lines) in zip(drawn[1:], panels.items(), strict=False):
        for k, (name, line) in enumerate(lines.items()):
            ax.plot(
                times, np.where(line == math.inf, np.nan, line), color=colour(k), label=str(name)
            )
        label(ax, title, scene.t_label)
        legend(ax)
    log_scale(drawn[1])
    return drawn
