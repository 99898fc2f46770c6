"""Other models of the same rank, which may undo an early mistake."""

from collections.abc import Iterator

from jtr._discovery._rigid._curves import mended
from jtr._discovery._rigid._draft import Draft
from jtr._discovery._rigid._edits import Editor
from jtr._discovery._rigid._proposals import ALL_SOURCES, largest_pulse_path, other_paths
from jtr._discovery._rigid._workshop import HELD, MOST_FRAMES, STIFF, Workshop


def alternatives(edit: Editor, short_waves: Workshop | None, draft: Draft) -> Iterator[Draft]:
    """The cheapest to try come first."""
    if any(part.moving for part in draft.parts):
        yield with_mended_paths(edit, draft)
    if len(draft.parts) > 1 and short_waves:
        yield short_waves.solved(draft, 15, 0.01)
    if not edit.fixed_frames:
        yield from _with_another_path(edit, draft)
        yield from (edit.absorbed(draft, *pair) for pair in edit.pairs(draft, 3))
        yield from _with_a_frame_split(edit, draft)
    for smaller in edit.smaller(draft):
        yield edit.extended(edit.shop.solved(smaller, 6, 0.01), ALL_SOURCES)


def with_mended_paths(edit: Editor, draft: Draft) -> Draft:
    shop = edit.shop
    parts = (
        part._replace(path=mended(part.path, shop.times, shop.length)) if part.moving else part
        for part in draft.parts
    )
    held = shop.in_manner(HELD).solved(Draft(tuple(parts), draft.level, 0.01), 4, 0.01)
    return edit.in_manner(STIFF).settled(held)


def _with_another_path(edit: Editor, draft: Draft) -> Iterator[Draft]:
    shop = edit.shop
    for f, part in enumerate(draft.parts):
        if not part.moving:
            yield draft.replacing(f, part._replace(moving=True))
            continue
        for path in other_paths(shop, shop.residual(draft.replacing(f, None)), part):
            if edit.distance(part, path) > 0.3 * shop.length:
                yield draft.replacing(f, part._replace(path=path))


def _with_a_frame_split(edit: Editor, draft: Draft) -> Iterator[Draft]:
    """Waves of nearly one speed first look like one frame of several modes."""
    shop = edit.shop
    for f, part in enumerate(draft.parts):
        if part.rank > 1 and len(draft.parts) < MOST_FRAMES:
            residual = shop.residual(draft.replacing(f, None))
            seed = shop.seed(residual, largest_pulse_path(shop, residual, part), True)
            rest = draft.replacing(f, part.truncated(part.rank - 1)._replace(moving=True))
            yield rest.replacing(len(draft.parts), seed)
