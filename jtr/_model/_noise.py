"""How much of pure noise a frame can fit."""

import math

_MARGIN = 2  # a safety factor for chance, missing entries, and the longer modes of open ends


def path_share(cells: int) -> float:
    """The share of the noise's energy that a free path gains by picking the best of all shifts."""
    return 2 * math.log(cells) / cells


def noise_share(cells: int, snapshots: int, modes: int, paths: int) -> float:
    """A bound on the share that this many modes and free paths take.

    For one mode it is the edge of the Marchenko-Pastur law, (1/√N + 1/√M)².
    """
    each = (cells**-0.5 + snapshots**-0.5) ** 2
    return -math.expm1(-_MARGIN * modes * each - paths * path_share(cells))
