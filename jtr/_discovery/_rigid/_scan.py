"""Passes over the residual that discovery asks for. Only small tables leave the devices."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Inexact, Int

from jtr._core.columns import replicated, scan_columns
from jtr._core.numerics import abs2, divide, sqrt
from jtr._fit._fourier._domain import Domain
from jtr._fit._fourier._problem import Layout, Problem, Unknowns
from jtr._fit._fourier._travel import Travel

PEAKS = 10
_STRETCHES = 3
_POWER_STEPS = 4


class Residual(NamedTuple):
    spectra: Complex[Array, "M C K"]
    pivots: Complex[Array, "stretches C K"]  # the largest snapshot of each stretch, largest first
    misfits: Float[Array, " C"]


class Peaks(NamedTuple):
    """The highest local maxima of each snapshot's squared correlation with something."""

    shifts: Float[np.ndarray, "M P D"]
    heights: Float[np.ndarray, "M P"]
    total: Float[np.ndarray, "*extent"]  # the squared correlations, summed over the snapshots


def lags(count: int) -> list[int]:
    """1, 2, 4, … up to about half of the snapshots."""
    return [2**power for power in range(max(1, (2 * count // 3).bit_length()))]


@eqx.filter_jit
def residual(problem: Problem, layout: Layout, x: Unknowns) -> Residual:
    domain, count = problem.domain, len(problem.data)

    def block(data: Array, weights: Array | None, amplitudes: Array, shifts: Array) -> tuple:
        model = Travel(domain, layout, shifts).model(amplitudes, x.modes, x.level)
        spectra = problem.misfit(data, weights, model)
        misfits = abs2(spectra).reshape(*spectra.shape[:2], -1).sum((0, 2))
        if weights is not None:
            spectra = domain.forward(jnp.sqrt(weights) * spectra)
        return (spectra, abs2(spectra[..., 1:]).sum((1, 2))), misfits

    depth = x.shifts.shape[1]
    (spectra, energies), misfits = problem.scan(block, x.amplitudes, x.shifts, depth=depth)
    stretches = np.arange(count) * _STRETCHES // count == np.arange(_STRETCHES)[:, None]
    energies = jnp.where(stretches, energies, -1)
    largest = (energies >= (1 - 1e-4) * energies.max(1, keepdims=True)).argmax(1)
    chosen = (jnp.arange(count) == largest[:, None]).astype(spectra.dtype)
    return Residual(spectra, *replicated((jnp.tensordot(chosen, spectra, 1), misfits), spectra))


@eqx.filter_jit
def leading_mode(
    domain: Domain, spectra: Complex[Array, "M C K"], path: Float[ArrayLike, "M D"]
) -> tuple[Complex[Array, "C K"], Inexact[Array, " M"]]:
    """A mode of norm 1 that travels along `path`, and its amplitudes, by power iteration."""
    kind = spectra.real.dtype if domain.real else spectra.dtype
    # Any fixed start with some of every temporal frequency will do.
    start = 1 + np.cos(np.arange(len(spectra)) ** 2 * np.pi / len(spectra))

    def step(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        mode = state[0] * divide(1, sqrt(abs2(state[0]).sum()))

        def block(values: Array, shifts: Array, first: Array) -> tuple[Array, Array]:
            still = values * jnp.conj(domain.multipliers(shifts))[:, None]
            amplitudes = domain.coefficient((jnp.conj(mode) * still).sum((1, 2)))
            amplitudes = jnp.where(index == 0, first, amplitudes)
            return amplitudes, (jnp.conj(amplitudes)[:, None, None] * still).sum(0)

        columns = spectra, path, start.astype(kind)
        return scan_columns(block, *columns, width=math.prod(spectra.shape[1:]))[::-1]

    state = jnp.zeros(spectra.shape[1:], spectra.dtype), jnp.zeros(len(spectra), kind)
    mode, amplitudes = jax.lax.fori_loop(0, _POWER_STEPS + 1, step, state)
    return replicated((mode * divide(1, abs2(amplitudes).sum()), amplitudes), spectra)


@eqx.filter_jit
def correlation_peaks(
    domain: Domain,
    spectra: Complex[Array, "M C K"],
    emphasis: Float[ArrayLike, " K"],
    templates: Complex[ArrayLike, "T C K"],
    used: Int[ArrayLike, ""],
    lag: Int[ArrayLike, ""],
) -> Peaks:
    """Correlate each snapshot with the first `used` templates, or with an earlier snapshot.

    `lag` is an index into `lags`, or −1 for the templates. `emphasis` weights the wavenumbers.
    """

    def earlier(distance: int) -> Array:
        kept = (np.arange(len(spectra)) >= distance)[:, None, None]
        return jnp.where(kept, jnp.roll(spectra, distance, axis=0), 0)

    partners = jax.lax.switch(lag, [lambda d=d: earlier(d) for d in lags(len(spectra))])
    emphasis = emphasis / np.sqrt(domain.multiplicity).astype(spectra.real.dtype)

    def block(values: Array, others: Array) -> tuple:
        def add(index: Array, table: Array) -> Array:
            partner = jnp.where(jnp.less(lag, 0), jnp.asarray(templates)[index], others)
            return table + abs2(domain.backward((values * jnp.conj(partner)).sum(1) * emphasis))

        empty = jnp.zeros((len(values), *domain.extent), values.real.dtype)
        table = jax.lax.fori_loop(0, used, add, empty)
        return _highest_peaks(table), table.sum(0)

    width = 2 * math.prod(spectra.shape[1:])
    (shifts, heights), total = scan_columns(block, spectra, partners, width=width)
    return replicated(Peaks(shifts, heights, total), spectra)


def _highest_peaks(table: Float[Array, "M *extent"]) -> tuple[Array, Array]:
    """Their positions, between the cells by a parabola through the logarithms, and heights."""
    extent, flat = table.shape[1:], table.reshape(len(table), -1)
    summit = table > 0
    for axis in range(1, table.ndim):
        summit &= (table >= jnp.roll(table, 1, axis)) & (table > jnp.roll(table, -1, axis))
    ranking = divide(jnp.where(summit.reshape(flat.shape), flat, 0), flat.max(1, keepdims=True))
    ranks, index = jax.lax.top_k(ranking.astype(jnp.float32), min(PEAKS, flat.shape[1]))
    heights = jnp.where(ranks > 0, jnp.take_along_axis(flat, index, 1), 0)
    shifts = []
    for axis, size in enumerate(extent):
        stride = math.prod(extent[axis + 1 :])
        cell = index // stride % size
        sides = jnp.stack([index + ((cell + side) % size - cell) * stride for side in (-1, 1)], 1)
        values = jnp.take_along_axis(flat[:, None], sides, 2)
        drops = -jnp.log(jnp.clip(divide(values, heights[:, None]), 1e-3, 1))
        shifts.append(cell.astype(flat.dtype) + divide(drops[:, 0] - drops[:, 1], 2 * drops.sum(1)))
    return jnp.stack(shifts, -1), heights
