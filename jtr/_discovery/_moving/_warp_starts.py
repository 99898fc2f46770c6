"""Starts for `Affine` and for users' motions, which are the identity at coordinates 0."""

import dataclasses
from typing import Any

import numpy as np

from jtr._core.compiling import quick_jit
from jtr._core.times import wrapped
from jtr._discovery._moving._draft import Draft, Part, Solver, with_rank
from jtr._discovery._moving._pieces import Cut
from jtr._discovery._moving._scene import Scene, centre_of, middle_of, on_extent, slope_energy
from jtr._fit._snapshot import Fit
from jtr._fit._tracking import best_coordinates, trials
from jtr._motions import AbstractMotion, Affine, MovingModes

_LOST = 4  # by how much a snapshot's misfit may exceed its neighbour's before hops are tried


def freed(rigid: Draft, scene: Scene, motions: list[AbstractMotion]) -> Draft:
    """The rigid frames as they are, with their other coordinates 0. It suits gradual changes."""
    from scipy.ndimage import fourier_shift

    parts = []
    for f, (part, motion) in enumerate(zip(rigid.parts, motions, strict=True)):
        own = scene._replace(values=scene.parts[f])
        reference = scene.of_frame(f).reference()
        shift, axes = part.coordinates[reference], tuple(range(2, part.modes.ndim))
        modes: Any = np.fft.ifftn(
            fourier_shift(np.fft.fftn(part.modes, axes=axes), [0, 0, *shift]), axes=axes
        )
        modes = modes if np.iscomplexobj(part.modes) else modes.real
        start = _at_rest(motion, own, own.values[reference], part.coordinates - shift, reference)
        parts.append(start._replace(modes=modes, amplitudes=part.amplitudes))
    return rigid._replace(parts=tuple(parts))


def tracked(
    rigid: Draft, scene: Scene, cut: Cut, motions: list, solver: Solver, most: float
) -> Draft:
    """Give each piece of one snapshot a motion, and follow the pieces through the others.

    A single piece gets all the modes. Once the misfit is beyond the `most` that is of use, the
    start is given up, and gets an infinite one.
    """
    ranks, parts = [len(part.modes) for part in rigid.parts], []
    for motion, share, guide in zip(motions, cut.shares, cut.guides, strict=True):
        path, piece = rigid.parts[guide].coordinates, share * scene.values[cut.reference]
        parts.append(_at_rest(motion, scene, piece, path - path[cut.reference], cut.reference))
    start = rigid._replace(parts=tuple(parts), level=0 * rigid.level)
    followed = _followed(start, scene, cut.reference, solver, most)
    ranks = ranks if len(parts) > 1 else [sum(ranks)]
    return followed._replace(parts=tuple(map(with_rank, followed.parts, ranks)))


def _at_rest(
    motion: AbstractMotion, scene: Scene, piece: np.ndarray, path: np.ndarray, reference: int
) -> Part:
    """A frame that shows `piece` at the reference, and follows the rigid `path` if it can shift."""
    domain, case, middle = scene.domain, None, None
    if domain.boundary == "open":
        middle = (np.array(domain.grid) - 1 - path.max(0) - path.min(0)) / 2
    if isinstance(motion, Affine):
        density = slope_energy(piece[None])[0]
        middle = middle_of(density) if middle is None else middle
        centre = centre_of(density, domain.boundary != "open")
        if domain.boundary != "open":
            centre = middle + wrapped(centre - middle, domain.extent)
        # A fixed point that is not known yet shows as a shift of some other point.
        case = dataclasses.replace(motion, shift=motion.shift or motion.centre is None)
        if case.rotation and case.stretch is True:  # And axes that are not known yet show as shear.
            case = dataclasses.replace(case, shear=True)
        dtype = scene.values.real.dtype
        motion = Affine(
            centre=np.asarray(centre if motion.centre is None else motion.centre, dtype),
            vectors=motion.vectors,
            spacing=motion.spacing,
            _middle=np.asarray(middle, dtype),
            _axes=np.eye(len(centre), dtype=dtype) if len(centre) > 1 else None,
        )
    coordinates = np.zeros((len(path), motion._size(domain.dimensions)))
    if (case or motion)._shifts:
        coordinates[:, : domain.dimensions] = path
    modes = on_extent(piece, domain, middle)[None]
    # A user's motions need not form a group, so no snapshot is sure to be the one at rest.
    pinned = (reference,) if case else ()
    return Part(motion, modes, np.ones((len(path), 1)), coordinates, pinned, case)


def _followed(start: Draft, scene: Scene, reference: int, solver: Solver, most: float) -> Draft:
    """Outwards from the reference, each snapshot is fitted from where its neighbours point."""
    problem, x = solver.posed(start)
    moving, times, count = _moving(problem, x), scene.times, len(scene.times)
    shifts = tuple(start.domain.dimensions * (p.case or p.motion)._shifts for p in start.parts)
    rigid: Any = x.coordinates
    path, amplitudes = np.zeros_like(rigid), np.array(x.amplitudes)
    misfits, energies = np.zeros((2, count))
    grid: Any = ..., *map(slice, start.domain.grid)
    total, failures = np.sum((scene.weights * np.abs(scene.values) ** 2)[grid]), 0
    short_hops = len(trials(moving.sizes, shifts, 2, 2))
    for j in (*range(reference + 1, count), *range(reference - 1, -1, -1)):
        near = j + (1 if j < reference else -1)
        far = 2 * near - j
        guesses = [path[near] + rigid[j] - rigid[near]] * 2
        continued = 0 <= far < count and (near != reference or j < reference)
        if continued:
            lead = (times[j] - times[near]) / (times[near] - times[far])
            guesses[0] = path[near] + lead * (path[near] - path[far])
        root = np.sqrt(scene.weights[j][grid])
        values = root * scene.values[j][grid]
        energies[j] = np.vdot(values, values).real
        if not energies[j]:
            path[j], amplitudes[j], misfits[j] = guesses[0], amplitudes[near], misfits[near]
            continue
        size = energies[j] ** 0.5
        fit = Fit(
            moving,
            (values / size).astype(amplitudes.dtype),
            solver.as_real(root),
            problem.reach,
            problem.projector,
        )
        enough = solver.as_real(_LOST * misfits[near] + 1e-4)
        found = best_coordinates(
            fit, solver.as_real(np.stack(guesses)), shifts, np.int32(short_hops), enough
        )
        path[j], misfits[j], amplitudes[j] = found[0], found[1], size * np.asarray(found[2])
        failures = (failures + 1) * (misfits[j] * energies[j] * count / total > most)
        if misfits @ energies / total > most or failures > count / 8 + 1:
            return start._replace(misfits=np.array([np.inf]))
    columns = np.split(path, np.cumsum(moving.sizes)[:-1], 1)
    parts = (
        part._replace(amplitudes=own[:, None], coordinates=coordinates)
        for part, own, coordinates in zip(start.parts, amplitudes.T, columns, strict=True)
    )
    misfit = misfits @ energies / (energies.sum() or 1)
    return start._replace(parts=tuple(parts), misfits=np.array([misfit]))


@quick_jit
def _moving(problem: Any, x: Any) -> MovingModes:
    return problem.moving(x)
