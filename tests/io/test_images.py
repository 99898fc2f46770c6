"""TIFF and VTK, written by Pillow, tifffile and VTK, and their limits under a cap on memory."""

import json
import struct
import subprocess
import sys

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from vtkmodules import vtkCommonCore, vtkCommonDataModel, vtkIOHDF, vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from jtr import read_snapshots
from tests.io.pulse import U2, T, U, X, Y, check, noted

COUNTS = (20000 * U2).astype("u2")
PAGES = np.moveaxis(COUNTS, -1, 0)


@pytest.mark.parametrize("compression", [None, "tiff_lzw", "tiff_adobe_deflate"])
def test_a_page_or_a_row_is_a_snapshot(tmp_path, compression):
    first, *rest = map(Image.fromarray, PAGES)
    first.save(tmp_path / "stack.tif", save_all=True, append_images=rest, compression=compression)
    check(read_snapshots(tmp_path / "stack.tif"), COUNTS, None, None)
    Image.fromarray(PAGES[:, :, 0]).save(tmp_path / "kymograph.tif", compression=compression)
    check(data := read_snapshots(tmp_path / "kymograph.tif"), COUNTS[:, 0], None, None)
    assert noted(data, "snapshot_axis=1")
    check(
        turned := read_snapshots(tmp_path / "kymograph.tif", snapshot_axis=1),
        PAGES[..., 0],
        None,
        None,
    )
    assert not turned.along_time


def test_tiffs_page_by_page_in_a_folder_and_in_colour(tmp_path):
    for j, page in enumerate(PAGES):
        tifffile.imwrite(tmp_path / f"frame{j}.tif", page)
        tifffile.imwrite(tmp_path / "appended.tif", page, append=True)
        tifffile.imwrite(tmp_path / f"part{j // 6}.tif", page, append=True, metadata=None)
    check(read_snapshots(tmp_path / "appended.tif"), COUNTS, None, None)
    for pattern in ("frame*", "part*"):
        check(read_snapshots(tmp_path, pattern=pattern), COUNTS, None, None)
    tifffile.imwrite(tmp_path / "rgb.tif", np.stack([PAGES, PAGES // 2, PAGES // 3], axis=-1))
    check(read_snapshots(tmp_path / "rgb.tif"), [COUNTS, COUNTS // 2, COUNTS // 3], None, None)


@pytest.mark.parametrize("kind", ["TYX", "ZYX", "ome"])
def test_the_scales_of_imagej_and_ome(tmp_path, kind):
    if kind == "ome":
        metadata = {"axes": "TYX", "PhysicalSizeY": 0.5, "PhysicalSizeX": 2, "TimeIncrement": 0.25}
        options = {"ome": True}
    else:
        metadata = {"axes": kind, "unit": "micron", "finterval": 0.25}
        options = {"imagej": True, "resolution": (0.5, 2)}
    tifffile.imwrite(tmp_path / "u.tif", PAGES, metadata=metadata, **options)
    check(data := read_snapshots(tmp_path / "u.tif"), COUNTS, (X - X[0], Y - Y[0]))
    assert data.speed_units() == "µm/s"


def test_the_times_of_omes_planes_and_stacks_in_parts(tmp_path):
    metadata = {"axes": "TYX", "Plane": {"DeltaT": (T**2).tolist()}}
    tifffile.imwrite(tmp_path / "u.ome.tif", PAGES, metadata=metadata)
    check(read_snapshots(tmp_path / "u.ome.tif"), COUNTS, None, T**2)
    for k, pages in enumerate(np.split(PAGES, 2)):
        metadata = {"axes": "TYX", "finterval": 0.25}
        tifffile.imwrite(tmp_path / f"part{k}.tif", pages, imagej=True, metadata=metadata)
    check(read_snapshots(tmp_path, pattern="part*"), COUNTS, None)


def test_gdals_scale_offset_and_marker(tmp_path):
    items = '<Item role="offset" sample="0">1</Item><Item role="scale" sample="0">0.5</Item>'
    texts = {42112: f"<GDALMetadata>{items}</GDALMetadata>", 42113: str(COUNTS.max())}
    tags = [(code, "s", 0, text, False) for code, text in texts.items()]
    tifffile.imwrite(tmp_path / "u.tif", PAGES, extratags=tags)
    expected = np.where(COUNTS.max() == COUNTS, np.nan, COUNTS / 2 + 1)
    check(read_snapshots(tmp_path / "u.tif"), expected, None, None)


def grid(kind, j, cells=False):
    x, y = (np.r_[X - 0.25, 8], np.r_[Y - 1, 14]) if cells else (X, Y)
    data = getattr(vtkCommonDataModel, f"vtk{kind}")()
    data.SetDimensions(len(x), len(y), 1)
    if kind == "ImageData":
        data.SetOrigin(x[0], y[0], 3), data.SetSpacing(0.5, 2, 1)
    elif kind == "RectilinearGrid":
        for axis, values in {"X": x, "Y": y, "Z": np.zeros(1)}.items():
            getattr(data, f"Set{axis}Coordinates")(numpy_to_vtk(values, deep=True))
    else:
        data.SetPoints(points := vtkCommonCore.vtkPoints())
        points.SetData(numpy_to_vtk(np.array([(a, b, 0) for b in y for a in x]), deep=True))
    u = U2[..., j].ravel("F")
    holder = data.GetCellData() if cells else data.GetPointData()
    for name, values in {"p": u, "v": np.c_[u, -u], "TimeValue": T[j : j + 1]}.items():
        (array := numpy_to_vtk(values, deep=True)).SetName(name)
        (holder if len(values) > 1 else data.GetFieldData()).AddArray(array)
    return data


def write_vtk(path, data, binary):
    writer = (
        vtkIOLegacy.vtkDataSetWriter() if path.suffix == ".vtk" else vtkIOXML.vtkXMLDataSetWriter()
    )
    if path.suffix == ".vtk":
        writer.SetFileType(2 if binary else 1)
    elif not binary:
        writer.SetDataModeToAscii()
    writer.SetFileName(str(path)), writer.SetInputData(data), writer.Write()
    return path


ENDINGS = {"ImageData": ".vti", "RectilinearGrid": ".vtr", "StructuredGrid": ".vts"}


@pytest.mark.parametrize("kind", ENDINGS)
@pytest.mark.parametrize("legacy", [False, True])
@pytest.mark.parametrize(("binary", "cells"), [(False, True), (True, False)])
def test_structured_vtk(tmp_path, capfd, kind, legacy, binary, cells):
    ending = ".vtk" if legacy else ENDINGS[kind]
    paths = [
        write_vtk(tmp_path / f"u{5 * j % 12}{ending}", grid(kind, j, cells), binary)
        for j in range(12)
    ]
    check(read_snapshots(tmp_path, "p"), U2, (X, Y), rtol=1e-10)
    check(read_snapshots(tmp_path, "v"), [U2, -U2], (X, Y), rtol=1e-10)
    whole = paths[3].read_bytes()
    for length in (60, len(whole) // 2, len(whole) - 40):
        paths[3].write_bytes(whole[:length])
        with pytest.raises(ValueError, match=f"{paths[3].name}: .*truncated"):
            read_snapshots(tmp_path, "v")
    assert capfd.readouterr().err == ""


def test_the_time_in_a_legacy_title(tmp_path):
    for j in range(12):
        (data := grid("ImageData", j)).GetFieldData().RemoveArray("TimeValue")
        path = write_vtk(tmp_path / f"u{5 * j % 12}.vtk", data, True)
        title = f"CONSERVED vars at time= {T[j]:e}, level= 0".encode()
        path.write_bytes(path.read_bytes().replace(b"vtk output", title))
    check(read_snapshots(tmp_path, "p"), U2, (X, Y))


@pytest.mark.parametrize("cells", [False, True])
def test_vtkhdf_images(tmp_path, cells):
    with h5py.File(path := tmp_path / "u.vtkhdf", "w") as file:
        group = file.create_group("VTKHDF")
        group.attrs.update(
            Version=[2, 0],
            Type=np.bytes_("ImageData"),
            WholeExtent=[0, 15 + cells, 0, 6 + cells, 0, int(cells)],
            Origin=[X[0] - 0.25 * cells, Y[0] - cells, 0],
            Spacing=[0.5, 2, 1],
            Direction=np.eye(3).ravel(),
        )
        group[f"{'Cell' if cells else 'Point'}Data/u"] = U2.T[:, None] if cells else U2.T
        group["Steps/Values"] = T
        group["Steps"].attrs["NSteps"] = 12
    # VTK's own reader vouches for the file.
    (reader := vtkIOHDF.vtkHDFReader()).SetFileName(str(path))
    reader.UpdateTimeStep(T[5])
    seen = reader.GetOutput().GetCellData() if cells else reader.GetOutput().GetPointData()
    assert vtk_to_numpy(seen.GetArray("u")).tolist() == U2[..., 5].ravel("F").tolist()
    check(read_snapshots(path), U2, (X, Y))


@pytest.mark.parametrize("name", ["u.pvd", "u.vti.series"])
def test_paraviews_collections_give_the_times(tmp_path, name):
    def write(files):
        entries = "".join(f'<DataSet timestep="{t}" file="{file}"/>' for file, t in files.items())
        series = {"files": [{"name": file, "time": t} for file, t in files.items()]}
        xml = f'<VTKFile type="Collection"><Collection>{entries}</Collection></VTKFile>'
        (tmp_path / name).write_text(xml if name == "u.pvd" else json.dumps(series))
        return tmp_path / name

    for j in range(12):
        (data := grid("ImageData", j)).GetFieldData().RemoveArray("TimeValue")
        write_vtk(tmp_path / f"u{j}.vti", data, True)
    for source in (write({f"u{j}.vti": 2 * T[j] for j in range(12)}), tmp_path):
        check(read_snapshots(source, "p"), U2, (X, Y), 2 * T)
    with pytest.raises(ValueError, match="outside its folder"):
        read_snapshots(write({"u0.vti": 0, "../u1.vti": 1}))


@pytest.mark.parametrize(
    "options", [{}, {"imagej": True}, {"compression": "zlib", "metadata": None}]
)
def test_a_truncated_stack_is_refused(tmp_path, options):
    tifffile.imwrite(path := tmp_path / "u.tif", PAGES, **options)
    whole = path.read_bytes()
    for length in (6, 100, len(whole) // 3, len(whole) // 2):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated"):
            read_snapshots(path)


def test_a_missing_library_names_the_install_command(tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "u.tiff", U)
    write_vtk(tmp_path / "u.vti", grid("ImageData", 0), True)
    for module, extra, name in [("tifffile", "tiff", "u.tiff"), ("vtkmodules", "vtk", "u.vti")]:
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(ValueError, match=rf'pip install "\.\[{extra}\]"'):
            read_snapshots(tmp_path / name)


CAPPED = """
import resource, sys
import h5py, tifffile, vtkmodules.vtkIOXML
from jtr import read_snapshots
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**28, resource.RLIM_INFINITY))
for path in sys.argv[1:]:
    try:
        print(read_snapshots(path, max_bytes=5e7).values.shape)
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_the_size_limit_holds_under_a_cap_on_memory(tmp_path):
    with h5py.File(tmp_path / "image.vtkhdf", "w") as file:
        facts = {"Origin": [0] * 3, "Spacing": [1] * 3, "WholeExtent": [0, 9999] * 2 + [0, 9]}
        file.create_group("VTKHDF").attrs.update(facts, Type="ImageData")
        file.create_dataset("VTKHDF/PointData/u", (10, 10**4, 10**4), "u1", chunks=True)
    with h5py.File(tmp_path / "records.h5", "w") as file:
        file.create_dataset("table", (10**9,), [(name, "u1") for name in "txu"], chunks=True)
    tifffile.imwrite(tmp_path / "zeros.tif", np.zeros((40, 1000, 1000), "u1"), compression="zlib")
    tifffile.imwrite(tmp_path / "tile.tif", COUNTS[..., 0], tile=(16, 16), compression="zlib")
    tiled = (tmp_path / "tile.tif").read_bytes()
    for tag in (322, 323):  # The tile's width and length.
        old, new = (struct.pack("<HHII", tag, 4, 1, size) for size in (16, 2**16))
        assert old in tiled
        tiled = tiled.replace(old, new)
    (tmp_path / "tile.tif").write_bytes(tiled)
    for name, old, new in [
        ("extent.vti", b"0 15 0 6 0 0", b"0 99999 0 99999 0 0"),
        ("components.vti", b'NumberOfComponents="2"', b'NumberOfComponents="900000000"'),
        ("dimensions.vtk", b"DIMENSIONS 16 7 1", b"DIMENSIONS 99999 99999 1"),
        ("array.vtk", b"v 2 112", b"v 2 2000000000"),
    ]:
        whole = write_vtk(tmp_path / name, grid("ImageData", 0), True).read_bytes()
        assert old in whole
        (tmp_path / name).write_bytes(whole.replace(old, new))
    with h5py.File(tmp_path / "steps.h5", "w") as file:
        for j in range(300):
            file.create_dataset(f"step{j}/u", (10**6,), "u1", chunks=(10**4,))[0] = 1
    (tmp_path / "claw").mkdir()
    for j in range(2):
        summary = "0 time\n1 meqn\n1 ngrids\n0 naux\n1 ndim\n2 nghost\nbinary64 format\n"
        (tmp_path / f"claw/fort.t000{j}").write_text(summary)
        (tmp_path / f"claw/fort.q000{j}").write_text("1 grid\n1 level\n9 mx\n0 xlow\n1 dx\n")
        with (tmp_path / f"claw/fort.b000{j}").open("wb") as stream:
            stream.truncate(10**9)
    paths = sorted(tmp_path.iterdir())
    answers = subprocess.check_output(
        [sys.executable, "-c", CAPPED, *paths], text=True
    ).splitlines()
    assert len(answers) == len(paths) == 10
    for answer in answers:
        assert "over the limit of 50,000,000" in answer
