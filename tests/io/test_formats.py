"""Binary formats, written by their own libraries, and what must never be loaded from them."""

import gzip
import os
import pickle
import struct
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from jtr._read import read_snapshots

X = np.arange(12) * 0.5
T = np.arange(7) * 0.1
U = np.random.default_rng(0).normal(size=(12, 7))


def write_npz(path):
    with path.open("wb") as stream:
        np.savez_compressed(stream, u=U.T, x=X, t=T)


def write_matlab73(path, values=U.T):
    """As MATLAB does: a 512-byte header, reversed axes, and complex numbers as pairs."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in {"u": values, "x": X[None], "t": T[:, None]}.items():
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file.create_dataset(name, data=array.T).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("title", data=U.astype("u2")).attrs["MATLAB_class"] = np.bytes_("char")
        file["#refs#/a"] = U
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/fields/u", data=U.T, compression="gzip")
        file["grid/x_centers"], file["run/time"], file["other/time"] = X, T, 5 * T


def write_scales(path):
    with h5py.File(path, "w") as file:
        file["u"], file["a"], file["b"] = U.T, T, X
        file["a"].attrs["units"] = "ms"
        for index, name in enumerate("ab"):
            file[name].make_scale()
            file["u"].dims[index].attach_scale(file[name])


def write_netcdf3(path, values=U.T, **attributes):
    with scipy.io.netcdf_file(path, "w") as file:
        for name, coordinate in {"time": T, "x": X}.items():
            file.createDimension(name, None if name == "time" else len(coordinate))
            file.createVariable(name, "d", (name,))[:] = coordinate
        variable = file.createVariable("u", values.dtype, ("time", "x"))
        variable[:] = values
        for key, value in attributes.items():
            setattr(variable, key, value)


def matlab(contents, **options):
    return lambda path: scipy.io.savemat(path, contents, appendmat=False, **options)


PLAIN = {"u": U.T, "x": X, "t": T}
WRITERS = {
    "u.npz": write_npz,
    "v4.mat": matlab(PLAIN, format="4"),
    "v5.mat": matlab({**PLAIN, "title": "run", "cells": np.array([1, "a"], object)}),
    "v7.mat": matlab(PLAIN, do_compression=True),
    "struct.mat": matlab({"run": {"out": {"u": U.T}, "x": X, "t": T, "by": "me"}}),
    "sparse.mat": matlab({**PLAIN, "u": scipy.sparse.csc_array(U.T)}),
    "v73.mat": write_matlab73,
    "nested.h5": write_hdf5,
    "scales.h5": write_scales,
    "classic.nc": write_netcdf3,
    "misnamed.txt": write_npz,
}


@pytest.mark.parametrize("name", WRITERS)
def test_data_stored_time_first_is_found_and_turned(tmp_path, name):
    WRITERS[name](tmp_path / name)
    data = read_snapshots(tmp_path / name)
    assert_array_equal(data.values, U)
    assert_array_equal(data.x, X)
    assert_array_equal(data.t, T)


@pytest.mark.parametrize("name", WRITERS)
def test_truncated_files_are_refused(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    whole = path.read_bytes()
    for length in (0, 3, 40, len(whole) // 3, len(whole) // 2, len(whole) - 9):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=f"{name}: [^\n]*$"):
            read_snapshots(path)


@pytest.mark.parametrize("name", WRITERS)
def test_the_size_limit_holds_and_its_advice_works(tmp_path, name):
    WRITERS[name](tmp_path / name)
    with pytest.raises(ValueError, match=r"limit of 500.*max_bytes=\d+") as refusal:
        read_snapshots(tmp_path / name, max_bytes=500)
    advice = int(str(refusal.value).rpartition("=")[2])
    assert_array_equal(read_snapshots(tmp_path / name, max_bytes=advice).values, U)


def test_huge_declarations_are_refused_before_loading(tmp_path):
    with h5py.File(tmp_path / "u.h5", "w") as file:
        file.create_dataset("u", (10**7, 10**6), "f8", chunks=(10, 10))
    with pytest.raises(ValueError, match="80,000,000,000,000 bytes"):
        read_snapshots(tmp_path / "u.h5")
    with (tmp_path / "u.npy").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**6)}
        np.lib.format.write_array_header_1_0(stream, header)
    with zipfile.ZipFile(tmp_path / "u.npz", "w") as archive:
        archive.write(tmp_path / "u.npy", "u.npy")
    for name in ("u.npy", "u.npz"):
        with pytest.raises(ValueError, match="truncated"):
            read_snapshots(tmp_path / name)


def test_matlab_tags_are_checked_before_scipy_reads_them(tmp_path):
    path = tmp_path / "u.mat"
    scipy.io.savemat(path, {"s": {"u": U, "c": np.zeros((1, 3), object)}})
    whole = path.read_bytes()
    for old, new in [((9, U.nbytes), (200, U.nbytes)), ((5, 8, 1, 3), (5, 8, 40000, 40000))]:
        old, new = (struct.pack(f"={len(words)}i", *words) for words in (old, new))
        assert old in whole
        path.write_bytes(whole.replace(old, new))
        with pytest.raises(ValueError, match="damaged"):
            read_snapshots(path)


@pytest.mark.parametrize(
    ("stored", "read"), [(">f4", "f4"), ("f2", "f4"), ("i2", "f8"), ("?", "f8"), (">f8", "f8")]
)
def test_values_are_native_floats(tmp_path, stored, read):
    values = np.asfortranarray((10 * U).astype(stored))
    np.save(tmp_path / "u.npy", values)
    data = read_snapshots(tmp_path / "u.npy")
    assert data.values.dtype == np.dtype(read) and data.values.flags.c_contiguous
    assert_array_equal(data.values, values)


def test_arrays_appended_to_one_npy_are_refused(tmp_path):
    with (tmp_path / "u.npy").open("wb") as stream:
        np.save(stream, U)
        np.save(stream, U)
    with pytest.raises(ValueError, match="several arrays"):
        read_snapshots(tmp_path / "u.npy")


def test_whole_files_that_are_not_read_are_not_called_damaged(tmp_path):
    np.array([0, 0, 0xDC00] * 50, "<u2").tofile(tmp_path / "counts.bin")
    with gzip.open(tmp_path / "u.npy.gz", "wb") as stream:
        np.save(stream, np.eye(9))
    for name, cause in (("counts.bin", "format that jtr reads"), ("u.npy.gz", "unpack it first")):
        with pytest.raises(ValueError, match=cause) as error:
            read_snapshots(tmp_path / name)
        assert "damaged" not in str(error.value).removeprefix(str(tmp_path))


def test_complex_matlab73(tmp_path):
    write_matlab73(tmp_path / "u.mat", U + 2j * U)
    assert_array_equal(read_snapshots(tmp_path / "u.mat").values, U + 2j * U)


@pytest.mark.parametrize(
    ("attributes", "marker"),
    [
        ({"_FillValue": np.int16(-999)}, -999),
        ({"missing_value": np.int16([7777, -999])}, -999),
        ({"valid_range": np.int16([-500, 500])}, 501),
        ({}, -32767),
    ],
)
def test_netcdf_packing_and_missing_values(tmp_path, attributes, marker):
    packed = (100 * U).astype("i2")
    expected = packed * 0.25 + 3
    packed[2, 3], expected[2, 3] = marker, np.nan
    write_netcdf3(tmp_path / "u.nc", packed.T, scale_factor=0.25, add_offset=3.0, **attributes)
    assert_array_equal(read_snapshots(tmp_path / "u.nc").values, expected)


def test_netcdf_unsigned_bytes(tmp_path):
    counts = (3 * np.arange(84) % 251).astype("u1").reshape(7, 12)
    write_netcdf3(tmp_path / "u.nc", counts.view("i1"), _Unsigned="true", _FillValue=np.int8(-7))
    expected = np.where(counts == 249, np.nan, counts).T
    assert_array_equal(read_snapshots(tmp_path / "u.nc").values, expected)


@pytest.fixture
def dataset():
    xarray = pytest.importorskip("xarray")
    values = U[:7].copy()  # Square, so only the names can tell the axes apart.
    values[1, 2] = np.nan
    days = np.datetime64("2020-01-01", "ns") + np.arange(7) * np.timedelta64(1, "D")
    coordinates = {"day": days, "s": ("s", X[:7], {"units": "km"})}
    return xarray.Dataset({"h": (("day", "s"), values, {"units": "m"})}, coordinates)


def test_xarray_objects(dataset):
    for source in (dataset, dataset.h, dataset.h.T):
        data = read_snapshots(source)
        assert_array_equal(data.values, dataset.h.values.T)
        assert (data.names, data.units, data.speed_units()) == (("h",), ("m",), "km/s")
        assert_allclose(data.speed(2), 1 / 86400)
        assert not np.shares_memory(data.values, dataset.h.values)


def test_netcdf4_agrees_with_xarray(tmp_path, dataset):
    pytest.importorskip("h5netcdf")
    xarray = pytest.importorskip("xarray")
    encoding = {"h": {"dtype": "i2", "scale_factor": 0.01, "add_offset": 1.0, "_FillValue": -9999}}
    dataset.to_netcdf(tmp_path / "h.nc", engine="h5netcdf", encoding=encoding)
    data = read_snapshots(tmp_path / "h.nc")
    assert_allclose(data.values, xarray.load_dataset(tmp_path / "h.nc", engine="h5netcdf").h.T)
    assert (data.speed(2), data.speed_units()) == (1, "km/d")


class Trap:
    """Unpickling it makes a folder."""

    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    trap = Trap(tmp_path / "sprung")
    np.save(tmp_path / "u.npy", np.array([trap]))
    np.savez(tmp_path / "only.npz", u=np.array([trap]))
    (tmp_path / "u.pkl").write_bytes(pickle.dumps(trap))
    for name in ("u.npy", "only.npz", "u.pkl"):
        with pytest.raises(ValueError, match="pickle"):
            read_snapshots(tmp_path / name)
    np.savez(tmp_path / "u.npz", u=U, settings=np.array([trap]))
    with h5py.File(tmp_path / "u.h5", "w") as file:
        file["u"] = U
        file["u"].attrs["units"] = file.attrs["dims"] = np.bytes_(pickle.dumps(trap, 0))
    for name in ("u.npz", "u.h5"):
        assert_array_equal(read_snapshots(tmp_path / name).values, U)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("route", ["link", "soft link", "storage", "virtual"])
def test_hdf5_cannot_pull_in_other_files(tmp_path, route):
    other, raw = str(tmp_path / "other.h5"), str(tmp_path / "other.bin")
    U.tofile(raw)
    with h5py.File(other, "w") as file:
        file["u"] = U
    with h5py.File(tmp_path / "u.h5", "w") as file:
        if route == "link":
            file["u"] = h5py.ExternalLink(other, "u")
        elif route == "soft link":
            file["away"], file["u"] = h5py.ExternalLink(other, "/"), h5py.SoftLink("/away/u")
        elif route == "storage":
            file.create_dataset("u", U.shape, "f8", external=[(raw, 0, U.nbytes)])
        else:
            layout = h5py.VirtualLayout(U.shape, "f8")
            layout[:] = h5py.VirtualSource(other, "u", U.shape)
            file.create_virtual_dataset("u", layout)
        assert_array_equal(file["u"], U)
    for variable in (None, "u"):
        with pytest.raises(ValueError, match="other files are never followed"):
            read_snapshots(tmp_path / "u.h5", variable)


def test_hdf5_cycles_and_unwritten_data(tmp_path):
    with h5py.File(tmp_path / "u.h5", "w") as file:
        file["a/u"], file["a/loop"] = U, file["/"]
        file.create_dataset("blank", U.shape, "f8")
        file.create_dataset("half", U.shape, "f8", chunks=(12, 1))[:, :3] = U[:, :3]
    assert_array_equal(read_snapshots(tmp_path / "u.h5", "u").values, U)
    assert "never written" in read_snapshots(tmp_path / "u.h5", "half").notes[0]
    with pytest.raises(ValueError, match="never written"):
        read_snapshots(tmp_path / "u.h5", "blank")


def test_a_missing_filter_names_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with h5py.File(tmp_path / "u.h5", "w") as file:
        file.create_dataset("u", U.shape, "f8", compression=32015, allow_unknown_filter=True)
    if h5py.h5z.filter_avail(32015):
        pytest.skip("this HDF5 has the Zstandard filter")
    with pytest.raises(ValueError, match=r'pip install "\.\[compression\]"'):
        read_snapshots(tmp_path / "u.h5")


def test_importing_loads_no_file_library():
    code = "import sys, jtr._read; print({'h5py', 'scipy.io', 'xarray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
