"""`decompose` with ranks and shifts given. It can be traced and differentiated."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jtr._core.backend import Array, compiled_for_jax
from jtr._core.numerics import frozen
from jtr._fit._assembly import FittedFrame, as_model, principal
from jtr._fit._data import Data, misfit_for
from jtr._fit._fourier._domain import FourierDomain
from jtr._fit._fourier._implicit import differentiable
from jtr._fit._fourier._problem import Layout, Unknowns, make_problem
from jtr._fit._fourier._residual import misfits
from jtr._fit._fourier._schedule import converged
from jtr._model._decomposition import Decomposition
from jtr._motions import Translation


class Freedom(NamedTuple):
    """What the fit may change. Both values of each share one compiled program."""

    shifts: Bool[Array, ""]
    level: Bool[Array, ""]


@compiled_for_jax
def fit_given(
    data: Data,
    shifts: Float[Array, "F M D"],
    tol: Float[Array, ""],
    free: Freedom,
    ranks: tuple[int, ...],
    domain: FourierDomain,
    fields: bool,
    move: bool,
    traced: bool,
) -> Decomposition:
    """Iterate to convergence or to an error of `tol`. Only a `traced` fit has derivatives.

    The model has a level, which is 0 unless it is free. Only `move` compiles steps in the shifts.
    """
    problem, size, _ = make_problem(data, domain)
    xp, goal = problem.xp, misfit_for(data, tol)
    layout = Layout(ranks, xp.full(len(ranks), free.shifts), xp.asarray(free.level))
    paths = shifts.swapaxes(0, 1).astype(problem.length.dtype)
    if traced:
        fixed, start, goal = frozen((problem, paths, goal))
        x = converged(fixed, layout, start, goal, move)
        x = differentiable(problem, layout, x if move else x._replace(shifts=paths), move)
    else:
        x = converged(problem, layout, paths, xp.asarray(goal), move)

    frames = []
    for f, own in enumerate(layout.slices):
        modes, amplitudes = principal(domain.backward(x.modes[own]), x.amplitudes[:, own])
        frames.append(FittedFrame(Translation(), x.shifts[:, f], modes, size * amplitudes))
    level = size * domain.coefficient(x.level) / math.sqrt(math.prod(domain.extent))
    left = misfits(problem, layout, rounded(x, data))
    return as_model(frames, level, left, data, domain.cells, fields)


def rounded(x: Unknowns, data: Data) -> Unknowns:
    """As a model holds them, which for data in single precision is less exactly than NumPy does."""
    least = data.scales.dtype
    kinds = (np.result_type(least, np.complex64) if v.dtype.kind == "c" else least for v in x)
    return Unknowns(*(v.astype(kind).astype(v.dtype) for v, kind in zip(x, kinds, strict=True)))
