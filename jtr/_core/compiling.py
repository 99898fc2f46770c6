"""Compilation for programs that run only a few times, and so cost more to compile than to run."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax

from jtr._core.checks import is_traced

_Function = TypeVar("_Function", bound=Callable)
_THREADING = "cpu-parallel-task-assigner"


def quick_jit(function: _Function, threads: bool = True) -> _Function:
    """`equinox.filter_jit`, in about half the time on a CPU. Call it outside other traces.

    Without `threads`, no loop is shared among the cores.
    """
    nested = eqx.filter_jit(function)
    alone = functools.cache(lambda: eqx.filter_jit(function, compiler_options=_options(threads)))  # type: ignore[call-overload]

    @functools.wraps(function)
    def compiled(*arguments: Any) -> Any:
        return (nested if is_traced(*arguments) else alone())(*arguments)

    return compiled  # type: ignore[return-value]


def _options(threads: bool) -> dict[str, Any] | None:
    if jax.default_backend() != "cpu":
        return None
    options: dict[str, Any] = {} if threads else {"xla_disable_hlo_passes": _THREADING}
    if jax.__version_info__[:2] == (0, 10):  # Later versions abort on this option.
        options["xla_cpu_use_fusion_emitters"] = False  # XLA's older way of generating loops
    return options or None
