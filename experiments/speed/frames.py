"""`decompose` against the published shifted-POD iteration."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import jax
import numpy as np

import jtr
from experiments._measure import Race, Row, race

TOL, MOST_ITERATIONS = 1e-6, 2000


def shifted_pod(A: np.ndarray, shifts: np.ndarray, ranks: Sequence[int]) -> tuple[np.ndarray, int]:
    """Step along the reversed residual, then truncate each frame's SVD. Shifts are spectral.

    Returns the fit and the number of iterations.
    """
    size = len(A)
    phases = np.exp(-2j * np.pi * np.fft.rfftfreq(size)[:, None] * shifts[:, None])
    reverse, frames = phases.conj() / len(ranks), np.zeros((len(ranks), *A.shape))
    fit, goal, iterations = np.zeros_like(A), TOL * np.linalg.norm(A), 0
    while np.linalg.norm(residual := A - fit) > goal and iterations < MOST_ITERATIONS:
        frames += np.fft.irfft(reverse * np.fft.rfft(residual, axis=0), size, axis=1)
        for frame, rank in zip(frames, ranks, strict=True):
            left, values, right = np.linalg.svd(frame, full_matrices=False)
            frame[:] = left[:, :rank] * values[:rank] @ right[:rank]
        fit = np.fft.irfft((phases * np.fft.rfft(frames, axis=1)).sum(0), size, axis=0)
        iterations += 1
    return fit, iterations


def rows(data: Path) -> Iterator[Row]:
    with np.load(data / "frames_multirank.npz") as file:
        A, shifts, ranks = file["u"], file["true_shifts"], file["true_ranks"].tolist()
    on_device = jax.device_put(A)

    def row(work: str, **options: object) -> Row:
        result = race(
            lambda: jtr.decompose(on_device, progress=False, **options),
            lambda: shifted_pod(A, shifts, ranks),
        )
        baseline = f"shifted POD in NumPy, shifts given, {result.theirs[1]} iterations"
        return result.row(f"`decompose`, {work}, frames_multirank", baseline, errors(result))

    def errors(result: Race) -> str:
        fits = result.ours.reconstruct(), result.theirs[0]
        ours, theirs = (np.linalg.norm(A - fit) / np.linalg.norm(A) for fit in fits)
        return f"error {ours:.0e} against {theirs:.0e}"

    yield row(f"known shifts, to {TOL:g}", rank=ranks, shifts=shifts, tol=TOL)
    yield row("unknown shifts, rank 6", rank=sum(ranks))
