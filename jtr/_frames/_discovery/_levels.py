"""Which frame holds the constant level of the data.

A constant looks the same at any speed, so frames can trade it at little or no cost in misfit, and
end up on backgrounds that cancel. Here they are brought to 0 as far as that is nearly free.
"""

import dataclasses
import math

import jax
import numpy as np
from jaxtyping import Array, Complex

from jtr._core.columns import replicated
from jtr._frames._discovery._draft import Draft
from jtr._frames._discovery._workshop import Workshop

_PRICE = 0.004  # the misfit may grow by this fraction over the root of the error,
_HIGHEST_PRICE = 0.3  # up to this


def levelled(shop: Workshop, draft: Draft, most_misfit: float) -> Draft:
    """A still frame, if there is one, takes the background that the data really have."""
    if shop.problem.weights is not None:
        return draft
    means = np.asarray(_means(shop.problem.data))  # compiled whatever the first data were
    if len(draft.parts) < 2:
        return draft
    domain = shop.domain
    modes = np.concatenate([part.modes for part in draft.parts])
    amplitudes = np.concatenate([part.amplitudes for part in draft.parts], axis=1)
    owner = np.repeat(np.arange(len(draft.parts)), [part.rank for part in draft.parts])
    moves = np.array([part.path.any() for part in draft.parts])[owner]

    values = domain.backward(modes, np).reshape(*modes.shape[:2], -1)
    medians = np.median(values.real, -1) + 1j * np.median(values.imag, -1)
    backgrounds = medians * math.sqrt(values.shape[-1])  # in the units of wavenumber 0
    residual = means - amplitudes @ modes[..., 0]
    gram = amplitudes.conj().T.astype(complex) @ amplitudes
    own = (owner[:, None] == owner) * gram * np.where(moves, 1, 1e-3)
    price = min(_PRICE / (draft.misfit + shop.exact) ** 0.25, _HIGHEST_PRICE)
    allowed = min(max((1 + price) * draft.misfit, shop.exact), most_misfit)
    for weight in 10.0 ** -np.arange(0, 13, 0.5):
        change = np.linalg.lstsq(gram + weight * own, -weight * own @ backgrounds)[0]
        growth = np.linalg.norm(residual - amplitudes @ change) ** 2 - np.linalg.norm(residual) ** 2
        before, after = (np.vdot(b, own @ b).real for b in (backgrounds, backgrounds + change))
        if after >= 0.25 * before:
            break  # not worth any price
        if draft.misfit + growth <= allowed:
            modes[..., 0] += change
            parts = (part._replace(modes=modes[owner == f]) for f, part in enumerate(draft.parts))
            misfit = max(draft.misfit + float(growth), 0)
            return dataclasses.replace(
                draft, parts=tuple(part.orthogonalised() for part in parts), misfit=misfit
            )
    return draft


@jax.jit
def _means(spectra: Complex[Array, "M C K"]) -> Complex[Array, "M C"]:
    return replicated(spectra[..., 0], spectra)
