"""A progress bar for long fits, shown only where a person is watching."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from jtr._core.checks import check_flag

Report = Callable[[int, float], None]
"""Takes the steps done so far and the current relative error."""
Stages = Callable[[str, float, float | None], None]
"""Takes the name of the stage, an estimate of the share of the work done, and the error so far."""


def _shown(show: bool | None) -> bool:
    if show is not None:
        return check_flag(show, "progress")
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@contextlib.contextmanager
def progress_bar(show: bool | None, label: str, total: int | None) -> Iterator[Report]:
    """`show=None` draws the bar on a terminal or in a notebook, once a second has passed."""
    if not _shown(show):
        yield lambda done, error: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, leave=False, delay=0 if show else 1, miniters=0) as bar:

        def report(done: int, error: float) -> None:
            bar.set_postfix_str(f"error {error:.2e}", refresh=False)
            bar.update(done - bar.n)

        yield report


@contextlib.contextmanager
def progress_stages(show: bool | None) -> Iterator[Stages]:
    """As `progress_bar`, for work in stages whose length can only be estimated."""
    if not _shown(show):
        yield lambda stage, done, error: None
        return
    from tqdm import tqdm

    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with tqdm(total=1, leave=False, delay=0 if show else 1, miniters=0, bar_format=layout) as bar:

        def report(stage: str, done: float, error: float | None) -> None:
            # A new stage is drawn at once, since the next report may be long in coming.
            bar.mininterval = 0.1 if stage == getattr(bar, "desc", "") else 0
            bar.set_description_str(stage, refresh=False)
            bar.set_postfix_str("" if error is None else f"error {error:.2e}", refresh=False)
            bar.n = done
            bar.update(0)

        yield report
