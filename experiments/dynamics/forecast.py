"""The beating wave beyond its training span."""

import numpy as np

import jtr
from experiments._report import table
from experiments.dynamics.cases import BEATING, LEARNT, number


def run() -> str:
    problem, times = BEATING.problem, 120 + np.arange(1101) / 10
    truth = np.asarray(problem.run(problem.test_initial, times=times))
    forecasts = {
        "`infer_dynamics`": LEARNT["beating"].model(6)(problem.test_initial, times),
        "`galerkin`": BEATING.model(6)(problem.test_initial, times),
        "`fit_surrogate`": jtr.fit_surrogate(BEATING.truth, times[:101], progress=False)(times),
    }
    rows = []
    for name, found in forecasts.items():
        spans = slice(101, 301), slice(101, None)
        errors = (
            np.linalg.norm((found - truth)[:, s]) / np.linalg.norm(truth[:, s]) for s in spans
        )
        rows.append(
            [name, *map(number, errors), f"{np.abs(found).max() / np.abs(truth).max():.3f}"]
        )
    header = "model", "next 200 snapshots", "next 1000", "largest value, over the true one"
    return f"""### A long forecast

Each model is fitted to the 101 snapshots of the beating wave, and runs on for ten times as \
long. The reduced equations have dimension 6.

{table(header, rows)}"""
