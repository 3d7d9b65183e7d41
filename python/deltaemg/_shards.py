"""The tasks that ShardedIndex runs on Dask's workers.

None changes its arguments, so Dask may repeat any of them when a worker dies.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from deltaemg import Index, Result, VectorFile, read_vector_file
from deltaemg._arguments import as_row_ids
from deltaemg._types import Array, IdArray, Path


@contextmanager
def _naming(shard: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"among the rows dealt to shard {shard}: {error}") from None


def read(path: str) -> VectorFile:
    """One of the input files."""
    return read_vector_file(path, progress=False)


def describe_file(file: VectorFile) -> tuple[tuple[int, ...], np.dtype[Any], bool, str | None]:
    """Its shape and type, whether it has ids, and the metric that it names."""
    return file.vectors.shape, file.vectors.dtype, file.ids is not None, file.metric


def build(shard: int, vectors: Array, ids: Array, options: dict[str, Any]) -> Index:
    """One shard."""
    with _naming(shard):
        return Index.build(vectors, ids, progress=False, **options)


def refuse_repeats(*parts: Array) -> None:
    """Raise ValueError if an id occurs twice."""
    ids = np.sort(np.concatenate([as_row_ids(part) for part in parts]))
    repeats = ids[1:][ids[1:] == ids[:-1]]
    if len(repeats):
        raise ValueError(f"ids must be distinct, but {repeats[0]} occurs more than once")


def describe(index: Index) -> tuple[int, int, tuple[int, str, str]]:
    """Its size, its largest id, and what all shards must have in common."""
    return len(index), int(index.ids().max(initial=-1)), (index.dim, index.metric, index.kind)


def holds(index: Index, ids: IdArray) -> Array:
    """Which of the ids it has."""
    return np.isin(ids, index.ids())


def changed(index: Index, shard: int, method: str, *arguments: Any, threads: int) -> Index:
    """A copy, after one of Index's methods."""
    copy = index.copy()
    with _naming(shard):
        getattr(copy, method)(*arguments, threads=threads, progress=False)
    return copy


def save(index: Index, path: Path) -> None:
    """Write one shard."""
    index.save(path, progress=False)


def load(path: Path, mmap: bool) -> Index:
    """Read one shard."""
    return Index.load(path, mmap=mmap, progress=False)


def search(index: Index, size: int, queries: Array, k: int, options: dict[str, Any]) -> Result:
    """One shard's answers."""
    if len(index) != size:
        raise OSError(f"a lost shard came back with {len(index)} of {size} rows: its input changed")
    return index.search(queries, k, **options)


def merge(results: Sequence[Result], k: int) -> tuple[Array, Array, Array]:
    """The ids, distances and error bounds of the shards' answers to one batch."""
    ids = np.hstack([result.ids for result in results])
    distances = np.hstack([result.distances for result in results])
    # As unsigned, the padding's -1 comes after every id.
    best = np.lexsort((ids.view(np.uint64), distances))[:, :k]
    bounds = np.max([result.error_bound for result in results], axis=0)
    return np.take_along_axis(ids, best, 1), np.take_along_axis(distances, best, 1), bounds
