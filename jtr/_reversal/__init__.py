"""The paper's greedy algorithm and its result."""

from jtr._reversal._greedy import transport_reversal
from jtr._reversal._result import STOP_REASONS, TransportReversal

__all__ = ["STOP_REASONS", "TransportReversal", "transport_reversal"]
