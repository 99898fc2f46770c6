"""Signal `jtr fit` at random moments, and count how often it ends cleanly.

Clean means one line, the signal's exit code within two seconds, and no file but whole outputs.
"""

import os
import select
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jtr
from experiments._report import parser, table

LINES = {signal.SIGINT: "jtr: interrupted\n", signal.SIGTERM: "jtr: terminated\n"}
PYTHON_STARTS = 0.1  # Seconds, before any of jtr's code runs.


def start(folder: Path) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-m", "jtr", "fit", "waves.npy", "--rank", "2"],
        cwd=folder,
        env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def trial(folder: Path, number: signal.Signals, moment: float) -> tuple[bool, float] | None:
    """Whether the end was clean and how long it took, or None if the fit had finished."""
    process = start(folder)
    # The report comes last. After it the system frees the memory, and no signal can be answered.
    if select.select([process.stdout], [], [], moment)[0]:
        process.communicate()
        return None
    sent = time.perf_counter()
    process.send_signal(number)
    errors = process.communicate()[1]
    seconds = time.perf_counter() - sent
    jtr.load(folder / "waves.jtr", downcast=True)
    tidy = set(os.listdir(folder)) == {"waves.npy", "waves.jtr", "waves-summary.png"}
    answered = (process.returncode, errors) == (128 + number, LINES[number])
    if not answered:
        print(f"{number.name} after {moment:.2f} s: exit code {process.returncode}, {errors!r}")
    return answered and tidy and seconds < 2, seconds


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--trials", type=int, default=30, help="for each signal")
    trials, rng, rows = options.parse_args().trials, np.random.default_rng(0), []
    # A shell's background jobs ignore Ctrl-C, and would pass that on.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as name:
        x, t = np.ogrid[0:1:64j, 0:1:32j]
        waves = sum(np.exp(10 * np.cos(2 * np.pi * (x - speed * t))) for speed in (0.7, -0.4))
        np.save((folder := Path(name)) / "waves.npy", waves)
        began = time.perf_counter()
        start(folder).communicate()
        whole = time.perf_counter() - began
        print(f"A whole fit takes {whole:.1f} s.\n", flush=True)
        for number in LINES:
            results: list[tuple[bool, float]] = []
            while len(results) < trials:
                result = trial(folder, number, rng.uniform(PYTHON_STARTS, whole))
                results += [result] if result else []
            clean, seconds = zip(*results, strict=True)
            rows.append((number.name, f"{sum(clean)} of {trials}", f"{max(seconds):.2f} s"))
    print(table(("signal", "clean", "slowest"), rows))


if __name__ == "__main__":
    main()
