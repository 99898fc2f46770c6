"""A structure with values for its unknowns, its score, and the solver that improves it."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Inexact

from jtr._core.progress import Stages
from jtr._core.sharding import on_host
from jtr._fit._data import Data
from jtr._fit._joint import Learning, Problem, Unknowns, advance, first_iterate, rounding_misfit
from jtr._motions import AbstractMotion, Domain, Radial, Translation, slices

COORDINATE = 0.2  # in log(misfit): a coordinate must lower the error by a tenth
_FIELD = 2  # A velocity field is charged as this many coordinates.
ROUGH, FINE = 2e-2, 5e-3  # the share of the misfit that a step must promise
# A gain in misfit above this, times the number of entries up to a million, is always pursued.
_SMALL = 2e-12
_PATIENCE = 8  # A draft is dropped if this many more steps like its last cannot reach its rival.
_MOST_STEPS, _MOST_ITERATIONS = 60, 30  # and of conjugate gradients in each


class Part(NamedTuple):
    """One frame, in the units of `Data`."""

    motion: AbstractMotion
    modes: Inexact[np.ndarray, "r C *extent"]
    amplitudes: Inexact[np.ndarray, "M r"]
    coordinates: Float[np.ndarray, "M Q"]
    pinned: tuple[int, ...] = ()  # snapshots whose coordinates stay, as the modes could mimic them
    # The motion that the model is to have, if it is a special case of `motion`. Then all such
    # cases share one compiled solver.
    case: Any = None
    learning: Learning | None = None

    def projector(self, dimensions: int) -> Float[np.ndarray, "Q Q"]:
        if self.case is None:
            return np.eye(self.coordinates.shape[1])
        directions = self.case._embedding(dimensions)
        return directions / directions.sum(0) @ directions.T


class Draft(NamedTuple):
    parts: tuple[Part, ...]
    domain: Domain
    level: Inexact[np.ndarray, " C"]
    misfits: Float[np.ndarray, " C"]  # an estimate, until the draft is solved
    free_level: bool = True
    grams: Float[np.ndarray, "M S S"] | None = None  # the curvature of the misfit in each state
    damping: float = math.inf  # with which the solver ended
    promise: float = math.inf  # the gain in misfit that its next step promised

    @property
    def misfit(self) -> float:
        return float(np.sum(self.misfits))

    @property
    def rank(self) -> int:
        return sum(len(part.modes) for part in self.parts)

    def with_part(self, index: int, part: Part) -> "Draft":
        return self._replace(
            parts=(*self.parts[:index], part, *self.parts[index + 1 :]), promise=math.inf
        )


class Solver(NamedTuple):
    data: Data
    enough: float  # a misfit below which none is better
    report: Stages
    resolution: float = 0.0  # the misfit that interpolation between the cells leaves
    stage: tuple[str, float, float] = "fitting the motions", 0.3, 0.8  # and its part of the work

    @property
    def floor(self) -> float:
        return max(self.enough, 100 * rounding_misfit(self.data.scales.dtype))

    def negligible(self, draft: Draft) -> float:
        """A gain that would only fit the errors of interpolation, if those are small."""
        exact = all(isinstance(part.motion, Translation | Radial) for part in draft.parts)
        small = self.enough / 10 or _SMALL * min(self.data.values.size, 10**6)
        return 0.0 if exact else min(self.resolution, small)

    def charge(self, coordinates: float, shared: int = 0) -> float:
        """For numbers in each snapshot, and in all. The second term is Akaike's, for noise."""
        numbers = coordinates * len(self.data.times) + shared
        return (
            COORDINATE * (coordinates + _FIELD * bool(shared)) + 2 * numbers / self.data.values.size
        )

    def score(self, draft: Draft) -> float:
        """log(misfit), and a charge for the numbers that the motions need. Lower is better."""
        total = math.log(max(draft.misfit + self.negligible(draft), self.floor))
        for part in draft.parts:
            shared = 0 if part.learning is None else len(part.learning.roughness)
            total += self.charge(np.trace(part.projector(draft.domain.dimensions)), shared)
        return total

    def solved(
        self, draft: Draft, settled: float = ROUGH, rival: float = math.inf, held: bool = False
    ) -> Draft:
        """Iterate until `settled`, or until the score of a `rival` is out of reach.

        With `held`, the coordinates stay as they are.
        """
        problem, x = self.posed(draft, held)
        state = first_iterate(x, np, 3 * draft.damping)
        scores: list[float] = []
        slack = settled * draft.misfit + self.negligible(draft)
        if draft.promise <= slack:
            # It had settled. Unless it has changed much since, no step need be planned.
            misfits = on_host(advance(problem, state, np.int32(0)).misfits)
            if misfits.sum() <= draft.misfit + slack:
                return draft._replace(misfits=misfits)
        for _ in range(_MOST_STEPS):
            state = advance(problem, state, np.int32(_MOST_ITERATIONS))
            misfits, promise = on_host((state.misfits, state.promise))
            draft = draft._replace(misfits=misfits)
            name, begin, end = self.stage
            self.report(name, end - (end - begin) * 0.7 ** (1 + len(scores)), draft.misfit**0.5)
            scores.append(self.score(draft))
            hope = max(scores[-4] - scores[-1], 0) / 3 if len(scores) > 3 else math.inf
            hope = min(hope, -math.log(max(1 - promise / max(draft.misfit, self.floor), 1e-9)))
            finished = (
                not promise > settled * draft.misfit + self.negligible(draft)
                or draft.misfit <= self.floor
            )
            if finished or scores[-1] - _PATIENCE * hope - 2 * (len(scores) < 3) > rival:
                break
        x, grams, damping = on_host((state.x, state.grams, state.damping))
        return _with_values(draft, x)._replace(
            grams=grams, damping=float(damping), promise=math.inf if held else float(promise)
        )

    def posed(self, draft: Draft, held: bool = False) -> tuple[Problem, Unknowns]:
        from scipy.linalg import block_diag

        parts, domain, data = draft.parts, draft.domain, self.data
        free = [np.full(part.coordinates.shape, not held) for part in parts]
        for own, part in zip(free, parts, strict=True):
            own[list(part.pinned)] = False
        problem = Problem(
            data,
            tuple(part.motion for part in parts),
            self.as_real(tuple(part.learning for part in parts)),
            np.hstack(free),
            self.as_real(block_diag(*(part.projector(domain.dimensions) for part in parts))),
            np.asarray(draft.free_level),
            self.as_real(np.concatenate([part.motion._reach(domain.grid) for part in parts])),
            domain,
            self.as_real(self.negligible(draft)),
        )
        x = Unknowns(
            tuple(np.asarray(part.modes, data.values.dtype) for part in parts),  # type: ignore[misc]
            np.asarray(draft.level, data.values.dtype),  # type: ignore[arg-type]
            tuple(part.learning and self.as_real(part.motion._learnt) for part in parts),
            np.hstack([part.amplitudes for part in parts]).astype(data.values.dtype),  # type: ignore[arg-type]
            self.as_real(np.hstack([part.coordinates for part in parts])),
        )
        return problem, x

    def as_real(self, values: Any) -> Any:
        return jax.tree.map(lambda x: np.asarray(x, self.data.scales.dtype), values)


def _with_values(draft: Draft, x: Any) -> Draft:
    ranks = slices([len(modes) for modes in x.modes])
    sizes = slices([part.coordinates.shape[1] for part in draft.parts])
    parts = (
        part._replace(
            motion=part.motion if learnt is None else part.motion._with_learnt(learnt),
            modes=modes,
            amplitudes=x.amplitudes[:, r],
            coordinates=x.coordinates[:, q],
        )
        for part, modes, learnt, r, q in zip(
            draft.parts, x.modes, x.learnt, ranks, sizes, strict=True
        )
    )
    return draft._replace(parts=tuple(parts), level=x.level)


def with_rank(part: Part, rank: int) -> Part:
    """New modes are 0, with amplitudes that are ever faster waves, so the next step fills them."""
    count, own = part.amplitudes.shape
    waves = np.cos(np.pi * np.outer(np.arange(count) + 0.5, np.arange(own, rank)) / count)
    if own:
        basis = np.linalg.qr(part.amplitudes)[0]
        waves = waves - 0.99 * basis @ (basis.conj().T @ waves)
    modes = np.zeros((rank - own, *part.modes.shape[1:]), part.modes.dtype)
    return part._replace(
        modes=np.concatenate([part.modes, modes]), amplitudes=np.hstack([part.amplitudes, waves])
    )
