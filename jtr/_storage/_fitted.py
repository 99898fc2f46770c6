"""Recognising the files that a model was fitted to, so that no output replaces them.

A model keeps a digest of each file's place and one of its content. The first finds a file that
has changed since, and the second one that was moved, copied or linked. Neither reveals a path.
"""

import contextlib
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

_PIECES, _PIECE_BYTES = 256, 2**16  # A larger file is sampled at so many places.


def fingerprints(files: Iterable[str | Path]) -> list[str]:
    """The digests of the places and the contents of `files`, as far as they can be read."""
    found = []
    for file in files:
        found.append(hashlib.sha256(os.fsencode(os.path.realpath(file))).hexdigest()[:20])
        with contextlib.suppress(OSError):
            if os.path.isfile(file):
                found.append(_content_digest(file))
    return found


def was_fitted(path: Path, origin: dict[str, Any] | None) -> bool:
    """Whether `path` exists, and is data that the model with this `origin` was fitted to."""
    if origin is None or not path.exists():
        return False
    names, target = origin.get("files", ()), path.resolve()
    if "fitted" in origin:
        return target.name in names or not set(fingerprints([path])).isdisjoint(origin["fitted"])
    # A model file without digests has only the names of the files or the folder.
    return any(place.name in names for p in (target, path.absolute()) for place in (p, p.parent))


def _content_digest(file: str | Path) -> str:
    size = os.path.getsize(file)
    digest = hashlib.sha256(str(size).encode())
    with open(file, "rb") as stream:
        for start in range(0, size, max(_PIECE_BYTES, size // _PIECES)):
            stream.seek(start)
            digest.update(stream.read(_PIECE_BYTES))
    return digest.hexdigest()[:20]
