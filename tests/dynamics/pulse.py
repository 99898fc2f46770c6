"""A small equation with an independent solver: a pulse that a wind carries while it fades."""

import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

CELLS = 64
X = np.arange(CELLS) / CELLS
TIMES = np.linspace(0, 1, 17)
SPEEDS = np.array([0.3, 0.5, 0.7])
START = 1 + np.exp(-(((X - 0.4) / 0.12) ** 2))


def rhs(u, x, t, speed, xp=jnp):
    dx, left, right = x[1] - x[0], xp.roll(u, 1), xp.roll(u, -1)
    return -speed * (right - left) / (2 * dx) + 2e-3 * (left - 2 * u + right) / dx**2 - (u - 1) ** 2


def run(speed, u0=START, times=TIMES):
    """By SciPy. `speed` is a number, or its values at `times`."""
    speeds = np.broadcast_to(speed, times.shape)

    def rate(t, u):
        return rhs(u, X, t, np.interp(t, times, speeds), np)

    return solve_ivp(rate, times[[0, -1]], u0, t_eval=times, rtol=1e-8, atol=1e-10).y


def winds(seed):
    return np.interp(TIMES, np.linspace(0, 1, 5), np.random.default_rng(seed).uniform(-0.7, 0.7, 5))


def error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)
