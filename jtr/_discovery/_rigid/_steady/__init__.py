from jtr._discovery._rigid._steady._search import SteadyWaves, is_noisy, steady_waves

__all__ = ["SteadyWaves", "is_noisy", "steady_waves"]
