"""The paper's greedy algorithm and its result."""

from jtr._reversal._greedy import transport_reversal
from jtr._reversal._result import TransportReversal
from jtr._reversal._reversed_pod import pivot_map, reversed_pod

__all__ = ["TransportReversal", "pivot_map", "reversed_pod", "transport_reversal"]
