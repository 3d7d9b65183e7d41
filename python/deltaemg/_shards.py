"""A shard as Dask's workers hold it, and the tasks that ShardedIndex runs on it.

No task changes a shard's rows, so Dask may repeat any of them when a worker dies.
"""

import pathlib
import sys
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import compress
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from dask.sizeof import sizeof
from distributed import get_worker

from deltaemg import Index, Result, VectorFile
from deltaemg._arguments import as_row_ids, as_vectors
from deltaemg._columns import as_keys
from deltaemg._folder import Target
from deltaemg._types import Array, IdArray, Progress, Where
from deltaemg._values import as_objects

Change = tuple[str, tuple[Any, ...], dict[str, Any]]  # A method of Index, and its arguments.


class Mark(NamedTuple):
    """What shows that a shard, made again after a loss, is the same."""

    size: int
    origin: int | None  # A checksum of the rows that it was built from, where that is known.


class Source(NamedTuple):
    """The file that a shard can be read from."""

    path: pathlib.Path
    mmap: bool
    origin: int | None
    token: str  # Two indexes that read one file must not share a shard, and so an audit.
    memory: int | None = None  # The shard's share of its worker's budget.


class Rows(NamedTuple):
    """What a shard is built from."""

    vectors: Array
    ids: IdArray
    keys: Array | None
    attributes: dict[str, Array]


class Answer(NamedTuple):
    """What a search of one shard sends back."""

    result: Result
    audited: Array  # The audit's queries, checked and summed recall, since the shard last answered.
    groups: Array | None  # Under `group_by`, each hit's value.


class Shard:
    """An index that tells Dask its true size. Once it has a file, it is spilled by name."""

    def __init__(self, index: Index, origin: int | None, source: Source | None = None) -> None:
        self.index = index
        self.mark = Mark(len(index), origin)
        self.source = source
        self.reported = np.zeros(3)  # A copy's audit counts from zero, so this does not travel.
        self.reporting = threading.Lock()
        # Mapped pages belong to the system, which drops them when it needs the room.
        self._held = 0 if source and source.mmap else index.nbytes
        self.memory = index.info()["memory"]

    @property
    def stays_in_file(self) -> bool:
        """Whether a load leaves a part of it there."""
        return self.memory is not None or self.index.kind == "compact"

    def __sizeof__(self) -> int:
        return object.__sizeof__(self) + self._held

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        if self.source:
            return load, (self.source,)
        if self.stays_in_file:
            return _from_bytes, (self.index.serialize(), self.mark.origin, self.memory)
        return Shard, (self.index, self.mark.origin)


# The shards in this process that `load` need not read.
_in_memory: WeakValueDictionary[Source, Shard] = WeakValueDictionary()


def _through_file(write: Callable[[pathlib.Path], object], memory: int | None) -> Index:
    """Load what `write` writes. The file loses its name, and so goes when the index does."""
    try:
        local = get_worker().local_directory
    except ValueError:
        local = None
    with tempfile.TemporaryDirectory(dir=local) as folder:
        path = pathlib.Path(folder, "shard.demg")
        write(path)
        return Index.load(path, memory=memory, progress=False)


def _from_bytes(data: bytes, origin: int | None, memory: int | None) -> Shard:
    return Shard(_through_file(lambda path: path.write_bytes(data), memory), origin)


def _size_of_file(file: VectorFile) -> int:
    arrays = sum(array.nbytes for array in (file.vectors, file.ids) if array is not None)
    columns = [file.labels or (), file.keys or (), *(file.attributes or {}).values()]
    return arrays + sum(
        c.nbytes if isinstance(c, np.ndarray) and c.dtype != object else sum(map(sys.getsizeof, c))
        for c in columns
    )


sizeof.register(VectorFile, _size_of_file)


def checked(
    task: Callable[..., Any], shard: Shard, expected: Mark, *arguments: Any, **keywords: Any
) -> Any:
    """Run a task on a shard that is still what the client takes it for."""
    if shard.mark != expected:
        raise OSError("a lost shard came back with other rows: its input has changed")
    return task(shard, *arguments, **keywords)


@contextmanager
def _naming(shard: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"among the rows dealt to shard {shard}: {error}") from None


def build(
    number: int, rows: Rows, options: dict[str, Any], memory: int | None, progress: Progress
) -> Shard:
    """One shard."""
    vectors, ids, keys, attributes = rows
    given = {"ids": ids, "keys": keys, "attributes": attributes, "progress": progress, **options}
    with _naming(number):
        if memory is None and options.get("kind") != "compact":
            index = Index.build(vectors, **given)
        else:
            index = _through_file(
                partial(Index.build_file, vectors, memory=memory, **given), memory
            )
    checksum = zlib.crc32(np.ascontiguousarray(ids).data)
    for first in range(0, len(vectors), 4096):
        part = slice(first, first + 4096)
        checksum = zlib.crc32(as_vectors(vectors[part]).tobytes(), checksum)
        for column in (*([] if keys is None else [keys]), *attributes.values()):
            checksum = zlib.crc32(ascii(column[part].tolist()).encode(), checksum)
    return Shard(index, checksum)


def refuse_repeats(*parts: Array) -> None:
    """Raise ValueError if an id occurs twice."""
    ids = np.sort(np.concatenate([as_row_ids(part) for part in parts]))
    repeats = ids[1:][ids[1:] == ids[:-1]]
    if len(repeats):
        raise ValueError(f"ids must be distinct, but {repeats[0]} occurs more than once")


def refuse_wrong_keys(*parts: Any) -> None:
    """Raise what an index would for these keys: each shard sees only its own."""
    keys = [key for part in parts for key in as_keys(part)]
    Index.build(np.zeros((len(keys), 1), np.uint8), keys=keys, threads=1, progress=False)


def mark(shard: Shard) -> Mark:
    """Its mark."""
    return shard.mark


def describe(shard: Shard) -> tuple[Mark, int, tuple[int, str, str], list[str]]:
    """Its mark, its largest id, what all shards must have in common, and its attributes."""
    index = shard.index
    shape = index.dim, index.metric, index.kind
    return shard.mark, int(index.ids().max(initial=-1)), shape, list(index.attributes([]))


def holds(shard: Shard, ids: IdArray) -> Array:
    """Which of the ids it has."""
    return np.isin(ids, shard.index.ids())


def ids_of(shard: Shard, keys: list[str]) -> IdArray:
    """The id of each key, or -1."""
    for key in keys:
        if not isinstance(key, str):
            raise TypeError(f"a key must be a string, not {type(key).__name__}")
    held = np.array([key in shard.index for key in keys], bool)
    ids = np.full(len(keys), -1, np.int64)
    ids[held] = shard.index.ids_of(list(compress(keys, held)))
    return ids


def ids_where(shard: Shard, where: Where) -> IdArray:
    """Its rows that meet the condition."""
    return shard.index.ids(where=where)


def count(shard: Shard, where: Where) -> int:
    """How many of its rows meet the condition."""
    return shard.index.count(where)


def attributes(shard: Shard, ids: IdArray, columns: list[str]) -> tuple[Array, dict[str, Array]]:
    """Which of the ids it has, and their attributes."""
    held = holds(shard, ids)
    return held, shard.index.attributes(ids[held], columns=columns)


def changed(shard: Shard, number: int, change: Change, threads: int, progress: Progress) -> Shard:
    """A copy, after one of Index's methods."""
    if shard.stays_in_file:
        copy = _through_file(partial(shard.index.save, progress=False), shard.memory)
    else:
        copy = shard.index.copy()
    method, arguments, keywords = change
    running = {} if method == "set_attributes" else {"threads": threads, "progress": progress}
    with _naming(number):
        getattr(copy, method)(*arguments, **keywords, **running)
    return Shard(copy, shard.mark.origin)


def save(shard: Shard, target: Target, progress: Progress) -> None:
    """Write one shard."""
    with target.writing() as path:
        shard.index.save(path, overwrite=True, progress=progress)  # Dask may repeat a task.


def offer(shard: Shard, source: Source) -> str:
    """Let a saved shard stand for its file, so that `load` makes no copy. Returns its worker."""
    shard.source = source
    # Those that lie in a file cost little to load again, which lets go of the old file.
    if not source.mmap and not shard.stays_in_file:
        _in_memory[source] = shard
    return str(get_worker().address)


def load(source: Source, progress: Progress = False) -> Shard:
    """Read one shard, unless this process has it."""
    if (shard := _in_memory.get(source)) is None:
        index = Index.load(source.path, mmap=source.mmap, memory=source.memory, progress=progress)
        shard = _in_memory[source] = Shard(index, source.origin, source)
    return shard


def search(
    shard: Shard, queries: Array, k: int, options: dict[str, Any], progress: Progress
) -> Answer:
    """One shard's answers."""
    result = shard.index.search(queries, k, progress=progress, **options)
    with shard.reporting:
        audit = shard.index.audit()
        totals = np.array(
            [audit["queries"], audit["checked"], audit["checked"] * (audit["recall"] or 0.0)]
        )
        audited, shard.reported = totals - shard.reported, totals
    column = options.get("group_by")
    groups = None if column is None else _values_of(shard.index, result.ids, column)
    return Answer(result, audited, groups)


def _values_of(index: Index, ids: IdArray, column: str) -> Array:
    (values,) = index.attributes(ids, columns=column).values()
    return as_objects(values)


def tightened(shard: Shard) -> bool:
    """Whether its audit has."""
    return shard.index.audit()["tightened"]


def merge(answers: Sequence[Answer], k: int) -> tuple[Array, Array, Array, Array]:
    """The ids, distances, keys and error bounds of the shards' answers to one batch."""
    results = [answer.result for answer in answers]
    ids = np.hstack([result.ids for result in results])
    distances = np.hstack([result.distances for result in results])
    keys = np.hstack([result.keys for result in results])
    # As unsigned, the padding's -1 comes after every id.
    order = np.lexsort((ids.view(np.uint64), distances))
    if groups := [answer.groups for answer in answers if answer.groups is not None]:
        # Each of the k nearest groups is among the k nearest in the shard of its nearest row.
        for row, values in enumerate(np.hstack(groups)):
            nearest = {values[at]: at for at in order[row, ::-1]}
            beaten = np.ones(len(values), bool)
            beaten[list(nearest.values())] = False
            ids[row, beaten], distances[row, beaten], keys[row, beaten] = -1, np.inf, None
        order = np.lexsort((ids.view(np.uint64), distances))
    best = partial(np.take_along_axis, indices=order[:, :k], axis=1)
    return (
        best(ids),
        best(distances),
        best(keys),
        np.max([result.error_bound for result in results], axis=0),
    )
