"""A model as JSON nodes and named arrays, and back."""

import dataclasses
import math
import re
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jtr._motions import AbstractMotion
from jtr._operators import AbstractOperator
from jtr._read import ReadError
from jtr._storage._kinds import KINDS

NEWER = "was written by a newer release of jtr"
_MOTION = re.compile(r"/(_motion|motions/\d+)$")  # the places where a model keeps motions


class _UnsupportedError(TypeError):
    """A value that the format has no node for."""


def encode(value: Any, where: str, arrays: dict[str, np.ndarray]) -> Any:
    """The node of `value`. Its arrays are added to `arrays`, under names that start `where`."""
    if eqx.is_array(value):
        return _encode_array(value, where, arrays)
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is complex:
        return {"complex": repr(value)}
    if type(value) in (tuple, list):
        items = [encode(item, f"{where}/{k}", arrays) for k, item in enumerate(value)]
        return {type(value).__name__: items}
    if type(value) is dict and all(type(key) is str and key.isidentifier() for key in value):
        return {"dict": {k: encode(item, f"{where}/{k}", arrays) for k, item in value.items()}}
    for kind, cls in KINDS.items():
        if type(value) is cls:
            fields = {k: encode(item, f"{where}/{k}", arrays) for k, item in _fields(value).items()}
            return {"kind": kind, "fields": fields}
    own_operator = isinstance(value, AbstractOperator) and where.endswith("/operator")
    if own_operator or (isinstance(value, AbstractMotion) and _MOTION.search(where)):
        fields = {
            k: _encode_own(item, f"{where}/{k}", arrays) for k, item in _fields(value).items()
        }
        kind = "user_operator" if own_operator else "user_motion"
        return {"kind": kind, "name": type(value).__name__, "fields": fields}
    raise _UnsupportedError(f"{where} is a {type(value).__name__}, which a model file cannot hold.")


def _fields(module: Any) -> dict[str, Any]:
    """A dataclass's fields, without those that are None by default and still are."""
    values = {field: getattr(module, field.name) for field in dataclasses.fields(module)}
    return {f.name: v for f, v in values.items() if not (v is None and f.default is None)}


def _encode_array(value: Any, where: str, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, jax.core.Tracer):
        raise TypeError("A model cannot be saved inside jit, vmap or grad. Return it, then save.")
    if not isinstance(value.dtype, np.dtype) or value.dtype.kind not in "biufc":
        raise TypeError(f"{where} has dtype {value.dtype}, which a model file cannot hold.")
    arrays[where] = np.asarray(value)
    form = "numpy" if isinstance(value, np.ndarray) else "scalar"
    form = "array" if isinstance(value, jax.Array) else form
    return {form: where, "dtype": value.dtype.name, "shape": list(value.shape)}


def _encode_own(value: Any, where: str, arrays: dict[str, np.ndarray]) -> Any:
    """A field of a user's operator or motion. Of one that holds code, only the numbers are kept."""
    found: dict[str, np.ndarray] = {}
    try:
        # The suffix keeps an operator inside this one from being taken for the model's own.
        node = encode(value, where + "_" * where.endswith("/operator"), found)
    except _UnsupportedError:
        numbers = [leaf for leaf in jax.tree.leaves(value) if eqx.is_array_like(leaf)]
        return {"leaves": encode(numbers, where, arrays)}
    arrays.update(found)
    return node


@dataclasses.dataclass
class Decoder:
    """Builds values from nodes. It makes only registered classes, and those that the user gave."""

    fetch: Callable[[str], np.ndarray]
    operator: Any = None
    motions: tuple = ()
    rounded: bool = False  # Whether an array lost precision because float64 is off.

    def decode(self, node: Any) -> Any:
        match node:
            case None | bool() | int() | float() | str():
                return node
            case {"array": str(name)}:
                return jax.device_put(self._narrow(self._array(name, node)))
            case {"numpy": str(name)}:
                return self._array(name, node)
            case {"scalar": str(name)}:
                return self._array(name, node)[()]
            case {"float": str(text)}:
                return float(text)
            case {"complex": str(text)}:
                return complex(text)
            case {"tuple": list(items)}:
                return tuple(map(self.decode, items))
            case {"list": list(items)}:
                return list(map(self.decode, items))
            case {"dict": dict(items)}:
                return {key: self.decode(item) for key, item in items.items()}
            case {"kind": "user_operator", "name": str(name), "fields": dict(fields)}:
                return self._own(
                    "operator", () if self.operator is None else (self.operator,), name, fields
                )
            case {"kind": "user_motion", "name": str(name), "fields": dict(fields)}:
                return self._own("motion", self.motions, name, fields)
            case {"kind": str(kind), "fields": dict(fields)}:
                return self._registered(kind, fields)
        raise ReadError("the file is damaged: its header has an entry of no known form")

    def _array(self, name: str, node: dict[str, Any]) -> np.ndarray:
        array = self.fetch(name)
        if (array.dtype.name, list(array.shape)) != (node["dtype"], node["shape"]):
            raise ReadError(f"the file is damaged: {name} is not the array that its header lists")
        return array

    def _narrow(self, array: np.ndarray) -> np.ndarray:
        narrow = array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=False)
        if narrow.dtype == array.dtype:
            return narrow
        if array.dtype.kind in "fc":
            self.rounded = True
            largest = np.abs(array[np.isfinite(array)]).max(initial=0)
            limits = np.finfo(narrow.dtype)
            # A single number, such as an error, may vanish. A whole matrix may not.
            fits = largest <= limits.max and not (array.ndim > 1 and 0 < largest < limits.tiny)
        else:
            fits = np.array_equal(narrow, array)
        if not fits:
            raise ReadError(
                f"holds values beyond the range of {narrow.dtype}; turn on float64 with "
                "jax.config.update('jax_enable_x64', True)"
            )
        return narrow

    def _registered(self, kind: str, fields: dict[str, Any]) -> Any:
        if kind not in KINDS:
            raise ReadError(f"{NEWER}: it holds a {kind!r}, which this one does not know")
        known = {field.name for field in dataclasses.fields(KINDS[kind])}
        if unknown := sorted(set(fields) - known):
            raise ReadError(f"{NEWER}: its {kind} has {unknown[0]!r}, which this one does not know")
        return _build(KINDS[kind], {k: self.decode(v) for k, v in fields.items()})

    def _own(self, role: str, offered: tuple, name: str, fields: dict[str, Any]) -> Any:
        """A user's operator or motion, from the class or instance of that name."""
        by_name = {_class_of(own).__name__: own for own in offered}
        if name not in by_name:
            given = f", not {' or '.join(by_name)}" * bool(by_name)
            raise ReadError(
                f"uses the {role} {name}{given}, which is not part of jtr; "
                f"load it in Python with jtr.load(path, {role}={name})"
            )
        own, cls = by_name[name], _class_of(by_name[name])
        if unknown := sorted(set(fields) - {field.name for field in dataclasses.fields(cls)}):
            raise ReadError(f"its {name} has a field {unknown[0]!r}, which the given class lacks")
        return _build(
            cls, {key: self._own_field(role, own, key, node) for key, node in fields.items()}
        )

    def _own_field(self, role: str, own: Any, key: str, node: Any) -> Any:
        if not (isinstance(node, dict) and "leaves" in node):
            return self.decode(node)
        name = _class_of(own).__name__
        if isinstance(own, type):
            raise ReadError(
                f"{name}.{key} holds code, which is never saved; pass an instance that has it, "
                f"{role}={name}(...), and its numbers are restored from the file"
            )
        numbers, code = eqx.partition(getattr(own, key), eqx.is_array_like)
        given, structure = jax.tree.flatten(numbers)
        saved = self.decode(node["leaves"])
        if list(map(np.shape, saved)) != list(map(np.shape, given)):
            raise ReadError(f"{name}.{key} has other arrays in the file than in the given {role}")
        return eqx.combine(jax.tree.unflatten(structure, saved), code)


def _class_of(own: Any) -> type:
    return own if isinstance(own, type) else type(own)


def _build(cls: type, values: dict[str, Any]) -> Any:
    """An instance with exactly these fields. Its `__init__`, which might alter them, is not run."""
    module: Any = object.__new__(cls)
    for field in dataclasses.fields(cls):
        value = values.get(field.name, field.default)
        if value is dataclasses.MISSING and callable(field.default_factory):
            value = field.default_factory()
        if value is dataclasses.MISSING:
            raise ReadError(f"its {cls.__name__} lacks the field {field.name!r}")
        object.__setattr__(module, field.name, value)
    return module
