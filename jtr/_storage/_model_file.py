"""`save` and `load`: the model file, a NumPy .npz archive with a JSON header."""

import dataclasses
import io
import json
import os
import warnings
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jtr._dynamics import ReducedModel
from jtr._motions import AbstractMotion
from jtr._operators import AbstractOperator
from jtr._read import MODEL_HEADER, ReadError, Snapshots, blame, existing, holds_data, printable
from jtr._storage._atomic import replacing
from jtr._storage._fitted import fingerprints
from jtr._storage._kinds import KINDS, oldest_version
from jtr._storage._tree import NEWER, Decoder, encode

VERSION = 3
_COORDINATES = {field.name for field in dataclasses.fields(Snapshots)} - {"values", "files"}
_X64 = "turn on float64 with jax.config.update('jax_enable_x64', True) before loading"
_OwnMotion = AbstractMotion | type[AbstractMotion]


class Saved(NamedTuple):
    """What a model file holds."""

    model: Any
    data: Snapshots | None = None  # Only its coordinates are kept: the values come back as NaN.
    origin: dict[str, Any] | None = None  # How the command line made the model.


def save(path: str | os.PathLike[str], model: Any, *, data: Snapshots | None = None) -> None:
    """Write a result to `path`, bit for bit. If that fails, a file already there stays whole.

    Args:
        path: The file's name, used as it is. The usual extension is `.jtr`.
        model: A `Decomposition`, `TransportReversal`, `Surrogate` or `ReducedModel`, or a part such
            as a `Frame`. The right-hand side of a projected model is not written.
        data: The `Snapshots` that were fitted. Their coordinates, names and units are kept, not
            their values, so that the command line can report in those units.

    Raises:
        ValueError: If `path` is a file of data, which a model never replaces.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"save takes a path and then a model, but got a {type(path).__name__}.")
    write_model_file(path, Saved(model, data))


def load(
    path: str | os.PathLike[str],
    *,
    operator: AbstractOperator | type[AbstractOperator] | None = None,
    downcast: bool | None = None,
    motion: _OwnMotion | Sequence[_OwnMotion] | None = None,
    rhs: Callable | None = None,
) -> Any:
    """Read what `save` wrote. Nothing is unpickled, and nothing named in the file is imported.

    Args:
        path: The file.
        operator: For a model with an operator of your own: its class, or an instance if it has
            fields that hold code. The numbers in its fields come from the file.
        downcast: What to do with a float64 model while JAX's float64 is off. By default it is
            rounded to float32 with a warning. True rounds it quietly, and False refuses.
        motion: Like `operator`, for a model with a motion of your own. Give a sequence for several.
        rhs: For a model from `galerkin`: the right-hand side that it was fitted with.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If it is damaged, is not a model, needs a newer release, or has another `rhs`.
    """
    cls = operator if isinstance(operator, type) else type(operator)
    if operator is not None and not issubclass(cls, AbstractOperator):
        raise TypeError(f"operator must be an operator or its class, but is {operator!r}.")
    if downcast not in (None, True, False):
        raise ValueError(f"downcast must be None, True or False, but is {downcast!r}.")
    motions = tuple(motion) if isinstance(motion, Sequence) else (motion,) * (motion is not None)
    if not all(issubclass(m if isinstance(m, type) else type(m), AbstractMotion) for m in motions):
        raise TypeError(f"motion must be a motion or its class, but is {motion!r}.")
    model = read_model_file(path, operator, downcast, motions).model
    projected = isinstance(model, ReducedModel) and model._needs_rhs
    if projected and rhs is None:
        message = "holds a projected model, and code is never saved; use jtr.load(path, rhs=rhs)"
        raise ValueError(printable(f"{path} {message}"))
    if rhs is not None and not projected:
        raise ValueError(printable(f"rhs is given, but {path} holds no model from jtr.galerkin"))
    return model._with_rhs(rhs) if projected else model


def is_model_file(path: Path) -> bool:
    """Whether the file starts as a model file does, even if the rest is damaged."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        head = stream.read(64)
    return head.startswith(b"PK\x03\x04") and head[30:].startswith(f"{MODEL_HEADER}.npy".encode())


def check_model_target(path: str | os.PathLike[str]) -> None:
    """Refuse to put a model in the place of data."""
    file = Path(path).expanduser()
    if file.is_file() and not is_model_file(file) and holds_data(file):
        raise ValueError(printable(f"{path} holds data, which a model would overwrite"))


def write_model_file(path: str | os.PathLike[str], saved: Saved) -> None:
    if type(saved.model) not in KINDS.values():
        raise TypeError(f"model must be a result of jtr, but is a {type(saved.model).__name__}.")
    arrays: dict[str, np.ndarray] = {}
    projected = isinstance(saved.model, ReducedModel) and saved.model._needs_rhs
    node = encode(saved.model._with_rhs(None) if projected else saved.model, "model", arrays)
    header = {"version": oldest_version(node), "model": node}
    if saved.data is not None:
        header["data"] = encode(_coordinates(saved.data, saved.model), "data", arrays)
    if saved.origin is not None:
        header["origin"] = saved.origin
    if saved.data is not None and saved.data.files:
        header["origin"] = (saved.origin or {}) | {"fitted": fingerprints(saved.data.files)}
    check_model_target(path)
    members = {MODEL_HEADER: np.array(json.dumps(header, allow_nan=False)), **arrays}
    with replacing(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for name, array in members.items():
            # ZipInfo's fixed date makes equal models equal files.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, array, allow_pickle=False)


def _coordinates(data: Snapshots, model: Any) -> dict[str, Any]:
    if not isinstance(data, Snapshots):
        raise TypeError(f"data must be a jtr.Snapshots, but is a {type(data).__name__}.")
    shape = tuple(data.values.shape)
    if hasattr(model, "reconstruct") and shape != model.shape:
        raise ValueError(f"data has shape {shape}, but the model is of shape {model.shape}.")

    def plain(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(plain, value))
        if isinstance(value, str):
            return str(value)
        return np.asarray(value) if np.ndim(value) and not isinstance(value, list) else value

    return {"shape": shape} | {name: plain(getattr(data, name)) for name in sorted(_COORDINATES)}


def read_model_file(
    path: str | os.PathLike[str],
    operator: Any = None,
    downcast: bool | None = None,
    motions: tuple = (),
) -> Saved:
    file = existing(path)
    with blame(file):
        if not file.is_file():
            raise ReadError("is not a regular file")
        if not is_model_file(file) and not zipfile.is_zipfile(file):
            raise ReadError("is not a jtr model file, or is damaged")
        with zipfile.ZipFile(file) as archive:
            header = _header(archive, file.stat().st_size)
            decoder = Decoder(lambda name: _member(archive, name), operator, motions)
            model, data = decoder.decode(header["model"]), decoder.decode(header.get("data"))
        if type(model) not in KINDS.values():
            raise ReadError("the file is damaged: it holds no model")
        if data is not None:
            values = np.broadcast_to(np.nan, data["shape"])
            data = Snapshots(values, **{name: data[name] for name in _COORDINATES & set(data)})
        if decoder.rounded and downcast is False:
            raise ReadError(f"holds a float64 model; {_X64}")
    if decoder.rounded and downcast is None:
        message = f"{file}: the float64 model was rounded to float32. To keep its precision, {_X64}"
        warnings.warn(printable(f"{message}; to accept this, pass downcast=True."), stacklevel=3)
    return Saved(model, data, header.get("origin"))


def _header(archive: zipfile.ZipFile, size: int) -> dict[str, Any]:
    if f"{MODEL_HEADER}.npy" not in archive.namelist():
        raise ReadError("is not a jtr model file, or is damaged")
    if sum(member.file_size for member in archive.infolist()) > size:
        raise ReadError("the file is damaged or was compressed: it declares more than it holds")
    header = json.loads(_member(archive, MODEL_HEADER).item())
    version = header["version"]
    if type(version) is not int or version < 1:
        raise ReadError(f"the file is damaged: its format version is {version!r}")
    if version > VERSION:
        raise ReadError(f"{NEWER}, in format version {version}; this one reads up to {VERSION}")
    return header


def _member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    # Reading the member whole checks its CRC before anything in it is believed.
    stream = io.BytesIO(archive.read(f"{name}.npy"))
    array = np.lib.format.read_array(stream, allow_pickle=False)
    return array.astype(array.dtype.newbyteorder("="), copy=False)
