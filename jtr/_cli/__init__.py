"""The `jtr` command."""

from jtr._cli._main import main

__all__ = ["main"]
