from jtr._discovery._rigid._steady._search import SteadyWaves, steady_waves

__all__ = ["SteadyWaves", "steady_waves"]
