"""Section 2: the greedy algorithm on acoustics and on Burgers' equation, Figures 2 to 7."""

import matplotlib
import numpy as np

import jtr
from experiments.paper._common import Row, panels, pod, rms, save
from jtr.problems import Solution

VARIANT, DEFAULT = "the paper's variant", "jtr's default"


def _fit(A: np.ndarray, iterations: int) -> dict[str, jtr.TransportReversal]:
    return {
        VARIANT: jtr.transport_reversal(A, iterations, pivot_rule="paper", penalty=jtr.Penalty()),
        DEFAULT: jtr.transport_reversal(A, iterations),
    }


def _matrices(run: Solution, A: np.ndarray, fits: dict, number: int, title: str) -> None:
    figure, axes = panels(1, 3, sharey=True)
    shown = {"snapshots": A}
    for name, fit in fits.items():
        shown[f"{name}, RMS error {rms(A - fit.reconstruct()):.1e}"] = fit.reconstruct()
    for ax, (name, values) in zip(axes, shown.items(), strict=True):
        mesh = ax.pcolormesh(run.x, run.t, values.T, vmin=A.min(), vmax=A.max())
        ax.set(title=name, xlabel="x")
    axes[0].set(ylabel="t")
    figure.colorbar(mesh, ax=axes)
    save(figure, number, title)


def _paths(fits: dict, number: int, title: str) -> None:
    """The first 15 iterations, the first two in bold."""
    figure, axes = panels(1, len(fits), sharey=True, squeeze=False)
    axes = axes[0]
    colours = matplotlib.colormaps["tab20"].colors
    for ax, (name, fit) in zip(axes, fits.items(), strict=True):
        for k, path in enumerate(np.asarray(fit.shifts).T[:15]):
            style = {"linewidth": 2.5, "zorder": 3} if k < 2 else {"linewidth": 0.7}
            ax.plot(path, color=colours[2 * k % 20 + k // 10], label=k + 1, **style)
        ax.set(title=name, xlabel="snapshot")
    axes[0].set(ylabel="shift in cells")
    legend = axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside right center", title="iteration", ncols=2, fontsize=8)
    save(figure, number, title)


def _rows(figure: int, name: str, A: np.ndarray, fits: dict, paper: tuple[str, int]) -> list[Row]:
    count = fits[DEFAULT].shifts.shape[1]
    errors = [rms(A - B) for B in (*(fit.reconstruct() for fit in fits.values()), pod(A, count))]
    changes = [fit.pivots.shape[1] - 1 for fit in fits.values()]
    return [
        (figure, f"{name}: RMS error, {count} iterations", paper[0], *(f"{e:.2e}" for e in errors)),
        (figure, f"{name}: changes of pivot", paper[1], *changes, ""),
    ]


def _turns_back(fit: jtr.TransportReversal) -> str:
    path = np.asarray(fit.shifts[:, 0])
    quarter = len(path) // 4
    return "yes" if (path[quarter] - path[0]) * (path[-1] - path[-quarter]) < 0 else "no"


def acoustics(run: Solution) -> list[Row]:
    A = np.asarray(run.values[0])
    fits = _fit(A, 15)
    _matrices(run, A, fits, 2, "Acoustics, p: 15 iterations")
    straight = jtr.transport_reversal(A, 15, pivot_rule="paper", penalty=jtr.Penalty(order=2))
    compared = {VARIANT: fits[VARIANT], "with the second-difference penalty": straight}
    _paths(compared, 3, "Acoustics: the shifts of each iteration")
    question = "acoustics: the first path turns back at the crossing"
    turns = f"{_turns_back(fits[VARIANT])}; with `Penalty(order=2)`, {_turns_back(straight)}"
    return [*_rows(2, "acoustics", A, fits, ("2.18e-03", 0)), (3, question, "yes", turns, "", "")]


def burgers(run: Solution) -> list[Row]:
    A = np.asarray(run.values)
    figure, axes = panels(1, 2, sharey=True)
    for ax, j in zip(axes, (0, -1), strict=True):
        ax.plot(run.x, A[:, j])
        ax.set(title=f"t = {run.t[j]:.2g}", xlabel="x")
    save(figure, 4, "Burgers' equation: the first and last snapshots")

    fits = _fit(A, 30)
    fit = fits[VARIANT]
    _matrices(run, A, fits, 5, "Burgers' equation: 30 iterations")
    _paths({VARIANT: fit}, 6, "Burgers' equation: the shifts")

    parts = {f"iteration {k + 1}": fit.contribution(k) for k in (0, 1)}
    parts["all 30 iterations"] = fit.reconstruct()
    figure, axes = panels(3, 2, sharex=True, sharey=True)
    for row, (name, values) in zip(axes, parts.items(), strict=True):
        for ax, j in zip(row, (15, 50), strict=True):
            ax.plot(run.x, values[:, j - 1], label="transport reversal")
            ax.plot(run.x, A[:, j - 1], "g--", label="snapshot")
            ax.set(title=f"snapshot {j}, {name}", xlabel="x")
            ax.label_outer()
    axes[0, 0].legend()
    save(figure, 7, "Burgers' equation: contributions in the paper's variant")
    return _rows(5, "Burgers", A, fits, ("9.63e-05", 1))
