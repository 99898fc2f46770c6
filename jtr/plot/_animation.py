"""The snapshots one after another."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jtr._core.checks import check_count, check_number
from jtr._read import printable
from jtr.plot import _panels as panels
from jtr.plot._canvas import Scene, label, redraw, several_axes
from jtr.plot._view import Model, View

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation


def animation(
    model: Model,
    data: Any = None,
    *,
    field: int | str = 0,
    part: str | None = None,
    fps: float = 15,
    max_snapshots: int = 100,
    axes: Any = None,
) -> FuncAnimation:
    """The data, the model and each frame in motion, at up to `max_snapshots` even steps.

    It plays in a notebook, and `.save("waves.gif")` writes it.
    """
    from matplotlib.animation import FuncAnimation

    class Playable(FuncAnimation):
        def _repr_html_(self) -> str:
            page = self.to_jshtml()
            if figure.canvas.manager is not None:  # Or a notebook would show a still as well.
                import matplotlib.pyplot as plt

                plt.close(figure)
            return page

    interval = 1000 / check_number(fps, "fps", 0.01, 1000)
    view = View(model, data)
    scene = Scene(view.data, field, part, 0)
    count = min(view.shape[-1], check_count(max_snapshots, "max_snapshots"))
    chosen = np.linspace(0, view.shape[-1] - 1, count).round().astype(int)
    axes, show = (_curves if scene.flat else _images)(view, scene, axes)

    def step(snapshot: int) -> list[Any]:
        scene.snapshot = snapshot
        return show()

    figure = axes[0].figure.figure
    if figure.get_layout_engine() is not None:  # Lay out once, or the axes would jitter.
        figure.draw_without_rendering()
        figure.set_layout_engine(None)
    return Playable(figure, step, chosen.tolist(), interval=interval)


def _curves(view: View, scene: Scene, axes: Any) -> tuple[list[Any], Any]:
    (ax,) = several_axes(axes, 1)
    earlier = len(ax.lines)
    curves = panels.profile_panel(ax, view, scene)
    lines = ax.lines[earlier:]
    ax.update_datalim([(scene.x[0][0], end(c)) for c in curves for end in (np.nanmin, np.nanmax)])
    ax.autoscale_view()

    def show() -> list[Any]:
        for line, values in zip(lines, curves, strict=True):
            line.set_ydata(values[:, scene.snapshot])
        ax.title.set_text(printable(scene.moment))
        return lines

    return [ax], show


def _images(view: View, scene: Scene, axes: Any) -> tuple[list[Any], Any]:
    films = {"data": view.data.values} if view.has_values else {}
    films["model"] = view.reconstruction
    if view.count > 1:
        films |= {f"frame {k}": view.part(k) for k in range(view.count)}
    films = {name: scene.pick(values) for name, values in films.items()}
    axes, images = several_axes(axes, len(films)), []
    for ax, (name, values) in zip(axes, films.items(), strict=True):
        span = films.get("data", values) if name == "model" else values
        images.append(scene.image(ax, scene.plane(values), span=span))
        label(ax, f"{name}\n{scene.moment}")

    def show() -> list[Any]:
        for ax, image, (name, values) in zip(axes, images, films.items(), strict=True):
            redraw(image, scene.plane(values))
            ax.title.set_text(f"{name}\n{printable(scene.moment)}")
        return images

    return axes, show
