"""Measure the reduced equations, and write their tables and their picture."""

import argparse

import jax

from experiments._report import write_section
from experiments.dynamics import accuracy, dimensions, forecast, speed

PARTS = {
    "accuracy": accuracy.run,
    "forecast": forecast.run,
    "speed": speed.run,
    "dimensions": dimensions.run,
}


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="some parts")
    jax.config.update("jax_enable_x64", True)
    for name in arguments.parse_args().only:
        write_section(f"dynamics-{name}", PARTS[name]())


if __name__ == "__main__":
    main()
