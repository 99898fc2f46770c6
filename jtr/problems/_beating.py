"""A beating, travelling wave of the Kuramoto–Sivashinsky equation."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jtr._core.checks import check_count
from jtr.problems._benchmark import Benchmark


def _growth(cells: int, dtype: Any) -> Array:
    k = jnp.arange(cells // 2 + 1, dtype=dtype)
    return k**2 - 4 / 87 * k**4


def _advection(spectrum: Array, cells: int) -> Array:
    """The spectrum of −u u_x, dealiased by the two-thirds rule."""
    k = jnp.arange(len(spectrum), dtype=spectrum.real.dtype)
    kept = 3 * k < cells
    return -0.5j * k * kept * jnp.fft.rfft(jnp.fft.irfft(spectrum * kept, cells) ** 2)


def _beating(u: Array, x: Array, t: Array, parameter: Any) -> Array:
    spectrum, cells = jnp.fft.rfft(u), len(u)
    return jnp.fft.irfft(_growth(cells, u.dtype) * spectrum + _advection(spectrum, cells), cells)


class _Exponential(Benchmark):
    def _stepper(self, dt: Array, parameter: Any) -> Callable[[Array, Array], Array]:
        """Cox and Matthews' fourth-order step. Means over a circle keep its weights accurate."""
        cells = len(self.x)
        growth = dt * _growth(cells, self.x.dtype)
        z = growth[:, None] + jnp.exp(1j * jnp.pi * (jnp.arange(16, dtype=dt.dtype) + 0.5) / 16)
        whole, half, e = jnp.exp(growth), jnp.exp(growth / 2), jnp.exp(z)
        lead, first, middle, last = (
            dt * weight.mean(1).real
            for weight in (
                (jnp.exp(z / 2) - 1) / z,
                (e * (4 - 3 * z + z**2) - 4 - z) / z**3,
                (e * (z - 2) + 2 + z) / z**3,
                (e * (4 - z) - 4 - 3 * z - z**2) / z**3,
            )
        )

        def advance(u: Array, t: Array) -> Array:
            v = jnp.fft.rfft(u)
            k1 = _advection(v, cells)
            k2 = _advection(a := half * v + lead * k1, cells)
            k3 = _advection(half * v + lead * k2, cells)
            k4 = _advection(half * a + lead * (2 * k3 - k1), cells)
            return jnp.fft.irfft(whole * v + first * k1 + 2 * middle * (k2 + k3) + last * k4, cells)

        return advance


def beating_equation(cells: int = 256) -> Benchmark:
    """u_t + u u_x + u_xx + (4/87) u_xxxx = 0 with period 2π, by a spectral method.

    From −sin x + 2 cos 2x + 3 cos 3x − 4 sin 4x at t = 0, the wave settles into beating as it
    travels. The one run has 101 snapshots from t = 120 to 130, and is also the test. Reaching its
    start takes this function a few seconds. There is no parameter.
    """
    grid = 2 * np.pi * np.arange(check_count(cells, "cells", 32)) / cells
    u = -np.sin(grid) + 2 * np.cos(2 * grid) + 3 * np.cos(3 * grid) - 4 * np.sin(4 * grid)
    x, times, u0 = (jnp.asarray(values) for values in (grid, np.linspace(120, 130, 101), u))
    early = _Exponential(_beating, x, times, u0[None], None, u0, None, 1e-3)
    start = early.run(u0, times=np.array([0.0, 120.0]))[:, -1]
    return _Exponential(_beating, x, times, start[None], None, start, None, 1e-3)
