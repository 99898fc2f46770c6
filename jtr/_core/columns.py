"""Work over snapshots, a block at a time and each on the device that holds it."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from jaxtyping import Array, PyTree

_BLOCK_ENTRIES = 2**21


def with_automatic_sharding(values: Array) -> Array:
    """The same array on a mesh whose axes the compiler manages, without moving any data."""
    sharding = None if isinstance(values, jax.core.Tracer) else values.sharding
    if not isinstance(sharding, NamedSharding) or AxisType.Explicit not in sharding.mesh.axis_types:
        return values
    mesh = sharding.mesh
    automatic = jax.sharding.Mesh(
        mesh.devices, mesh.axis_names, axis_types=(AxisType.Auto,) * len(mesh.axis_names)
    )
    return jax.device_put(values, NamedSharding(automatic, sharding.spec))


def map_columns(function: Callable[..., Any], *columns: PyTree, width: int) -> Any:
    """Apply `function` to blocks of `columns`, whose first axis lists snapshots.

    `width` is about how many numbers the function needs for one snapshot. It sets the block size.
    """
    return scan_columns(lambda *block: (function(*block), None), *columns, width=width)[0]


def sum_columns(function: Callable[..., Any], *columns: PyTree, width: int) -> Any:
    """Like `map_columns`, but add up what `function` returns for the blocks."""
    return scan_columns(lambda *block: (None, function(*block)), *columns, width=width)[1]


def scan_columns(
    function: Callable[..., tuple[Any, Any]], *columns: PyTree, width: int
) -> tuple[Any, Any]:
    """`map_columns` and `sum_columns` in one pass: `function` returns (by snapshot, to add up)."""
    leaves = jax.tree.leaves(columns)
    mesh = jax.typeof(leaves[0]).sharding.mesh
    if mesh.size <= 1 or mesh.manual_axes or len(leaves[0]) % mesh.size:
        return _scan_blocks(function, columns, width)

    def on_device(local: PyTree) -> tuple[Any, Any]:
        mapped, total = _scan_blocks(function, local, width)
        return mapped, jax.lax.psum(total, mesh.axis_names)

    split = PartitionSpec(mesh.axis_names)
    return jax.shard_map(
        on_device, mesh=mesh, in_specs=(split,), out_specs=(split, PartitionSpec()), check_vma=False
    )(columns)


def _scan_blocks(
    function: Callable[..., tuple[Any, Any]], columns: PyTree, width: int
) -> tuple[Any, Any]:
    count = len(jax.tree.leaves(columns)[0])
    most = max(1, _BLOCK_ENTRIES // width)
    if count <= most:
        return function(*columns)
    # A block size that divides the count saves compiling the function again for a remainder.
    divisors = [size for size in range(most, math.ceil(most / 4) - 1, -1) if count % size == 0]
    size = divisors[0] if divisors else most
    blocks = count // size
    traced_once = jax.jit(function)

    def block(start: Any, length: int) -> tuple[Any, Any]:
        cut = jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, start, length), columns)
        return traced_once(*cut)

    def step(total: Any, index: Array) -> tuple[Any, Any]:
        mapped, part = block(index * size, size)
        return jax.tree.map(jnp.add, total, part), mapped

    zero = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: block(0, size)[1]))
    total, stacked = jax.lax.scan(jax.checkpoint(step, prevent_cse=False), zero, jnp.arange(blocks))
    mapped = jax.tree.map(lambda x: x.reshape(blocks * size, *x.shape[2:]), stacked)
    if count % size:
        rest, part = block(blocks * size, count % size)
        mapped = jax.tree.map(lambda x, y: jnp.concatenate([x, y]), mapped, rest)
        total = jax.tree.map(jnp.add, total, part)
    return mapped, total
