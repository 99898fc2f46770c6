"""Each kind of panel, drawn from a `View` on axes that exist."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jtr._model import Decomposition
from jtr._model._verdicts import SOUND
from jtr._read import step_units
from jtr._reversal import TransportReversal
from jtr.plot._canvas import Scene, colour, emptiest_corner, label, legend, log_scale, whole_ticks
from jtr.plot._motions import motion_lines
from jtr.plot._tracks import draw_tracks, is_lit, jumps
from jtr.plot._view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MODES = 8


def shown(view: View, iterations: int = 3) -> range:
    """The parts that are drawn by default: every frame, or the first iterations."""
    return range(min(view.count, iterations) if view.greedy else view.count)


def need_values(view: View, plot: str) -> None:
    if not view.has_values:
        raise ValueError(f"The {plot} plot needs the data that was fitted.")


def heading(scene: Scene, values: np.ndarray, what: str) -> str:
    return f"{what}: {scene.name(values)}" + ("" if scene.flat else f"\n{scene.moment}")


def _measured(view: View) -> np.ndarray:
    """The data without the outliers, which would take up the whole range of colours."""
    outliers = getattr(view.model, "outliers", None)
    return view.data.values if outliers is None else np.where(outliers, np.nan, view.data.values)


def data_panel(ax: Axes, view: View, scene: Scene) -> None:
    values = _measured(view) if view.has_values else view.reconstruction
    scene.draw(ax, values, heading(scene, values, "data" if view.has_values else "model"))
    draw_tracks(ax, view, scene, shown(view))
    legend(ax, emptiest_corner(ax))


def residual_panel(ax: Axes, view: View, scene: Scene) -> None:
    need_values(view, "residual")
    residual = _measured(view) - view.reconstruction
    signed = (scene.part or ("abs" if np.iscomplexobj(residual) else "real")) != "abs"
    scene.draw(
        ax, residual, "residual: " + ("data − model" if signed else "|data − model|"), signed
    )


def part_panel(ax: Axes, view: View, scene: Scene, index: int) -> None:
    rank = f", rank {view.model.ranks[index]}" if isinstance(view.model, Decomposition) else ""
    title = f"{view.noun} {index}{rank}: {view.shares[index]:.1%} of the energy"
    verdict = view.verdicts[index]
    speed = "erratic shifts" if verdict == "erratic" else view.speed_text(index)
    if lines := motion_lines(view, index):
        speed = lines[0]
    speed += f" ({verdict})" * (verdict not in (SOUND, "erratic"))
    scene.draw(ax, view.part(index), f"{title}\n{speed}")


def errors_panel(ax: Axes, view: View) -> None:
    need_values(view, "errors")
    alike = view.pod_of_equal_size
    last = min(len(view.pod_errors) - 1, max(2 * alike.rank, 2 * view.rank, 20))
    pod = view.pod_errors[: last + 1]
    ours, ranks = np.array([view.error]), np.array([view.rank])
    if isinstance(view.model, TransportReversal):
        ours, ranks = np.asarray(view.model.residuals)[: view.count + 1], np.arange(view.count + 1)
    what = "relative error"
    if view.variation_error is not None:
        factor, what = view.variation_error / view.error, "error relative to the variation"
        pod, ours, alike = pod * factor, ours * factor, alike._replace(error=alike.error * factor)
    floor = 1e-16  # An exact fit is drawn at the rounding level.
    ax.plot(np.maximum(pod, floor), ".-" if last < 50 else "-", color="0.4", label="POD")
    style = ".-" if view.greedy else "*"
    size = 6 if view.greedy else 13
    ax.plot(ranks, np.maximum(ours, floor), style, color=colour(0), markersize=size, label="jtr")
    ax.plot(alike.rank, max(alike.error, floor), "ko", fillstyle="none", label="POD, equal storage")
    log_scale(ax)
    # POD's last rank is exact, and would flatten everything else.
    lowest = max(min(ours.min(), alike.error or 1, pod[: max(1, last)].min()), floor)
    ax.set_ylim(lowest / 3, 2 * max(1.0, ours.max()))
    if lowest < 0.03:
        ax.minorticks_off()
    whole_ticks(ax)
    label(ax, "error against POD", "rank or iterations" if view.greedy else "rank", what)
    legend(ax)


def paths_panel(ax: Axes, view: View, scene: Scene, indices: range) -> None:
    data, axes = view.data, range(len(view.grid))
    units = [
        "cells" if data.x is None else step_units((data.x_units and data.x_units[a]) or "")
        for a in axes
    ]
    for index in indices:
        lit, dotted = is_lit(view, index), view.verdicts[index] == "erratic"
        for axis in axes:
            path = data.displacement(view.shifts[index, :, axis], axis)
            name = f"{view.noun} {index}" + ("" if scene.flat else f", {scene.x_labels[axis]}")
            style = ".x+"[axis] if dotted else ("-", "--", ":")[axis]
            points = np.array([scene.t, np.where(lit, path, np.nan)])
            ax.plot(
                *np.insert(points, jumps(view, index), np.nan, 1),
                style,
                color=colour(index),
                label=name,
            )
    ax.locator_params(nbins=6)
    common = f" [{units[0]}]" if len(set(units)) == 1 and units[0] else ""
    label(ax, "paths", scene.t_label, f"shift{common}")
    legend(ax)


def mode_pairs(view: View) -> list[tuple[int, int]]:
    """The frame and the mode in each panel of modes on a 2D grid."""
    assert isinstance(view.model, Decomposition)
    return [
        (f, k) for f, rank in enumerate(view.model.ranks) for k in range(min(rank, _MOST_MODES))
    ]


def modes_panel(ax: Axes, view: View, scene: Scene, index: int, mode: int = 0) -> None:
    """The modes of one frame, or the pivots. On a 2D grid, only `mode`."""
    if isinstance(view.model, Decomposition):
        modes, title = np.asarray(view.model.frames[index].modes), f"modes of frame {index}"
    else:
        modes, title = np.asarray(view.model.pivots), "pivots"
        modes = modes[:, : np.asarray(view.model.pivot_index).max(initial=0) + 1]
    picked = scene.pick(modes)
    if not scene.flat:
        scene.image(ax, scene.plane(picked, mode))
        label(ax, f"mode {mode} of frame {index}")
        return
    x = scene.coordinate(np.arange(len(picked)))
    _curves(ax, x, picked.T, "pivot" if view.greedy else "mode", title)
    if len(picked) > view.grid[0]:
        ax.axvspan(x[view.grid[0]], x[-1], color="0.93", zorder=0)
    label(ax, x=scene.x_labels[0], y=scene.name(modes).partition(" [")[0])


def amplitudes_panel(ax: Axes, view: View, scene: Scene, index: int) -> None:
    if isinstance(view.model, Decomposition):
        rows, title = (
            np.asarray(view.model.frames[index].amplitudes),
            f"amplitudes of frame {index}",
        )
    else:
        rows, title = np.asarray(view.model.scales).T[: view.count], "scales"
    magnitude = np.iscomplexobj(rows)
    _curves(
        ax, scene.t, abs(rows) if magnitude else rows, view.noun if view.greedy else "mode", title
    )
    # Without zero in view, a steady amplitude would be magnified until its rounding shows.
    ax.update_datalim([(scene.t[0], 0)])
    ax.autoscale_view()
    label(ax, x=scene.t_label, y="magnitude" if magnitude else None)


def _curves(ax: Axes, x: np.ndarray, rows: np.ndarray, noun: str, title: str) -> None:
    for k, row in enumerate(rows[:_MOST_MODES]):
        width, order = (1.8, 3) if k == 0 else (1.0, 2)
        ax.plot(x, row, color=f"C{k}", linewidth=width, zorder=order, label=f"{noun} {k}")
    ax.locator_params(nbins=6)
    label(ax, title + f" (first {_MOST_MODES} of {len(rows)})" * (len(rows) > _MOST_MODES))
    legend(ax)


def profile_panel(ax: Axes, view: View, scene: Scene) -> list[np.ndarray]:
    """One snapshot on a 1D grid. Returns all the snapshots of each line drawn."""
    lines = [("data", view.data.values, "0.75", 4.0)] if view.has_values else []
    lines.append(("model", view.reconstruction, "black", 1.2))
    if view.count > 1:
        lines += [(f"{view.noun} {k}", view.part(k), colour(k), 1.0) for k in shown(view)]
    picked = [scene.pick(values) for _, values, _, _ in lines]
    for values, (name, _, shade, width) in zip(picked, lines, strict=True):
        style = "--" if name.startswith(view.noun) else "-"
        ax.plot(scene.x[0], values[:, scene.snapshot], style, color=shade, lw=width, label=name)
    ax.locator_params(nbins=6)
    label(ax, scene.moment, scene.x_labels[0], scene.name(view.reconstruction))
    legend(ax, "upper right")
    return picked
