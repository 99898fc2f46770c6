"""Forecasts of a rotation and of echoes, and shock tubes at new pressures."""

from pathlib import Path

import numpy as np

import jtr
from experiments._report import table
from experiments.motions.cases import CASES
from experiments.motions.shock_tube import shock_tube

FORECASTS = {
    "rotation, 2D": (20, {"motion": "auto"}),
    "echoes, pressure": (55, {"boundary": "wall"}),
}
PRESSURES = (0.5, 1.5), (1, 2), (1, 3)


def error(found: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(found - truth) / np.linalg.norm(truth))


def forecast_error(name: str, folder: Path) -> float:
    A, (known, options) = CASES[name].values(folder), FORECASTS[name]
    steps = np.arange(A.shape[-1])
    surrogate = jtr.fit_surrogate(A[..., :known], steps[:known], progress=False, **options)
    return error(surrogate(steps[known:]), A[..., known:])


def shock_tube_error(low: float, high: float, method: str) -> float:
    """The largest error in the density, halfway between five training runs."""
    times, pressures = np.linspace(0, 0.15, 41), np.linspace(low, high, 9)
    runs = np.stack([shock_tube(pressure, times)[0] for pressure in pressures])
    surrogate = jtr.fit_surrogate(runs[::2], times, pressures[::2], method=method, progress=False)
    return max(
        error(surrogate(times, p), run) for p, run in zip(pressures[1::2], runs[1::2], strict=True)
    )


def run(folder: Path) -> str:
    forecasts = [
        (name, known, f"{forecast_error(name, folder):.1e}")
        for name, (known, _) in FORECASTS.items()
    ]
    tubes = [
        (
            f"{low} to {high}",
            *(f"{shock_tube_error(low, high, m):.1e}" for m in ("pod", "auto")),
        )
        for low, high in PRESSURES
    ]
    return (
        "### Predictions\n\n"
        "`fit_surrogate` gets the first snapshots and the options above, and forecasts.\n\n"
        f"{table(('data', 'snapshots given', 'error of the forecast'), forecasts)}\n\n"
        "Sod's shock tube is solved on 400 cells at 41 times up to 0.15, for five left "
        "pressures. The table has the largest error in the density at the four pressures between "
        "them. Near a pressure of 2.3 the contact wave changes its sign.\n\n"
        f"{table(('left pressure', 'POD', 'default method'), tubes)}"
    )
