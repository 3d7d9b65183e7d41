"""gzip and HDF5 for the C++ readers, from Python's own libraries."""

import gzip
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from deltaemg._core import MAX_DIM, MAX_VECTORS, FormatError
from deltaemg._types import Array

Read = Callable[[int], bytes]


def gunzip(read_compressed: Read) -> Read:
    """The `read` method of the unpacked stream."""
    stream = gzip.GzipFile(fileobj=cast(Any, SimpleNamespace(read=read_compressed)), mode="rb")

    def read(size: int) -> bytes:
        try:
            return stream.read(size)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise FormatError(f"the gzip data is damaged or cut short: {error}") from None

    return read


class Hdf5File:
    """The datasets at the root of an HDF5 file."""

    def __init__(self, path: str) -> None:
        try:
            import h5py
        except ModuleNotFoundError:
            raise ImportError("reading HDF5 needs h5py: pip install h5py") from None
        with _reporting_damage():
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

    def read(self, name: str, max_rows: int) -> Array:
        """The first rows of a 2-D dataset of numbers."""
        with _reporting_damage():
            dataset = self._file[name]
            if dataset.ndim != 2 or dataset.dtype.kind not in "fiu" or dataset.dtype.itemsize > 8:
                raise ValueError(f"the dataset {name!r} is not a 2-D array of numbers")
            count, dim = min(max_rows, len(dataset)), dataset.shape[1]
            if count > MAX_VECTORS or dim > MAX_DIM:
                limit = f"past the limit of {MAX_VECTORS} by {MAX_DIM}"
                raise ValueError(f"the dataset {name!r} is {count} by {dim}, {limit}")
            if count * dim and not dataset.is_virtual and not dataset.id.get_storage_size():
                raise ValueError(f"the dataset {name!r} was never written")
            rows = dataset[:count]
        return np.ascontiguousarray(rows, rows.dtype.newbyteorder("="))


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        if isinstance(error, OSError) and error.errno:
            raise
        raise FormatError(str(error)) from None
