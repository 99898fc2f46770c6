"""From the bytes of a text file to its lines."""

import codecs
import gzip
import re
from pathlib import Path

from jtr._read._reading import ReadError, Reading

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1b]")
_NOT_TEXT = (
    "is not text, nor in another format that jtr reads: NumPy, MATLAB, HDF5, netCDF, TIFF, VTK"
)


def read_lines(path: Path, reading: Reading) -> list[str]:
    """The lines without their ends. The last one is empty if the file ends with a line end."""
    content = _decode(_read_bytes(path, reading), reading).removesuffix("\x1a")
    if _CONTROL.search(content):
        raise ReadError(_NOT_TEXT)
    for old, new in (("\r\r\n", "\n"), ("\r\n", "\n"), ("\ufeff", ""), ("\u200b", "")):
        content = content.replace(old, new)
    for end in "\r\f\x85\u2028\u2029":
        content = content.replace(end, "\n")
    return content.replace("\u2212", "-").split("\n")


def _read_bytes(path: Path, reading: Reading) -> bytes:
    reading.check("the file", path.stat().st_size)
    data = path.read_bytes()
    if not data.startswith(b"\x1f\x8b"):
        return data
    unpacked = bytearray()
    with gzip.open(path) as stream:
        while piece := stream.read(2**22):
            unpacked += piece
            reading.check("the decompressed start of the file", len(unpacked))
    return bytes(unpacked)


def _decode(data: bytes, reading: Reading) -> str:
    encoding = marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    sample = data[:4096]
    if encoding is None and sample.count(0) > len(sample) / 3:
        # Without a mark, the zero halves of ASCII characters give UTF-16 away.
        encoding = "utf-16-be" if sample[::2].count(0) > sample[1::2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            doubt = f"; if it is {marked}, it is damaged" if marked else ""
            raise ReadError(_NOT_TEXT + doubt) from None
    # Digits and delimiters are ASCII in every code page, so only labels can come out wrong.
    reading.note("The text is not UTF-8, so its labels were read as Windows-1252.")
    return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
