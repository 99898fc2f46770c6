"""How often the right waves are found in data as they are measured."""

import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jtr
from experiments._messy import CELLS, COUNT, LEAST_DIFFERENCE, Messy, messy_waves
from experiments._report import table

SEEDS = range(1000, 1240)
RIGHT = 0.02


class Outcome(NamedTuple):
    miss: float  # the largest relative error of a speed; infinite if the frames are not the waves
    warned: bool
    boundary: str


def outcome(case: Messy) -> Outcome:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = jtr.decompose(case.values, len(case.speeds), mask=case.mask, progress=False)
    miss = np.inf
    if len(model.frames) == len(case.speeds):
        miss = np.abs(np.sort(model.speeds) / np.sort(case.speeds) - 1).max()
    return Outcome(float(miss), bool(caught), model.boundary)


def groups_of(case: Messy) -> dict[str, bool]:
    two, gaps = len(case.speeds) == 2, case.gaps != "none"
    return {
        "one wave": not two,
        "two waves": two,
        "two waves, open ends and gaps": two and gaps and case.boundary == "open",
        "a level of 300 heights or more": case.level >= 300,
        "noise of 20% or more": case.noise >= 0.2,
        "float32": case.values.dtype == np.float32,
        "all": True,
    }


def run(folder: Path) -> str:
    cases, outcomes = [messy_waves(seed) for seed in SEEDS], []
    for seed, case in zip(SEEDS, cases, strict=True):
        outcomes.append(outcome(case))
        print(f"seed {seed}, {case.kinds}, {case.boundary}: {outcomes[-1]}", file=sys.stderr)
    misses, warned, _ = map(np.array, zip(*outcomes, strict=True))
    right, rows = misses <= RIGHT, []
    for name in groups_of(cases[0]):
        own = np.array([groups_of(case)[name] for case in cases])
        counts = own, own & right, own & right & warned, own & ~right & warned
        rows.append((name, *map(np.sum, (*counts, own & ~right & ~warned))))
    header = "cases with", "number", "right", "of those, warned", "wrong, warned", "wrong, silent"
    return (
        "### Messy measurements\n\n"
        f"Each case has one or two steady pulses, fronts or random textures on {CELLS} cells and "
        f"{COUNT} snapshots, with periodic or open ends. They travel either way at 0.5 to 1.5 "
        f"cells a snapshot, at least {LEAST_DIFFERENCE} apart. The level is 0 to 10,000 wave "
        "heights, and the noise 0 to 30% of the waves' RMS. A third of the cases have up to eight "
        "dead sensors, and a third lack 15% of their entries. Only the rank and the mask are "
        f"given. A fit is right if it has a frame for each wave and every speed within {RIGHT:.0%}."
        f"\n\n{table(header, rows)}"
    )
