"""The paths found in data whose true ones are known: clean, noisy and with gaps."""

import itertools
from pathlib import Path

import numpy as np

import jtr
from experiments._report import table

FILES = "frames_crossing", "frames_multirank", "frames_sinusoid"
LEAST_ENERGY = 1e-4
DRAWS = 5


def path_error(model: jtr.Decomposition, true: np.ndarray) -> float:
    """The largest miss in cells, up to a constant, where a frame has energy."""

    def miss(frame: jtr.Frame, path: np.ndarray) -> float:
        energy = (np.abs(np.asarray(frame.amplitudes)) ** 2).sum(0)
        gap = (np.asarray(frame.shifts) - path)[energy >= LEAST_ENERGY * energy.max()]
        return float(np.abs(gap - np.median(gap)).max())

    if len(model.frames) != len(true):
        return np.inf
    return min(max(map(miss, model.frames, order)) for order in itertools.permutations(true))


def speed_error(model: jtr.Decomposition, true: np.ndarray) -> float:
    """The largest relative error of the speeds, for straight true paths."""
    if len(model.frames) != len(true):
        return np.inf
    return float(np.abs(np.sort(model.speeds) / np.sort(np.diff(true).mean(1)) - 1).max())


def noisy(A: np.ndarray, seed: int) -> jtr.Decomposition:
    noise = np.random.default_rng(seed).normal(size=A.shape)
    return jtr.decompose(A + 0.1 * np.sqrt(np.mean(A**2)) * noise, 2, progress=False)


def masked(A: np.ndarray, seed: int) -> jtr.Decomposition:
    mask = np.random.default_rng(seed).random(A.shape) >= 0.3
    return jtr.decompose(np.where(mask, A, np.nan), 2, mask=mask, progress=False)


def run(folder: Path) -> str:
    rows, files = [], {name: dict(np.load(folder / f"{name}.npz")) for name in FILES}
    for name, file in files.items():
        model = jtr.decompose(file["u"], int(file["true_ranks"].sum()), progress=False)
        miss = path_error(model, file["true_shifts"])
        rows.append((name, len(model.frames), f"paths within {miss:.0e} cells"))
    A, true = (files[FILES[0]][key] for key in ("u", "true_shifts"))
    for name, spoil in (("noise of 10% of its RMS", noisy), ("30% masked", masked)):
        models = [spoil(A, seed) for seed in range(DRAWS)]
        frames = ", ".join(map(str, sorted({len(model.frames) for model in models})))
        worst = max(speed_error(model, true) for model in models)
        rows.append((f"{FILES[0]}, {name}", frames, f"speeds within {100 * worst:.1g}%"))
    return (
        "### Paths, noise and gaps\n\n"
        f"Paths are compared up to a constant, wherever the frame has {LEAST_ENERGY:g} of its "
        f"largest energy. Noise and masks give the worst of {DRAWS} draws.\n\n"
        f"{table(('data', 'frames', 'result'), rows)}"
    )
