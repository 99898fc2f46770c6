"""What lets one solver run in NumPy or compiled by JAX, whichever its arrays belong to.

Compiling takes seconds for each set of ranks, which is far longer than most fits take. So data that
are already in the host's memory are fitted in NumPy. Data that are traced, sharded or on an
accelerator stay where they are, and the same functions are compiled for them.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Inexact

from jtr._core import linalg
from jtr._core.columns import BLOCK_ENTRIES, device_count, replicated, scan_columns

if TYPE_CHECKING:  # A type checker cannot follow that each call stays within one library.
    Array: TypeAlias = Any
else:
    Array = jax.Array | np.ndarray

_Function = TypeVar("_Function", bound=Callable)
_CACHED = 2**16  # entries, on which many passes are quick
_PAIRS: dict[Any, Any] = {np.dtype("f4"): np.dtype("c8"), np.dtype("f8"): np.dtype("c16")}
_PARTS = {pair: part for part, pair in _PAIRS.items()}


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if any leaf is JAX's, and otherwise `numpy`."""
    for tree in trees:
        if type(tree) is not np.ndarray:
            leaves = (leaf for leaf in jax.tree.leaves(tree) if type(leaf) is not np.ndarray)
            if any(isinstance(leaf, jax.Array) for leaf in leaves):
                return jnp
    return np


def on_host_if_there(tree: Any) -> Any:
    """NumPy views of the arrays, if all of them lie on one CPU device."""

    def is_there(leaf: Any) -> bool:
        if isinstance(leaf, jax.core.Tracer):
            return False
        devices: Any = leaf.sharding.device_set if isinstance(leaf, jax.Array) else ()
        return len(devices) <= 1 and all(device.platform == "cpu" for device in devices)

    return jax.device_get(tree) if all(map(is_there, jax.tree.leaves(tree))) else tree


def compiled_for_jax(function: _Function) -> _Function:
    """Compile `function` if its first argument holds JAX arrays, and else call it as it is."""

    @eqx.filter_jit
    @functools.wraps(function)
    def compiled(*arguments: Any) -> Any:
        return function(*arguments)

    @functools.wraps(function)
    def wrapper(*arguments: Any) -> Any:
        return (function if namespace(arguments[0]) is np else compiled)(*arguments)

    return wrapper  # type: ignore[return-value]


def everywhere(values: Any, like: Any) -> Any:
    """Small results, whole on each device that holds a part of `like`."""
    return values if isinstance(like, np.ndarray) else replicated(values, like)


def while_loop(xp: Any, unfinished: Callable, step: Callable, state: Any) -> Any:
    if xp is jnp:
        return jax.lax.while_loop(unfinished, step, state)
    while unfinished(state):
        state = step(state)
    return state


def repeat(xp: Any, count: int, step: Callable, state: Any) -> Any:
    """`state = step(index, state)`, `count` times."""
    if xp is jnp:
        return jax.lax.fori_loop(0, count, step, state)
    for index in range(count):
        state = step(index, state)
    return state


def select(condition: Any, yes: Any, no: Any) -> Any:
    """One of two pytrees."""
    if isinstance(condition, jax.Array):
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)
    return yes if condition else no


def constant(values: Any) -> Any:
    """The same values, without their derivatives."""
    return jax.lax.stop_gradient(values) if isinstance(values, jax.Array) else values


def combined(coefficients: Inexact[Array, "T rank"], modes: Inexact[Array, "*shape rank"]) -> Any:
    """The T sums of the modes, in full precision on accelerators too."""
    if namespace(coefficients, modes) is np:
        return np.tensordot(coefficients, modes, (1, -1))
    return jnp.tensordot(coefficients, modes, (1, modes.ndim - 1), precision="highest")


def block_size(width: int) -> int:
    """The snapshots that the host takes at a time, if each needs `width` numbers."""
    return max(1, BLOCK_ENTRIES // 2 // width)


def scan(function: Callable, *columns: Any, size: int, depth: int = 1) -> tuple[Any, Any]:
    """`scan_columns`, for a function that needs `depth` arrays of `size` numbers a snapshot."""
    count, width = len(columns[0]), depth * size
    if namespace(columns) is jnp:
        devices = max(map(device_count, jax.tree.leaves(columns)))
        if devices > 1:  # No array is to be larger than a device's share of the snapshots.
            width = max(width, BLOCK_ENTRIES // max(count // (devices * depth), 1))
        return scan_columns(function, *columns, width=width)
    step, parts, total = block_size(width), [], None
    for start in range(0, count, step):
        part, term = function(*(c if c is None else c[start : start + step] for c in columns))
        parts.append(part)
        total = jax.tree.map(np.add, total, term) if start else term
    if len(parts) == 1:
        return parts[0], total
    return jax.tree.map(lambda *blocks: np.concatenate(blocks), *parts), total


def as_reals(values: Any) -> Any:
    """Real and imaginary parts side by side along the last axis, which costs NumPy no copy."""
    if values.dtype.kind != "c":
        return values
    if isinstance(values, np.ndarray):
        return np.ascontiguousarray(values).view(_PARTS[values.dtype])
    return jnp.stack([values.real, values.imag], -1).reshape(*values.shape[:-1], -1)


def as_complex(values: Any) -> Any:
    """The inverse of `as_reals`."""
    if isinstance(values, np.ndarray):
        return np.ascontiguousarray(values).view(_PAIRS[values.dtype])
    return jax.lax.complex(values[..., ::2], values[..., 1::2])


def product(matrix: Inexact[Array, "A B"], spectra: Inexact[Array, "B *rest"]) -> Any:
    """Their matrix product. For a real matrix it takes half as long on the real parts."""
    flat = spectra.reshape(len(spectra), -1)
    if matrix.shape[1] == 1:
        flat = matrix.astype(flat.dtype) * flat
    elif matrix.dtype.kind == "c" or flat.dtype.kind != "c":
        flat = matrix @ flat
    elif type(matrix) is type(flat) is np.ndarray:
        flat = as_complex(matrix @ as_reals(flat))
    else:
        flat = jax.lax.complex(matrix @ flat.real, matrix @ flat.imag)
    return flat.reshape(len(matrix), *spectra.shape[1:])


def power_of(values: Any) -> Any:
    return (values * values.conj()).real


def squared_norm(values: Any) -> Any:
    if isinstance(values, np.ndarray):
        return np.vdot(values, values).real
    return (values * jnp.conj(values)).real.sum()


def divide(numerator: Any, denominator: Any) -> Any:
    """The quotient, and 0 where the denominator is 0."""
    zero = denominator == 0
    return numerator / (denominator + zero) * (zero == 0)


def positive_inverse(matrices: Inexact[Array, "R R batch"], damping: float = 0.0) -> Any:
    """`linalg.positive_inverse` with the batch last, so that NumPy's inner loops are long."""
    if isinstance(matrices, jax.Array):
        return linalg.positive_inverse(matrices.transpose(2, 0, 1), damping).transpose(1, 2, 0)
    if matrices.size > 2 * _CACHED and matrices.shape[-1] > 1:
        found, step = np.empty_like(matrices), max(_CACHED // len(matrices) ** 2, 1)
        for start in range(0, matrices.shape[-1], step):
            own = ..., slice(start, start + step)
            found[own] = positive_inverse(matrices[own], damping)
        return found
    index = np.arange(len(matrices))
    floor = max(4 * len(index) * float(np.finfo(matrices.dtype).eps), damping)
    roots = divide(1, np.sqrt(np.maximum(matrices[index, index].real, 0)))
    scale = roots[:, None] * roots
    work = matrices * scale
    work[index, index] = 1 + floor
    for k in index:
        inverse, column = 1 / np.maximum(work[k, k].real, floor), work[:, k].copy()
        work[:, k] = 0
        work[k, k] = 1
        row = work[k] * inverse
        work -= column[:, None] * row
        work[k] = row
    work *= scale
    return work


def positive_solve(matrices: Inexact[Array, "M R R"], right: Inexact[Array, "M R n"]) -> Any:
    """For Hermitian matrices that may be singular, as in `linalg.positive_inverse`."""
    if isinstance(matrices, jax.Array):
        return linalg.positive_inverse(matrices) @ right
    diagonal, size = np.einsum("mrr->mr", matrices).real, matrices.shape[-1]
    limits = np.finfo(diagonal.dtype)
    lift = 16 * size * limits.eps * diagonal + (diagonal < limits.tiny**0.65)
    return np.linalg.solve(matrices + lift[..., None] * np.eye(size, dtype=lift.dtype), right)


def solve_banded(bands: Float[Array, "width n"], right: Float[Array, " n"]) -> Any:
    """For a positive definite matrix, of which `bands[d, i]` is the entry (i + d, i)."""
    if namespace(bands, right) is np:
        from scipy.linalg.lapack import dpbsv

        solution, failed = dpbsv(bands, right, lower=1)[1:]
        return np.zeros_like(right) if failed else solution.astype(right.dtype)

    width = len(bands)
    offsets = np.arange(1, width)[:, None] + np.arange(width)

    def eliminate(pending: tuple, row: tuple) -> tuple:
        """`pending` holds what earlier pivots take from the next columns and right sides."""
        column, value = row[0] - pending[0][0], row[1] - pending[1][0]
        factors = jnp.where(column[0] > 0, divide(column, column[0]), 0)
        taken = factors[1:, None] * jnp.pad(column, (0, width))[offsets]
        columns = jnp.pad(pending[0][1:] + taken, ((0, 1), (0, 0)))
        values = jnp.pad(pending[1][1:] + factors[1:] * value, (0, 1))
        return (columns, values), (factors[1:], factors[0] * divide(value, column[0]))

    def substitute(later: Array, row: tuple) -> tuple:
        value = row[1] - row[0] @ later
        return jnp.concatenate([value[None], later[:-1]]), value

    zero = jnp.zeros((width, width), right.dtype)
    rows: Any = jax.lax.scan(eliminate, (zero, zero[0]), (bands.T, right))[1]
    return jax.lax.scan(substitute, zero[0, 1:], rows, reverse=True)[1]
