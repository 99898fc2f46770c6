"""What each frame or iteration adds to a model, as NumPy arrays, with little or no compilation."""

from dataclasses import replace

import equinox as eqx
import numpy as np
from jaxtyping import Array, Inexact

from jtr._model import Decomposition, _host
from jtr._reversal import TransportReversal


def frame_parts(model: Decomposition) -> list[Inexact[np.ndarray, "*grid M"]]:
    """`model.contribution` of every frame, without the level."""
    if _host.suits_the_host(model):
        return _host.frame_parts(model)
    return [np.asarray(part) for part in _contributions(replace(model, level=None))]


def iteration_part(result: TransportReversal, index: int) -> Inexact[np.ndarray, "N M"]:
    """`result.contribution(index)`. As a model of its own, each runs the same compiled program."""

    def own(result: TransportReversal) -> list[Array]:
        listed = result.shifts, result.scales, result.packed_cutoffs, result.pivot_index
        return [array for array in listed if array is not None]

    cut = [np.asarray(array)[..., index : index + 1] for array in own(result)]
    return np.asarray(eqx.tree_at(own, result, cut).reconstruct())


@eqx.filter_jit
def _contributions(model: Decomposition) -> list[Array]:
    return [model.contribution(f) for f in range(len(model.frames))]
