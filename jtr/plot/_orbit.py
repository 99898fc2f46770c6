"""The polygon that a profile traces as it is shifted."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import ArrayLike, Shaped

from jtr import geometry
from jtr._operators import AbstractOperator, Upwind
from jtr.plot._canvas import colour, label, legend, one_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def orbit(
    u: Shaped[ArrayLike, " N"],
    operator: AbstractOperator = Upwind(),
    *,
    samples: int = 1,
    ax: Axes | None = None,
) -> Axes:
    """`geometry.orbit(u)` along its two principal directions, or three if `ax` is 3D.

    The dots are the whole shifts. The title gives the share of the orbit's spread that is seen.
    """
    points = np.asarray(geometry.orbit(u, operator, samples=samples))
    points = np.concatenate([points.real, points.imag]) if np.iscomplexobj(points) else points
    _, sizes, directions = np.linalg.svd(
        points - points.mean(1, keepdims=True), full_matrices=False
    )
    ax = one_axes(ax)
    count = 3 if ax.name == "3d" else 2
    seen = np.zeros((count, points.shape[1]))
    seen[: len(sizes)] = (sizes[:, None] * directions)[:count]
    ax.plot(*np.column_stack([seen, seen[:, 0]]), color=colour(1), label="orbit")
    ax.plot(*seen[:, ::samples], ".", color="black", label="whole shifts")
    ax.plot(*seen[:, :1], "o", color=colour(0), label="u")
    spread = (sizes / sizes[0]) ** 2 if sizes[0] else np.ones(1)
    title = (
        f"{type(operator).__name__} orbit: {spread[:count].sum() / spread.sum():.0%} of its spread"
    )
    label(ax, title, "direction 1", "direction 2")
    if count == 3:
        ax.set(zlabel="direction 3")
    else:
        ax.set_aspect("equal", adjustable="datalim")
    legend(ax)
    return ax
