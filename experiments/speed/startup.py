"""Whole processes against the import of JAX, Equinox and Optax: `import jtr`, and `jtr fit`."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from experiments._measure import Row, duration
from experiments._report import ROOT

BASELINE = "-c", "import jax, equinox, optax"
IMPORT_ROUNDS, FIT_ROUNDS = 9, 3


def rows(data: Path) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        # Python keeps its bytecode, as after any install. JAX starts with the given cache alone.
        env = {
            name: value
            for name, value in os.environ.items()
            if "CACHE" not in name and name != "PYTHONDONTWRITEBYTECODE"
        }
        env |= {"PYTHONPATH": str(ROOT), "PYTHONPYCACHEPREFIX": f"{folder}/bytecode"}
        env |= {"MPLCONFIGDIR": f"{folder}/matplotlib"}

        def seconds(*arguments: str, cache: str = "first") -> float:
            command, start = [sys.executable, *arguments], time.perf_counter()
            own = env | {"JAX_COMPILATION_CACHE_DIR": f"{folder}/{cache}"}
            subprocess.run(command, cwd=folder, env=own, check=True, stdout=subprocess.DEVNULL)
            return time.perf_counter() - start

        file = str(data.resolve() / "wildfire.npy")
        fit = "-m", "jtr", "fit", file, "--rows", "0:250", "--rank", "3"
        seconds(*BASELINE), seconds(*fit)

        rounds = [(seconds(*BASELINE), seconds("-c", "import jtr")) for _ in range(IMPORT_ROUNDS)]
        baseline, ours = map(statistics.median, zip(*rounds, strict=True))
        yield _row("`import jtr`", ours, None, baseline)

        fits = [
            (seconds(*BASELINE), seconds(*fit, cache=str(k)), seconds(*fit, cache=str(k)))
            for k in range(FIT_ROUNDS)
        ]
        baseline, cold, warm = map(statistics.median, zip(*fits, strict=True))
        yield _row("`jtr fit`, wildfire temperatures, rank 3", cold, warm, baseline)


def _row(work: str, first: float, warm: float | None, baseline: float) -> Row:
    result = f"{first / baseline:.3g}× as long"
    if warm is not None:
        result += f"; {warm / baseline:.3g}× with its compilation cache"
    return Row(
        f"{work}, a whole process",
        duration(first),
        "" if warm is None else duration(warm),
        f"importing JAX, Equinox and Optax: {duration(baseline)}",
        result,
    )
