"""Two families with two parameters, beside POD with radial basis functions."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.stats import qmc

import jtr
from experiments._report import table
from experiments.surrogates._common import compare, error, panels, save

RUNS, TESTS, CELLS = 16, 10, 256
TIMES = np.linspace(0, 0.7, 31)
KERNELS = [(name, 1) for name in ("linear", "thin_plate_spline", "cubic", "quintic")]
KERNELS += [(name, shape) for name in ("gaussian", "multiquadric") for shape in (0.5, 1, 2, 4, 8)]


def acoustics(mu: jax.Array) -> jax.Array:
    def initial(x: jax.Array) -> tuple:
        return jnp.exp(-(((x - 0.5) / mu[1]) ** 2)), 0.0

    options = {"cells": CELLS, "times": TIMES, "initial": initial}
    return jtr.problems.acoustics(bulk_modulus=mu[0] ** 2, **options).values[0]


def burgers(mu: jax.Array) -> jax.Array:
    return jtr.problems.burgers_hump(mu[0], background=mu[1], cells=CELLS, times=TIMES).values


FAMILIES = {
    "acoustics: sound speed 0.7 to 1.3, width 0.03 to 0.06": (acoustics, (0.7, 0.03), (1.3, 0.06)),
    "Burgers: amplitude 0.6 to 1.4, background 0.3 to 1": (burgers, (0.6, 0.3), (1.4, 1.0)),
}


def pod_with_rbf(
    runs: np.ndarray, known: np.ndarray, new: np.ndarray, truth: np.ndarray
) -> np.ndarray:
    """With every mode, and with the kernel that turns out best on the test runs themselves."""
    modes = np.linalg.svd(np.hstack(runs), full_matrices=False)[0]
    predictions = (
        modes @ RBFInterpolator(known, modes.T @ runs, kernel=kernel, epsilon=shape)(new)
        for kernel, shape in KERNELS
    )
    return min(predictions, key=lambda values: error(values, truth))


def run(_: Path) -> str:
    known = qmc.Halton(2, seed=0).random(RUNS)
    figure, axes = panels(len(FAMILIES))
    rows = []
    for panel, (name, (solve, low, high)) in zip(axes, FAMILIES.items(), strict=True):
        solver, parameters = jax.jit(solve), qmc.scale(known, low, high)
        runs = np.stack([solver(mu) for mu in parameters])
        model = jtr.fit_surrogate(runs, TIMES, parameters)
        draws = np.random.default_rng(0).random((4 * TESTS, 2))
        inside = jax.vmap(lambda mu, m=model: m.in_range(parameter=mu))(qmc.scale(draws, low, high))
        new = draws[np.asarray(inside)][:TESTS]
        truth = np.stack([solver(mu) for mu in qmc.scale(new, low, high)])
        ours = np.stack([model(TIMES, mu) for mu in qmc.scale(new, low, high)])
        theirs = pod_with_rbf(runs, known, new, truth)
        miss, baseline = error(ours, truth), error(theirs, truth)
        gain = f"{baseline / miss:.0f}×"
        figures = (f"{value:.1e}" for value in (miss, model.parameter_error, baseline))
        rows.append((name, *figures, gain, model.form.description))
        x, last = (np.arange(CELLS) + 0.5) / CELLS, (0, slice(None), -1)
        title = f"{name.split(':')[0].capitalize()}: a new run, final time"
        compare(panel, title, x, truth[last], ours[last], POD=theirs[last])
    save(figure, "families")
    header = "family", "error", "its own estimate", "POD with RBF", "gain", "method chosen"
    return (
        f"### Two parameters\n\n{RUNS} runs of `jtr.problems` at Halton points are fitted, and "
        f"{TESTS} at random points within their hull are predicted, on {CELLS} periodic cells at "
        f"{len(TIMES)} times. The acoustic pulses are equal and cross, and the shock wraps round. "
        f"POD keeps every mode, and takes whichever of {len(KERNELS)} kernels does best on the "
        "test runs.\n\n" + table(header, rows)
    )
