"""When a further mode is worth keeping, if the user has left the rank open."""

import math

from jtr._discovery._rigid._draft import Draft
from jtr._discovery._rigid._workshop import Workshop
from jtr._model._noise import noise_share

_SIZEABLE = 0.01  # of the data's variation: a mode that explains this much pays
# Otherwise, for errors above each bound, the part of the error that a mode may leave. Small errors
# are mostly those of sampling, which any further mode lowers without being a wave.
_FALLS = {1e-2: 0.8, 1e-3: 0.5, 1e-5: 0.01}


def pays(shop: Workshop, smaller: Draft, larger: Draft) -> bool:
    """Whether each added mode takes more from the residual than noise would give it, and enough."""
    added = max(larger.rank - smaller.rank, 1)
    paths = sum(p.moving for p in larger.parts) - sum(p.moving for p in smaller.parts)
    cells = math.prod(shop.data.values.shape[1:])
    ratio = larger.misfit / max(smaller.misfit, 1e-300)
    if 1 - ratio <= noise_share(cells, shop.count, added, max(paths, 0)):
        return False
    sizeable = smaller.misfit - larger.misfit >= _SIZEABLE * added
    fall = next((fall for error, fall in _FALLS.items() if smaller.misfit >= error**2), 0)
    return sizeable or ratio < fall ** (2 * added)
