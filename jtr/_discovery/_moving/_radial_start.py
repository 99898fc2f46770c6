"""The start for `Radial`: the speed and the moment of focus that best explain the spectra."""

import numpy as np
from jaxtyping import Float

from jtr._discovery._moving._draft import Draft, Part, with_rank
from jtr._discovery._moving._scene import Scene
from jtr._motions import Domain, Radial, open_extent
from jtr._motions._radial import wavenumbers

_SHELLS = 4  # for each step between wavenumbers
_FASTEST = 2  # the travel over the run, in lengths of the grid
_STRONG = 0.999  # the share of the energy in the wavenumbers that are looked at


def radial_start(
    scene: Scene, motion: Radial, rank: int, any_extent: bool
) -> tuple[Part, Domain, float]:
    """With the misfit of waves that move outwards and inwards at one speed."""
    domain, times = scene.domain, scene.times - scene.times.mean()
    axes, length = tuple(range(2, scene.values.ndim)), max(domain.visible)
    spectra = np.fft.fftn(scene.values, axes=axes).reshape(len(times), -1)
    every = np.tile(wavenumbers(domain.visible, motion.spacing).ravel(), scene.values.shape[1])
    energies = (np.abs(spectra) ** 2).sum(0) * (every > 0)
    order = np.argsort(-energies)
    strong = order[: np.searchsorted(np.cumsum(energies[order]), _STRONG * energies.sum()) + 1]
    spectra, k = spectra[:, strong], every[strong]

    speed = _speed(spectra, k, times, length)
    waves = np.exp(1j * speed * np.outer(times, k))
    outwards, inwards = (waves * spectra).mean(0), (waves.conj() * spectra).mean(0)
    # These are the mode times exp(∓i(νk + φ)) / 2, with the radius ν at the mean time.
    radii = np.arange(-_FASTEST * length, _FASTEST * length, 0.25)
    width = 0.25 / np.abs(radii).max()  # of a shell in which no phase differs much
    shell, products = np.round(k / width).astype(int), inwards * outwards.conj()
    by_shell = np.bincount(shell, products.real) + 1j * np.bincount(shell, products.imag)
    used = np.flatnonzero(by_shell)
    matches = np.exp(-2j * width * np.outer(radii, used)) @ by_shell[used]
    best = np.abs(matches).argmax()
    radius, phase = radii[best] + speed * times, np.angle(matches[best]) / 2

    factors = np.cos(np.outer(radius, k) + phase)
    mode = np.zeros(len(every), complex)
    mode[strong] = (factors * spectra).sum(0) / ((factors**2).sum(0) + 1e-3 * len(times))
    misfit = 1 - np.sum(np.abs(factors * mode[strong]) ** 2) / (energies.sum() or 1)
    mode = np.fft.ifftn(mode.reshape(scene.values.shape[1:]), axes=range(1, 1 + len(axes)))
    mode = mode if np.iscomplexobj(scene.values) else mode.real
    if any_extent and domain.boundary == "open":
        focus = np.array(np.unravel_index(np.abs(mode).sum(0).argmax(), domain.grid))
        beyond = np.abs(radius).max() - np.minimum(focus, domain.grid - focus) + length / 8
        domain = Domain(domain.grid, open_extent(domain.grid, np.maximum(beyond, 0)), "open")
    mode = np.pad(mode, [(0, 0), *((0, n) for n in np.subtract(domain.extent, domain.visible))])
    coordinates = np.stack([radius, np.full_like(radius, phase)], 1)
    part = Part(motion, mode[None], np.ones((len(times), 1)), coordinates)
    return with_rank(part, rank), domain, float(max(misfit, 0))


def in_quadrature(draft: Draft) -> Draft:
    """With half the modes in a second frame, a quarter turn out of phase with the first.

    A wave that does not start from rest needs both, and so does one that disperses.
    """
    (part,), half = draft.parts, len(draft.parts[0].modes) // 2
    # The new modes are 0. Amplitudes that grow from the focus on suit a dispersion too.
    growth = 1 + np.abs(part.coordinates[:, :1]) / (np.abs(part.coordinates[:, 0]).mean() + 1)
    second = Part(
        part.motion, 0 * part.modes[:1], growth / 2, part.coordinates + np.array([0, np.pi / 2])
    )
    first = part._replace(modes=part.modes[:-half], amplitudes=part.amplitudes[:, :-half])
    return draft._replace(parts=(first, with_rank(second, half)))


def _speed(
    spectra: np.ndarray, k: np.ndarray, times: Float[np.ndarray, " M"], length: int
) -> float:
    """The one at which the waves of each wavenumber add up best, in cells a snapshot."""
    shell = np.round(k * _SHELLS * length / (2 * np.pi)).astype(int)
    typical = np.average(k, weights=(np.abs(spectra) ** 2).sum(0) + 1e-300) or 1
    speeds = np.arange(0, _FASTEST * length, 0.2 / typical) / (np.ptp(times) or 1)
    powers = np.zeros(len(speeds))
    for own in (shell == s for s in np.unique(shell)):
        waves = np.exp(1j * k[own].mean() * np.outer(speeds, times))
        moving = spectra[:, own] - spectra[:, own].mean(0)
        powers += ((waves @ (moving @ moving.conj().T).real) * waves.conj()).real.sum(1)
    return float(speeds[powers.argmax()])
