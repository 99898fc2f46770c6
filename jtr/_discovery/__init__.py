"""Which frames, motions and ranks the data hold."""

from jtr._discovery._decompose import decompose

__all__ = ["decompose"]
