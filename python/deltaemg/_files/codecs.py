"""gzip, zip and HDF5 for the C++ readers, from Python's own libraries."""

import errno
import gzip
import math
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from deltaemg._core import FormatError
from deltaemg._types import Array

Read = Callable[[int], bytes]

_BAD_ZIP = "cannot read it as a zip archive: "
_DAMAGE = LookupError, ValueError, TypeError, RuntimeError, EOFError, zlib.error, zipfile.BadZipFile
_BEST_COMPRESSION = 1100  # Deflate's is 1,032 to 1.


def gunzip(read_compressed: Read) -> Read:
    """The `read` method of the unpacked stream."""
    stream = gzip.GzipFile(fileobj=cast(Any, SimpleNamespace(read=read_compressed)), mode="rb")
    return reporting_damage("the gzip data is damaged or cut short: ")(stream.read)


class ZipFile:
    """The members of a zip archive."""

    def __init__(self, path: str) -> None:
        with reporting_damage(_BAD_ZIP):
            self._file = zipfile.ZipFile(path)
        self.members = self._file.namelist()

    def open(self, name: str) -> Read:
        """The `read` method of a member, which checks its CRC at its end."""
        with reporting_damage(_BAD_ZIP):
            return reporting_damage(_BAD_ZIP)(self._file.open(name).read)


class Hdf5File:
    """The datasets at the root of an HDF5 file."""

    def __init__(self, path: str) -> None:
        try:
            import h5py
        except ModuleNotFoundError:
            raise ImportError("reading HDF5 needs h5py: pip install h5py") from None
        with reporting_damage():
            self._file = h5py.File(path, "r")
            self.datasets = [
                name
                for name in self._file
                if isinstance(self._file.get(name, getlink=True), h5py.HardLink)
                and isinstance(self._file[name], h5py.Dataset)
            ]
            values = np.ravel(self._file.attrs.get("distance", "")).tolist()
        texts = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values)
        self.distance = ",".join(texts)

    def open(self, name: str) -> "Hdf5Dataset":
        """A 2-D dataset of numbers."""
        with reporting_damage():
            dataset = self._file[name]
            if (
                getattr(dataset, "ndim", 0) != 2
                or dataset.dtype.kind not in "fiu"
                or dataset.dtype.itemsize > 8
            ):
                raise ValueError(f"the dataset {name!r} is not a 2-D array of numbers")
            return Hdf5Dataset(dataset)


class Hdf5Dataset:
    """What C++'s struct of that name holds."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self.rows, self.dim = dataset.shape
        self.empty = np.empty((0, min(self.dim, 2**31)), dataset.dtype.newbyteorder("="))
        values = dataset.id.get_storage_size() // dataset.dtype.itemsize
        if dataset.chunks and dataset.id.get_create_plist().get_nfilters():
            written = dataset.id.get_num_chunks() * math.prod(dataset.chunks)
            values = min(written, (values + 1) * _BEST_COMPRESSION)
        self.stored_values = None if dataset.is_virtual else values

    def read(self, out: Array, first_row: int) -> None:
        """Fill `out` with the rows from `first_row` on."""
        with reporting_damage():
            self._dataset.read_direct(out, np.s_[first_row : first_row + len(out)])


@contextmanager
def reporting_damage(prefix: str = "") -> Iterator[None]:
    """What a library raises for a bad file becomes a FormatError."""
    try:
        yield
    except (OSError, *_DAMAGE) as error:
        # A damaged offset makes a library seek to before the file's start.
        if isinstance(error, OSError) and error.errno not in (None, 0, errno.EINVAL):
            raise
        raise FormatError(prefix + str(error).strip()) from None
