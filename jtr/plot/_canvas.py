"""Axes, labels and images: what all the plots share."""

from __future__ import annotations

import math
import numbers
from typing import TYPE_CHECKING, Any

import numpy as np

from jtr._core.checks import check_choice
from jtr._read import Snapshots, grid_coordinates, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keywords that keep a label from being read as a formula."""

_COLOURS = "#e66100", "#1a85ff", "#d41159", "#009e73", "#9467bd", "#b8a000", "#17becf", "#8c564b"
_PARTS: dict[str, Any] = {"real": np.real, "imag": np.imag, "abs": np.abs}
_MOST_PIXELS = 2048


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def one_axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(5.6, 4), layout="constrained").add_subplot()


def several_axes(axes: Any, count: int) -> list[Axes]:
    """`count` axes: the first of those given, or new ones on `axes` if it is a figure or None."""
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.figure(layout="constrained")
        rows, columns = grid_shape(count)
        axes.set_size_inches(4.2 * columns, 3.3 * rows)
    if hasattr(axes, "add_subplot"):
        return [axes.add_subplot(*grid_shape(count), k + 1) for k in range(count)]
    given = list(np.ravel(axes))
    if len(given) < count:
        raise ValueError(f"This plot needs {count} axes, but got {len(given)}.")
    return given[:count]


def grid_shape(count: int) -> tuple[int, int]:
    columns = 2 if count == 4 else max(1, min(count, 3))
    return max(1, math.ceil(count / columns)), columns


def label(ax: Axes, title: str | None = None, x: str | None = None, y: str | None = None) -> None:
    if title is not None:
        text = "\n".join(map(printable, title.split("\n")))
        # Without `y`, Matplotlib lays out all the ticks once more to place the title.
        ax.set_title(text, y=None if ax.name == "3d" else 1.0, fontsize="medium", **TEXT)
    if x is not None:
        ax.set_xlabel(printable(x), **TEXT)
    if y is not None:
        ax.set_ylabel(printable(y), **TEXT)


def legend(ax: Axes, location: str = "best") -> None:
    if count := len(ax.get_legend_handles_labels()[0]):
        box = ax.legend(fontsize="small", loc=location, ncols=math.ceil(count / 8))  # type: ignore[call-overload]
        for text in box.get_texts():
            text.set(**TEXT)


def emptiest_corner(ax: Axes) -> str:
    """Where a legend hides least of the lines. Matplotlib's own choice is misled by their gaps."""
    points = np.concatenate(
        [np.empty((0, 2)), *(np.asarray(line.get_xydata()) for line in ax.lines)]
    )
    x, y = ax.transLimits.transform(points).T
    rows = {"upper": abs(y - 0.87) < 0.13, "lower": abs(y - 0.13) < 0.13}
    sides = {"right": abs(x - 0.8) < 0.2, "left": abs(x - 0.2) < 0.2}
    hidden = {f"{r} {s}": (rows[r] & sides[s]).sum() for r in rows for s in sides}
    return min(hidden, key=hidden.__getitem__)


def log_scale(ax: Axes) -> None:
    """A logarithmic y axis in plain text, since Matplotlib's formula parser is slow to start."""
    from matplotlib.ticker import LogFormatter

    class Plain(LogFormatter):
        def __call__(self, x: float, pos: int | None = None) -> str:
            return f"{x:.4g}" if super().__call__(x, pos) else ""

    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(Plain())
    ax.yaxis.set_minor_formatter(Plain(labelOnlyBase=False))


def whole_ticks(ax: Axes) -> None:
    ax.locator_params(axis="x", integer=True)


def _with_units(name: str, units: str | None) -> str:
    return f"{name} [{units}]" if units else name


def _axis(values: np.ndarray, name: str, units: str | None) -> tuple[np.ndarray, str]:
    """A coordinate and its label. Times since a date are counted from the first one instead."""
    values, (step, dated, _) = np.asarray(values), (units or "").partition(" since ")
    if dated:
        return values - values[0], f"{name} − start [{step}]"
    return values, _with_units(name, units)


def _entry(items: tuple[str | None, ...], index: int) -> str | None:
    return items[index] if index < len(items) else None


class Scene:
    """How the arrays of one data set are shown: which field and part, on which coordinates."""

    def __init__(
        self, data: Snapshots, field: int | str = 0, part: str | None = None, snapshot: Any = None
    ) -> None:
        self.data, shape = data, data.values.shape
        self.grid = shape[data.fields : -1]
        if len(self.grid) > 3:
            raise ValueError(f"Grids of up to 3 dimensions can be drawn, not {len(self.grid)}.")
        if part is not None:
            check_choice(part, "part", _PARTS)
        if isinstance(field, str):
            if field not in data.names:
                raise ValueError(f"There is no field {field!r}; the names are {list(data.names)}.")
            field = data.names.index(field)
        self.part, self.field = part, _index(field, shape[0] if data.fields else 1, "field")
        self.snapshot = _index(
            shape[-1] // 2 if snapshot is None else snapshot, shape[-1], "snapshot"
        )
        self.t, self.t_label = np.arange(shape[-1]), "snapshot"
        if data.t is not None:
            self.t, self.t_label = _axis(data.t, data.t_name or "t", data.t_units)
        self.x, self.x_labels = [], []
        for axis, x in enumerate(grid_coordinates(data)):
            bare = "cell" if len(self.grid) == 1 else f"cell along axis {axis}"
            name = _entry(data.x_names, axis) or (bare if x is None else "xyz"[axis])
            x = np.arange(self.grid[axis]) if x is None else x
            x, name = _axis(x, name, _entry(data.x_units, axis))
            self.x.append(x)
            self.x_labels.append(name)
        # Rows run upwards, as in a (y, x) image, unless the names say that x comes first.
        first = (_entry(data.x_names, 0) or "").lower()
        self.across = 0 if len(self.grid) == 1 or first in ("x", "lon", "longitude") else 1

    @property
    def flat(self) -> bool:
        """Whether the grid is 1D, so that one image holds all the snapshots."""
        return len(self.grid) == 1

    @property
    def moment(self) -> str:
        """Which snapshot is shown."""
        if self.data.t is None:
            return f"snapshot {self.snapshot}"
        units, dated, _ = (self.data.t_units or "").partition(" since ")
        time = self.t[self.snapshot]
        when = f"start + {time:.4g}" if dated else f"{time:.4g}"
        return f"{self.data.t_name or 't'} = {when} {units}".strip()

    def name(self, values: np.ndarray) -> str:
        """What `pick(values)` is called."""
        name = _entry(self.data.names, self.field)
        name = name or (f"field {self.field}" if self.data.fields else "values")
        forms = {"real": "Re {}", "imag": "Im {}", "abs": "|{}|"}
        if self.part or np.iscomplexobj(values):
            name = forms[self.part or "abs"].format(name)
        return _with_units(name, _entry(self.data.units, self.field))

    def pick(self, values: np.ndarray) -> np.ndarray:
        """The real array to show. A 3D grid is seen along its last axis, by the largest value."""
        values = values[self.field] if self.data.fields else values
        values = _PARTS[self.part or ("abs" if np.iscomplexobj(values) else "real")](values)
        if values.ndim == 4:
            largest = np.nan_to_num(np.abs(values)).argmax(2, keepdims=True)
            values = np.take_along_axis(values, largest, 2)[:, :, 0]
        return values

    def coordinate(self, cells: np.ndarray, axis: int = 0) -> np.ndarray:
        """The coordinate of fractional cells, continued evenly past the ends."""
        x = self.x[axis]
        beyond = cells - np.clip(cells, 0, len(x) - 1)
        return np.interp(cells, np.arange(len(x)), x) + self.data.displacement(beyond, axis)

    def plane(self, picked: np.ndarray, snapshot: int | None = None) -> np.ndarray:
        """The rows and columns of the image of `picked`."""
        plane = (
            picked if self.flat else picked[..., self.snapshot if snapshot is None else snapshot]
        )
        return plane.T if self.across == 0 else plane

    def draw(self, ax: Axes, values: np.ndarray, title: str, signed: bool = False) -> Any:
        """Space and time for a 1D grid, and otherwise the chosen snapshot. Returns the image."""
        picture = self.image(ax, self.plane(self.pick(values)), signed)
        label(ax, title)
        return picture

    def image(self, ax: Axes, plane: np.ndarray, signed: bool = False, span: Any = None) -> Any:
        """Draw `plane` with a colour bar that covers `span`, by default its own values."""
        up = 1 - self.across
        x, y = self.x[self.across], self.t if self.flat else self.x[up]
        if not self.flat:  # The modes of an open model reach past the data's grid.
            x = self.coordinate(np.arange(plane.shape[1]), self.across)
            y = self.coordinate(np.arange(plane.shape[0]), up)
        style = _colours(plane if span is None else span, signed, self.flat)
        y, rows = _thinned(y), _thinned(plane)
        if self.flat:
            y, rows = _with_blank_pauses(y, rows)
        x, y = _edges(_thinned(x)), _edges(y)
        picture = ax.pcolorfast(x, y, np.ma.masked_invalid(rows), **style)
        ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), facecolor="0.8")
        ax.locator_params(nbins=5)
        label(ax, x=self.x_labels[self.across], y=self.t_label if self.flat else self.x_labels[up])
        alike = _entry(self.data.x_units, 0) == _entry(self.data.x_units, 1)
        if not self.flat and alike and 0.25 < np.ptp(x) / np.ptp(y) < 4:
            ax.set_aspect("equal")
        clipped = (np.abs(plane) > max(-style["vmin"], style["vmax"])).any()
        extend = "both" if clipped else "neither"
        bar = ax.figure.colorbar(picture, cax=ax.inset_axes((1.03, 0, 0.04, 1)), extend=extend)
        bar.ax.tick_params(labelsize="small")
        bar.ax.locator_params(nbins=5)
        bar.ax.ticklabel_format(axis="y", scilimits=(-3, 4))
        bar.ax.yaxis.get_offset_text().set(size="small", horizontalalignment="left")
        return picture


def redraw(picture: Any, plane: np.ndarray) -> None:
    """Put other values in an image that `Scene.image` made."""
    picture.get_array()[...] = np.ma.masked_invalid(_thinned(plane))
    picture.changed()


def _thinned(values: np.ndarray) -> np.ndarray:
    return values[tuple(slice(None, None, math.ceil(n / _MOST_PIXELS)) for n in values.shape)]


def _with_blank_pauses(t: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With empty rows in long pauses, where the snapshots either side would seem to stand still."""
    steps = np.diff(t := t.astype(float))
    usual = np.median(steps) if len(steps) else 0
    longer = np.abs(steps) > 5 * np.maximum(abs(usual), np.abs(np.r_[0, steps[:-1]]))
    pauses = np.flatnonzero(longer & (np.abs(steps) > np.ptp(t) / 10))
    places, blanks = np.repeat(pauses + 1, 2), np.c_[t[pauses] + usual, t[pauses + 1] - usual]
    return np.insert(t, places, blanks.ravel()), np.insert(rows, places, np.nan, 0)


def _index(index: Any, count: int, name: str) -> int:
    if not isinstance(index, numbers.Integral) or not -count <= int(index) < count:
        raise ValueError(f"{name} must be an integer from 0 to {count - 1}, but is {index!r}.")
    return int(index) % count


def _edges(centres: np.ndarray) -> np.ndarray:
    if centres[0] == centres[-1]:
        return centres[0] + np.linspace(-0.5, 0.5, len(centres) + 1)
    outer = np.concatenate(
        [[2 * centres[0] - centres[1]], centres, [2 * centres[-1] - centres[-2]]]
    )
    return (outer[1:] + outer[:-1]) / 2


def _colours(values: np.ndarray, signed: bool, rows_are_snapshots: bool) -> dict[str, Any]:
    """A map centred on zero for values of both signs, and a sequential one otherwise."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    size = max(-low, high) or 1.0
    if signed or min(-low, high) > 0.1 * size or low == high:
        # A few very strong snapshots, such as the traces next to a source, must not hide the rest.
        usual = np.quantile(np.fmax.reduce(np.abs(values), axis=1, initial=0), 0.75)
        if rows_are_snapshots and 3 * usual < size and low != high:
            size = max(usual, size / 10)
        return {"cmap": "RdBu_r", "vmin": -size, "vmax": size}
    return {"cmap": "viridis", "vmin": low, "vmax": high}
