"""Where each part's wave is, to draw its path over the data.

Shifts are relative, so a path is pinned to the strongest feature that travels with it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jtr._model import Decomposition
from jtr._model._verdicts import FAINT
from jtr._operators import VariableSpeed
from jtr.plot._canvas import Scene, colour
from jtr.plot._view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAMPLED = 16  # The snapshots in which the feature is looked for.


def is_lit(view: View, index: int) -> np.ndarray:
    """The snapshots in which a part is strong enough for its shift to mean something."""
    return view.energies[index] > FAINT * view.energies[index].max()


def jumps(view: View, index: int) -> np.ndarray:
    """The snapshots that a path reaches by a step far from its usual one. Lines break there."""
    steps = np.diff(view.shifts[index], axis=0)
    usual = np.median(steps, axis=0) if len(steps) else 0
    return 1 + np.flatnonzero((np.abs(steps - usual) / view.grid).max(1) > 0.15)


def positions(view: View, index: int) -> Float[np.ndarray, "M D"]:
    """The unwrapped cell of the part's strongest feature in each snapshot."""
    shifts, extent = view.shifts[index], view.extents[index]
    if (anchor := _anchor(view, index)) is not None:
        return anchor + shifts
    lit = np.flatnonzero(is_lit(view, index))
    chosen = lit[:: max(1, len(lit) // _SAMPLED)]
    strength = _strength(view.in_common_units(view.part(index)[..., chosen]))
    votes = np.zeros(extent)
    for column, shift in zip(np.moveaxis(strength, -1, 0), shifts[chosen], strict=True):
        origins = [
            np.rint(_travel(view, np.arange(cells), -nu)).astype(int) % size
            for cells, nu, size in zip(view.grid, shift, extent, strict=True)
        ]
        np.add.at(votes, np.ix_(*origins), column)
    return _travel(view, np.array(np.unravel_index(votes.argmax(), extent)), shifts)


def _anchor(view: View, index: int) -> np.ndarray | None:
    """The point whose path the shifts are, for a frame whose points go different ways."""
    anchor = view.model.motions[index]._anchor if isinstance(view.model, Decomposition) else None
    return None if anchor is None else np.asarray(anchor)


def _travel(view: View, cells: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    if not isinstance(view.model.operator, VariableSpeed):
        return cells + shifts
    slowness = 1 / np.asarray(view.model.operator.speed, float)
    edges, size = np.arange(len(slowness) + 1) - 0.5, len(slowness)
    times = np.append(0, np.cumsum(slowness)) / slowness.mean()
    laps, time = np.divmod(np.interp(cells, edges, times) + shifts, size)
    return np.interp(time, times, edges) + laps * size


def _strength(values: np.ndarray) -> np.ndarray:
    """How far a pulse stands out, or how steep a front is. `values` is (fields, *grid, M)."""
    if values.size == 0:
        return np.abs(values[0])
    values = values / (np.abs(values).max() or 1.0)
    grid = tuple(range(1, values.ndim - 1))
    relief = np.abs(values - np.median(values.real, grid, keepdims=True))
    if len(grid) == 1 and values.shape[1] > 1:
        steps = np.abs(values[:, 0] - values[:, -1]).sum(0) > 0.5 * relief.max(1).sum(0)
        if steps.mean() > 0.5:
            relief = np.abs(np.gradient(values, axis=1))
    return (relief**2).sum(0)


def draw_tracks(ax: Axes, view: View, scene: Scene, indices: range) -> None:
    """Draw the paths of moving parts over an image, across the ends where they wrap."""
    from matplotlib.patheffects import withStroke

    for index in indices:
        lit, extent = is_lit(view, index), np.array(view.extents[index])
        if not lit.any() or not np.ptp(view.shifts[index], axis=0).any():
            continue
        cells, dotted = positions(view, index), view.verdicts[index] == "erratic"
        if getattr(view.model, "parities", None):
            mirror = (extent + 2 * np.array(view.grid) - 2) / 4  # the far wall
            cells = mirror - np.abs((cells - mirror + extent / 2) % extent - extent / 2)
        laps = np.floor((cells + 0.5) / extent)
        wrapped = cells - laps * extent
        pieces = []
        for lap in np.unique(laps[lit], axis=0):
            # A line runs on to the next point outside, and the axes cut it off at their edge.
            inside = (laps == lap).all(1)
            near = inside if dotted else np.convolve(inside, [1, 1, 1])[1:-1] > 0
            piece = np.column_stack([cells - lap * extent, scene.t])
            piece[~(near & lit)] = np.nan
            pieces.append(np.insert(piece, [*jumps(view, index), len(piece)], np.nan, axis=0))
        points = np.concatenate(pieces)
        across, up = scene.across, 1 - scene.across
        style = {"color": colour(index), "scalex": False, "scaley": False}
        ax.plot(
            scene.coordinate(points[:, across], across),
            points[:, -1] if scene.flat else scene.coordinate(points[:, up], up),
            "." if dotted else "-",
            linewidth=1.2,
            markersize=3,
            label=f"{view.noun} {index}",
            path_effects=[withStroke(linewidth=2.2, foreground="white")],
            **style,  # type: ignore[arg-type]
        )
        if not scene.flat:
            here = [scene.coordinate(wrapped[scene.snapshot, a], a) for a in (across, up)]
            ax.plot(*here, "o", markeredgecolor="white", **style)  # type: ignore[arg-type]
