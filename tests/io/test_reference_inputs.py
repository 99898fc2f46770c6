"""The small files of ../shared/inputs, which are laid out as the named programs write theirs."""

import h5py
import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

from jtr import read_snapshots

X, T = 0.5 * np.arange(24), 0.25 * np.arange(10)
TABLE = np.exp(-(((X[:, None] - 3 - 2 * T + 6) % 12 - 6) ** 2))


@pytest.fixture
def inputs(data_dir):
    if not (folder := data_dir.parent / "inputs").is_dir():
        pytest.skip("../shared/inputs is absent")
    return folder


@pytest.fixture
def truth(inputs):
    with np.load(inputs / "truth.npz") as file:
        return dict(file)


@pytest.mark.parametrize(
    ("name", "coordinates"),
    [
        *((name, "xt") for name in ("dedalus.h5", "foam_probes_new.txt", "group_per_step.h5")),
        *(("paraview_line", "xt"), ("counter_after_digit", "x"), ("vtk_series_wrapped", "x")),
        ("steps_only.npz", "t"),
    ],
)
def test_the_pulse(inputs, truth, name, coordinates):
    data = read_snapshots(inputs / name)
    assert_allclose(data.values, truth["u"], atol=1e-6)
    assert_allclose(data.displacement(1), 0.25)
    for key in coordinates:
        assert_allclose(getattr(data, key), truth[key])


def test_fields_runs_and_images(inputs, truth):
    u, u2 = truth["u"], truth["u2"]
    for name, expected, step in [
        ("comsol_two_fields.csv", [u, -u / 2], 1e-6),
        ("claw_binary_2d", u2, 1e-12),
        ("kymograph.tif", 255 * u, 1),
        ("stack.tif", 60000 * u2, 1),
    ]:
        assert_allclose(read_snapshots(inputs / name).values, expected, atol=step)
    runs = read_snapshots(inputs / "pdebench_1d.h5")
    with h5py.File(inputs / "pdebench_1d.h5") as file:
        assert_array_equal(runs.values, file["tensor"][()].swapaxes(1, 2))
    assert runs.runs and np.isclose(runs.speed(1.4), 0.7)
    assert_array_equal(read_snapshots(inputs / "pdebench_1d.h5", run=3).values, runs.values[3])
    matrix = inputs / "plain_matrix.csv"
    assert_array_equal(read_snapshots(matrix).values, np.loadtxt(matrix, delimiter=","))


@pytest.mark.parametrize(
    ("name", "path", "factor", "step", "marker"),
    [
        ("odim", "dataset1/data1/data", 40, 0.5, 255),
        ("knmi", "image1/image_data", 1.5, 0.01, 65535),
    ],
)
def test_radar(inputs, truth, name, path, factor, step, marker):
    data = read_snapshots(inputs / name)
    for j, source in enumerate(sorted((inputs / name).iterdir())):
        with h5py.File(source) as file:
            expected = np.where(file[path][()] == marker, np.nan, factor * truth["u2"][..., j])
        assert_allclose(data.values[..., j], expected, atol=step)


@pytest.mark.parametrize(
    ("name", "missing"),
    [
        *((f"long_{k}.csv", 0) for k in ("dates", "value_first", "jitter")),
        *((k, 0) for k in ("months.npz", "text_missing_value.nc", "dateline.nc", "xtime.nc")),
        *(("long_row_absent.csv", 1), ("h5_fillvalue.h5", 72), ("xr_default_fill.nc", 1)),
    ],
)
def test_the_table(inputs, name, missing):
    data = read_snapshots(inputs / name)
    assert np.isnan(data.values).sum() == missing and data.t is not None
    assert_allclose(np.where(np.isnan(data.values), TABLE, data.values), TABLE, atol=0.005)


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("foam_sets_past_ten", 1 + np.arange(12)),
        ("stamps", [250, 500, 750, 1000, 1250]),
        ("long_dates.csv", 3600 * np.arange(10)),
        ("noleap", [0, 1, 2, 3]),
        ("origins_unpadded", [0, 24, 48]),
        ("origins_hr", [0, 24, 48]),
        ("nanoseconds.h5", 100 * np.arange(10)),
        ("xtime.nc", T),
    ],
)
def test_times(inputs, name, times):
    assert_array_equal(read_snapshots(inputs / name).t, times)


def test_coordinates(inputs):
    linked = read_snapshots(inputs / "linked_coordinates.h5", "c/u")
    assert_array_equal(np.r_[linked.x, linked.t], np.r_[2 * X, 3 * T])
    sibling = read_snapshots(inputs / "sibling_times.h5", "c/u")
    assert sibling.t is None and "'c/tau'" in sibling.notes[0]
    assert_array_equal(read_snapshots(inputs / "dateline.nc").x, 168 + np.arange(24))
    assert_array_equal(read_snapshots(inputs / "meshgrid.mat").x[1], X)
    with h5py.File(max((inputs / "time_attribute").iterdir())) as file:
        assert read_snapshots(inputs / "time_attribute").t[-1] == file.attrs["Time"]
    assert "line 1, column 2 is empty" in read_snapshots(inputs / "header_empty.csv").notes[0]


@pytest.mark.parametrize(
    ("name", "low", "high", "missing"),
    [
        ("unsigned_True.nc", 0, 250, 0),
        ("byte_0_255.nc", 0, 250, 0),
        ("unsigned_false.h5", -99, 100, 0),
        ("float_offset.nc", 101325, 101325.01, 0),
        ("float_range.nc", 0, 11.036, 30),
        ("xr_valid_range.nc", 0, 20, 1),
        ("xr_default_fill.nc", 0, 1, 1),
    ],
)
def test_packed_values(inputs, name, low, high, missing):
    values = read_snapshots(inputs / name).values
    assert_allclose([np.nanmin(values), np.nanmax(values)], [low, high], rtol=0, atol=1e-8)
    assert np.isnan(values).sum() == missing
    if name.endswith(".nc"):
        assert_array_equal(read_snapshots(xarray.load_dataset(inputs / name)).values, values)
