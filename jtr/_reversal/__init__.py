"""The paper's greedy algorithm and its result."""

from jtr._reversal._greedy import transport_reversal
from jtr._reversal._result import TransportReversal

__all__ = ["TransportReversal", "transport_reversal"]
