"""Waves of constant shape and speed on a line, which can be found in much noise.

A slant stack proposes speeds (`_scan`), variable projection fits them (`_fit`), and waves are added
while they lower Akaike's criterion (`_search`). All of it works on a small `_record` of the data.
"""

from jtr._discovery._rigid._steady._fit import CLEAN
from jtr._discovery._rigid._steady._search import MOST_WAVES, SteadyWaves, is_noisy, steady_waves

__all__ = ["CLEAN", "MOST_WAVES", "SteadyWaves", "is_noisy", "steady_waves"]
