"""`jtr` and `python -m jtr`: the command line."""

from typing import NoReturn

from jtr._cli import main
from jtr._interrupts import exit_with


def run() -> NoReturn:
    exit_with(main())


if __name__ == "__main__":
    run()
