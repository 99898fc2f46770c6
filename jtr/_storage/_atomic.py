"""Writing a file whole or not at all."""

import contextlib
import errno
import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

from jtr._interrupts import drafts, drafts_lock


def writable_target(path: str | os.PathLike[str]) -> Path:
    """The file that writing to `path` replaces, links resolved. Raises `OSError` if it cannot."""
    name = os.fspath(path)
    target = Path(os.path.realpath(os.path.expanduser(name)))
    if target.is_dir() or name.endswith(("/", os.sep)):
        raise IsADirectoryError(errno.EISDIR, "Is a folder, not a file name", name)
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "Its folder does not exist", name)
    if os.path.lexists(target) and not target.is_file():
        raise OSError(errno.EINVAL, "Is not a regular file", name)
    if not all(os.access(p, os.W_OK) for p in (target.parent, target) if p.exists()):
        raise PermissionError(errno.EACCES, "Permission denied", name)
    return target


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A new file with the extension of `path`, which takes its place if the block succeeds."""
    target = writable_target(path)
    # The draft has a folder of its own: once that is removed, no writer can create it again.
    folder = target.with_name(f".jtr-{os.urandom(6).hex()}")
    draft = folder / f"draft{Path(path).suffix[:16]}"
    try:
        with drafts_lock:
            drafts.add(str(folder))
            folder.mkdir()
        draft.touch()
        if target.exists():
            with contextlib.suppress(OSError):  # Some file systems have no permissions.
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
        yield draft
        with draft.open("r+b") as stream:
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        with drafts_lock:
            shutil.rmtree(folder, ignore_errors=True)
            drafts.discard(str(folder))
