"""Four equations by finite differences, on which reduced models are compared."""

import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jtr._core.checks import check_count
from jtr.problems._benchmark import Benchmark

_VISCOSITY = 2e-4


def _benchmark(rhs: Any, step: float, *arrays: Any) -> Benchmark:
    x, times, initial, parameters, start, value = (jnp.asarray(np.array(a, float)) for a in arrays)
    return Benchmark(rhs, x, times, initial, parameters, start, value, step)


def _hump(u: Array, x: Array, t: Array, height: Any) -> Array:
    return -u * (u - jnp.roll(u, 1)) / (x[1] - x[0])


def hump_equation(cells: int = 1000) -> Benchmark:
    """u_t + u u_x = 0 on the periodic interval [0, 2), by backward differences.

    u starts as 1 + a (1 − cos 2πx) / 2 for x < 1, and 1 elsewhere, and steepens into a shock. The
    parameter is a: 0.9 and 1.1 for training, and 1 for the test. Only the start depends on it.
    """
    x = 2 * np.arange(check_count(cells, "cells", 8)) / cells
    hump = (x < 1) * (1 - np.cos(2 * np.pi * x)) / 2
    heights, times = np.array([0.9, 1.1]), np.linspace(0, 0.5, 51)
    return _benchmark(
        _hump, 0.5 / cells, x, times, 1 + np.outer(heights, hump), heights, 1 + hump, 1
    )


def _inflow(u: Array, x: Array, t: Array, mu: Array) -> Array:
    flux = jnp.concatenate([mu[:1], u]) ** 2 / 2
    return -jnp.diff(flux) / (x[1] - x[0]) + 0.02 * jnp.exp(mu[1] * x)


def inflow_equation(cells: int = 256) -> Benchmark:
    """u_t + (u²/2)_x = 0.02 exp(μ₂ x) on [0, 100], with u = μ₁ at the left end, by upwind fluxes.

    u starts as 1, and a shock enters. The parameter is μ: the corners of [4.25, 5.5] × [0.015,
    0.03] for training, and (5.15, 0.0285) for the test.
    """
    x = 100 * (np.arange(check_count(cells, "cells", 8)) + 0.5) / cells
    corners, ones = list(itertools.product((4.25, 5.5), (0.015, 0.03))), np.ones((4, cells))
    times = np.linspace(0, 35, 51)
    return _benchmark(_inflow, 5 / cells, x, times, ones, corners, ones[0], (5.15, 0.0285))


def _wind(u: Array, x: Array, t: Array, winds: Array) -> Array:
    dx, left, right = x[1] - x[0], jnp.roll(u, 1), jnp.roll(u, -1)
    hats = jnp.maximum(1 - jnp.abs(4 * jnp.clip(t, 0, 1) - jnp.arange(5, dtype=u.dtype)), 0)
    advection = (hats * winds).sum() * (right - left) / (2 * dx)
    return _VISCOSITY * (left - 2 * u + right) / dx**2 - advection + 4 * u * (1 - u) * (u - 0.3)


def wind_equation(cells: int = 512) -> Benchmark:
    """u_t + c(t) u_x = 2e-4 u_xx + 4u (1 − u)(u − 0.3) on the periodic interval [0, 1).

    A pulse reacts while the wind c carries it. The parameter lists c at t = 0, 0.25, … 1, and c is
    linear in between. It is 0.2 and 0.5 throughout for training, and (0.9, −0.4, 1, 1.2, −0.6)
    for the test. The differences are central.
    """
    x = np.arange(check_count(cells, "cells", 8)) / cells
    pulse = np.exp(-(((x - 0.3) / 0.04) ** 2))
    step = min(1 / cells, 2.7 / (4 * _VISCOSITY * cells**2))  # Near the limit of stability.
    winds, test = [[0.2] * 5, [0.5] * 5], (0.9, -0.4, 1, 1.2, -0.6)
    return _benchmark(_wind, step, x, np.linspace(0, 1, 41), [pulse] * 2, winds, pulse, test)


def _water(u: Array, x: Array, t: Array, gravity: Array) -> Array:
    depth, momentum = u
    flux = jnp.stack([momentum, momentum**2 / depth + gravity * depth**2 / 2])
    between = (flux + jnp.roll(flux, -1, 1) - 1.5 * (jnp.roll(u, -1, 1) - u)) / 2
    return (jnp.roll(between, 1, 1) - between) / (x[1] - x[0])


def water_equation(cells: int = 400) -> Benchmark:
    """Shallow water in depth and momentum on the periodic interval [0, 1), by Lax–Friedrichs.

    A hump of height a, at rest on a depth of 1, parts into two waves that meet again. The
    parameter is the gravity g. Training has a = 0.1 and 0.2 with g = 0.8 and 1.2, and the test has
    a = 0.16 and g = 1. Fit it with `fields=True`.
    """
    x = np.arange(check_count(cells, "cells", 8)) / cells
    *starts, test = (
        [1 + a * np.exp(-(((x - 0.5) / 0.04) ** 2)), 0 * x] for a in (0.1, 0.1, 0.2, 0.2, 0.16)
    )
    return _benchmark(
        _water, 0.4 / cells, x, np.linspace(0, 0.8, 41), starts, [0.8, 1.2] * 2, test, 1
    )
