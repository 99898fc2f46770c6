"""Compilation for programs that run only a few times, and so cost more to compile than to run."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax

from jtr._core.checks import is_traced

_Function = TypeVar("_Function", bound=Callable)


def quick_jit(function: _Function) -> _Function:
    """`equinox.filter_jit`, in about half the time on a CPU. Call it outside other traces."""
    nested = eqx.filter_jit(function)
    alone = functools.cache(lambda: eqx.filter_jit(function, compiler_options=_options()))  # type: ignore[call-overload]

    @functools.wraps(function)
    def compiled(*arguments: Any) -> Any:
        return (nested if is_traced(*arguments) else alone())(*arguments)

    return compiled  # type: ignore[return-value]


def _options() -> dict[str, Any] | None:
    """XLA's older way of generating loops. Later versions abort on this option."""
    known = jax.__version_info__[:2] == (0, 10) and jax.default_backend() == "cpu"
    return {"xla_cpu_use_fusion_emitters": False} if known else None
