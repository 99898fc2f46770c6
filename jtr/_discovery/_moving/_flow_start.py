"""The start for `Flow`: the steady velocity field that carries each snapshot onto the next."""

import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jtr._discovery._moving._draft import Part, with_rank
from jtr._discovery._moving._scene import Scene, centre_of, on_extent, slope_energy
from jtr._fit._joint import Learning
from jtr._motions import Domain, Flow, _spline, open_extent
from jtr._motions._flow import Field

_KNOTS = {1: 64, 2: 16, 3: 8}  # the most along an axis, by the number of axes
_CELLS = 3  # the fewest between knots
_POINTS = 2**18  # that are compared in one step
_STEPS = 4  # of Gauss–Newton at each scale
_MOST_STEPS = 4  # along the flow, for each snapshot
_PARTICLES = 400
_UNSAMPLED = 1e-3  # the curvature, against the mean, that is granted where no particle goes


class _Knots(NamedTuple):
    """The splines of a velocity field, as one matrix for each axis."""

    bases: list[Float[np.ndarray, "extent knots"]]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.bases), *(basis.shape[1] for basis in self.bases)

    def on(self, cells: list[np.ndarray]) -> "_Knots":
        return _Knots([basis[own] for basis, own in zip(self.bases, cells, strict=True)])

    def values(self, knots: np.ndarray) -> np.ndarray:
        return functools.reduce(lambda x, basis: np.tensordot(x, basis, (1, 1)), self.bases, knots)

    def transposed(self, values: np.ndarray) -> np.ndarray:
        return functools.reduce(lambda x, basis: np.tensordot(x, basis, (1, 0)), self.bases, values)

    def gram(self, tensor: Float[np.ndarray, "D D *cells"]) -> Float[np.ndarray, "K K"]:
        for basis in self.bases:
            tensor = np.tensordot(tensor, basis[:, :, None] * basis[:, None], (2, 0))
        order = *range(0, tensor.ndim, 2), *range(1, tensor.ndim, 2)
        return tensor.transpose(order).reshape(math.prod(self.shape), -1)

    def roughness(self) -> Float[np.ndarray, "K K"]:
        """The mean square of second differences, and a little of the first."""
        index = np.arange(size := math.prod(self.shape)).reshape(self.shape)
        one = np.eye(size)
        steps = [
            2 * one - sum(one[np.roll(index, s, axis).ravel()] for s in (1, -1))
            for axis in range(1, index.ndim)
        ]
        return np.sum([step @ step + 0.01 * step for step in steps], 0) / size


def flow_start(scene: Scene, rank: int, any_extent: bool) -> tuple[Part, Domain, float]:
    """With the misfit that is left between neighbouring snapshots. A whole run has more."""
    if len(scene.times) < 2:
        raise ValueError("Flow needs at least 2 snapshots to learn a velocity, but there is 1.")
    domain, drift = scene.domain, _drift(scene)
    if any_extent and domain.boundary == "open":
        travel = np.abs(drift) * np.ptp(scene.times)
        domain = Domain(domain.grid, open_extent(domain.grid, travel, 1.25), "open")
    counts = [max(min(_KNOTS[domain.dimensions], n // _CELLS), 4) for n in domain.extent]
    splines = _Knots(
        [_basis(n, k, domain.dimensions) for n, k in zip(domain.extent, counts, strict=True)]
    )
    knots, misfit, metric, roughness = _registered(scene, splines, drift)

    reference, dtype = scene.reference(), scene.values.real.dtype
    times, velocity = scene.times - scene.times[reference], splines.values(knots)
    # A step crosses no more than the space between two knots.
    crossings = np.abs(knots).reshape(len(knots), -1).max(1) * counts / domain.extent
    step = min(1 / (crossings.max() + 1e-30), np.ptp(times) / 4 or 1)
    step = max(step, np.ptp(times) / (_MOST_STEPS * len(times)))
    back, ahead = (math.ceil(span / step + 0.5) for span in (-times[0], times[-1]))
    tracer = centre_of(slope_energy(scene.values[[reference]])[0], domain.boundary != "open")
    arrays = jax.device_put([np.asarray(x, dtype) for x in (knots, step, tracer)])
    field = Field(*arrays, (back, ahead + (back == ahead)), domain.grid, domain.extent)  # type: ignore[call-arg]

    energy = np.sum(scene.weights * np.abs(scene.values) ** 2)
    curvature = (
        _curvature(scene, splines, velocity, reference) + metric + 0.1 * misfit * energy * roughness
    )
    curvature += (_UNSAMPLED * np.diag(curvature).mean() + 1e-30) * np.eye(len(curvature))
    learning = Learning(np.linalg.inv(curvature), roughness)  # type: ignore[arg-type]
    modes, ones = on_extent(scene.values[reference], domain)[None], np.ones((len(times), 1))
    pinned = reference, int(np.abs(times).argmax())
    part = Part(Flow(field), modes, ones, times[:, None], pinned, None, learning)
    return with_rank(part, rank), domain, misfit


def bending(part: Part, scene: Scene) -> float:
    """How unevenly a flow deforms the data's features: from 0, as an affine motion does, to 1."""
    field: Any = part.motion._fitted()  # type: ignore[attr-defined]
    knots, dimensions = np.asarray(field.knots), len(field.grid)
    pairs = zip(field.extent, knots.shape[1:], scene.values.shape[2:], strict=True)
    velocity = _Knots([_basis(n, k, dimensions)[:seen] for n, k, seen in pairs]).values(knots)
    slopes = np.reshape(np.gradient(velocity, axis=range(1, 1 + dimensions)), (dimensions**2, -1))
    weights = slope_energy(scene.values).sum(0).ravel()
    mean = slopes @ weights / (weights.sum() or 1)
    return float(1 - mean @ mean * weights.sum() / ((slopes**2 @ weights).sum() or 1))


def _basis(cells: int, knots: int, dimensions: int) -> Float[np.ndarray, "cells knots"]:
    places, order = np.arange(cells) * knots / cells, _spline.order_for(dimensions)
    basis = np.zeros((cells, knots))
    for tap, weight in enumerate(_spline.weights(places % 1, order)):
        basis[np.arange(cells), (places.astype(int) + tap + 1 - order // 2) % knots] += weight
    return np.fft.ifft(np.fft.fft(basis) / _spline.gains(knots, dimensions)).real


def _drift(scene: Scene) -> Float[np.ndarray, " D"]:
    """The whole shift that best takes a snapshot to the next, over the usual step in time."""
    axes, grid = tuple(range(2, scene.values.ndim)), np.array(scene.values.shape[2:])
    gaps = np.diff(scene.times)
    pairs = _spread(np.flatnonzero(gaps <= 1.5 * np.median(gaps)), _POINTS // scene.values[0].size)
    earlier, later = (
        np.fft.fftn(np.diff(scene.values[j], prepend=scene.values[j][..., :1]), axes=axes)
        for j in (pairs, pairs + 1)
    )
    matches = np.fft.ifftn((later * earlier.conj()).sum((0, 1))).real
    peak = np.array(np.unravel_index(matches.argmax(), matches.shape))
    return ((peak + grid // 2) % grid - grid // 2) / gaps[pairs].mean()


def _spread(indices: np.ndarray, most: int) -> np.ndarray:
    return indices[:: math.ceil(len(indices) / max(most, 8))]


def _registered(scene: Scene, splines: _Knots, drift: np.ndarray) -> tuple[Any, float, Any, Any]:
    """Minimise Σ ‖u[j+1](x + v/2) − u[j](x − v/2)‖², on ever less blurred snapshots.

    Returns the knots, the misfit, its curvature in the knots, and the penalty on them.
    """
    grid, gaps = scene.values.shape[2:], np.diff(scene.times)
    usable = np.flatnonzero(gaps <= 3 * np.median(gaps))
    pairs = _spread(usable, _POINTS // scene.values[0].size)
    knots, bending = np.multiply.outer(drift, np.ones(splines.shape[1:])), splines.roughness()
    values = np.stack([scene.values[pairs], scene.values[pairs + 1]])
    weights = np.minimum(scene.weights[pairs], scene.weights[pairs + 1])
    steps = gaps[pairs].reshape(-1, *[1] * (1 + len(grid)))
    for width in 2.0 ** np.arange(max(round(math.log2(max(grid) / 24)), 0), -1, -1):
        stride = max(int(width), 1)
        cells = [np.arange(0, n, stride) for n in grid]
        blurred, own = scene.blurred(values, width), splines.on(cells)
        points, trust = (
            np.stack(np.meshgrid(*cells, indexing="ij")),
            weights[(..., *np.ix_(*cells))],
        )
        for _ in range(_STEPS):
            half = own.values(knots) / 2
            earlier, later = (
                np.stack([
                    _at(snapshot, points + sign * gap * half, scene.ends)
                    for snapshot, gap in zip(side, gaps[pairs], strict=True)
                ])
                for sign, side in zip((-1, 1), blurred, strict=True)
            )  # fmt: skip
            earlier, later = _of_equal_size(earlier, later, trust)
            mean, miss = (earlier + later) / 2, later - earlier
            slopes = steps * np.stack(
                [np.gradient(mean, stride, axis=a) for a in range(2, mean.ndim)]
            )
            metric = own.gram(np.einsum("ajc...,bjc...->ab...", trust * slopes.conj(), slopes).real)
            descent = -own.transposed((trust * slopes.conj() * miss).real.sum((1, 2))).ravel()
            squares = np.sum(trust * np.abs(miss) ** 2)
            roughness = bending / (np.mean(knots**2) + 0.1)
            system = metric + squares * roughness
            system += (1e-9 * np.diag(system).mean() + 1e-30) * np.eye(len(system))
            change = np.linalg.solve(system, descent - squares * roughness @ knots.ravel())
            knots = knots + change.reshape(knots.shape)
    misfit = float(squares / (2 * np.sum(trust * np.abs(mean) ** 2) or 1))
    return knots, misfit, metric * len(usable) / len(pairs), roughness


def _at(fields: np.ndarray, points: np.ndarray, ends: Any) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    return np.stack([map_coordinates(own, points, order=1, mode=ends) for own in fields])


def _of_equal_size(earlier: np.ndarray, later: np.ndarray, trust: np.ndarray) -> tuple[Any, Any]:
    """A frame's amplitude may change from one snapshot to the next."""
    axes = tuple(range(1, earlier.ndim))
    sizes = [np.sum(trust * np.abs(x) ** 2, axes, keepdims=True) + 1e-30 for x in (earlier, later)]
    gain = (sizes[1] / sizes[0]) ** 0.25
    if np.iscomplexobj(earlier):
        later = later * np.exp(
            -1j * np.angle(np.sum(trust * earlier.conj() * later, axes, keepdims=True))
        )
    return earlier * gain, later / gain


def _curvature(scene: Scene, splines: _Knots, velocity: np.ndarray, reference: int) -> np.ndarray:
    """That of the whole run's squared error in the knots, from a sample of particles.

    A change δv alters what a particle shows at the rate ∇u · δv. The modes take up the mean of
    that alteration over the run.
    """
    density = slope_energy(scene.values[[reference]])[0] + 1e-300
    count = min(_PARTICLES, density.size)
    shares = np.cumsum(np.sqrt(density)) / np.sqrt(density).sum()
    chosen = np.searchsorted(shares, (np.arange(count) + 0.5) / count)
    factors = (count * np.diff(shares, prepend=0)[chosen]) ** -0.5
    paths = {reference: np.array(np.unravel_index(chosen, density.shape), float)}
    for j in (*range(reference + 1, len(scene.times)), *range(reference - 1, -1, -1)):
        near = j + (1 if j < reference else -1)
        gap, points = scene.times[j] - scene.times[near], paths[near]
        paths[j] = points + gap * _at(
            velocity, points + gap / 2 * _at(velocity, points, "grid-wrap"), "grid-wrap"
        )
    rates = []
    for j, gap in enumerate(np.gradient(scene.times)):
        slopes = np.stack(
            [np.gradient(scene.values[j], axis=a) for a in range(1, 1 + len(velocity))], 1
        )
        rate = gap * factors * np.stack([_at(own, paths[j], scene.ends) for own in slopes])
        for basis, along in zip(splines.bases, paths[j], strict=True):
            rate = rate[..., None, :] * basis[np.round(along).astype(int) % len(basis)].T
        rates.append(
            rate.reshape(len(slopes), -1, count)
            .swapaxes(0, 1)
            .astype(
                np.result_type(np.float32, np.complex64 if np.iscomplexobj(rate) else np.float32)
            )
        )
    rows = np.cumsum(np.stack(rates, -1), -1)
    rows = (rows - rows.mean(-1, keepdims=True)).reshape(len(rows), -1)
    return (rows @ rows.conj().T).real.astype(float)
