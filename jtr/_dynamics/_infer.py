"""`infer_dynamics`."""

import functools
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import ArrayLike, Shaped

from jtr._core import checks
from jtr._core.progress import progress_stages
from jtr._dynamics._ends import quiet_axes, seamless
from jtr._dynamics._model import ReducedModel, make_drive
from jtr._dynamics._modes import Fit
from jtr._dynamics._regression import inferred
from jtr._dynamics._runs import Runs, as_runs, for_each_run
from jtr._dynamics._structure import Request, candidates
from jtr._dynamics._training import best_model

_FEWEST = 6  # snapshots of a run: a third of them may be held out


def infer_dynamics(
    runs: Shaped[ArrayLike, "..."],
    times: Shaped[ArrayLike, " M"],
    parameters: Any = None,
    inputs: Shaped[ArrayLike, "P I M"] | None = None,
    *,
    dimension: int,
    degree: int = 2,
    fields: bool = False,
    motion: Any = None,
    frames: int | None = None,
    boundary: Literal["auto", "periodic", "open"] = "auto",
    progress: bool | None = None,
) -> ReducedModel:
    """Polynomial equations for the states of moving frames, learnt from runs alone.

    The rates do not depend on where the frames are, unless data left out of a trial fit show that
    they must. Those data also choose the regularisation. The fit chooses its structure in Python.
    The result works under `jit`, `vmap` and `grad`.

    Args:
        runs: (P, *grid, M); with `fields`, (P, fields, *grid, M).
        times: those of the M snapshots, ascending.
        parameters: those of the runs along the first axis: an array, or a dict of arrays.
        inputs: signals that drive the runs, (P, inputs, M). They are linear between the times.
        dimension: the number of amplitudes and motion coordinates in all.
        degree: that of the polynomial in the amplitudes, parameters and inputs together.
        fields: whether the axis before the grid lists fields. Each is divided by its variation.
        motion: how the frames move, as in `decompose`. The default is translation.
        frames: how many move. By default this is found. With 0, the modes are those of POD.
        boundary: "periodic", or "open" for waves that enter and leave. "auto" finds for each axis
            whether the runs continue across its ends.
        progress: as in `decompose`.
    """
    data = as_runs(runs, times, fields, motion, "infer_dynamics")
    if len(data.times) < _FEWEST:
        raise ValueError(f"A run needs at least {_FEWEST} snapshots, but has {len(data.times)}.")
    request = Request.checked(data, dimension, frames, motion)
    degree = checks.check_count(degree, "degree")
    checks.check_choice(boundary, "boundary", ("auto", "periodic", "open"))
    values = for_each_run(parameters, "parameters", data)
    if any(map(np.iscomplexobj, jax.tree.leaves(values))):
        raise ValueError("parameters must be real, but is complex.")
    given = zip(values, for_each_run(_as_inputs(inputs, data), "inputs", data), strict=True)
    drives = [make_drive(data.times, *own, data.values.dtype) for own in given]
    periodic = seamless(data) if boundary == "auto" else (boundary == "periodic",) * len(data.grid)

    def untried(fit: Fit) -> tuple[int, ...]:
        """Only shifts and affine motions are sure to leave an open grid for good."""
        known = boundary == "periodic" or (boundary == "open" and fit.decoder.frames.carried.all())
        return () if known else quiet_axes(data)

    with progress_stages(progress) as report:
        report("frames and modes", 0, None)
        fits = candidates(data, request, periodic, None)
        return best_model(
            data, drives, fits, functools.partial(inferred, degree=degree), report, untried
        )


def _as_inputs(inputs: Any, runs: Runs) -> Any:
    if inputs is None:
        return None
    inputs, (count, length) = checks.as_real(inputs, "inputs"), runs.values.shape[:2]
    inputs = inputs[:, None] if inputs.shape == (count, length) else inputs
    if inputs.ndim != 3 or inputs.shape[::2] != (count, length):
        raise ValueError(
            f"inputs must have shape ({count}, inputs, {length}), for each run and each of its "
            f"times, but has shape {inputs.shape}."
        )
    return inputs
