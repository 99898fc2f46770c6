"""From the best candidate to the model: converged, compared with POD, and in the user's units."""

import dataclasses
import math

import jax
import numpy as np

from jtr._discovery._rigid._candidate import Candidate, SpectralFrame
from jtr._discovery._rigid._convergence import is_large, polished
from jtr._discovery._rigid._goal import Goal
from jtr._discovery._rigid._levels import with_tidy_backgrounds, without_level
from jtr._discovery._rigid._moves import SAME_PATH, with_frames_merged
from jtr._discovery._rigid._objective import HELD, SOLVED, Fit, Objective, Steps
from jtr._discovery._rigid._pod import pod_unless_worse
from jtr._fit._assembly import FittedFrame, as_model
from jtr._fit._fourier._domain import FourierDomain
from jtr._model._decomposition import Decomposition
from jtr._motions import Translation

_SAMPLED = 2**20  # entries, from which the energy in view is estimated
_NEGLIGIBLE = 1e-18  # a misfit that is worth less than a path that starts at 0


def finished(fit: Fit, still: Objective, goal: Goal, fields: bool) -> Decomposition:
    """The paths are settled with the level free, so they do not depend on the data's zero."""
    fit = fit._replace(candidate=_from_zero(fit.objective, fit.candidate, goal))
    may_stand_still = not goal.given and len(goal.ranks or ()) <= 1
    # Weights keep POD from being exact, and a level that is kept has no place in it.
    pod_first = still.data.weights is not None or goal.level is not None
    if may_stand_still and pod_first:
        fit = _or_pod(fit, still)
    if not goal.given:
        frames = sorted(
            fit.candidate.frames, key=lambda frame: -_energy_in_view(frame, fit.objective.domain)
        )
        fit = fit._replace(candidate=fit.candidate._replace(frames=tuple(frames)))
    most_misfit = goal.misfit if fit.candidate.misfit <= goal.misfit else math.inf
    if goal.level is None and (folded := without_level(fit.objective, fit.candidate, most_misfit)):
        fit = fit._replace(objective=fit.objective.with_level_held(), candidate=folded)
    fit = fit._replace(candidate=with_tidy_backgrounds(fit.objective, fit.candidate, most_misfit))
    if may_stand_still and not pod_first:
        fit = _or_pod(fit, still.with_level_held())
    return _assemble(fit, goal, fields)


def _energy_in_view(frame: SpectralFrame, domain: FourierDomain) -> float:
    """Without what lies beyond open ends, and rounded so that mirror images tie."""
    total = frame.energies.sum()
    if domain.is_open:
        own = slice(None, None, 1 + len(frame.path) * frame.modes[0].size // _SAMPLED)
        spectra = np.tensordot(frame.amplitudes[own], frame.modes, 1)
        seen = domain.backward(spectra * domain.multipliers(frame.path[own])[:, None], domain.grid)
        total = (np.abs(seen) ** 2).sum() * len(frame.path) / len(seen)
    return float(f"{total:.6g}")


def _from_zero(objective: Objective, candidate: Candidate, goal: Goal) -> Candidate:
    """With each path that was found unwrapped, and starting at 0."""
    domain = objective.domain
    if objective.exact < candidate.misfit < SOLVED and objective.problem.spectral:
        # The last digits can hang on long waves that cancel between frames.
        other = polished(objective, polished(objective.without_long_waves(), candidate))
        candidate = min(candidate, other, key=lambda candidate: candidate.misfit)
    elif objective.problem.floor / 10 < candidate.misfit <= objective.exact and not is_large(
        objective, candidate
    ):
        # The solver stops within a digit of the rounding errors, and one more step gains that.
        other = objective.fit(objective.fit(candidate, Steps(1, 0, continued=True)), Steps(1, 0))
        candidate = min(candidate, other, key=lambda candidate: candidate.misfit)
    if goal.given:
        return candidate
    while not goal.ranks and (
        merged := next(with_frames_merged(objective, candidate, SAME_PATH), None)
    ):
        merged = polished(objective, merged)
        if merged.misfit > max(1.05 * candidate.misfit, objective.exact):
            break
        candidate = merged
    frames = [f._replace(path=objective.unwrapped(f.path)) for f in candidate.frames]
    whole = candidate._replace(frames=tuple(f.rebased(np.rint(f.path[0]), domain) for f in frames))
    exact = whole.with_frames(frame.rebased(frame.path[0], domain) for frame in whole.frames)
    exact = exact._replace(misfit=float(objective.misfits(exact).sum()))
    # Only whole shifts keep the highest wavenumber, so the fraction can matter for rough data.
    allowed = (
        1.001 * candidate.misfit + min(100 * candidate.misfit, _NEGLIGIBLE) + objective.exact / 10
    )
    allowed = min(allowed, goal.misfit if candidate.misfit <= goal.misfit else math.inf)
    if exact.misfit > min(allowed, 2 * candidate.misfit):
        exact = objective.fit(exact, Steps(3, 0), HELD)
    return whole if exact.misfit > allowed else exact


def _or_pod(fit: Fit, objective: Objective) -> Fit:
    """One still frame of the same rank instead, if that is as good."""
    candidate, weighted = fit.candidate, objective.data.weights is not None
    if candidate.misfit <= objective.exact:
        return fit
    to_beat = math.inf if weighted else candidate.misfit * objective.size**2
    level = 0 * objective.zero if objective.held_level is None else objective.held_level
    found = pod_unless_worse(
        objective.data.values, objective.in_values(level), candidate.rank, to_beat
    )
    if found is None:
        return fit
    frame = SpectralFrame(
        objective.domain.forward(found[0]), found[1] / objective.size, objective.at_rest, False
    )
    pod = objective.fit(Candidate((frame,), level, candidate.misfit * weighted), Steps(12, 1e-3))
    if weighted and pod.misfit < 1.2 * candidate.misfit:
        pod = polished(objective, pod)
    return Fit(objective, pod) if pod.misfit <= candidate.misfit else fit


def _assemble(fit: Fit, goal: Goal, fields: bool) -> Decomposition:
    objective, found, data = fit.objective, list(fit.candidate.frames), fit.objective.data
    ranks = [frame.rank for frame in found]
    if goal.ranks:
        found = [found.pop([frame.rank for frame in found].index(rank)) for rank in goal.ranks]
        ranks = list(goal.ranks)
    elif goal.rank:
        ranks[0] += goal.rank - sum(ranks)  # the fit was exact with fewer
    frames = []
    for frame, rank in zip(found, ranks, strict=True):
        modes, amplitudes = _on_grid(frame, objective.domain, rank)
        frames.append(FittedFrame(Translation(), frame.path, modes, objective.size * amplitudes))
    level = objective.in_values(fit.candidate.level) if objective.held_level is None else None
    misfits = objective.misfits(fit.candidate, as_stored=True)
    model = as_model(frames, level, misfits, data, objective.domain.cells, fields)
    if fit.steady:
        speeds = np.array([frame.path[-1] / objective.times[-1] for frame in found])
        errors = fit.steady.errors[np.abs(speeds - fit.steady.speeds).argmin(1)]
        model = dataclasses.replace(model, _line_errors=errors.astype(data.scales.dtype))
    return jax.device_put(model)


def _on_grid(
    frame: SpectralFrame, domain: FourierDomain, rank: int
) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal (C, *extent, rank) modes and their amplitudes, which are 0 for added ones."""
    values = domain.backward(frame.modes)
    modes = np.pad(values.reshape(frame.rank, -1).T, ((0, 0), (0, rank - frame.rank)))
    basis, triangle = np.linalg.qr(modes)
    peaks = np.argmax(np.abs(basis) >= 0.999 * np.abs(basis).max(0), axis=0)
    signs = np.sign(basis[peaks, np.arange(rank)])
    amplitudes = signs[:, None] * triangle[:, : frame.rank] @ frame.amplitudes.T
    return (basis * signs.conj()).reshape(*values.shape[1:], rank), amplitudes
