"""From checked options to one model, by discovery or with the structure given."""

import dataclasses

import jax
from jaxtyping import Array

from jtr._discovery._moving import find_motions, fit_given_motions
from jtr._discovery._options import Options
from jtr._discovery._rigid import fit_rigid, placed_like
from jtr._fit._gaps import with_amplitudes_bridged, with_gaps_bridged
from jtr._model._decomposition import Decomposition


def fit_once(A: Array, weights: Array | None, options: Options) -> Decomposition:
    if options.rigid:
        model = fit_rigid(A, weights, options)
    elif options.coordinates is not None:
        model = fit_given_motions(A, weights, options)
    else:
        model = placed_like(find_motions(A, weights, options), A)
    if weights is not None:
        data = options.prepared(A, weights, True)
        if options.traced:
            model = with_amplitudes_bridged(model, data)
        else:
            model = with_gaps_bridged(model, data, not options.held)
    return dataclasses.replace(model, times=jax.device_put(options.times))
