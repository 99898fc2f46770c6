"""The best modes and states for any motions, by Levenberg–Marquardt steps in all of them."""

from jtr._fit._joint._implicit import differentiable
from jtr._fit._joint._problem import Learning, Problem, Unknowns
from jtr._fit._joint._solver import advance, converged, first_iterate, rounding_misfit

__all__ = [
    "Learning",
    "Problem",
    "Unknowns",
    "advance",
    "converged",
    "differentiable",
    "first_iterate",
    "rounding_misfit",
]
