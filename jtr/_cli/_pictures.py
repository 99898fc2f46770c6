"""Figures without a screen, and their files."""

from __future__ import annotations

import contextlib
import io
import logging
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from jtr._storage import replacing

if TYPE_CHECKING:
    from matplotlib.animation import Animation
    from matplotlib.figure import Figure

STILLS = ".png", ".pdf", ".svg", ".jpg", ".jpeg"
FILMS = ".gif", ".html", ".mp4"


def check_picture_name(path: Path, endings: tuple[str, ...] = STILLS) -> None:
    if path.suffix.lower() not in endings:
        raise ValueError(f"{path}: the name must end in one of {', '.join(endings)}")
    if path.suffix.lower() == ".mp4":
        from matplotlib.animation import writers

        if not writers.is_available("ffmpeg"):
            raise ValueError(f"{path}: an .mp4 needs ffmpeg, which is missing; use .gif or .html")


def new_figure(layout: str | None = None) -> Figure:
    # Matplotlib logs advice about its own cache folder, which it can do without.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(layout=layout or "none", dpi=100)  # type: ignore[arg-type]
    FigureCanvasAgg(figure)
    return figure


@contextlib.contextmanager
def loading_matplotlib(needed: bool) -> Iterator[None]:
    """Load Matplotlib and its fonts in another thread, while the block runs the fit."""

    def load() -> None:
        with contextlib.suppress(Exception):  # The real drawing will report it.
            figure = new_figure()
            figure.set_size_inches(0.5, 0.5)
            figure.text(0, 0, "jtr")
            figure.savefig(io.BytesIO(), format="png")

    thread = threading.Thread(target=load if needed else None)
    thread.start()
    try:
        yield
    finally:
        thread.join()


def save_figure(figure: Figure, path: Path) -> None:
    picture = io.BytesIO()  # The PDF backend hides a failed write behind an error of its own.
    figure.savefig(picture, format=path.suffix[1:].lower())
    with replacing(path) as draft:
        draft.write_bytes(picture.getvalue())


def save_animation(animation: Animation, path: Path) -> None:
    ending = path.suffix.lower()
    with replacing(path) as draft:
        if ending == ".html":
            page = f'<!DOCTYPE html>\n<meta charset="utf-8">\n{animation.to_jshtml()}'
            draft.write_text(page, encoding="utf-8")
        else:
            animation.save(draft, writer="pillow" if ending == ".gif" else "ffmpeg")
