"""Measure the accuracy of decompose, and write its tables and pictures."""

from experiments._parts import run_parts
from experiments.frames import coverage, family, messy, paths, reference, unaided

NEED_DATA = {"reference": reference.run, "paths": paths.run, "unaided": unaided.run}
PARTS = NEED_DATA | {"family": family.run, "messy": messy.run, "coverage": coverage.run}


if __name__ == "__main__":
    run_parts(__doc__, "frames", PARTS, NEED_DATA)
