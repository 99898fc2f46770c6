"""What each iteration adds to a greedy result, as NumPy arrays, with little compilation."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Inexact

from jtr._reversal import TransportReversal


def iteration_part(result: TransportReversal, index: int) -> Inexact[np.ndarray, "N M"]:
    """`result.contribution(index)`. As a model of its own, each runs the same compiled program."""

    def own(result: TransportReversal) -> list[Array]:
        listed = result.shifts, result.scales, result.packed_cutoffs, result.pivot_index
        return [array for array in listed if array is not None]

    cut = [np.asarray(array)[..., index : index + 1] for array in own(result)]
    return np.asarray(eqx.tree_at(own, result, cut).reconstruct())
