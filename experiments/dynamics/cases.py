"""The benchmarks as fits and tests."""

import dataclasses
import functools
import warnings
from typing import Any

import numpy as np

import jtr


@dataclasses.dataclass(frozen=True)
class Case:
    name: str
    inferred: bool = False
    worst: bool = False  # whether the error is that of the worst snapshot
    stencil: int | None = None

    @property
    def title(self) -> str:
        how = "inference" if self.inferred else "projection"
        how += f", stencil={self.stencil}" * bool(self.stencil)
        return f"{self.name}{', worst snapshot' * self.worst}: {how}"

    @functools.cached_property
    def problem(self) -> jtr.problems.Benchmark:
        return getattr(jtr.problems, f"{self.name}_equation")()

    @functools.cached_property
    def truth(self) -> np.ndarray:
        return np.asarray(self.problem.test_run())

    @functools.cached_property
    def training(self) -> tuple[np.ndarray, Any, Any]:
        """The runs, and the inputs of these and of the test. Only the inferred wind has any."""
        problem = self.problem
        if not (self.inferred and self.name == "wind"):
            return np.asarray(problem.runs()), None, None
        winds = [*np.random.default_rng(0).uniform(-1, 1, (6, 5)), problem.test_parameter]
        inputs = np.array([[np.interp(problem.times, np.linspace(0, 1, 5), c)] for c in winds])
        return (
            np.stack([problem.run(problem.test_initial, c) for c in winds[:-1]]),
            inputs[:-1],
            inputs[-1],
        )

    def fit(self, dimension: int, **options: Any) -> jtr.ReducedModel:
        problem, (runs, inputs, _) = self.problem, self.training
        options |= {"dimension": dimension, "fields": self.name == "water", "progress": False}
        with warnings.catch_warnings(action="ignore", category=jtr.FitWarning):
            if self.inferred:
                return jtr.infer_dynamics(runs, problem.times, inputs=inputs, **options)
            given = problem.rhs, runs, problem.times, problem.parameters
            return jtr.galerkin(*given, x=problem.x, stencil=self.stencil, **options)

    @functools.cached_property
    def models(self) -> dict[int, jtr.ReducedModel]:
        return {}

    def model(self, dimension: int) -> jtr.ReducedModel:
        """With default settings. The parts of the experiment share it."""
        if dimension not in self.models:
            self.models[dimension] = self.fit(dimension)
        return self.models[dimension]

    def solve(self, model: jtr.ReducedModel) -> jtr.Trajectory:
        parameter = None if self.inferred else self.problem.test_parameter
        with warnings.catch_warnings(action="ignore", category=jtr.FitWarning):
            return model.solve(
                self.problem.test_initial, self.problem.times, parameter, self.training[2]
            )

    def error(self, found: Any) -> float:
        """Infinite after a failure."""
        gaps, truth = (x.reshape(-1, x.shape[-1]) for x in (found - self.truth, self.truth))
        axis = 0 if self.worst else None
        with np.errstate(all="ignore"):
            error = np.max(np.linalg.norm(gaps, axis=axis) / np.linalg.norm(truth, axis=axis))
        return float(error) if np.isfinite(error) else np.inf


HUMP, WIND = Case("hump", worst=True), Case("wind", worst=True, stencil=1)
INFLOW, WATER, BEATING = map(Case, ("inflow", "water", "beating"))
LEARNT = {name: Case(name, inferred=True) for name in ("beating", "hump", "wind")}


def number(error: float) -> str:
    return f"{error:.1e}".replace("e-0", "e-") if error < 10 else "fails"
