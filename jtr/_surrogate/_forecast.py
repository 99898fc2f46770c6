"""Stable linear dynamics that carry a series of coefficients past its last time."""

from collections.abc import Iterator
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from jtr._surrogate._spline import fit_spline

_SAMPLES = 192  # the most evenly spaced times on which the dynamics are fitted
_CHANNELS = 6  # the most combinations of coefficients from which rates are read
_ORDERS = 1, 2, 3, 4, 6, 8, 12
_BACKTESTS = 0.6, 0.8, 0.9  # the fractions of a series from which its rest is forecast
_BETTER = 0.5  # a less simple recipe must lower the squared error by this factor
_SLOWEST = 0.05  # the least |rate| times the length of the window
_REACH = 5  # the exponential terms may add up to this many times the size of the series
_TRIAL_RUNS = 3


class Forecast(eqx.Module):
    """The change of a series after a lead τ: velocity · τ + Σ_k sizes_k (exp(rates_k τ) − 1).

    No rate has a positive real part, and only positions have a velocity. So amplitudes stay
    bounded for ever, and speeds do too. The first axis lists runs.
    """

    velocity: Inexact[Array, "P C"]
    rates: Complex[Array, "P K"]
    sizes: Complex[Array, "P K C"]

    def change(self, lead: Float[Array, ""], weights: Float[Array, " P"]) -> Inexact[Array, " C"]:
        """The runs' changes, combined with `weights`."""
        growth = weights[:, None] * (jnp.exp(self.rates * lead) - 1)
        waves = jnp.tensordot(growth, self.sizes, precision="highest")
        line = lead * (weights[:, None] * self.velocity).sum(0)
        return line + (waves if jnp.iscomplexobj(line) else waves.real)


class _Recipe(NamedTuple):
    share: float  # of the series, at its end, that is fitted
    order: int = 0  # how many rates are read from it
    fading: float = 0.0  # instead, one rate of decay, in units of the window


class _Terms(NamedTuple):
    """One run of a `Forecast`, with the sampling step as the unit of time."""

    velocity: np.ndarray
    rates: np.ndarray
    sizes: np.ndarray

    def change(self, leads: np.ndarray) -> np.ndarray:
        waves = (np.exp(np.outer(leads, self.rates)) - 1) @ self.sizes
        line = np.outer(leads, self.velocity)
        return line + (waves if np.iscomplexobj(line) else waves.real)


def fit_forecast(
    times: Float[np.ndarray, " M"], values: Inexact[np.ndarray, "P M C"], drifts: bool
) -> Forecast:
    """In NumPy arrays, by the recipe that best forecasts the series' own end from its start."""
    count = min(len(times), _SAMPLES)
    even = fit_spline(times, values, 3)(np.linspace(times[0], times[-1], count))
    step = np.ptp(times) / (count - 1) if count > 1 else 1.0
    recipe = _best_recipe(even[:: -(-len(even) // _TRIAL_RUNS)], drifts)
    terms = [next(_fits(series, [recipe], drifts)) for series in even]
    velocity, rates, sizes = map(np.stack, zip(*terms, strict=True))
    return Forecast(velocity / step, rates / step, sizes)  # type: ignore[arg-type]


def forecast_changes(forecast: Forecast, leads: np.ndarray) -> Inexact[np.ndarray, "P T C"]:
    """`Forecast.change` of each run at each lead, without compiling anything."""
    runs = zip(forecast.velocity, forecast.rates, forecast.sizes, strict=True)
    return np.stack([_Terms(*map(np.asarray, run)).change(leads) for run in runs])


def _best_recipe(runs: np.ndarray, drifts: bool) -> _Recipe:
    recipes = [_Recipe(share) for share in ((1.0, 0.3, 0.0) if drifts else (1.0,))]
    recipes += [_Recipe(share, fading=rate) for share, rate in ((1, 0.3), (0.3, 0.3), (0.1, 0.3))]
    count = runs.shape[1]
    starts = sorted({min(max(round(share * count), 2), count - 1) for share in _BACKTESTS})
    if starts[0] < 3:
        return recipes[0]
    for order in _ORDERS:
        recipes += [_Recipe(s, order) for s in (1.0, 0.5) if s * starts[0] >= 2 * order + 4]
    misses = np.full((len(starts), len(recipes)), 1e-26 * np.sum(np.abs(runs) ** 2) + 1e-300)
    for series in runs:
        for start, miss in zip(starts, misses, strict=True):
            truth, leads = series[start:] - series[start - 1], np.arange(1, count - start + 1)
            for k, terms in enumerate(_fits(series[:start], recipes, drifts)):
                miss[k] += np.sum(np.abs(terms.change(leads) - truth) ** 2)
    # In a sum, a test across a collision, which every recipe fails, would hide the others.
    errors = np.exp(np.log(misses).mean(0))
    best = 0
    for k, error in enumerate(errors):
        best = k if error < _BETTER * errors[best] else best
    return recipes[best]


def _fits(series: np.ndarray, recipes: list[_Recipe], drifts: bool) -> Iterator[_Terms]:
    size = np.linalg.norm(series - drifts * series[0], axis=1).max()
    spaces: dict[float, np.ndarray] = {}
    for share, order, fading in recipes:
        window = series[-max(round(share * len(series)), 2 + bool(fading) * drifts) :]
        if order and share not in spaces:
            spaces[share] = _signal_space(window, drifts)
        rates = np.full(int(fading > 0), -fading / len(window), complex)
        terms = _least_squares(window, _rates(spaces[share][:, :order]) if order else rates, drifts)
        if np.linalg.norm(terms.sizes, axis=1).sum() > _REACH * size:
            plain = _least_squares(window, rates[:0], drifts)
            terms = _Terms(plain.velocity, terms.rates, np.zeros_like(terms.sizes))
        yield terms


def _signal_space(window: np.ndarray, drifts: bool) -> np.ndarray:
    """The leading sequences in the delayed copies of a series, apart from a constant or a line."""
    left, strengths, _ = np.linalg.svd(window - window.mean(0), full_matrices=False)
    delays = len(window) // 2 + 1
    copies = np.lib.stride_tricks.sliding_window_view((left * strengths)[:, :_CHANNELS], delays, 0)
    trend = np.linalg.qr(np.vander(np.arange(delays), 1 + drifts))[0]
    copies = copies - copies @ trend @ trend.T
    return np.linalg.svd(copies.reshape(len(copies), -1), full_matrices=False)[0]


def _rates(space: np.ndarray) -> np.ndarray:
    """Those of the map that advances the sequences by a step (ESPRIT), with growth taken out."""
    factors = np.linalg.eigvals(np.linalg.lstsq(space[:-1], space[1:])[0])
    return np.log(np.clip(np.abs(factors), 1e-3, 1)) + 1j * np.angle(factors)


def _least_squares(window: np.ndarray, rates: np.ndarray, drifts: bool) -> _Terms:
    steps = np.arange(count := len(window))
    waves = np.exp(np.outer(steps, rates)) * (np.abs(rates) * count >= _SLOWEST)
    design = np.column_stack([drifts * steps / count, waves])
    found = np.linalg.lstsq(design - design.mean(0), window - window.mean(0), rcond=1e-10)[0]
    velocity = drifts * found[0] / count
    velocity = velocity if np.iscomplexobj(window) else velocity.real
    return _Terms(velocity, rates, found[1:] * waves[-1, :, None])
