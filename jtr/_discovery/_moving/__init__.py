"""Frames that stretch, turn, flow, expand or reflect. `_search` has the method."""

from jtr._discovery._moving._given import fit_given_motions
from jtr._discovery._moving._search import find_motions

__all__ = ["find_motions", "fit_given_motions"]
