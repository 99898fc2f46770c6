"""Small finite-volume solvers that make snapshots for examples and experiments.

Every problem is posed on the interval (0, 1), starts at time 0, and is solved by LeVeque's wave
propagation method with the MC limiter. The method is of second order where the solution is smooth
and the medium is constant. Each time step follows from the fastest wave at that moment, at a
Courant number of 0.9.

All the functions run with no arguments, return a `Solution`, and share these keywords:

- `cells`: the number of cells, N. Left out, it is the length of any array given for the initial
  data or the medium, or else the problem's default.
- `times`: the M times of the snapshots, in ascending order and not negative.
- `initial`: the state at time 0, as cell values or as a function of the cell centres.
- `dtype`: float32 or float64. Left out, it is JAX's default.

They work under `jax.jit` and `jax.vmap` in everything but `cells` and `dtype`. The number of steps
depends on the data, so derivatives need forward mode (`jax.jvp`, `jax.jacfwd`), not `jax.grad`.

The functions whose names end in `_equation` are different. Each returns a `Benchmark` for reduced
equations: a right-hand side with its own grid and scheme, training runs and a test run.
"""

from jtr.problems._acoustics import acoustics, acoustics_two_media
from jtr.problems._advection import advection_decay, advection_outflow, advection_two_speeds
from jtr.problems._beating import beating_equation
from jtr.problems._benchmark import Benchmark
from jtr.problems._burgers import burgers, burgers_hump
from jtr.problems._equations import hump_equation, inflow_equation, water_equation, wind_equation
from jtr.problems._solution import Solution

__all__ = [
    "Benchmark",
    "Solution",
    "acoustics",
    "acoustics_two_media",
    "advection_decay",
    "advection_outflow",
    "advection_two_speeds",
    "beating_equation",
    "burgers",
    "burgers_hump",
    "hump_equation",
    "inflow_equation",
    "water_equation",
    "wind_equation",
]
