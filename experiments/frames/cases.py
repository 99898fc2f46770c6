"""The reference data, each with its rank and the largest error that is aimed at."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jtr


class Case(NamedTuple):
    file: str
    options: dict[str, Any]
    rank: int
    most: float

    def values(self, folder: Path) -> np.ndarray:
        values = jtr.read_snapshots(folder / self.file, **self.options).values
        return values.astype(np.result_type(values, float))


CASES = {
    "frames_crossing": Case("frames_crossing.npz", {}, 2, 1e-7),
    "frames_multirank": Case("frames_multirank.npz", {}, 6, 1e-6),
    "frames_sinusoid": Case("frames_sinusoid.npz", {}, 5, 1e-3),
    "acoustics, pressure": Case("acoustics_homogeneous.npz", {"variable": "p"}, 4, 4e-3),
    "KdV, two solitons": Case("kdv_two_solitons.mat", {}, 4, 1.5e-4),
    "wildfire, temperature": Case("wildfire.npy", {"rows": "0:250"}, 3, 7e-3),
    "Burgers, two humps": Case("burgers_two_humps.npz", {}, 6, 7e-3),
    "Burgers, viscous": Case("burgers_viscous.mat", {}, 4, 3.5e-3),
    "shallow water, depth": Case("shallow_water_hump.npz", {"variable": "depth"}, 6, 4e-4),
    "NLS collision": Case("nls_collision.mat", {}, 6, 4.5e-2),
    "Sod, density": Case("euler_sod.npz", {"variable": "density"}, 6, 7e-3),
    "advection, outflow": Case("advection_outflow.npz", {}, 1, 2e-2),
    "ultrasound B-scan": Case("ultrasound_tilted_copper_bscan.mat", {}, 1, 0.18),
    "NGSIM traffic, along time": Case("ngsim_us101_velocity.txt", {"shift_axis": 1}, 3, 6.6e-2),
    "MASW shot": Case("masw_oysand_shot_10m.dat", {}, 3, 0.40),
    "Melbourne radar, 2D": Case("radar_melbourne_2d", {}, 4, 0.29),
}
