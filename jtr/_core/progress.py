"""A progress bar for long fits, shown only where a person is watching."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from jtr._core.checks import check_flag

Report = Callable[[int, float], None]
"""Takes the steps done so far and the current relative error."""


def _watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@contextlib.contextmanager
def progress_bar(show: bool | None, label: str, total: int | None) -> Iterator[Report]:
    """`show=None` draws the bar on a terminal or in a notebook, once a second has passed."""
    if not (_watched() if show is None else check_flag(show, "progress")):
        yield lambda done, error: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, leave=False, delay=0 if show else 1, miniters=0) as bar:

        def report(done: int, error: float) -> None:
            bar.set_postfix_str(f"error {error:.2e}", refresh=False)
            bar.update(done - bar.n)

        yield report
