"""Jobs on a whole table: signatures and conversions over the C++ functions."""

import os
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from deltaemg import _core
from deltaemg._convert.arrays import as_rows
from deltaemg._convert.rows import Roles, Rows
from deltaemg._core import Result
from deltaemg._files.batches import Feeder
from deltaemg._types import (
    Accuracy,
    Array,
    FloatArray,
    IdArray,
    Memory,
    Progress,
    Reading,
    Unpack,
    refuse_unknown,
)


class JobOptions(Accuracy, total=False):
    """The keywords of the jobs. `knn_graph` describes them."""

    metric: str | None
    seed: int
    threads: int | None
    progress: Progress
    memory: Memory
    reading: Reading | None


class Pairs(tuple[IdArray, IdArray, FloatArray]):
    """What `pairs` returns. It unpacks as `i, j, distance`, and has the `recall` and the `way`."""

    recall: float
    way: str

    @property
    def i(self) -> IdArray:
        """Each pair's earlier row, ascending."""
        return self[0]

    @property
    def j(self) -> IdArray:
        """Its later row."""
        return self[1]

    @property
    def distance(self) -> FloatArray:
        """Their distance."""
        return self[2]


class Duplicates(np.ndarray[Any, np.dtype[np.int64]]):
    """What `duplicates` returns: an array that also has the `recall` and the `way`."""

    recall: float
    way: str

    def __array_finalize__(self, source: Any) -> None:
        vars(self).update(vars(source) if isinstance(source, Duplicates) else {})

    def __array_wrap__(self, array: Array, *_: Any) -> Any:
        """What a caller computes from it is a plain array."""
        return array.view(np.ndarray)[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return _duplicates, (self.view(np.ndarray), self.recall, self.way)


def knn_graph(
    vectors: Any, k: int = 10, *, client: Any = None, **options: Unpack[JobOptions]
) -> Result:
    """Each row's k nearest other rows, by their numbers. `to_sparse()` gives SciPy's matrix.

    The result's `recall` is measured on a random sample of the rows, and `way` names the method.

    Args:
        vectors: An array; or a file of vectors, or an iterable of files or arrays, read once.
        client: A Dask client, whose workers then do the job. `vectors` may be a Dask array.
        metric: "l2", "cosine" or "ip". By default that which a file names, or "l2".
        recall, max_error, confidence, prove, exact: As in `Index.search`; by default recall=0.99.
        memory: The most to work in, beside your arrays and the answer: bytes, or a size such as
            "2GB". Temporary files go into the folder that TMPDIR names.
        reading: For files, the keywords of `read_vectors`. The answer has row numbers alone;
            `read_vector_file` gives the keys of those.
        seed: One seed (by default 0) gives one answer, on any number of threads.
        threads, progress: As in `Index`.
    """
    return _nearest(None, vectors, k, client, options)


def join(
    left: Any, right: Any, k: int = 1, *, client: Any = None, **options: Unpack[JobOptions]
) -> Result:
    """The k nearest rows of `right` for each row of `left`. It takes what `knn_graph` does."""
    if left is None:
        raise TypeError("vectors must be real numbers, not NoneType")
    return _nearest(left, right, k, client, options)


def pairs(vectors: Any, radius: float, **options: Unpack[JobOptions]) -> Pairs:
    """The arrays `i, j, distance`, with i < j, of the pairs of rows within the radius.

    Where they would not fit into memory, or into the budget, it raises MemoryError early, with an
    estimate of their number. It takes the options of `knn_graph`, but no client.
    """
    call = _Call(options, vectors)
    *arrays, recall, way = _core.pairs(call.input(vectors), radius, call.options)
    found = Pairs(arrays)
    found.recall, found.way = recall, way
    return found


def duplicates(vectors: Any, radius: float, **options: Unpack[JobOptions]) -> Duplicates:
    """For each row, the number of the kept row that it repeats; a kept row has its own number.

    A row is kept unless an earlier kept row lies within the radius, so chains do not merge. A miss
    keeps a row too many. It takes the options of `knn_graph`, but no client.
    """
    call = _Call(options, vectors)
    return _duplicates(*_core.duplicates(call.input(vectors), radius, call.options))


def sample_nearest(
    vectors: Any, **options: Unpack[JobOptions]
) -> tuple[IdArray, IdArray, FloatArray]:
    """Random rows, the nearest other row of each, and their distances, by ascending distance.

    They are exact, and a help in choosing a radius.
    """
    call = _Call(options, vectors)
    return _core.sample_nearest(call.input(vectors), call.options)


def _duplicates(kept: IdArray, recall: float, way: str) -> Duplicates:
    found = kept.view(Duplicates)
    found.recall, found.way = recall, way
    return found


def _nearest(left: Any, right: Any, k: int, client: Any, options: JobOptions) -> Result:
    call = _Call(options, left, right)
    if client is not None:
        from deltaemg.dask._jobs import nearest

        return nearest(client, left, right, k, options)
    table = call.input(right)
    queries = None if left is None else call.input(left)
    result, recall, way = _core.nearest_rows(queries, table, k, call.options)
    result._job = recall, way, call.rows[0]
    return result


class _Call:
    """The arguments of one job, as the library takes them."""

    def __init__(self, options: JobOptions, *tables: Any) -> None:
        for name in options.keys() & Reading.__annotations__.keys():
            raise TypeError(f"a job takes this option for files as reading={{{name!r}: ...}}")
        refuse_unknown(options, JobOptions)
        given = cast("dict[str, Any]", options)
        for name in ("alpha", "beam", "rule"):
            if given.get(name) is not None:
                raise ValueError(f"{name} needs a graph, and a job has none: use recall or exact")
        if options.get("audit", True) is not True:
            raise ValueError("a job always measures its recall, so audit can only be True")
        self._metric = options.get("metric")
        self._reading = options.get("reading") or {}
        self._is_bounded = options.get("memory") is not None
        if self._reading and not any(map(_names_files, tables)):
            raise ValueError("the options for reading apply to files only")
        self._columns: Roles | None = None  # The second table's coordinates go by the first's.
        self.rows: list[int] = []  # Of each input, once it has been read.
        self.options = (
            "l2" if self._metric is None else self._metric,
            *map(given.get, ("recall", "max_error", "confidence")),
            *(given.get(name, False) for name in ("prove", "exact")),
            given.get("seed", 0),
            *map(given.get, ("threads", "progress", "memory")),
        )

    def input(self, table: Any) -> Array | Callable[[Any], None]:
        """The inputs must come in the order in which the library reads them."""
        place = len(self.rows)
        self.rows.append(0)
        if not self._comes_in_batches(table):
            rows = as_rows(table)
            self.rows[place] = len(rows)
            if place == 0 and self._metric is None:
                self._metric = "l2"
            return rows

        def feed(take: Callable[[Rows, str], None]) -> None:
            def count(batch: Rows, metric: str) -> None:
                self.rows[place] += len(batch.vectors)
                self._metric = metric
                take(Rows(batch.vectors).converted(), metric)

            reading = self._reading if _names_files(table) else {}
            feeder = Feeder(count, Rows(()), self._metric, self._columns)
            feeder.feed_all(table, reading)
            self._columns = feeder.roles and Roles(coordinates=feeder.roles.coordinates)

        return feed

    def _comes_in_batches(self, table: Any) -> bool:
        if isinstance(table, list | tuple) and table and len(getattr(table[0], "shape", ())) == 2:
            return True
        # Such as a dataset of h5py or Zarr, which would otherwise be read whole.
        is_lazy = len(getattr(table, "shape", ())) == 2 and hasattr(table, "chunks")
        return _names_files(table) or (is_lazy and self._is_bounded)


def _names_files(table: Any) -> bool:
    """Whether it may: an iterator cannot be asked."""
    first = table[0] if isinstance(table, list | tuple) and table else table
    return isinstance(first, str | os.PathLike | Iterator) or hasattr(first, "read")
