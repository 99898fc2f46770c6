"""The plots of one thing each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jtr._core.checks import check_count
from jtr.plot import _motions as motions
from jtr.plot import _panels as panels
from jtr.plot._canvas import Scene, colour, label, log_scale, one_axes, several_axes, whole_ticks
from jtr.plot._view import Model, View, as_snapshots, check_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def snapshots(
    data: Any,
    model: Model | None = None,
    *,
    field: int | str = 0,
    part: str | None = None,
    snapshot: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The data over space and time, or one snapshot of a 2D grid, with a model's paths on it."""
    if isinstance(data, Model):
        data, model = model, data
    if model is None:
        scene = Scene(as_snapshots(data), field, part, snapshot)
        values = scene.data.values
        scene.draw(ax := one_axes(ax), values, panels.heading(scene, values, "data"))
        return ax
    view = View(model, data)
    scene = Scene(view.data, field, part, snapshot)
    panels.data_panel(ax := one_axes(ax), view, scene)
    return ax


def paths(model: Model, data: Any = None, *, iterations: int = 6, ax: Axes | None = None) -> Axes:
    """The unwrapped shifts of each frame, or of the first `iterations`, where it has energy."""
    view = View(model, data)
    chosen = panels.shown(view, check_count(iterations, "iterations"))
    panels.paths_panel(ax := one_axes(ax), view, Scene(view.data), chosen)
    return ax


def coordinates(model: Model, data: Any = None, *, axes: Any = None) -> list[Axes]:
    """The angles, stretches and other coordinates of each frame that does more than shift."""
    view = View(model, data)
    if not (chosen := motions.frames_with_coordinates(view)):
        raise ValueError("The model only shifts, so the paths are its only coordinates.")
    return _panel_for_each(motions.coordinates_panel, view, chosen, axes)


def velocity(model: Model, data: Any = None, *, axes: Any = None) -> list[Axes]:
    """The velocity field of each frame that flows. It is pale where no feature passes."""
    view = View(model, data)
    if not (chosen := motions.frames_that_flow(view)):
        raise ValueError("The model has no velocity field: only the motion Flow learns one.")
    return _panel_for_each(motions.velocity_panel, view, chosen, axes)


def _panel_for_each(panel: Callable, view: View, chosen: Sequence[int], axes: Any) -> list[Axes]:
    axes, scene = several_axes(axes, len(chosen)), Scene(view.data)
    for index, ax in zip(chosen, axes, strict=True):
        panel(ax, view, scene, index)
    return axes


def modes(
    model: Model,
    data: Any = None,
    *,
    field: int | str = 0,
    part: str | None = None,
    axes: Any = None,
) -> list[Axes]:
    """The first modes of each frame, or the pivots. Cells past an open boundary are shaded.

    On a 2D grid each mode has its own axes.
    """
    view = View(model, data)
    scene = Scene(view.data, field, part)
    if scene.flat:
        axes = several_axes(axes, 1 if view.greedy else view.count)
        for index, ax in enumerate(axes):
            panels.modes_panel(ax, view, scene, index)
        return axes
    pairs = panels.mode_pairs(view)
    axes = several_axes(axes, len(pairs))
    for ax, (index, mode) in zip(axes, pairs, strict=True):
        panels.modes_panel(ax, view, scene, index, mode)
    return axes


def amplitudes(model: Model, data: Any = None, *, axes: Any = None) -> list[Axes]:
    """The amplitudes of each frame's first modes, or the scales of the first iterations."""
    view = View(model, data)
    chosen = range(1 if view.greedy else view.count)
    return _panel_for_each(panels.amplitudes_panel, view, chosen, axes)


def contributions(
    model: Model,
    data: Any = None,
    *,
    iterations: int = 6,
    field: int | str = 0,
    part: str | None = None,
    snapshot: int | None = None,
    axes: Any = None,
) -> list[Axes]:
    """What each frame, or each of the first `iterations`, adds to the reconstruction."""
    view = View(model, data)
    scene = Scene(view.data, field, part, snapshot)
    axes = several_axes(axes, len(panels.shown(view, check_count(iterations, "iterations"))))
    for index, ax in enumerate(axes):
        panels.part_panel(ax, view, scene, index)
    return axes


def frames(
    model: Model,
    data: Any = None,
    *,
    field: int | str = 0,
    part: str | None = None,
    snapshot: int | None = None,
    axes: Any = None,
) -> list[Axes]:
    """One snapshot taken apart: curves on one axes for a 1D grid, and images for a 2D one."""
    view = View(model, data)
    scene = Scene(view.data, field, part, snapshot)
    axes = several_axes(axes, 1 if scene.flat else 1 + view.count)
    (panels.profile_panel if scene.flat else panels.data_panel)(axes[0], view, scene)
    for index, ax in enumerate(axes[1:]):
        panels.part_panel(ax, view, scene, index)
    return axes


def residual(
    model: Model,
    data: Any,
    *,
    field: int | str = 0,
    part: str | None = None,
    snapshot: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The data less the reconstruction."""
    view = View(model, data)
    scene = Scene(view.data, field, part, snapshot)
    panels.residual_panel(ax := one_axes(ax), view, scene)
    return ax


def errors(model: Model, data: Any, *, ax: Axes | None = None) -> Axes:
    """The model's relative error, and POD's at each rank, with the one of equal storage marked."""
    view = View(model, data)
    panels.errors_panel(ax := one_axes(ax), view)
    return ax


def loss(model: Model, *, ax: Axes | None = None) -> Axes:
    """The loss at each step of `refine`."""
    check_model(model)
    if model.loss_history is None:
        raise ValueError("The model has no loss history: only jtr.refine records one.")
    history = np.asarray(model.loss_history)
    (ax := one_axes(ax)).plot(history, color=colour(0))
    if (history > 0).all():
        log_scale(ax)
    whole_ticks(ax)
    label(ax, "refinement", "step", "loss")
    return ax
