"""The search for one snapshot's coordinates under any motions, with the modes held."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jtr._core.compiling import quick_jit
from jtr._core.numerics import abs2, wrap
from jtr._fit._snapshot import Fit, descend
from jtr._motions import Domain, slices

_HOPS = 0.5, 1, 2, 3, 4, 5, 6  # either way, in reaches; six of an angle are half a turn
_STEPS = 12  # of Gauss–Newton, from each start
_SETTLED = 1e-3  # the share of the misfit that a step must promise
_BETTER = 0.9  # A later start must lower the misfit by this factor, so that paths stay continuous.


class _Trial(NamedTuple):
    guess: int = -1  # which one to start from; otherwise the best so far
    coordinate: int = 0
    hop: float = 0.0
    placed: int = -1  # a frame that then shifts to where it matches best


def trials(
    sizes: tuple[int, ...], shifts: tuple[int, ...], guesses: int, hops: int = len(_HOPS)
) -> list[_Trial]:
    """The guesses, and then ever longer hops in one coordinate at a time.

    `shifts` says how many of each frame's coordinates are shifts. Those need no hops.
    """
    found = [_Trial(guess) for guess in range(guesses)]
    found += [_Trial(placed=f) for f, count in enumerate(shifts) if count]
    for hop in _HOPS[:hops]:
        for f, own in enumerate(slices(sizes)):
            others = range(own.start + shifts[f], own.stop)
            found += [
                _Trial(-1, q, s * hop, f if shifts[f] else -1) for q in others for s in (1, -1)
            ]
    return found


@quick_jit
def best_coordinates(
    fit: Fit,
    guesses: Float[Array, "G Q"],
    shifts: tuple[int, ...],
    most: Any,
    enough: Float[Array, ""],
) -> tuple[Float[Array, " Q"], Float[Array, ""], Array]:
    """The coordinates, misfit and amplitudes after `most` trials, or once it is small `enough`."""
    plan: Any = _Trial._make(
        map(jnp.asarray, zip(*trials(fit.moving.sizes, shifts, len(guesses)), strict=True))
    )
    everything, one = jnp.ones(len(shifts), bool), jnp.ones((), guesses.dtype)

    def attempt(state: tuple) -> tuple:
        done, best, least, amplitudes = state
        trial: Any = _Trial._make(column[done] for column in plan)
        hop = fit.projected(fit.reach * trial.hop * (jnp.arange(len(best)) == trial.coordinate))
        start = jnp.where(trial.guess >= 0, guesses[trial.guess], best + hop.astype(best.dtype))
        if any(shifts):
            start += jax.lax.cond(
                trial.placed >= 0,
                lambda: fit.projected(_placement(fit, amplitudes, start, shifts, trial.placed)),
                lambda: 0 * start,
            )
        found = descend(fit, fit.moving.allowed(start), everything, one, np.int32(_STEPS), _SETTLED)
        better = found[1] < _BETTER * least
        return done + 1, *(jnp.where(better, *pair) for pair in zip(found, state[1:], strict=True))

    def wanted(state: tuple) -> Array:
        return (state[0] < jnp.minimum(most, len(plan.hop))) & (state[2] > enough)

    unknown = jnp.zeros(sum(fit.moving.ranks), fit.values.dtype)
    return jax.lax.while_loop(wanted, attempt, (0, guesses[0], np.inf * one, unknown))[1:]


def _placement(
    fit: Fit, amplitudes: Array, coordinates: Array, shifts: tuple[int, ...], chosen: Array
) -> Float[Array, " Q"]:
    """The step that takes the `chosen` frame to the peak of its correlation with the data."""
    domain = fit.moving.transports[0].domain
    axes = tuple(range(1, 1 + domain.dimensions))
    whole, target = jnp.zeros((), fit.values.dtype), fit.values
    # A frame that matched nothing has no amplitudes yet, so its first mode stands for it.
    for f, (transport, profiles, r, q) in enumerate(fit.moving.frames()):
        profile = jnp.tensordot(amplitudes[r], profiles, 1)
        if shifts[f]:
            uncut = dataclasses.replace(
                transport, domain=Domain(domain.extent, domain.extent, domain.boundary)
            )
            values = uncut.apply(jnp.where(chosen == f, profiles[0], profile), coordinates[q])
            whole, part = jnp.where(chosen == f, values, whole), domain.window(values)
        else:
            part = transport.apply(profile, coordinates[q])
        target -= (chosen != f) * fit.root_weights * part
    target = domain.unfolded(fit.root_weights * target)
    spectra = (
        jnp.fft.fftn(x - x.mean(axes, keepdims=True), domain.extent, axes) for x in (target, whole)
    )
    matches = abs2(jnp.fft.ifftn((next(spectra) * next(spectra).conj()).sum(0)))
    peak = jnp.stack(jnp.unravel_index(matches.argmax(), domain.extent))
    peak = wrap(peak.astype(coordinates.dtype), jnp.array(domain.extent, coordinates.dtype))
    steps = (
        jnp.pad((chosen == f) * peak[:count], (0, size - count))
        for f, (count, size) in enumerate(zip(shifts, fit.moving.sizes, strict=True))
    )
    return jnp.concatenate(list(steps))
