"""Section 3: variable speeds, and reversal followed by the SVD, Figures 8 to 12."""

from typing import NamedTuple

import numpy as np

import jtr
from experiments.paper._common import Row, panels, pod, rms, save
from jtr.problems import Solution

NAMES = "r₁", "r₂"


class Reversed(NamedTuple):
    """One characteristic variable, reversed and truncated."""

    values: np.ndarray
    model: jtr.Decomposition

    def singular_values(self) -> list[np.ndarray]:
        """After the reversal and before it."""
        still = jtr.transport(self.values, -self.model.shifts[0], self.model.operator)
        return [np.linalg.svd(A, compute_uv=False) for A in (still, self.values)]

    def approximations(self) -> list[np.ndarray]:
        """By reversal, and by POD of the same rank."""
        return [np.asarray(self.model.reconstruct()), pod(self.values, self.model.rank)]


def variable_speed() -> None:
    edges = np.linspace(0, 1, 11)
    speed = np.where(edges[1:] <= 0.5, 1.0, 0.5)
    u = np.array([0.1, 0.3, 0.9, 0.7, 0.4, 0.2, 0.1, 0.1, 0.1, 0.1])
    nu, times = 1.75, np.append(0, np.cumsum(np.diff(edges) / speed))
    carried = np.interp((times[:-1] + nu * times[-1] / len(u)) % times[-1], times, edges)
    order = np.argsort(carried)
    figure, (before, after) = panels(1, 2, sharey=True)
    before.stairs(u, edges, baseline=None, color="C0", linewidth=2, label="cell values")
    heights = np.append(u[order][-1], u[order])
    after.stairs(heights, [0, *carried[order], 1], baseline=None, color="grey", label="exact")
    averages = jtr.shift(u, nu, jtr.VariableSpeed(speed))
    after.stairs(averages, edges, baseline=None, color="C0", linewidth=2, label="VariableSpeed")
    for ax, points, title in (before, edges[:-1], "ν = 0"), (after, carried, f"ν = {nu}"):
        ax.vlines(points, np.roll(u, 1), u, color="red", label="jumps")
        ax.plot(points, 0 * points, "ro", label="material points")
        ax.axvline(0.5, color="blue", linestyle=":")
        ax.set(title=title, xlabel="x")
        ax.legend(fontsize=8)
    save(figure, 8, "Jumps carried at speed 1 left of the interface and ½ right of it")


def _decay(variables: list[Reversed], shown: int, number: int, title: str) -> None:
    figure, (decay, errors) = panels(1, 2)
    for k, variable in enumerate(variables):
        curves = zip(variable.singular_values(), variable.approximations(), strict=True)
        for (sizes, fitted), method, colour in zip(curves, ("reversal", "POD"), "br", strict=True):
            style = {"color": colour, "linestyle": ("-", "--")[k], "label": f"{NAMES[k]}, {method}"}
            decay.semilogy(1 + np.arange(shown), sizes[:shown], **style)
            errors.semilogy(rms(variable.values - fitted, 0), **style)
    ranks = " and ".join(str(variable.model.rank) for variable in variables)
    decay.set(title="singular values", xlabel="mode")
    errors.set(title=f"RMS error with {ranks} modes", xlabel="snapshot", ylim=(1e-5, 1))
    decay.legend(fontsize=8)
    save(figure, number, title)


def _states(run: Solution, variables: list[Reversed], fields: str, number: int, title: str) -> None:
    system = jtr.systems.acoustics(run.density, run.bulk_modulus)
    both = np.stack([variable.approximations() for variable in variables], 1)
    reversal, plain = (system.from_characteristic(w) for w in both)
    chosen = np.linspace(0, len(run.t) - 1, 5).astype(int)[1:]
    figure, axes = panels(len(chosen), len(fields), sharex=True, sharey="col", squeeze=False)
    for (row, k), ax in np.ndenumerate(axes):
        j = chosen[row]
        ax.plot(run.x, plain[k, :, j], "r", label="POD")
        ax.plot(run.x, reversal[k, :, j], "b", label="reversal")
        ax.plot(run.x, run.values[k, :, j], "g--", linewidth=2, label="snapshot")
        ax.set(title=f"{fields[k]}, snapshot {j + 1}", xlabel="x" if j == chosen[-1] else "")
    axes[0, 0].legend()
    save(figure, number, title)


def _rows(figure: int, name: str, variables: list[Reversed], share: float, paper: str) -> list[Row]:
    def listed(per_variable: list[list], form: str) -> list[str]:
        return [", ".join(format(x, form) for x in xs) for xs in zip(*per_variable, strict=True)]

    def counts(power: int) -> list[str]:
        def needed(sizes: np.ndarray) -> int:
            return 1 + int(np.searchsorted(np.cumsum(sizes**power), share * np.sum(sizes**power)))

        return listed([list(map(needed, v.singular_values())) for v in variables], "d")

    errors = [[rms(v.values - B) / rms(v.values) for B in v.approximations()] for v in variables]
    ranks = ", ".join(str(variable.model.rank) for variable in variables)
    return [
        (figure, f"{name}: modes for {share:.0%}, plain sums", paper, *counts(1)),
        (figure, f"{name}: modes for {share:.0%}, squares", "", *counts(2)),
        (figure, f"{name}: relative error with {ranks} modes", "", *listed(errors, ".1e")),
    ]


def _characteristic(run: Solution) -> np.ndarray:
    system = jtr.systems.acoustics(run.density, run.bulk_modulus)
    return np.asarray(system.to_characteristic(run.values))


def homogeneous(run: Solution) -> list[Row]:
    variables = [Reversed(w, jtr.reversed_pod(w, 3, sharpen=True)) for w in _characteristic(run)]
    _decay(variables, 35, 9, "Acoustics in one medium, with sharpening")
    _states(run, variables, "p", 10, "One medium: 3 modes for each variable")
    return _rows(9, "one medium", variables, 0.99, "3, 3")


def two_media(run: Solution) -> list[Row]:
    operator = jtr.VariableSpeed(run.speed)
    variables = [
        Reversed(w, jtr.reversed_pod(w, rank, operator, pivot=jtr.pivot_map(w, 0.15)))
        for w, rank in zip(_characteristic(run), (5, 7), strict=True)
    ]
    _decay(variables, 30, 11, "Acoustics in two media")
    _states(run, variables, "pu", 12, "Two media: 5 modes for r₁ and 7 for r₂")
    return _rows(11, "two media", variables, 0.9, "5, 7")
