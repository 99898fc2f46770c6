"""Interpolation in time, a forecast and new parameters, on the reference data."""

import importlib.util
import warnings
from pathlib import Path

import jax
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.io import loadmat

import jtr
from experiments._report import table
from experiments.surrogates._common import burgers_family, compare, error, panels, save


def dmd_forecast(A: np.ndarray, count: int) -> np.ndarray:
    from pydmd import DMD

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Input data condition number")
        model = DMD(svd_rank=30).fit(A)
    model.dmd_time["tend"] += count
    return model.reconstructed_data.real[:, -count:]


def run(folder: Path) -> str:
    file = loadmat(folder / "kdv_two_solitons.mat")
    A, x, t = file["usol"].real, file["x"].ravel(), file["t"].ravel()
    figure, axes = panels(3)
    rows = []

    def add(task: str, miss: float, estimate: float, model: object, baseline: str) -> None:
        method = model.form.description
        rows.append((task, f"{miss:.1e}", f"{estimate:.1e}", baseline, method))

    model, unseen = jtr.fit_surrogate(A[:, ::20], t[::20]), np.arange(len(t)) % 20 > 0
    ours, spline = model(t), CubicSpline(t[::20], A[:, ::20], axis=1)(t)
    miss, theirs = (error(values[:, unseen], A[:, unseen]) for values in (ours, spline))
    task = "KdV: fit every 20th snapshot, predict the others"
    add(task, miss, model.error, model, f"cubic spline {theirs:.1e}")
    compare(
        axes[0], f"Between snapshots, t = {t[10]:g}", x, A[:, 10], ours[:, 10], spline=spline[:, 10]
    )

    model = jtr.fit_surrogate(A[:, :140], t[:140])
    ours, baseline, lines = model(t[140:]), "PyDMD is not installed", {}
    if importlib.util.find_spec("pydmd"):
        dmd = dmd_forecast(A[:, :140], len(t) - 140)
        baseline, lines = f"PyDMD, rank 30: {error(dmd, A[:, 140:]):.2f}", {"DMD": dmd[:, -1]}
    task = "KdV: fit the first 140, forecast the last 61"
    add(task, error(ours, A[:, 140:]), model.forecast_error, model, baseline)
    compare(axes[1], f"Forecast to t = {t[-1]:g}", x, A[:, -1], ours[:, -1], **lines)

    data, model = burgers_family(folder)
    runs, truth = data["u"][::2], data["u"][1::2]
    ours = jax.vmap(model, (None, 0))(data["t"], data["amplitude"][1::2])
    blend = (runs[:-1] + runs[1:]) / 2
    pairs = jax.vmap(jax.vmap(lambda a, b: jtr.displacement_interpolation(a, b, 0.5), 1, 1))
    baseline = f"linear blend {error(blend, truth):.1e}; `displacement_interpolation` of the two "
    baseline += f"neighbours {error(pairs(runs[:-1], runs[1:]), truth):.1e}"
    task = "Burgers: fit runs 0, 2, 4, 6, 8, predict the others"
    add(task, error(ours, truth), model.error, model, baseline)
    last = 1, slice(None), -1
    compare(
        axes[2], "A run left out, final time", data["x"], truth[last], ours[last], blend=blend[last]
    )
    save(figure, "accuracy")

    header = "task", "error", "its own estimate", "baseline", "method chosen"
    return (
        "## Surrogates\n\n`python -m experiments.surrogates` measures all of this section in "
        "float64, and draws into `experiments/output/surrogates/`. The errors are relative, on "
        "data that were not fitted, with default settings.\n\n" + table(header, rows)
    )
