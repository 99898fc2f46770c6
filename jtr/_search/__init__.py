"""The best shift for each snapshot, and smooth paths of shifts."""

from jtr._search._find_shifts import Criterion, check_criterion, find_shifts, search, search_columns
from jtr._search._penalty import Penalty
from jtr._search._pivots import resolve_pivot

__all__ = [
    "Criterion",
    "Penalty",
    "check_criterion",
    "find_shifts",
    "resolve_pivot",
    "search",
    "search_columns",
]
