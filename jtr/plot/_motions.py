"""What frames do besides travelling, in the data's units: for reports and for panels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jtr._core.sharding import on_host
from jtr._model import Decomposition
from jtr._model._survey import survey
from jtr._model._verdicts import with_error
from jtr._motions import Flow, Radial
from jtr.plot._canvas import Scene, colour, label, legend
from jtr.plot._tracks import is_lit
from jtr.plot._view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ARROWS = 20  # along each axis


class Coordinate(NamedTuple):
    """A coordinate that is not a shift. Its rate refers to the data's unit of time."""

    name: str
    values: Float[np.ndarray, " M"]
    units: str
    rate: float
    rate_error: float
    rate_units: str


def other_coordinates(view: View, index: int) -> list[Coordinate]:
    model, data = view.timed, view.data
    if not isinstance(model, Decomposition) or model.frames[index]._motion is None:
        return []
    frame, found = model.frames[index], on_host(survey(model)[0])
    narrowest = int(np.argmin([abs(data.displacement(1, a)) for a in range(len(view.grid))]))
    length, time = data._length_units(narrowest), data._time_units
    kinds = {"angle": (1.0, "rad"), "phase": (1.0, "rad")}
    if isinstance(frame.motion, Radial | Flow):
        kinds["radius"] = abs(float(data.displacement(1, narrowest))), length
        kinds["time"] = 1 / float(data.rate(1)), time
    columns = (
        frame.names,
        np.asarray(frame.coordinates).T,
        found.rates[index],
        found.rate_errors[index],
    )
    listed = []
    for name, values, *rates in list(zip(*columns, strict=True))[
        len(view.grid) * frame.motion._shifts :
    ]:
        size, units = kinds.get(name.split()[0], (1.0, ""))
        rate, error = (float(size * data.rate(np.round(x, 9))) + 0.0 for x in rates)
        listed.append(
            Coordinate(name, size * values, units, rate, abs(error), f"{units or 1}/{time}")
        )
    return listed


def velocity(view: View, index: int) -> Float[np.ndarray, "D *grid"] | None:
    """The field of a frame that flows, in `view.speed_units`."""
    motion = view.model.motions[index] if isinstance(view.model, Decomposition) else None
    if not isinstance(motion, Flow):
        return None
    components = np.asarray(motion.velocity).reshape(-1, *view.grid)
    return np.stack([view.data.speed(own, axis) for axis, own in enumerate(components)])


def motion_facts(view: View, index: int) -> dict[str, Any]:
    assert isinstance(view.model, Decomposition)
    motion, coordinates = view.model.motions[index], other_coordinates(view, index)
    facts: dict[str, Any] = {"motion": motion._description}
    if coordinates:
        facts["rates"] = {c.name: c.rate for c in coordinates}
        facts["rate_errors"] = {c.name: c.rate_error for c in coordinates}
        facts["rate_units"] = {c.name: c.rate_units for c in coordinates}
    if (centre := getattr(motion, "centre", None)) is not None and not motion._shifts:
        facts["centre"] = [view.data._place(float(c), axis) for axis, c in enumerate(centre)]
    if (field := velocity(view, index)) is not None:
        facts["velocity"] = field[0] if len(field) == 1 else field
    return facts


def motion_lines(view: View, index: int) -> list[str]:
    """The motion of a frame, and then the rate of each coordinate. Nothing for a translation."""
    coordinates = other_coordinates(view, index)
    if not coordinates:
        return []
    facts = motion_facts(view, index)
    head = facts["motion"]
    if "centre" in facts:
        head += f" about ({', '.join(f'{c:.4g}' for c in facts['centre'])})"
    if (field := velocity(view, index)) is not None:
        swept = _swept(view, index)
        return [head] + [
            f"velocity from {own[swept].min():.4g} to {own[swept].max():.4g} {units}"
            for own, units in zip(field, view.speed_units, strict=True)
        ]
    return [head] + [
        f"{c.name} {with_error(c.rate, c.rate_error)} {c.rate_units}" for c in coordinates
    ]


def _swept(view: View, index: int) -> np.ndarray:
    """The cells that a frame's features pass. Elsewhere the data say nothing of its velocity."""
    part = view.in_common_units(view.part(index))
    change = (np.abs(part - part.mean(-1, keepdims=True)) ** 2).sum((0, -1))
    return change >= 1e-3 * change.max()


def frames_that_flow(view: View) -> list[int]:
    motions = view.model.motions if isinstance(view.model, Decomposition) else ()
    return [f for f, motion in enumerate(motions) if isinstance(motion, Flow)]


def frames_with_coordinates(view: View) -> list[int]:
    return [f for f in range(view.count) if other_coordinates(view, f)]


def coordinates_panel(ax: Axes, view: View, scene: Scene, index: int) -> None:
    lit = is_lit(view, index)
    for k, own in enumerate(other_coordinates(view, index)):
        name = own.name + f" [{own.units.strip('[]')}]" * bool(own.units)
        ax.plot(scene.t, np.where(lit, own.values, np.nan), color=f"C{k}", label=name)
    ax.locator_params(nbins=6)
    label(ax, f"coordinates of frame {index}", scene.t_label)
    legend(ax)


def velocity_panel(ax: Axes, view: View, scene: Scene, index: int) -> None:
    """The field is pale where no feature passes. Of three dimensions, the middle plane is shown."""
    field, swept = velocity(view, index), _swept(view, index)
    assert field is not None
    title = f"velocity of frame {index}"
    if scene.flat:
        ax.plot(scene.x[0], field[0], color=colour(index), alpha=0.25)
        ax.plot(scene.x[0], np.where(swept, field[0], np.nan), color=colour(index))
        label(ax, title, scene.x_labels[0], view.speed_units[0])
        return
    steps = [slice(n // _ARROWS // 2, None, max(n // _ARROWS, 1)) for n in view.grid[:2]]
    cells: Any = (*steps, *(n // 2 for n in view.grid[2:]))
    places = np.meshgrid(*(x[own] for x, own in zip(scene.x, steps, strict=False)), indexing="ij")
    axes = scene.across, 1 - scene.across
    shades = np.where(swept[cells].ravel(), colour(index), "#dddddd")
    ax.quiver(
        *(places[a] for a in axes),
        *(field[a][cells] for a in axes),
        color=shades,
        angles="xy",
        pivot="mid",
    )
    fastest = np.linalg.norm(field[:, swept], axis=0).max()
    label(
        ax,
        f"{title}\nup to {fastest:.3g} {view.speed_units[0]}",
        *(scene.x_labels[a] for a in axes),
    )
