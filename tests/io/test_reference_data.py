"""The reference files, against what NumPy, SciPy and h5py read from them directly."""

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from jtr._read import read_snapshots


def test_every_npz_array_is_unaltered(data_dir):
    paths = sorted(data_dir.glob("*.npz"))
    assert paths
    for path in paths:
        with np.load(path) as file:
            names = [name for name in file if file[name].ndim > 1 and not name.startswith("true_")]
            data = read_snapshots(path, names if len(names) > 1 else None)
            assert_array_equal(data.values, np.squeeze([file[name] for name in names]))
            assert_array_equal(data.t, file.get("t"))
            for name in names:
                assert_array_equal(read_snapshots(path, name).values, file[name])


@pytest.mark.parametrize(
    ("name", "variable", "change"),
    [
        ("kdv_two_solitons", "usol", np.real),
        ("schroedinger_packet", "usol", np.transpose),
        ("nls_collision", "u", np.asarray),
        ("burgers_viscous", "u", np.asarray),
        ("ultrasound_tilted_copper_bscan", "ptx", np.asarray),
    ],
)
def test_matlab_files(data_dir, name, variable, change):
    file = scipy.io.loadmat(data_dir / f"{name}.mat", squeeze_me=True)
    data = read_snapshots(data_dir / f"{name}.mat")
    assert_array_equal(data.values, change(file[variable]))
    assert_array_equal(data.x, file.get("x"))
    assert_array_equal(data.t, file.get("t"))


def test_text_and_npy_files(data_dir):
    shot, traffic = data_dir / "masw_oysand_shot_10m.dat", data_dir / "ngsim_us101_velocity.txt"
    assert_array_equal(read_snapshots(shot).values, np.loadtxt(shot, skiprows=5))
    assert_array_equal(read_snapshots(traffic, shift_axis=1).values, np.loadtxt(traffic).T)
    fire = data_dir / "wildfire.npy"
    assert_array_equal(read_snapshots(fire, rows="250:500").values, np.load(fire)[250:])


def test_clawpack_folder(data_dir):
    data = read_snapshots(data_dir / "clawpack_sod_output")
    assert data.values.shape == (3, 100, 21)
    frame = np.loadtxt(data_dir / "clawpack_sod_output" / "fort.q0013", skiprows=5)
    assert_array_equal(data.values[..., 13], frame.T)
    assert_allclose(data.x, (np.arange(100) + 0.5) / 100)
    assert_allclose(data.t, np.arange(21) / 100)


def test_radar_folder(data_dir):
    data = read_snapshots(data_dir / "radar_melbourne_2d")
    with h5py.File(max((data_dir / "radar_melbourne_2d").iterdir())) as file:
        assert_allclose(data.values[..., -1], 0.05 * file["precipitation"][()][::-1])
        assert data.t[-1] == file["valid_time"][()]
    assert (data.x_names, data.speed_units()) == (("y", "x"), "km/s")
    assert_allclose(data.speed(1, axis=1), 0.5 / 360)


def test_fibre_sensing_file(data_dir):
    path = data_dir / "das_dispersive_shot.h5"
    data = read_snapshots(path, shift_axis="time")
    with h5py.File(path) as file:
        (group,) = file["waveforms"].values()
        assert_array_equal(data.values, group["data"][()].T)
    assert_allclose(data.x, 0.0005 * np.arange(2500))
    assert_allclose(data.speed(10), 200)


@pytest.mark.parametrize("name", ["advection_outflow", "burgers_two_humps", "frames_crossing"])
def test_solutions_saved_as_text_lose_no_row_or_column(data_dir, tmp_path, name):
    values = read_snapshots(data_dir / f"{name}.npz").values
    x = np.linspace(0, 1, len(values))
    for stored, expected in [(values, values), (values.T, values.T), (np.c_[x, values], values)]:
        np.savetxt(tmp_path / "u.txt", stored)
        assert_array_equal(read_snapshots(tmp_path / "u.txt", endpoint="keep").values, expected)
