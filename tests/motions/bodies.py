"""Exact solutions that stretch, turn, flow, expand and reflect."""

import jax.numpy as jnp
import numpy as np

import jtr

COUNT = 20
STEPS = np.arange(COUNT, dtype=float)
CELLS = np.arange(96.0)[:, None]
X, Y = np.indices((40, 36), float)[..., None]


def bump(x, width=1.0):
    return np.exp(-0.5 * (x / width) ** 2)


def lopsided(x):
    return bump(x) + 0.5 * bump(x - 1.5, 0.8)


def spreading(steps=STEPS):
    """A pulse at 0.9 cells a snapshot, whose width grows by 4% in each."""
    return lopsided((CELLS - 35 - 0.9 * steps) / (2.5 * np.exp(0.04 * steps)))


def body(x, y):
    return bump(x - 4, 2.4) * bump(y, 2) + 0.6 * bump(x + 3, 2) * bump(y - 4, 2.2)


def turning(angles=0.4 * STEPS, centre=(20.3, 17.4), spacing=(1, 1)):
    x, y = spacing[0] * (X - centre[0]), spacing[1] * (Y - centre[1])
    return body(np.cos(angles) * x + np.sin(angles) * y, np.cos(angles) * y - np.sin(angles) * x)


def speed(cells):
    return 4 / (1 + 0.4 * np.cos(2 * np.pi * cells / 96))


def flowing(steps=1.0 * STEPS):
    """Carried at `speed`. The time of travel from cell 0 is known in closed form."""
    travel = (CELLS + 0.4 * 96 / (2 * np.pi) * np.sin(2 * np.pi * CELLS / 96)) / 4
    return bump((travel - 4 - steps + 12) % 24 - 12, 1.2)


def ring(radii=0.7 * STEPS):
    """The wave equation on the periodic grid, from a hump at rest."""
    k = np.hypot(*np.ix_(*(2 * np.pi * np.fft.fftfreq(n) for n in X.shape[:2])))[..., None]
    spectra = np.fft.fft2(bump(np.hypot(X - 19, Y - 18.5), 1.8), axes=(0, 1))
    return np.fft.ifft2(spectra * np.cos(radii * k), axes=(0, 1)).real


def echoes(steps=STEPS):
    """Pressure and velocity between walls at −1/2 and 95 + 1/2, by the method of images."""

    def wave(x):
        return lopsided(((x - 40 - 5.3 * steps + 96) % 192 - 96) / 3)

    return np.stack([wave(CELLS) + wave(-1 - CELLS), wave(CELLS) - wave(-1 - CELLS)])


class Bend(jtr.AbstractMotion):
    """A motion of a user's own."""

    labels = ("bend",)
    length: float = 96.0

    def source(self, point, coordinates):
        return point - coordinates[0] * jnp.sin(jnp.pi * point / self.length) ** 2


def bending(bends=0.6 * (STEPS - 8)):
    x = CELLS - bends * np.sin(np.pi * CELLS / 96) ** 2
    return bump(x - 25, 3) - 0.7 * bump(x - 50, 4) + bump(x - 66, 3)
