"""Naming the formats that jtr does not read, so that their files are not called damaged."""

import re
from pathlib import Path

from jtr._read._reading import ReadError

_XARRAY = "open it with xarray and pass that"
_ARRAYS = "save its arrays with numpy.savez"
_FRAMES = "save it as TIFF"
_UNPACK = "unpack it first"
_SIGNATURES = {
    rb"CDF\x05": ("netCDF's CDF-5 format", "convert it with `nccopy -k nc4`"),
    rb"\x80[\x02-\x05]": ("Python's pickle format", _ARRAYS),
    rb"GRIB.{3}[\x01\x02]": ("the GRIB format", _XARRAY),
    rb"\x0e\x03\x13\x01": ("the HDF4 format", "convert it with `h4toh5`"),
    rb"SIMPLE  = ": ("the FITS format", _ARRAYS),
    rb"PAR1[\x00-\x1f]|ARROW1\x00": ("the Parquet or Arrow format", "save it as CSV"),
    rb"\xd0\xcf\x11\xe0": ("an Excel or other Office format", "save it as CSV"),
    rb"SQLite format 3": ("the SQLite format", "save its table as CSV"),
    rb"\x89PNG": ("the PNG format", _FRAMES),
    rb"\xff\xd8\xff": ("the JPEG format", _FRAMES),
    rb"GIF8[79]a|BM.{4}\x00{4}": ("the GIF or BMP format", _FRAMES),
    rb"RIFF.{4}(AVI|WEBP)|.{4}ftyp|\x1aE\xdf\xa3": ("a video format", _FRAMES),
    rb"RIFF.{4}WAVE": ("the WAV format", _ARRAYS),
    rb"%PDF-": ("the PDF format", "pass the data itself"),
    rb"#!(TDV|SZPLT)": ("Tecplot's binary format", "export it as text"),
    rb"Octave-1-[LB]": ("Octave's own format", "save it with `save -v7`"),
    rb"TDSm": ("LabVIEW's TDMS format", _ARRAYS),
    rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|.{257}ustar": (
        "an archive format",
        _UNPACK,
    ),
    rb"\$MeshFormat": ("Gmsh's format", "sample it on a line or a grid"),
    rb"\s*(/\*.*)?FoamFile\s*\{": ("OpenFOAM's own format", "sample it on a line or a grid"),
    rb"\s*<.*<Xdmf": ("the XDMF format", "pass the HDF5 file that it describes"),
    rb"\s*<(\?xml|!DOCTYPE|html)": ("XML or HTML", _ARRAYS),
    rb'\s*(\{\s*"|\[\s*[\[{])': ("JSON", _ARRAYS),
}
_ENDINGS = {".sgy": "SEG-Y", ".segy": "SEG-Y", ".mseed": "miniSEED", ".rds": "R", ".dcm": "DICOM"}
_READ = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".nc", ".nc4", ".tif", ".tiff", ".vtk", ".vti")


def refuse_unread(path: Path, head: bytes) -> None:
    """Raise the error that fits a file in none of the binary formats, unless it may be text."""
    if re.match(rb"\s*<\?xml|<VTKFile", head) and path.suffix.lower() in (".vti", ".vtr", ".vts"):
        raise ReadError("the file is truncated or damaged: it names no kind of data set")
    for signature, (name, advice) in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            raise ReadError(f"is in {name}, which jtr does not read; {advice}")
    if name := _ENDINGS.get(ending := path.suffix.lower(), ""):
        raise ReadError(f"is in the {name} format, which jtr does not read; {_ARRAYS}")
    if head[:2] == b"\x1f\x8b" and Path(path.stem).suffix.lower() in _READ:
        raise ReadError(f"is compressed with gzip, which jtr reads only for text; {_UNPACK}")
    if head.startswith(b"MATLAB ") and b"MAT-file" in head:
        raise ReadError("the file is truncated or damaged: no data follows its MATLAB header")
    if ending in _READ and head[:2] != b"\x1f\x8b" and re.search(rb"[\x00-\x08]{2}|^\x89", head):
        raise ReadError(f"the file is damaged or misnamed: it does not start as {ending} files do")
