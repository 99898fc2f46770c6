"""Measure the accuracy of decompose, and write its tables and pictures."""

import jax

from experiments._report import parser, write_section
from experiments.frames import family, paths, reference

PARTS = {"reference": reference.run, "paths": paths.run, "family": family.run}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="some parts")
    arguments = options.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    for name in arguments.only:
        if name != "family" and not arguments.data.is_dir():
            print(f"Skipping {name}: {arguments.data} is missing.")
        else:
            write_section(f"frames-{name}", PARTS[name](arguments.data))


if __name__ == "__main__":
    main()
