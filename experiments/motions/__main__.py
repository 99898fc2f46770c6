"""Measure the accuracy and speed of the motions, and write their tables and pictures."""

from experiments._parts import run_parts
from experiments.motions import family, predictions, reference

PARTS = {"reference": reference.run, "family": family.run, "predictions": predictions.run}
PARTS["radar"] = reference.radar


if __name__ == "__main__":
    run_parts(__doc__, "motions", PARTS, PARTS.keys() - {"family"})
