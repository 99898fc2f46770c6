"""The reference data that do more than shift, with the largest errors that the tests accept."""

from pathlib import Path
from typing import Any

import jtr
from experiments.frames.cases import Case

CASES = {
    "spreading pulses": Case("spreading_pulses.npz", {"variable": "u"}, 2, 1e-4),
    "advection, smooth medium": Case("advection_smooth_medium.npz", {"variable": "u"}, 1, 2e-4),
    "advection, two speeds": Case("advection_two_speeds.npz", {"variable": "u"}, 1, 2e-2),
    "Sod, density": Case("euler_sod.npz", {"variable": "density"}, 3, 5e-3),
    "echoes, pressure": Case("acoustics_echoes.npz", {"variable": "p"}, 1, 1e-6),
    "rotation, 2D": Case("rotation_2d.npz", {"variable": "u"}, 1, 1e-3),
    "tumbling, 2D": Case("tumbling_2d.npz", {"variable": "u"}, 2, 3e-3),
    "swirl, 2D": Case("swirl_2d.npz", {"variable": "u"}, 1, 1e-2),
    "acoustic ring, 2D": Case("acoustics_ring_2d.npz", {"variable": "p"}, 2, 3e-2),
    "Shu–Osher, density": Case("euler_shu_osher.npz", {"variable": "density"}, 3, 3e-2),
    "Melbourne radar, 2D": Case("radar_melbourne_2d", {}, 4, 0.29),
}


def fit(name: str, folder: Path, **options: Any) -> jtr.Decomposition:
    case, boundary = CASES[name], "wall" if "echoes" in name else "auto"
    options = {"motion": "auto", "boundary": boundary, "progress": False} | options
    return jtr.decompose(case.values(folder), case.rank, **options)
