"""Classic and 64-bit-offset netCDF, read by SciPy. netCDF-4 is HDF5."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from jtr._read._packing import with_netcdf_fill
from jtr._read._reading import ReadError, Reading
from jtr._read._variable import Variable


class _WholeReads(io.BytesIO):
    """SciPy takes whatever a read returns; this refuses one that passes the end of the file."""

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        if size is not None and len(data) + 3 < size:  # The last padding may be left out.
            raise ReadError("the file is truncated: it holds less than its header declares")
        return data


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith((b"CDF\x01", b"CDF\x02"))


@contextmanager
def read(path: Path, reading: Reading) -> Iterator[list[Variable]]:
    from scipy.io import netcdf_file

    reading.check("the file", path.stat().st_size)
    with netcdf_file(_WholeReads(path.read_bytes()), mmap=False, maskandscale=False) as file:
        variables = [
            replace(
                Variable.holding(name, stored.data, tuple(stored.dimensions)),
                attributes=with_netcdf_fill(stored._attributes, stored.data.dtype),
            )
            for name, stored in file.variables.items()
        ]
    yield [Variable.group("", file._attributes), *variables]
