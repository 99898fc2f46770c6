"""Exact families of waves."""

import numpy as np

from tests.handmade import CELLS, pulse

TIMES = np.linspace(0, 1, 12)
POINTS = np.array(
    [[10, 1], [30, 1], [10, 2], [30, 1.6], [19, 1.4], [14, 1.7], [25, 1.2], [22, 1.7], [16, 1.1]]
)


def error(values, truth):
    return np.linalg.norm(values - truth) / np.linalg.norm(truth)


def front(times, mu):
    """It widens as it goes, so no rigid shift fits it."""
    return mu[1] * (1 - np.tanh((CELLS[:, None] - 14 - mu[0] * times) / (1.5 + 2 * times)))


def twins(times, mu):
    """Equal pulses that part at speeds ±mu[0], and cross on the far side of the ring."""
    return sum(pulse(CELLS[:, None], 32 + s * mu[0] * times, width=mu[1]) for s in (1, -1))
