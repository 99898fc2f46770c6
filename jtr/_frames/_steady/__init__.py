from jtr._frames._steady._search import SteadyWaves, steady_waves

__all__ = ["SteadyWaves", "steady_waves"]
