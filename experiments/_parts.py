"""The command line of an experiment that times first calls of `decompose`, in parts."""

import warnings
from collections.abc import Callable, Container, Mapping
from pathlib import Path

import jax

import jtr
from experiments._report import parser, write_section


def run_parts(
    description: str | None,
    prefix: str,
    parts: Mapping[str, Callable[[Path], str]],
    need_data: Container[str],
) -> None:
    """Write the section `prefix`-NAME of each chosen part. Those without their data are skipped."""
    options = parser(description)
    options.add_argument("--only", nargs="+", choices=parts, default=parts, help="some parts")
    arguments = options.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    warnings.simplefilter("ignore", jtr.FitWarning)  # The tables give the verdicts.
    for name in arguments.only:
        if name in need_data and not arguments.data.is_dir():
            print(f"Skipping {name}: {arguments.data} is missing.")
        else:
            write_section(f"{prefix}-{name}", parts[name](arguments.data))
