"""Measure the accuracy and speed of the motions, and write their tables and pictures."""

import warnings

import jax

import jtr
from experiments._report import parser, write_section
from experiments.motions import family, predictions, reference

PARTS = {"reference": reference.run, "family": family.run, "predictions": predictions.run}
PARTS["radar"] = reference.radar


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="some parts")
    arguments = options.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    warnings.simplefilter("ignore", jtr.FitWarning)  # The tables give the verdicts.
    for name in arguments.only:
        if name != "family" and not arguments.data.is_dir():
            print(f"Skipping {name}: {arguments.data} is missing.")
        else:
            write_section(f"motions-{name}", PARTS[name](arguments.data))


if __name__ == "__main__":
    main()
