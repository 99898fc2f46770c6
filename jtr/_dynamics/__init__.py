"""Reduced equations: the states of moving frames, integrated in time.

`galerkin` and `infer_dynamics` take the same path. `_runs` checks and scales the runs. `_structure`
chooses the frames, with rough paths from `_align` or `_paths`, and `_modes` fits their `Decoder`.
The dynamics are then a `Projection`, perhaps on `Samples` or with a `_correction`, or are
`Inferred` by `_regression`. `_shooting` fits polynomials through the integrator for both.
`_training` solves the training runs and makes the `ReducedModel`, which uses `_encoder` and
`_integrate`.
"""

from jtr._dynamics._decoder import Decoder, Frames
from jtr._dynamics._equation import Equation
from jtr._dynamics._galerkin import galerkin
from jtr._dynamics._infer import infer_dynamics
from jtr._dynamics._inferred import Inferred
from jtr._dynamics._integrate import Stepping
from jtr._dynamics._layout import Layout
from jtr._dynamics._model import Calibration, ReducedModel
from jtr._dynamics._polynomial import Polynomial
from jtr._dynamics._projection import Projection
from jtr._dynamics._samples import Samples
from jtr._dynamics._trajectory import Trajectory
from jtr._dynamics._windows import Windows

__all__ = [
    "Calibration",
    "Decoder",
    "Equation",
    "Frames",
    "Inferred",
    "Layout",
    "Polynomial",
    "Projection",
    "ReducedModel",
    "Samples",
    "Stepping",
    "Trajectory",
    "Windows",
    "galerkin",
    "infer_dynamics",
]
