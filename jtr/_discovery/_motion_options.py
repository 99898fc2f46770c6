"""The options of `decompose` that say how frames move, checked."""

from typing import Any

from jaxtyping import Array, Float

from jtr._core import checks
from jtr._core.numerics import real_dtype
from jtr._motions import AbstractMotion, Translation, Walls


def check_motion(motion: Any, grid: tuple[int, ...], fields: int) -> Any:
    """ "auto", a motion for all frames, or a tuple with one for each."""
    if motion is None:
        return Translation()
    if isinstance(motion, str) and motion == "auto":
        if len(grid) > 3:
            raise ValueError(
                f'motion="auto" needs a grid of 1 to 3 dimensions, but this has shape {grid}.'
            )
        return motion
    several = isinstance(motion, tuple | list) and len(motion) > 0
    for own in motion if several else [motion]:
        if not isinstance(own, AbstractMotion):
            hint = f" Call it: {own.__name__}()." if isinstance(own, type) else ""
            raise (ValueError if isinstance(own, str) else TypeError)(
                'motion must be "auto", a motion such as jtr.Affine(), or a sequence with one for '
                f"each frame, but is {motion!r}.{hint}"
            )
        own._check(grid, fields)
    return tuple(motion) if several else motion


def check_walls(boundary: Any, grid: tuple[int, ...], fields: int) -> tuple[str, Walls | None]:
    """The kind of boundary, and the walls if they are known."""
    if not isinstance(boundary, Walls):
        checks.check_choice(boundary, "boundary", ("auto", "periodic", "open", "wall"))
        if boundary == "wall" and min(grid) < 4:
            raise ValueError(
                f"Walls need at least 4 cells along each axis, but the grid is {grid}."
            )
        return boundary, None
    if (len(boundary.parities), len(boundary.on_cells)) != (fields, len(grid)):
        raise ValueError(
            f"The walls are for {len(boundary.parities)} fields on {len(boundary.on_cells)} axes, "
            f"but A has {fields} on {len(grid)}."
        )
    return "wall", boundary


def check_coordinates(
    coordinates: Any, motion: Any, A: Array, dimensions: int
) -> tuple[tuple[AbstractMotion, ...], tuple[Float[Array, "M Q"], ...]]:
    """A motion and its coordinates for each frame."""
    if isinstance(motion, str):
        raise ValueError('coordinates needs the motions that they belong to, not motion="auto".')
    count = A.shape[-1]
    one = (
        hasattr(coordinates, "shape") and coordinates.ndim < 3 and coordinates.shape[:1] == (count,)
    )
    if not one and not hasattr(coordinates, "__len__"):
        raise TypeError(f"coordinates must have an array for each frame, but is {coordinates!r}.")
    each = [coordinates] if one else list(coordinates)
    motions = motion if isinstance(motion, tuple) else (motion,) * len(each)
    if len(motions) != len(each) or not each:
        raise ValueError(
            f"There are {len(motions)} motions, but coordinates for {len(each)} frames."
        )
    found = []
    for f, (own, values) in enumerate(zip(motions, each, strict=True)):
        values, names = checks.as_real(values, "coordinates"), own.names(dimensions)
        if values.shape not in ((count, len(names)), (count,) * (len(names) == 1) or None):
            raise ValueError(
                f"Frame {f}'s coordinates must have shape ({count}, {len(names)}), a column for "
                f"each of {', '.join(names)}, but have shape {values.shape}."
            )
        found.append(own._in_range(values.astype(real_dtype(A)).reshape(count, -1)))
    return motions, tuple(found)
