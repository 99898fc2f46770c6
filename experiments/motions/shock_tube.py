"""Sod's shock tube at any left pressure, by Roe's solver with the MC limiter."""

import numpy as np

GAMMA, CELLS = 1.4, 400


def shock_tube(pressure: float, times: np.ndarray) -> np.ndarray:
    """Density, momentum and energy on (0, 1) with open ends, (3, cells, M)."""
    left = np.arange(CELLS) < CELLS // 2
    state = np.where(
        left, [[1], [0], [pressure / (GAMMA - 1)]], [[0.125], [0], [0.1 / (GAMMA - 1)]]
    )
    now, found = 0.0, []
    for time in times:
        while now < time - 1e-12:
            waves, speeds = _roe_waves(np.pad(state, ((0, 0), (2, 2)), "edge"))
            step = min(0.9 / CELLS / np.abs(speeds).max(), time - now)
            state, now = state + _change(waves, step * CELLS * speeds), now + step
        found.append(state)
    return np.stack(found, -1)


def _roe_waves(state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The three waves at each interface, (wave, field, interface), and their speeds."""
    density, momentum, energy = state
    pressure, root = (GAMMA - 1) * (energy - momentum**2 / (2 * density)), np.sqrt(density)
    u, h = (
        (x[1:] + x[:-1]) / (root[1:] + root[:-1])
        for x in (momentum / root, (energy + pressure) / root)
    )
    c, jump, one = np.sqrt((GAMMA - 1) * (h - u**2 / 2)), np.diff(state), np.ones_like(u)
    contact = (GAMMA - 1) / c**2 * ((h - u**2) * jump[0] + u * jump[1] - jump[2])
    right = (jump[1] + (c - u) * jump[0] - c * contact) / (2 * c)
    vectors = np.array([[one, u - c, h - u * c], [one, u, u**2 / 2], [one, u + c, h + u * c]])
    return np.array([jump[0] - contact - right, contact, right])[:, None] * vectors, np.array(
        [u - c, u, u + c]
    )


def _change(waves: np.ndarray, courant: np.ndarray) -> np.ndarray:
    own, courant = waves[..., 1:-1], courant[:, None, 1:-1]
    upwind = np.where(courant > 0, waves[..., :-2], waves[..., 2:])
    ratio = (upwind * own).sum(1, keepdims=True) / ((own**2).sum(1, keepdims=True) + 1e-300)
    limiter = np.clip(np.minimum((1 + ratio) / 2, 2 * ratio), 0, 2)
    flux = (np.abs(courant) * (1 - np.abs(courant)) * limiter * own / 2).sum(0)
    rightwards, leftwards = ((part(courant, 0) * own).sum(0) for part in (np.maximum, np.minimum))
    return -rightwards[:, :-1] - leftwards[:, 1:] - np.diff(flux)
