"""Meshes with explicit axes. jtr computes on automatic axes, and casts on the way in and out."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
from jax.sharding import AbstractMesh, AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def keeps_sharding(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let a public function take arrays on a mesh with explicit axes, as from `jax.make_mesh`.

    Its results come back on that mesh. Each is split along its last axis that is as long as the
    split axis of the largest argument.
    """

    @functools.wraps(function)
    def wrapper(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        arrays = [leaf for leaf in jax.tree.leaves((args, kwargs)) if isinstance(leaf, jax.Array)]
        context = jax.sharding.get_abstract_mesh()
        meshes = [context, *(jax.typeof(array).sharding.mesh for array in arrays)]
        mesh = max(meshes, key=lambda mesh: (len(mesh.explicit_axes), mesh.size))
        if mesh.empty or context.manual_axes:
            return function(*args, **kwargs)
        with _automatic_context(context):
            inner_args, inner_kwargs = jax.tree.map(with_automatic_sharding, (args, kwargs))
            result = function(*inner_args, **inner_kwargs)
        split = [array for array in arrays if any(jax.typeof(array).sharding.spec)]
        example = max(split, key=lambda array: array.size, default=None)
        return jax.tree.map(lambda leaf: _restore(leaf, mesh, example), result)

    return wrapper


def with_automatic_sharding(values: Any) -> Any:
    """The same array on a mesh whose axes the compiler manages, without moving any data."""
    if not _is_explicit(values) or jax.sharding.get_abstract_mesh().explicit_axes:
        return values
    if isinstance(values, jax.core.Tracer):
        return _cast(values, _automatic(jax.typeof(values).sharding.mesh), PartitionSpec())
    return _cast(values, _automatic(values.sharding.mesh.abstract_mesh), values.sharding.spec)


def on_host(values: Any) -> Any:
    """Small arrays as NumPy's, whole in every process. All processes must call this together."""

    def whole(leaf: Any) -> Any:
        if getattr(leaf, "is_fully_addressable", True):
            return leaf
        return jax.device_put(leaf, NamedSharding(leaf.sharding.mesh, PartitionSpec()))

    return jax.device_get(jax.tree.map(whole, values))


def _is_explicit(leaf: Any) -> bool:
    if not isinstance(leaf, jax.Array):
        return False
    mesh = jax.typeof(leaf).sharding.mesh
    return bool(mesh.explicit_axes) and not mesh.manual_axes


def _automatic(mesh: AbstractMesh) -> AbstractMesh:
    return mesh.update_axis_types(dict.fromkeys(mesh.axis_names, AxisType.Auto))


def _retyped(mesh: Any, like: AbstractMesh) -> Mesh:
    return Mesh(mesh.devices, mesh.axis_names, axis_types=like.axis_types)


def _automatic_context(context: AbstractMesh) -> contextlib.AbstractContextManager:
    if not context.explicit_axes:
        return contextlib.nullcontext()
    return jax.sharding.use_abstract_mesh(_automatic(context))


def _cast(array: Array, mesh: AbstractMesh, spec: PartitionSpec) -> Array:
    if not isinstance(array, jax.core.Tracer) and isinstance(array.sharding, NamedSharding):
        return jax.device_put(array, NamedSharding(_retyped(array.sharding.mesh, mesh), spec))
    with jax.sharding.use_abstract_mesh(mesh):
        return jax.sharding.reshard(array, spec)


def _restore(leaf: Any, mesh: AbstractMesh, example: Array | None) -> Any:
    if not isinstance(leaf, jax.Array):
        return leaf
    # Loops can drop the mesh from a tracer's type, where `map_columns` looks for it.
    own = jax.typeof(leaf).sharding.mesh
    if not (isinstance(leaf, jax.core.Tracer) if own.empty else mesh.explicit_axes):
        return leaf
    spec: list[Any] = [None] * leaf.ndim
    if example is not None:
        names = jax.typeof(example).sharding.spec
        for size, name in reversed(list(zip(example.shape, names, strict=False))):
            free = [
                axis for axis in range(leaf.ndim) if leaf.shape[axis] == size and not spec[axis]
            ]
            if name and free:
                spec[free[-1]] = name
        if leaf.shape == example.shape:
            spec = list(names)
    return _cast(leaf, mesh, PartitionSpec(*spec))
