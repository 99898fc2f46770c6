"""`galerkin`."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Shaped

from jtr._core import checks
from jtr._core.compiling import quick_jit
from jtr._core.progress import progress_stages
from jtr._dynamics._correction import corrected
from jtr._dynamics._decoder import Decoder
from jtr._dynamics._equation import Equation, Probe, as_pytree
from jtr._dynamics._integrate import Drive
from jtr._dynamics._layout import Layout
from jtr._dynamics._least_squares import normal_equations, rates
from jtr._dynamics._model import ReducedModel, make_drive
from jtr._dynamics._projection import Projection
from jtr._dynamics._runs import Runs, as_runs, for_each_run
from jtr._dynamics._samples import Samples, choose_samples
from jtr._dynamics._structure import Request, candidates, miss
from jtr._dynamics._training import Score, Training, best_model
from jtr._dynamics._windows import Windows, checked_windows

_RESTORING = 0.03, 0.3, 0.0  # rates, times the time between snapshots
_QUADRATURE = 0.1, 0.03, 0.01  # tolerances, tried in turn
_CLOSE = 1.2  # an error within this factor of another is as good


def galerkin(
    rhs: Callable,
    runs: Shaped[ArrayLike, "..."],
    times: Shaped[ArrayLike, " M"],
    parameters: Any = None,
    *,
    x: Any = None,
    dimension: int,
    stencil: int | None = None,
    fields: bool = False,
    motion: Any = None,
    frames: int | None = None,
    boundary: Literal["auto", "periodic", "open"] = "auto",
    correct: bool = True,
    progress: bool | None = None,
) -> ReducedModel:
    """The projection of du/dt = rhs(u, x, t, parameter) on frames that move with the waves.

    The fit chooses its structure in Python. The result works under `jit`, `vmap` and `grad`.

    Args:
        rhs: a function in JAX that returns an array of the shape of u.
        runs: solutions of the equation, (P, *grid, M); with `fields`, (P, fields, *grid, M).
        times: those of the M snapshots, ascending.
        parameters: those of the runs along the first axis: an array, or a dict of arrays.
        x: passed on to `rhs`: the positions of the cells, or a tuple or dict of arrays that run
            along the grid. The default is the cells' indices.
        dimension: the number of amplitudes and motion coordinates in all.
        stencil: the number of neighbours each way on which the rate at a cell depends. `rhs` is
            then called on a few short windows of u and x, whatever the size of the grid.
        fields: whether the axis before the grid lists fields. Each is divided by its variation.
        motion: how the frames move, as in `decompose`. The default is translation.
        frames: how many move. By default this is found. With 0, the result is POD-Galerkin.
        boundary: "periodic", or "open" for waves that enter and leave. "auto" finds for each axis
            whether `rhs` couples its ends.
        correct: whether to add a fitted correction where the projection does much worse than its
            modes, and the correction helps on data left out.
        progress: as in `decompose`.
    """
    rhs, data = as_pytree(rhs), as_runs(runs, times, fields, motion, "galerkin")
    request = Request.checked(data, dimension, frames, motion)
    stencil = None if stencil is None else checks.check_count(stencil, "stencil", 0)
    correct = checks.check_flag(correct, "correct")
    checks.check_choice(boundary, "boundary", ("auto", "periodic", "open"))
    values = for_each_run(parameters, "parameters", data)
    drives = [make_drive(data.times, value, None, data.values.dtype) for value in values]
    probe = Probe(Equation(rhs, _as_positions(x, data)), data, drives)
    probe.check_finite()
    coupled = probe.periodic()
    windows = None if stencil is None else checked_windows(probe, stencil, coupled)
    periodic = coupled if boundary == "auto" else (boundary == "periodic",) * len(coupled)

    equation = probe.witnessed()

    def project(training: Training) -> Score:
        score = _projected(training, equation)
        score = score if windows is None else _sampled(training, windows, score)
        return corrected(training, score) if correct else score

    with progress_stages(progress) as report:
        report("frames and modes", 0, None)
        fits = candidates(data, request, periodic, all(periodic) and probe.symmetric())
        return best_model(data, drives, fits, project, report)


def _as_positions(x: Any, runs: Runs) -> Any:
    dtype = runs.values.dtype
    if x is None:
        x = np.indices(runs.grid, dtype)
        x = x[0] if len(runs.grid) == 1 else x
    if isinstance(x, list | range) and not any(np.ndim(item) for item in x):
        x = np.array(x)

    def cast(leaf: Any) -> Array:
        leaf = checks.as_numpy(leaf, "x")
        return jax.device_put(leaf.astype(dtype) if leaf.dtype.kind == "f" else leaf)

    x = jax.tree.map(cast, x)
    if eqx.is_array(x) and x.ndim == 1 == len(runs.grid) and abs(len(x) - runs.grid[0]) > 1:
        raise ValueError(f"x has {len(x)} positions, but the runs have {runs.grid[0]} cells.")
    return x


def _projected(training: Training, equation: Equation) -> Score:
    """On the whole grid, with the restoring rate that suits the training runs."""
    best = None
    for rate in _RESTORING:
        projection = Projection(
            equation, jax.device_put(training.units.dtype.type(rate / training.runs.step))
        )
        if best is None:
            best = training.score(projection, training.stepping(projection))
        elif best.error > _CLOSE * miss(training.fit) and training.fit.decoder.frames.size:
            other = training.score(projection, best.stepping, best.error)
            best = other if other.error < 0.95 * best.error else best
    assert best is not None
    return best


def _sampled(training: Training, windows: Windows, whole: Score) -> Score:
    """With as few samples as keep the error near that of the whole grid."""
    projection, decoder, states = whole.dynamics, training.fit.decoder, training.fit.states
    assert isinstance(projection, Projection)

    def terms(k: int) -> Array:
        run, j = divmod(k, len(training.runs.times))
        drive = training.drives[run]
        return _terms(
            projection, training.runs.layout, decoder, states[k], drive.elapsed[j, ...], drive
        )

    scores = []
    for tolerance in _QUADRATURE:
        samples: Samples = choose_samples(windows, decoder, states, terms, tolerance)
        scores.append(
            training.score(dataclasses.replace(projection, samples=samples), whole.stepping)
        )
        if scores[-1].error <= _CLOSE * whole.error:
            break
    return min(scores, key=lambda score: score.error)


@quick_jit
def _terms(
    projection: Projection,
    layout: Layout,
    decoder: Decoder,
    state: Any,
    elapsed: Any,
    drive: Drive,
) -> Array:
    decoder = decoder.prepared()
    values, slopes = decoder.linearised(state)
    target = projection.equation(layout, values, projection.equation.x, elapsed, drive)
    rate = rates(decoder, *normal_equations(slopes, target), state, 0 * projection.restoring)
    return jnp.concatenate([slopes, (target - jnp.tensordot(rate, slopes, 1))[None]])
