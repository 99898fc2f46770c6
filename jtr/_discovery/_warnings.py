"""What a user has to be told about a fit."""

import math

import numpy as np
from jaxtyping import Array

from jtr._discovery._options import Options
from jtr._discovery._robust import steering_entries
from jtr._model._decomposition import Decomposition

_EXACT, _GOOD = 1e-5, 0.2  # relative errors, in the data and in their variation


def fit_warnings(
    model: Decomposition, A: Array, weights: Array | None, options: Options
) -> list[str]:
    messages, tol, error = [], options.tol, float(model.error)
    if tol and error > tol:
        messages.append(
            f"tol={tol:g} was not reached: the best model found has rank {model.rank} and a "
            f"relative error of {error:.3g}. The data may hold that much noise or "
            "rounding error. If not, allow more modes with rank=."
        )
    elif tol and (share := _variation_share(A, weights, options)) <= tol and share > 0:
        messages.append(
            f"tol={tol:g} is met by the level of the data alone, since they vary by only "
            f"{share:.3g} of their size. The error is {float(model.variation_error):.3g} of that "
            "variation. To resolve the waves, lower tol= or give rank=."
        )
    vouched = options.held
    # Frames on fixed paths cannot follow outliers, so a good fit shows that there are none.
    if vouched and (error < _EXACT or model.variation_error < _GOOD):
        return messages
    if model.outliers is None and (steering := steering_entries(model, A, weights, options)):
        count, held = steering
        messages.append(
            f"Entries that stand out from their neighbours, {count:,} in all, hold {held}, so they "
            "steer the fit. If they are spikes, stuck sensors or lost snapshots, pass robust=True "
            "to set them aside."
        )
    return messages + ([] if vouched else model._doubts())


def _variation_share(A: Array, weights: Array | None, options: Options) -> float:
    """The relative error of a constant for each field."""
    varying, whole = np.asarray(options.prepared(A, weights, True).totals, float).sum(1)
    return math.sqrt(varying / whole) if whole else 0.0
