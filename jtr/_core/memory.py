"""The host's memory: refusing work that cannot fit before it starts, and reusing pages."""

import contextlib
import math
import os
from pathlib import Path

import jax
import numpy as np
from jaxtyping import Array

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def _host_bytes() -> float:
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def _available_bytes(data: Array) -> float:
    if override := os.environ.get("JTR_MEMORY_LIMIT_GB"):
        try:
            return float(override) * 1e9
        except ValueError:
            raise ValueError(f"JTR_MEMORY_LIMIT_GB is not a number: {override!r}.") from None
    placed = isinstance(data, jax.Array) and not isinstance(data, jax.core.Tracer)
    devices = data.devices() if placed else jax.devices()
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return limit * len(devices)
    return _host_bytes() * len({device.process_index for device in devices})


def require_memory(needed: float, data: Array, task: str) -> None:
    """Raise `MemoryError` if `needed` bytes exceed the memory of the devices that hold `data`."""
    available = _available_bytes(data)
    if needed > available:
        raise MemoryError(
            f"{task} on data of shape {data.shape} needs about {needed / 1e9:.3g} GB, but there "
            f"are {available / 1e9:.3g} GB. Use float32, fewer snapshots or more devices, or set "
            "JTR_MEMORY_LIMIT_GB to another limit."
        )


def reuse_pages() -> None:
    """Let arrays of a few megabytes reuse the memory of those before them.

    glibc hands a freed block back to the system unless it has seen a larger one freed, of up to
    32 MB (mallopt(3), M_MMAP_THRESHOLD). Fresh pages for each sweep can take a third of a fit's
    time. This block is never written to, so it costs nothing here or with other allocators.
    """
    np.empty(31 * 2**20, np.uint8)
