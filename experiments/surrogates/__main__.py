"""Measure the surrogates, and write their tables and pictures."""

import jax

from experiments._report import parser, write_section
from experiments.surrogates import accuracy, families, inverse, speed

PARTS = {
    "accuracy": accuracy.run,
    "inverse": inverse.run,
    "families": families.run,
    "speed": speed.run,
}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="some parts")
    args = arguments.parse_args()
    jax.config.update("jax_enable_x64", True)
    for name in args.only:
        if name in ("accuracy", "inverse") and not args.data.is_dir():
            print(f"Skipping {name}: {args.data} is missing.")
        else:
            write_section(f"surrogates-{name}", PARTS[name](args.data))


if __name__ == "__main__":
    main()
