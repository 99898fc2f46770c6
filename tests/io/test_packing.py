"""Missing and packed values, against netCDF4 and against each convention's own formula."""

import warnings

import h5py
import netCDF4
import numpy as np
import pytest
import xarray
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jtr import read_snapshots
from tests.io.pulse import U2, T, U, X, check, lines, noted


def write(path, raw, form="NETCDF3_CLASSIC", _FillValue=None, **attributes):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("x", raw.shape[0]), file.createDimension("time", raw.shape[1])
        variable = file.createVariable("u", raw.dtype, ("x", "time"), fill_value=_FillValue)
        variable.set_auto_maskandscale(False)
        variable[:] = raw
        for key, value in attributes.items():
            variable.setncattr(key, value)
    return path


def readings(path):
    """The values from the path, and from xarray with and without its own decoding."""
    yield read_snapshots(path, endpoint="keep").values
    for decode in (True, False):
        with warnings.catch_warnings(action="ignore"):
            dataset = xarray.load_dataset(path, mask_and_scale=decode)
        yield read_snapshots(dataset if decode else dataset.u, endpoint="keep").values


@given(
    dtype=st.sampled_from(["i1", "i2", "i4", "u1", "u2", "f4", "f8"]),
    keys=st.sets(st.sampled_from(["fill", "missing", "range", "min", "scale", "offset", "sign"])),
    real=st.sampled_from([np.float32, np.float64]),
    seed=st.integers(0, 1000),
)
@example(dtype="f4", keys={"range", "offset", "scale"}, real=np.float32, seed=0)
def test_any_declaration_equals_netcdf4(tmp_path_factory, dtype, keys, real, seed):
    rng, kind = np.random.default_rng(seed), np.dtype(dtype).type
    raw = rng.integers(-100 * (dtype[0] != "u"), 100, (9, 8)).astype(dtype)
    raw[0, :3] = 7, 9, 50
    if "fill" not in keys and dtype[1] != "1":
        raw[1, 1] = netCDF4.default_fillvals[dtype]
    options = {
        "fill": {"_FillValue": kind(7)},
        "missing": {"missing_value": np.array([9, 11], dtype)},
        "range": {
            "valid_range": np.array([3, 90], dtype if "sign" in keys else rng.choice([dtype, real]))
        },
        "min": {"valid_min": kind(5)},
        "scale": {"scale_factor": real(0.01)},
        "offset": {"add_offset": real(1013.25)},
        "sign": {"_Unsigned": str(rng.choice(["true", "True"]))},
    }
    attributes = {key: value for name in sorted(keys) for key, value in options[name].items()}
    form = "NETCDF4" if dtype[0] == "u" or seed % 2 else "NETCDF3_CLASSIC"
    path = write(tmp_path_factory.mktemp("packed") / "u.nc", raw, form, **attributes)
    with netCDF4.Dataset(path) as file:
        expected = file["u"][:].astype(float).filled(np.nan)
    for values in readings(path):
        assert_allclose(values, expected, rtol=2 * np.finfo(real).eps)


COUNTS = (250 * U / U.max()).round()
PRESSURE = (100 * U).astype("i2")


@pytest.mark.parametrize(
    ("raw", "attributes", "expected"),
    [
        (COUNTS.astype("u1").view("i1"), {"valid_range": np.int16([0, 255])}, COUNTS),
        ((COUNTS - 125).astype("i1").view("u1"), {"_Unsigned": "false"}, COUNTS - 125),
        (U, {"missing_value": "none"}, U),
        (np.where(U > 1, -9.0, U), {"missing_value": "-9"}, np.where(U > 1, np.nan, U)),
        (U.astype("f4") / 100, {"add_offset": 1e5}, 1e5 + (U.astype("f4") / 100).astype(float)),
        (
            PRESSURE,
            {"scale_factor": 0.5, "add_offset": 900.0, "valid_range": np.float32([800, 940])},
            np.where(PRESSURE > 80, np.nan, 900 + PRESSURE / 2),
        ),
    ],
)
def test_declarations_that_netcdf4_passes_over(tmp_path, raw, attributes, expected):
    with warnings.catch_warnings(action="ignore"):
        path = write(tmp_path / "u.nc", raw, "NETCDF4", **attributes)
    for values in readings(path):
        assert_array_equal(values, expected)


def test_values_that_were_changed_in_xarray_stay_as_they_are(tmp_path):
    array = xarray.load_dataset(write(tmp_path / "u.nc", PRESSURE, scale_factor=0.5)).u
    for values in (U, 1e5 * PRESSURE):
        assert_array_equal(read_snapshots(array.copy(data=values)).values, values)


@pytest.mark.parametrize("place", ["fill", "attribute", "group", "text"])
def test_markers_outside_netcdf(tmp_path, place):
    stored, path = np.where(T > 2, -7.0, U), tmp_path / "u.dat"
    with h5py.File(path, "w") as file:
        data = file.create_dataset("run/u", data=stored, fillvalue=-7.0 * (place == "fill"))
        if place in ("attribute", "group"):
            (data if place == "attribute" else file).attrs["NoData"] = -7
    if place == "text":
        path.write_text("ncols 12\nNODATA_value -7\n" + lines(stored, " "))
    check(read_snapshots(path), np.where(T > 2, np.nan, U), None, None)


@pytest.mark.parametrize(("marker", "scale"), [(-1e30, 1), (-9999, 1e3), (255, 90), (1e7, 1)])
def test_an_undeclared_marker_that_fills_much_of_the_grid_warns(marker, scale):
    values = np.where(X[:, None] > 6, marker, scale * U)
    with pytest.warns(UserWarning, match="48 of the values are .* far from all others"):
        assert_array_equal(read_snapshots(values).values, values)


def test_plateaus_and_saturation_are_no_markers():
    for values in (
        1000.0 * (U > 0.5),
        255.0 * (U > 0.5),
        np.minimum(400 * U, 255),
        0.1 + (U > 0.5),
    ):
        assert not noted(read_snapshots(values), "far from")


@pytest.mark.parametrize("level", ["dataset1", "dataset1/data1"])
@pytest.mark.parametrize(("quantity", "no_echo"), [("DBZH", -2), ("VRADH", np.nan), ("RATE", 0)])
def test_odim_radar(tmp_path, level, quantity, no_echo):
    raw = (2 + 50 * U2).astype("u1")
    raw[0, 0], raw[1, 1] = 255, 0
    for j in range(12):
        with h5py.File(tmp_path / f"{5 * j % 12}.h5", "w") as file:
            file["dataset1/data1/data"], file["dataset1/quality1/data"] = raw[..., j], raw[..., 0]
            packing = {"gain": 0.5, "offset": -2.0, "nodata": 255.0, "undetect": 0.0}
            file.create_group(f"{level}/what").attrs.update(packing, quantity=np.bytes_(quantity))
            file.create_group("what").attrs.update(date="20200229", time=f"12{5 * j:02}00")
            file.create_group("where").attrs.update(xscale=500.0, yscale=1000.0)
    expected = raw / 2 - 2
    expected[0, 0], expected[1, 1] = np.nan, no_echo
    grid = 500 + 1000 * np.arange(16), 250 + 500 * np.arange(7)
    check(data := read_snapshots(tmp_path), expected, grid, 300 * np.arange(12))
    assert data.speed_units() == "m/s"


def test_knmi_radar_with_an_image_for_each_time(tmp_path):
    raw = (100 * U2).astype("u2")
    raw[0, 0], raw[1, 1] = 65535, 65534
    with h5py.File(tmp_path / "forecast.h5", "w") as file:
        file.create_group("geographic").attrs.update(
            geo_pixel_size_x=[1.0], geo_pixel_size_y=[-2.0]
        )
        for j in range(12):
            image = file.create_group(f"image{j + 1}")
            image["image_data"] = raw[..., j]
            image.attrs["image_datetime_valid"] = np.bytes_(f"01-JAN-2020;12:{5 * j:02}:00.000")
            image.create_group("calibration").attrs.update(
                calibration_formulas=np.bytes_("GEO = 0.500000 * PV + -32.000000"),
                calibration_missing_data=[65534],
                calibration_out_of_image=[65535],
            )
    expected, grid = np.where(raw > 65533, np.nan, raw / 2 - 32), (2 * X / 0.5, np.arange(7) + 0.5)
    check(read_snapshots(tmp_path / "forecast.h5"), expected, grid, 300 * np.arange(12))


@pytest.mark.parametrize(
    "keys", [("ScaleFactor", "Offset"), ("Slope", "Intercept"), ("gain", "offset")]
)
def test_scales_outside_netcdf(tmp_path, keys):
    raw = (1000 * U).astype("i2")
    with h5py.File(tmp_path / "u.h5", "w") as file:
        file.create_dataset("u", data=raw).attrs.update(zip(keys, (0.5, 7.0), strict=True))
    data = read_snapshots(tmp_path / "u.h5")
    # A camera's gain and offset are settings, so they are only named.
    assert_array_equal(data.values, raw if "gain" in keys else 0.5 * raw + 7)
    assert noted(data, "Did not apply the gain") == ("gain" in keys)
