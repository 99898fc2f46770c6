"""Measure jtr beside other implementations, and write the table in docs/results.md."""

import importlib
import os
import platform
import sys

import jax

from experiments._measure import HEADER, Row
from experiments._report import RESULTS, parser, table, write_section

GROUPS = ("greedy", "shifts", "frames", "growth", "records", "processes", "memory", "startup")
GROWTH = (
    "Working memory is what a warm call adds to the resident memory of its process. The growth "
    "rows fit two frames of three modes, with unknown shifts. Each of the two processes has one "
    "core and half of the snapshots, and they talk over the loopback interface. The one process "
    "that they are compared with holds both halves on one core. Those rows give the best of three "
    "warm calls.\n\n"
    "![The time and memory of decompose against N and M](growth.png)"
)


def recorded_rows() -> dict[str, Row]:
    section = RESULTS.read_text(encoding="utf-8").split("<!-- speed -->")[1].split("<!--")[0]
    lines = [line for line in section.splitlines() if line.startswith("|")][2:]
    rows = (Row(*(cell.strip() for cell in line.split("|")[1:-1])) for line in lines)
    return {row.work: row for row in rows}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=GROUPS, help="renew just these rows")
    arguments = options.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    rows = recorded_rows() if arguments.only else {}
    for group in arguments.only or GROUPS:
        try:
            module = importlib.import_module(f"experiments.speed.{group}")
        except ModuleNotFoundError as error:
            sys.exit(f"The baselines need {error.name}: pip install -e '.[bench]'")
        for row in module.rows(arguments.data):
            print(f"measured {row.work}", file=sys.stderr)
            rows[row.work] = row
    setting = (
        f"`python -m experiments.speed`, in float64 with JAX {jax.__version__} on "
        f"{os.cpu_count()} {platform.machine()} cores. A first call includes compilation. Warm "
        "times are medians of calls that alternate with the baseline's. In the rows of one greedy "
        "iteration, each side first runs untimed for 0.2 s, while the other's threads go idle."
    )
    markdown = f"## Speed and memory\n\n{setting}\n\n{table(HEADER, rows.values())}"
    write_section("speed", f"{markdown}\n\n{GROWTH}")


if __name__ == "__main__":
    main()
