"""Where frames overlap, the data hardly tell their amplitudes apart. Smoothness in time does."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Float, Inexact

from jtr._core.backend import scan
from jtr._model import Decomposition
from jtr._model._host import shifted
from jtr._surrogate._form import widened
from jtr._surrogate._spline import second_differences

_SMOOTHING = 100  # times the model's error, so that an exact fit stays as it is


def with_smooth_amplitudes(
    model: Decomposition, A: Inexact[np.ndarray, "*shape P*M"], times: Float[np.ndarray, " M"]
) -> Decomposition:
    """Solve for the amplitudes again, run by run, with a penalty on their second differences."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    if len(times) < 3 or (len(model.frames) == 1 and model.boundary == "periodic"):
        return model
    grams, products = _normal_equations(model, A)
    old = np.concatenate([widened(frame.amplitudes) for frame in model.frames]).T
    sizes = np.diagonal(grams, axis1=1, axis2=2).real.max(0)
    sizes = np.where(sizes > 0, sizes, 1)
    bend, runs = second_differences(times), len(grams) // len(times)
    penalty = sparse.kron(sparse.eye(runs), sparse.kron(bend.T @ bend, sparse.diags(sizes)))
    anchor = sparse.diags(1e-9 * np.tile(sizes, len(grams)))  # for what nothing else determines
    weight = np.clip(_SMOOTHING * float(model.error), 1e-5, 1)
    system = sparse.block_diag([sparse.coo_array(g) for g in grams]) + weight * penalty + anchor
    new = spsolve(system.tocsc(), products.ravel() + anchor @ old.ravel()).reshape(old.shape)
    frames = (
        dataclasses.replace(frame, amplitudes=jax.device_put(amplitudes.astype(A.dtype)))
        for frame, amplitudes in zip(
            model.frames, np.split(new.T, np.cumsum(model.ranks)[:-1]), strict=True
        )
    )
    return dataclasses.replace(model, frames=tuple(frames))


def _normal_equations(model: Decomposition, A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normal equations for each snapshot's amplitudes, in rigid frames without a level."""
    frames = jax.device_get(model.frames)
    modes = [np.moveaxis(widened(frame.modes), -1, 0) for frame in frames]

    def block(values: np.ndarray, *paths: np.ndarray) -> tuple:
        moved = [
            shifted(np.broadcast_to(own, (len(path), *own.shape)), path, model.grid)
            for own, path in zip(modes, paths, strict=True)
        ]
        basis = np.concatenate(moved, 1).reshape(len(values), model.rank, -1)
        return (basis.conj() @ basis.mT, basis.conj() @ values.reshape(len(values), -1, 1)), None

    size = sum(own.size for own in modes)
    return scan(block, np.moveaxis(A, -1, 0), *(frame.shifts for frame in frames), size=size)[0]
