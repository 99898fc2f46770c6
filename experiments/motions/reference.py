"""The reference data, with `motion="auto"` and only the rank given."""

import functools
import re
import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

import jtr
from experiments._measure import duration, peak_bytes, timed
from experiments._report import OUTPUT, table
from experiments.frames.reference import LARGEST, pod_errors
from experiments.motions.cases import CASES, fit

HEADER = (
    *("data", "rank", "POD", "rigid", '`"auto"`', "motions", "stored values"),
    *("POD at equal storage", "rigid at equal storage", "first call", "warm"),
)


def row(name: str, folder: Path) -> tuple[tuple, jtr.Decomposition]:
    case = CASES[name]
    A, call = case.values(folder), functools.partial(fit, name, folder)
    jax.clear_caches()
    first, model = timed(call)
    warm = duration(timed(call)[0]) if first < 45 else ""
    error, pod = np.linalg.norm(A - model.reconstruct()) / np.linalg.norm(A), pod_errors(A)
    rigid = jtr.decompose(A, case.rank, progress=False)
    equal = min(-(-model.stored_values // (A[..., 0].size + A.shape[-1])), len(pod) - 1)
    rank = -(-model.stored_values * rigid.rank // rigid.stored_values)
    larger = rigid if rank == case.rank else jtr.decompose(A, rank, progress=False)
    (OUTPUT / "motions").mkdir(parents=True, exist_ok=True)
    figure = jtr.plot.summary(model, jtr.read_snapshots(folder / case.file, **case.options))
    figure.savefig(OUTPUT / "motions" / f"{re.sub(r'[ ,]+', '_', name)}.png")
    plt.close(figure)
    verdicts = (f" ({verdict})" * (verdict != "sound") for verdict in model.verdicts)
    motions = "; ".join(motion._description + next(verdicts) for motion in model.motions)
    cells = (
        *(name, case.rank, f"{pod[case.rank]:.2g}", f"{rigid.error:.2g}", f"{error:.3g}"),
        *(motions + ", with walls" * bool(model.walls), f"{model.stored_values:,}"),
        *(f"{pod[equal]:.2g} (rank {equal})", f"{larger.error:.2g} (rank {rank})"),
        *(duration(first), warm),
    )
    print(*cells, f"{peak_bytes() / 1e9:.1f} GB", file=sys.stderr)
    return cells, model


def speed_error(model: jtr.Decomposition, folder: Path) -> float:
    """The largest relative error of the smooth medium's speed."""
    with np.load(folder / CASES["advection, smooth medium"].file) as file:
        speed = file["speed"] * np.diff(file["t"]).mean() / np.diff(file["x"]).mean()
    return float(np.abs(model.frames[0].motion.velocity / speed - 1).max())


def angle_error(model: jtr.Decomposition, folder: Path) -> float:
    """The largest error of the rotation's angles, in degrees from the first snapshot."""
    with np.load(folder / CASES["rotation, 2D"].file) as file:
        (frame,) = model.frames
        misses = np.asarray(frame.coordinates[:, frame.names.index("angle")]) - file["true_angle"]
    return float(np.degrees(np.abs(misses - misses[0]).max()))


def run(folder: Path) -> str:
    found = {name: row(name, folder) for name in CASES if name != LARGEST}
    peak = peak_bytes()
    return (
        "## Other motions\n\n"
        "`python -m experiments.motions` measures all of this section in float64, and draws into "
        '`experiments/output/motions/`. `decompose` gets the data, the rank and `motion="auto"`, '
        'and for the echoes `boundary="wall"`. The rigid fit has the default options. Ranks at '
        "equal storage are rounded up, and a first call includes compilation.\n\n"
        f"{table(HEADER, [cells for cells, _ in found.values()])}\n\n"
        "The speed of the smooth medium is right everywhere within a relative error of "
        f"{speed_error(found['advection, smooth medium'][1], folder):.0e}, and the angles of the "
        f"rotation within {angle_error(found['rotation, 2D'][1], folder):.0e} degrees. The "
        f"whole process peaks at {peak / 1e9:.1f} GB."
    )


def radar(folder: Path) -> str:
    """Apart from the others, since it takes longer than all of them."""
    return "The radar is measured in the same way.\n\n" + table(HEADER, [row(LARGEST, folder)[0]])
