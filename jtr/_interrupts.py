"""Ending the `jtr` command at once, and cleanly, on Ctrl-C or a request to terminate.

A `KeyboardInterrupt` cannot do that. It waits until the compiler returns, is swallowed by the
garbage collector's callbacks, and crashes extension modules that are half imported. So a thread
of its own waits for the signal, removes the unfinished files and ends the process.

`jtr/__init__.py` imports this module before JAX. It does nothing in any program but the command.
"""

import atexit
import contextlib
import os
import shutil
import signal
import sys
import threading
from typing import NoReturn

_WORDS = {"SIGINT": "interrupted", "SIGTERM": "terminated", "SIGHUP": "hung up"}

drafts: set[str] = set()  # The folders that hold unfinished files.
drafts_lock = threading.Lock()
_exit_code: int | None = None


def exit_with(code: int) -> NoReturn:
    """End the command, without a last stretch in which signals go unanswered."""
    global _exit_code
    _exit_code = code
    raise SystemExit(code)


def _is_command() -> bool:
    if sys.argv[:1] == ["-m"]:  # Python is still looking for the module that it was given.
        return sys.orig_argv[-len(sys.argv)] in ("jtr", "-mjtr")
    return bool(sys.argv) and os.path.basename(sys.argv[0]) in ("jtr", "jtr.exe")


def _watch() -> None:
    import socket

    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())
    words = {getattr(signal, name): word for name, word in _WORDS.items() if hasattr(signal, name)}
    for number in words:
        if signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
            signal.signal(number, lambda number, frame: None)

    def wait() -> None:
        while (number := receiver.recv(1)[0]) not in words:
            pass
        _stop(f"jtr: {words[number]}\n", 128 + number)

    threading.Thread(target=wait, name="jtr-signals", daemon=True).start()
    atexit.register(_leave)  # The first to be registered runs last.


def _stop(line: str, code: int) -> NoReturn:
    drafts_lock.acquire()  # It is never released, so no further draft is begun or finished.
    for folder in drafts:
        for _ in range(3):  # The writer may create its file between the listing and the removal.
            shutil.rmtree(folder, ignore_errors=True)
    with contextlib.suppress(OSError):
        over_progress_bar = "\r\x1b[K" * os.isatty(2)
        os.write(2, (over_progress_bar + line).encode())
    os._exit(code)


def _leave() -> None:
    """Skip Python's own shutdown, which is slow with JAX loaded, and stops the thread first."""
    if _exit_code is not None:
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError, ValueError, AttributeError):
                stream.flush()
        drafts_lock.acquire()
        os._exit(_exit_code)


if _is_command() and threading.current_thread() is threading.main_thread():
    _watch()
