"""POD-Galerkin, written apart from jtr, and operator inference by the `opinf` package."""

import itertools
import warnings
from collections.abc import Callable

import jax
import numpy as np
import scipy.integrate

from experiments.dynamics.cases import Case


def baseline(case: Case, dimension: int) -> float:
    return (operator_inference if case.inferred else pod_galerkin)(case, dimension)


def _pod(case: Case, dimension: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The runs as matrices, their mean, and their leading modes."""
    runs = case.training[0]
    runs = runs.reshape(len(runs), -1, runs.shape[-1])
    mean = runs.mean((0, 2))[:, None]
    return runs, mean, np.linalg.svd(np.hstack(runs) - mean, full_matrices=False)[0][:, :dimension]


def _solved(rate: Callable, start: np.ndarray, times: np.ndarray) -> np.ndarray:
    """NaN if the state grows a hundredfold."""

    def large(t: float, state: np.ndarray) -> float:
        return np.abs(state).max() - 100 * np.linalg.norm(start)

    large.terminal = True  # type: ignore[attr-defined]
    found = scipy.integrate.solve_ivp(
        rate, times[[0, -1]], start, t_eval=times, events=large, rtol=1e-7, atol=1e-9
    )
    return found.y if found.status == 0 else np.full((len(start), len(times)), np.nan)


def pod_galerkin(case: Case, dimension: int) -> float:
    problem, (_, mean, modes) = case.problem, _pod(case, dimension)

    @jax.jit
    def rate(t: float, state: jax.Array) -> jax.Array:
        u = (mean[:, 0] + modes @ state).reshape(problem.test_initial.shape)
        return problem.rhs(u, problem.x, t, problem.test_parameter).ravel() @ modes

    start = (np.ravel(problem.test_initial) - mean[:, 0]) @ modes
    states = _solved(rate, start, np.asarray(problem.times))
    return case.error((mean + modes @ states).reshape(case.truth.shape))


def operator_inference(case: Case, dimension: int) -> float:
    """The best on the test run of linear and quadratic models with a range of penalties."""
    import opinf

    (runs, mean, modes), (_, inputs, driving) = _pod(case, dimension), case.training
    times, states = np.asarray(case.problem.times), modes.T @ (runs - mean)
    rates = np.hstack([opinf.ddt.ddt_uniform(own, times[1] - times[0], order=6) for own in states])
    start, errors = (np.ravel(case.problem.test_initial) - mean[:, 0]) @ modes, []
    for form, penalty in itertools.product(("cA", "cAH"), np.logspace(-4, 2, 7)):
        form += "BN" * (inputs is not None)
        model = opinf.models.ContinuousModel(form, solver=opinf.lstsq.L2Solver(penalty))
        with warnings.catch_warnings(action="ignore"):
            model.fit(np.hstack(states), rates, None if inputs is None else np.hstack(inputs))

        def rate(
            t: float, state: np.ndarray, model: opinf.models.ContinuousModel = model
        ) -> np.ndarray:
            return model.rhs(t, state, lambda t: np.interp([t], times, driving[0]))

        errors.append(case.error(mean + modes @ _solved(rate, start, times)))
    return min(errors)
