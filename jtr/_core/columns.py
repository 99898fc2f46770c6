"""Work over snapshots, a block at a time and each on the device that holds it."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int, PyTree, Shaped

BLOCK_ENTRIES = 2**21


def map_columns(
    function: Callable[..., Any], *columns: PyTree, width: int, shared: tuple = ()
) -> Any:
    """Call `function(*blocks, *shared)` on blocks of `columns`, whose first axis lists snapshots.

    `width` is about how many numbers the function needs for one snapshot. It sets the block size.
    The function may close over arrays, but on a mesh JAX refuses `zeros_like` and its kin of
    those. Pass such arrays in `shared`.
    """
    return scan_columns(
        lambda *block: (function(*block), None), *columns, width=width, shared=shared
    )[0]


def sum_columns(
    function: Callable[..., Any], *columns: PyTree, width: int, shared: tuple = ()
) -> Any:
    """Like `map_columns`, but add up what `function` returns for the blocks."""
    return scan_columns(
        lambda *block: (None, function(*block)), *columns, width=width, shared=shared
    )[1]


def scan_columns(
    function: Callable[..., tuple[Any, Any]], *columns: PyTree, width: int, shared: tuple = ()
) -> tuple[Any, Any]:
    """`map_columns` and `sum_columns` in one pass: `function` returns (by snapshot, to add up)."""
    arrays, others = eqx.partition(shared, eqx.is_array)

    def on_device(local: PyTree, arrays: PyTree) -> tuple[Any, Any]:
        rest = eqx.combine(arrays, others)
        mapped, total = _scan_blocks(lambda *block: function(*block, *rest), local, width)
        return mapped, jax.lax.psum(total, axes) if axes else total

    mesh, axes = _split_over(jax.tree.leaves(columns))
    if not axes:
        return on_device(columns, arrays)
    specs = PartitionSpec(axes), PartitionSpec()
    return jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=specs, check_vma=False)(
        columns, arrays
    )


def device_count(array: Array) -> int:
    """How many devices the mesh of `array` has; 1 without a mesh."""
    return math.prod(_mesh_of([array]).shape.values())


def _mesh_of(leaves: list[Array]) -> AbstractMesh:
    context = jax.sharding.get_abstract_mesh()
    meshes = [context, *(jax.typeof(leaf).sharding.mesh for leaf in leaves)]
    return max(meshes, key=lambda mesh: mesh.size)


def _split_over(leaves: list[Array]) -> tuple[AbstractMesh, tuple[str, ...]]:
    """The mesh of these arrays, and those of its axes that share out the snapshots evenly."""
    mesh = _mesh_of(leaves)
    axes, count = [], len(leaves[0])
    for name, size in mesh.shape.items():
        if size > 1 and count % size == 0 and not mesh.manual_axes:
            axes.append(name)
            count //= size
    return mesh, tuple(axes)


def take_columns(snapshots: Shaped[Array, "M N"], index: Int[Array, " K"]) -> Shaped[Array, "K N"]:
    """`snapshots[index]`. On a mesh the devices pass their shares round, so none holds them all."""
    mesh, axes = _split_over([snapshots])
    if not axes or len(index) != len(snapshots):
        return snapshots[index]
    devices = math.prod(mesh.shape[name] for name in axes)
    ring = [(device, (device - 1) % devices) for device in range(devices)]

    def on_device(local: Array, wanted: Array) -> Array:
        def visit(state: tuple[Array, Array], step: Array) -> tuple[tuple[Array, Array], None]:
            taken, held = state
            owned = wanted // len(local) == (jax.lax.axis_index(axes) + step) % devices
            taken = jnp.where(owned[:, None], held[wanted % len(local)], taken)
            return (taken, jax.lax.ppermute(held, axes, ring)), None

        return jax.lax.scan(visit, (local, local), jnp.arange(devices))[0][0]

    split = PartitionSpec(axes)
    return jax.shard_map(on_device, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)(
        snapshots, index
    )


def scan_in_order(step: Callable, start: PyTree, columns: PyTree, reverse: bool = False) -> Any:
    """`jax.lax.scan` over snapshots. On a mesh the devices take turns and hand on the carry."""
    mesh, axes = _split_over(jax.tree.leaves(columns))
    if not axes:
        return jax.lax.scan(step, start, columns, reverse=reverse)

    def on_device(start: PyTree, local: PyTree) -> Any:
        def run(carry: PyTree, _: Any) -> Any:
            return jax.lax.scan(step, carry, local, reverse=reverse)

        def take_turn(state: tuple[PyTree, PyTree], device: Array) -> tuple[Any, None]:
            mine = jax.lax.axis_index(axes) == device
            carry, outputs = jax.lax.cond(mine, run, lambda *state: state, *state)
            own = jax.tree.map(lambda x: jnp.where(mine, x, 0), carry)
            return (jax.lax.psum(own, axes), outputs), None

        shapes = jax.eval_shape(run, start, None)[1]
        blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
        devices = jnp.arange(jax.lax.axis_size(axes))
        return jax.lax.scan(take_turn, (start, blank), devices, reverse=reverse)[0]

    specs = PartitionSpec(), PartitionSpec(axes)
    return jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=specs, check_vma=False)(
        start, columns
    )


def _scan_blocks(
    function: Callable[..., tuple[Any, Any]], columns: PyTree, width: int
) -> tuple[Any, Any]:
    count = len(jax.tree.leaves(columns)[0])
    most = max(1, BLOCK_ENTRIES // width)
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


def replicated(values: PyTree, like: Array) -> PyTree:
    """Small results, whole on each device of the mesh of `like`, so any process can read them."""
    mesh = jax.typeof(like).sharding.mesh
    if mesh.size <= 1:
        return values
    return jax.lax.with_sharding_constraint(values, NamedSharding(mesh, PartitionSpec()))
