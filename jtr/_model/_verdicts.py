"""Whether the data determine a frame. This needs only the model, so every report agrees."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jtr._core.times import bends
from jtr._model._noise import noise_share
from jtr._model._statistics import Statistics

SOUND = "sound"
EXPLANATIONS = {
    "noise": "explains no more than a frame would explain of pure noise, so it need not be a wave. "
    "A lower rank may do.",
    "cancelling": "largely cancels another, so neither need be a real wave. Use a lower rank.",
    "erratic": "has a path that jumps about, so its speed means little. If the snapshots are "
    "unevenly spaced, give their times; otherwise try a lower rank.",
    "uncertain": "has a speed that the noise leaves uncertain by more than 2%.",
}

FAINT = 1e-3  # Below this share of its greatest energy, a frame's shift means nothing.
_CANCELLING = 2  # the energy of a frame's variation and slopes, over that of the frames' sum
# A jump is a second difference of a path above this fraction of the grid's length. The path is
# erratic if more than this share of the snapshots have one.
_JUMP, _OFTEN = 0.05, 0.1
_LEAP = 0.25  # A single second difference above this fraction of the grid makes a path erratic.
_STRIDES = 5  # So does a single jump that is as long as this many of the path's usual steps.
_UNCERTAIN = 0.02  # A speed is uncertain if two standard errors exceed this fraction of it,
_LEAST_TRAVEL = 0.5  # and amount to more than this many cells over the whole run.
_SMOOTHED = 4  # by how much the penalty on bends may have hidden a path's jitter


class FitWarning(UserWarning):
    """A fit that should not be taken at face value."""


class Paths(NamedTuple):
    shifts: Float[np.ndarray, "F M D"]
    times: Float[np.ndarray, " M"]
    line_errors: Float[np.ndarray, " F"]  # of speeds that were fitted as straight paths
    coordinates: tuple[Float[np.ndarray, "M Q"], ...]
    reaches: tuple[Float[np.ndarray, " Q"], ...]  # an eighth of the grid for a shift


def verdicts(
    found: Statistics, paths: Paths, ranks: tuple[int, ...], shape: tuple[int, ...], grid: Any
) -> tuple[str, ...]:
    """`found` must be of NumPy arrays."""

    def verdict(f: int) -> str:
        path, variations = paths.coordinates[f], np.asarray(found.variations[f], float)
        moves = bool(np.ptp(path, axis=0).any())
        chance = min(noise_share(math.prod(shape[:-1]), shape[-1], ranks[f], moves), 0.5)
        explained = 1 - found.variation_error**2
        # A still frame may be there for the level alone, if others explain the variation.
        energy = (variations if moves else found.energies[f]).sum()
        weak = energy < chance * (energy + found.residual)
        # A field on a high level counts little in the error, and so does a wave that only it holds.
        if explained < chance or (weak and not (moves and explained * found.parts[f] > chance)):
            return "noise"
        # The two edges of a plateau cancel on one side too, but their slopes tell them apart.
        steeper = found.slopes[f] > _CANCELLING * found.slopes[-1]
        if steeper and variations.sum() > _CANCELLING * (found.whole_variation + found.residual):
            return "cancelling"
        rigid = np.array_equal(path, paths.shifts[f])
        jumps = (
            is_erratic(path, paths.times, variations, grid)
            if rigid
            else _jumps(path / (8 * paths.reaches[f]), paths.times, variations)
        )
        if moves and jumps:
            return "erratic"
        return "uncertain" if moves and _is_uncertain(found, paths, f) else SOUND

    return tuple(map(verdict, range(len(ranks))))


def is_erratic(
    path: Float[np.ndarray, "M D"], times: np.ndarray, energies: np.ndarray, grid: Any
) -> bool:
    """Whether the path jumps about where it has energy, so that no speed describes it."""
    lit = energies > FAINT * energies.max()
    if lit.sum() < 3:
        return bool(lit.sum() == 1 and np.ptp(path, axis=0).any())
    sizes = (np.abs(bends(path[lit], times[lit])) / grid).max(1)
    strong = energies[lit][1:-1] > 0.1 * energies.max()
    speed = np.median((np.abs(np.diff(path[lit], axis=0)) / grid).max(1) / np.diff(times[lit]))
    strides = speed * (times[lit][2:] - times[lit][:-2]) / 2
    leaps = sizes > np.clip(_STRIDES * strides, _JUMP, _LEAP)
    return bool(np.mean(sizes > _JUMP) > _OFTEN or leaps[strong].any())


def _jumps(path: Float[np.ndarray, "M Q"], times: np.ndarray, energies: np.ndarray) -> bool:
    """`is_erratic` for other coordinates than shifts, in units like the length of the grid.

    A stretch that starts from a point is steep at first, so steps are set against their neighbours.
    """
    from scipy.ndimage import median_filter

    lit = energies > FAINT * energies.max()
    if lit.sum() < 3:
        return False
    steps, gaps = np.abs(np.diff(path[lit], axis=0)).max(1), np.diff(times[lit])
    strides = gaps * median_filter(steps / gaps, 5, mode="nearest")
    leaps = (steps > np.maximum(_STRIDES * strides, _JUMP)) & (
        energies[lit][1:] > 0.1 * energies.max()
    )
    return bool(
        leaps.any() or np.mean(np.abs(bends(path[lit], times[lit])).max(1) > _JUMP) > _OFTEN
    )


def _is_uncertain(found: Statistics, paths: Paths, f: int) -> bool:
    """Only the path's jitter counts, since a curved path departs from a line but is well known."""
    times, weights = paths.times, np.asarray(found.variations[f], float)
    if len(times) < 5 or not weights.any():
        return False
    weights = weights / weights.sum()
    # The fourth differences of independent errors have 70 times their variance.
    rough = (bends(bends(paths.shifts[f], times), times[1:-1]) ** 2).sum(1)
    spread = weights @ (times - weights @ times) ** 2
    jitter = math.sqrt(np.median(weights[2:-2] * rough) / 70 / max(spread, 1e-30))
    scatter = float(np.linalg.norm(found.scatter[f]))
    error = math.hypot(min(scatter, _SMOOTHED * jitter), paths.line_errors[f])
    return 2 * error > max(_UNCERTAIN * np.linalg.norm(found.speeds[f]), _LEAST_TRAVEL / times[-1])


def with_error(speed: float, error: float) -> str:
    """Such as `+0.7003 ± 0.0012`, without an error that would not show in the speed's digits."""
    return f"{speed:+.4g}" + f" ± {error:.2g}" * bool(error > 5e-5 * abs(speed))
