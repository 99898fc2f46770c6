"""JAX's persistent compilation cache, kept in the user's cache folder."""

import contextlib
import os
import sys
from pathlib import Path

import jax

_MOST_BYTES = 500_000_000


def cache_folder() -> Path:
    base = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME", "")
    if os.path.isabs(base):
        return Path(base, "jtr", "jax")
    return (
        Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "jtr" / "jax"
    )


def keep_compilation_cache() -> None:
    """Cache every program, however small. Each of JAX's own settings wins where it is given."""
    if not jax.config.values["jax_enable_compilation_cache"]:
        return
    if jax.config.values["jax_compilation_cache_dir"] is None:
        try:
            folder = cache_folder()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # It holds code that will run.
        except (OSError, RuntimeError):
            return
        if not os.access(folder, os.W_OK):
            return
        prune(folder, _MOST_BYTES)
        jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def prune(folder: Path, most_bytes: int) -> None:
    """Delete the oldest programs until the rest fit in `most_bytes`."""
    with contextlib.suppress(OSError):  # Another command may be pruning too.
        entries = [(path.stat(), path) for path in folder.glob("*-cache")]
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            most_bytes -= status.st_size
            if most_bytes < 0:
                path.unlink()
