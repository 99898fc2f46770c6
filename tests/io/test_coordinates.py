"""Coordinates belong to the array that they sit beside, and none is dropped in silence."""

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray
from numpy.testing import assert_allclose

from jtr import read_snapshots
from tests.io.pulse import U2, T, U, X, Y, check, noted


@pytest.fixture
def hdf5(tmp_path):
    """Read a file of these datasets. A string is the target of a hard link."""

    def read(contents, *variable, **options):
        with h5py.File(tmp_path / "u.h5", "w") as file:
            for name, value in contents.items():
                file[name] = file[value] if isinstance(value, str) else value
        return read_snapshots(tmp_path / "u.h5", *variable, **options)

    return read


@pytest.mark.parametrize("link", [str, h5py.SoftLink])
def test_linked_coordinates_are_the_groups_own(hdf5, link):
    runs = {"a/u": U, "a/x": 2 * X, "a/t": 3 * T, "b/u": U, "b/grid/x": X, "b/t": T, "c/u": 2 * U}
    check(hdf5(runs | {"c/x": link("/b/grid/x"), "c/t": link("/b/t")}, "c/u"), 2 * U)
    check(hdf5(runs | {"c/grid": link("/b/grid"), "c/t": link("/b/t")}, "c/u"), 2 * U)
    check(hdf5({"run/u": U, "run/x": X, "run/t": T, "latest": link("/run")}))


@pytest.mark.parametrize(
    "other",
    [
        {"a/u": U, "a/t": 3 * T},
        {"u": U, "t": 3 * T},
        {"a/p": U[:9], "a/t": 3 * T},
        {"a/fields/u": U, "a/grid/t": 3 * T},
        {"c/coarse/u": U[::2], "c/coarse/t": 3 * T},
    ],
)
def test_another_runs_times_are_never_taken(hdf5, other):
    contents = {"c/u": U, "c/x": X, "c/tau": T} | other
    check(data := hdf5(contents, "c/u"), t=None)
    assert noted(data, "'c/tau'") and noted(data, "t', which is beside other data")
    check(hdf5(contents, "c/u", t="tau"))


def test_shared_coordinates_and_those_with_the_datas_suffix(hdf5):
    check(hdf5({"a/u": U, "b/u": U, "mesh/x": X, "mesh/cells": np.ones((16, 2)), "t": T}, "b/u"))
    flat = {"u": U, "x": 2 * X, "t": 3 * T, "u_fine": U, "x_fine": X, "t_fine": T}
    check(hdf5(flat, "u_fine"))
    check(hdf5(flat, "u"), x=2 * X, t=3 * T)


@pytest.mark.parametrize("turn", [180, 360])
@pytest.mark.parametrize("order", ["east", "west", "sorted"])
def test_longitudes_cross_the_date_line_or_greenwich(tmp_path, turn, order):
    east = turn - 9 + 1.5 * np.arange(16)
    stored = np.where(east >= turn, east - 360, east)
    index = {"east": np.arange(16), "west": np.arange(16)[::-1], "sorted": stored.argsort()}[order]
    np.savez(tmp_path / "u.npz", u=U[index], lon=stored[index], t=T)
    check(read_snapshots(tmp_path / "u.npz"), x=east)


def test_longitudes_round_the_globe_stay(tmp_path):
    np.savez(tmp_path / "u.npz", u=U, lon=22.5 * np.arange(16) - 180, t=T)
    check(read_snapshots(tmp_path / "u.npz"), x=22.5 * np.arange(16) - 180)


def test_scalar_steps_give_speeds_in_real_units(hdf5, tmp_path):
    check(data := hdf5({"u": U, "dx": 0.5, "settings/delta_t": 0.25}), x=X - X[0])
    assert_allclose(data.speed(0.65), 1.3)
    check(hdf5({"u": U.T, "x": X, "fps": 4}))
    check(hdf5({"u": U.T, "dx": 0.5, "dt": 0.25}, snapshot_axis=0), x=X - X[0])
    check(hdf5({"u": U, "dx": 0.5, "dt": 0.25}, rows="2:16:2"), U[2::2], X[2::2] - X[0])
    check(hdf5({"u": U2, "dx": 0.5, "dy": 2, "t": T}), U2, (X - X[0], Y - Y[0]))
    check(hdf5({"u": U, "h": 0.5, "k": 0.25}, x="h", t="k"), x=X - X[0])
    check(hdf5({"u": U, "x": X, "dt": 0.01, "dt_save": 0.25, "save_every": 25}))
    np.savetxt(tmp_path / "u.txt", U, header="dx = 0.5 m, dt = 0.25 ms")
    assert read_snapshots(tmp_path / "u.txt").speed_units() == "m/ms"


@pytest.mark.parametrize(
    ("contents", "values", "note"),
    [
        ({"dt": 0.01, "save_every": 25}, U, "'save_every' suggests"),
        ({"xStep": 0.5, "fs": 4}, U, "nothing tells which axis is time"),
        ({"dx": 0.5}, U2, "unclear which axis"),
    ],
)
def test_steps_that_could_mislead_are_only_named(hdf5, contents, values, note):
    check(data := hdf5({"u": values} | contents), values, None, None)
    assert noted(data, note)


def test_a_solvers_step_is_not_the_time_between_its_files(tmp_path):
    for stride, times in [(1, T), (100, None)]:
        for j in range(12):
            np.savez(tmp_path / f"{stride}_{stride * j}.npz", u=U[:, j], dx=0.5, dt=0.25)
        check(read_snapshots(tmp_path, pattern=f"{stride}_*"), x=X - X[0], t=times)


@pytest.mark.parametrize("time_first", [False, True])
def test_meshgrids_of_the_grid_alone(tmp_path, time_first):
    x, y = np.meshgrid(X, Y)
    u = U2.transpose(2, 1, 0) if time_first else U2.transpose(1, 0, 2)
    scipy.io.savemat(tmp_path / "u.mat", {"u": u, "X": x, "Y": y, "t": T})
    check(read_snapshots(tmp_path / "u.mat"), U2.transpose(1, 0, 2), (Y, X))
    scipy.io.savemat(tmp_path / "u.mat", {"u": u, "X": x + 0.1 * y, "Y": y, "t": T})
    assert noted(read_snapshots(tmp_path / "u.mat"), "'X', as it varies along more than one axis")


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_auxiliary_coordinates_of_netcdf(tmp_path, form):
    with netCDF4.Dataset(tmp_path / "u.nc", "w", format=form) as file:
        file.createDimension("record", 12), file.createDimension("station", 16)
        for name, dimensions, values, attributes in [
            ("u", ("record", "station"), U.T, {"coordinates": "XTIME chainage"}),
            ("station", ("station",), 100 + np.arange(16), {}),
            ("period", ("station",), 3 + X, {"units": "s"}),
            ("chainage", ("station",), X, {"units": "km"}),
            ("XTIME", ("record",), T, {"units": "minutes since 2020-01-01"}),
        ]:
            file.createVariable(name, "f8", dimensions)[:] = values
            file[name].setncatts(attributes)
    check(data := read_snapshots(tmp_path / "u.nc"))
    assert data.speed_units() == "km/min"


def test_a_second_coordinate_is_named(hdf5):
    check(data := hdf5({"u": U, "x": X, "distance": 2 * X, "t": T}))
    assert noted(data, "Did not use 'distance'")


@pytest.mark.parametrize(
    ("name", "units", "turn"),
    [("nav_lon", None, 360), ("x", None, 360), ("theta", "rad", 2 * np.pi)],
)
def test_any_angle_may_pass_a_full_turn(name, units, turn):
    angles = turn * (0.95 + np.arange(16) / 100)
    array = xarray.DataArray(
        U, {name: (name, angles % turn, {"units": units}), "t": T}, (name, "t")
    )
    check(read_snapshots(array), x=angles)


def test_wrfs_steps_go_to_their_own_axes():
    axes = "Time", "south_north", "west_east"
    data = read_snapshots(xarray.Dataset({"u": (axes, U2.T)}, attrs={"DX": 0.5, "DY": 2.0}))
    check(data, U2.swapaxes(0, 1), (Y - Y[0], X - X[0]), None)


def test_each_node_of_a_tree_has_its_own_coordinates():
    nodes = {
        name: xarray.Dataset({"u": (("x", "t"), k * U)}, {"x": k * X, "t": T})
        for k, name in enumerate("ab", 1)
    }
    check(read_snapshots(xarray.DataTree.from_dict(nodes), "b/u"), 2 * U, 2 * X)


def test_steps_as_text_and_one_for_every_axis():
    attributes = {"pixel_size": "0.5 mm", "frame_interval": "0.25 ms"}
    data = read_snapshots(xarray.DataArray(U2, attrs=attributes))
    check(data, U2, (X - X[0], 0.5 * np.arange(7)))
    assert data.speed_units(1) == "mm/ms"
