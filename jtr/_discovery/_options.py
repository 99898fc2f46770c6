"""The options of `decompose`, checked."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jtr._core import checks
from jtr._core.numerics import real_dtype
from jtr._fit._data import Data, prepare
from jtr._motions import Translation, Walls

_MOST_MODES = 32  # when no rank is given


class Options(NamedTuple):
    most: int  # modes in all frames
    ranks: tuple[int, ...] | None  # of each frame, if that is settled
    automatic: bool  # whether neither a rank nor `tol` was given
    tol: Any  # 0 for none
    paths: Float[Array, "F M D"] | None
    move: bool  # whether `paths` are only a start
    times: Float[Array, " M"] | None  # in mean steps, if uneven
    level: bool | None
    boundary: str
    fields: bool
    progress: bool | None
    traced: bool
    pilot: int | None = None  # the rank of a quick fit that only prepares for the real one
    motion: Any = Translation()  # or "auto", or a tuple with one for each frame
    coordinates: tuple[Float[Array, "M Q"], ...] | None = None  # of each frame, if they are known
    walls: Walls | None = None
    spacing: tuple[float, ...] | None = None

    @property
    def rigid(self) -> bool:
        """Whether all frames only shift, and meet no walls."""
        motions = self.motion if isinstance(self.motion, tuple) else (self.motion,)
        return self.boundary != "wall" and all(type(own) is Translation for own in motions)

    @property
    def held(self) -> bool:
        """Whether the user has fixed how the frames move."""
        return not (self.move or (self.paths is None and self.coordinates is None))

    def at_rank(self, rank: int) -> "Options":
        """For this many modes in all. Frames that have motions of their own stay as they are."""
        if isinstance(self.motion, tuple):
            return self._replace(pilot=None)
        return self._replace(most=rank, ranks=None, automatic=False, tol=0.0, pilot=None)

    def prepared(self, A: Array, weights: Array | None, centred: bool) -> Data:
        times = np.arange(A.shape[-1], dtype=real_dtype(A)) if self.times is None else self.times
        return prepare(A, weights, times, self.fields, np.asarray(centred))


def check_shifts(shifts: Any, A: Array, fields: bool) -> Float[Array, "F M D"]:
    paths = checks.as_real(shifts, "shifts").astype(real_dtype(A))
    count, dimensions = A.shape[-1], A.ndim - 1 - fields
    one = (count,) if dimensions == 1 else (count, dimensions)
    if one not in (paths.shape, paths.shape[1:]):
        wanted = ", ".join(map(str, ("frames", *one)))
        raise ValueError(f"shifts must have shape ({wanted}), but has shape {paths.shape}.")
    return paths.reshape(-1, count, dimensions)


def check_rank(rank: Any, tol: Any, paths: Any, limit: int) -> tuple[int, tuple[int, ...] | None]:
    """The most modes in all frames, and the number in each if that is settled."""
    frames = 1 if paths is None else len(paths)
    ranks: tuple[int, ...] | None
    if rank is None:
        return max(min(_MOST_MODES, limit // 2), frames), None
    if isinstance(rank, str):
        raise TypeError(
            f"rank must be an integer, but is {rank!r}. Leave it out to have it chosen."
        )
    if isinstance(rank, (tuple, list)) or getattr(rank, "ndim", 0) == 1:
        ranks = tuple(checks.check_count(r, "each frame's rank") for r in rank)
        if not ranks or (paths is not None and len(ranks) != frames):
            wanted = "at least one frame" if paths is None else f"the {frames} paths in shifts"
            raise ValueError(f"rank must have a number for each of {wanted}, but is {rank!r}.")
        total, largest = sum(ranks), max(ranks)
    else:
        total = largest = checks.check_count(rank, "rank")
        if total < frames:
            raise ValueError(f"rank is {total}, but each of the {frames} paths needs a mode.")
        settled = paths is not None and (total == frames or (frames == 1 and tol is None))
        ranks = (total // frames,) * frames if settled else None
    if largest > limit:
        raise ValueError(f"rank is {rank}, but data of this shape have at most {limit} modes.")
    return total, ranks


def check_tol(tol: Any) -> Any:
    tol = checks.check_number(tol, "tol", 0, 1)
    if isinstance(tol, float) and tol == 0:
        raise ValueError("tol must be above 0.")
    return tol
