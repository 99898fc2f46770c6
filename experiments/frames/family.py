"""How often the right structure is found in random cases."""

import sys
from pathlib import Path

import numpy as np

import jtr
from experiments._report import table
from experiments._waves import random_waves

SEEDS = range(5000, 5100)
SOLVED = 1e-3


def run(folder: Path) -> str:
    results = []
    for seed in SEEDS:
        waves = random_waves(seed)
        model = jtr.decompose(waves.values, sum(waves.ranks), progress=False)
        error = np.linalg.norm(waves.values - model.reconstruct()) / np.linalg.norm(waves.values)
        print(f"seed {seed}, ranks {waves.ranks}: {error:.1e}", file=sys.stderr)
        results.append((len(waves.ranks), error, sorted(model.ranks) == sorted(waves.ranks)))
    frames, errors, same = map(np.array, zip(*results, strict=True))
    groups = {str(count): frames == count for count in np.unique(frames)} | {"all": frames > 0}
    rows = [
        (
            name,
            own.sum(),
            (errors[own] <= SOLVED).sum(),
            same[own].sum(),
            f"{errors[own].max():.0e}",
        )
        for name, own in groups.items()
    ]
    header = "frames", "cases", f"solved to {SOLVED:g}", "with the true ranks", "worst error"
    return (
        "### Random cases\n\n"
        "Each case has one to three frames of one to three pulses, on 161 to 255 cells and 75 or "
        "100 snapshots. Two paths in three are curved, most cross, and half of the amplitudes "
        "change sign. Only the total rank is given.\n\n"
        f"{table(header, rows)}"
    )
