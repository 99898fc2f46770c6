"""A whole fit in one figure."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Any

from jtr._read import printable
from jtr.plot import _motions as motions
from jtr.plot import _panels as panels
from jtr.plot._canvas import TEXT, Scene
from jtr.plot._view import Model, View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 3
_WIDTH, _ROW = 13.5, 3.7  # Inches.


def summary(
    model: Model,
    data: Any = None,
    *,
    field: int | str = 0,
    part: str | None = None,
    snapshot: int | None = None,
    title: str | None = None,
    figure: Figure | None = None,
) -> Figure:
    """The data with the paths on it, the residual, the error against POD, and each frame.

    Without the data it shows the reconstruction, the frames and the paths. The panels are drawn
    on an empty `figure`, which is resized, or on a new one, and are its `axes`.
    """
    view = View(model, data)
    return draw_summary(view, Scene(view.data, field, part, snapshot), title, figure)


def draw_summary(view: View, scene: Scene, title: str | None, figure: Figure | None) -> Figure:
    parts = panels.shown(view)
    wanted: list[Any] = [partial(panels.data_panel, scene=scene)]
    if view.has_values:
        wanted += [partial(panels.residual_panel, scene=scene), panels.errors_panel]
    wanted += [partial(panels.part_panel, scene=scene, index=index) for index in parts]
    flows = motions.frames_that_flow(view)
    for index in motions.frames_with_coordinates(view):
        panel = motions.velocity_panel if index in flows else motions.coordinates_panel
        wanted.append(partial(panel, scene=scene, index=index))
    spare = [
        partial(panels.paths_panel, scene=scene, indices=parts),
        partial(panels.modes_panel, scene=scene, index=0),
    ]
    wanted += spare[:: 1 if view.shifts.any() else -1][: -len(wanted) % _COLUMNS]
    rows = math.ceil(len(wanted) / _COLUMNS)
    height = _ROW * rows + 0.5
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    # Fixed margins, since an automatic layout would double the time to draw.
    figure.set_size_inches(_WIDTH, height)
    margins = {"left": 0.06, "right": 0.94, "bottom": 0.6 / height, "top": 1 - 1.0 / height}
    cells = figure.add_gridspec(rows, _COLUMNS, wspace=0.52, hspace=0.45, **margins)
    for k, draw in enumerate(wanted):
        draw(figure.add_subplot(cells[k]), view)
    size = f"{view.count} {view.noun}{'s' * (view.count != 1)}"
    facts = f"{size}{'' if view.greedy else f', rank {view.rank}'}, relative error {view.error:.3g}"
    if view.variation_error is not None:
        facts += f", or {view.variation_error:.3g} of the variation"
    figure.suptitle(printable(f"{title}: {facts}" if title else facts), y=1 - 0.15 / height, **TEXT)
    return figure
