"""A shard as Dask's workers hold it, and the tasks that ShardedIndex runs on it.

No task changes a shard's rows, so Dask may repeat any of them when a worker dies.
"""

import pathlib
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from distributed import get_worker

from deltaemg import Index, Result
from deltaemg._convert.arrays import as_vectors
from deltaemg._convert.columns import Column
from deltaemg._convert.rows import Rows
from deltaemg._folder import Target
from deltaemg._types import Array, Progress

Change = tuple[str, tuple[Any, ...], dict[str, Any]]  # A method of Index, and its arguments.


class Mark(NamedTuple):
    """What shows that a shard, made again after a loss, is the same."""

    size: int
    origin: int | None  # A checksum of the rows that it was built from, where that is known.


class Backing(NamedTuple):
    """The file that a shard can be read from."""

    path: pathlib.Path
    mmap: bool
    origin: int | None
    token: str  # Two indexes that read one file must not share a shard, and so an audit.
    memory: int | None = None  # The shard's share of its worker's budget.


class Answer(NamedTuple):
    """What a search of one shard sends back."""

    result: Result
    audited: Array  # The audit's queries, checked and summed recall, since the shard last answered.
    groups: list[Column]  # That attribute of each hit, under `group_by`.


class Shard:
    """An index that tells Dask its true size. Once it has a file, it is spilled by name."""

    def __init__(self, index: Index, origin: int | None, backing: Backing | None = None) -> None:
        self.index = index
        self.mark = Mark(len(index), origin)
        self.backing = backing
        self.reported = np.zeros(3)  # A copy's audit counts from zero, so this does not travel.
        self.reporting = threading.Lock()
        # Mapped pages belong to the system, which drops them when it needs the room.
        self._held = 0 if backing and backing.mmap else index.nbytes
        self.memory = index.info()["memory"]

    @property
    def stays_in_file(self) -> bool:
        """Whether a load leaves a part of it there."""
        return self.memory is not None or self.index.kind == "compact"

    def __sizeof__(self) -> int:
        return object.__sizeof__(self) + self._held

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        if self.backing:
            return load, (self.backing,)
        if self.stays_in_file:
            return _from_bytes, (self.index.serialize(), self.mark.origin, self.memory)
        return Shard, (self.index, self.mark.origin)


# The shards in this process that `load` need not read.
_in_memory: WeakValueDictionary[Backing, Shard] = WeakValueDictionary()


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
    vectors, ids, _, keys, attributes, _ = rows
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


def describe(shard: Shard) -> tuple[Mark, int, tuple[int, str, str], list[str]]:
    """Its mark, its largest id, what all shards must have in common, and its attributes."""
    index = shard.index
    shape = index.dim, index.metric, index.kind
    return shard.mark, int(index.ids().max(initial=-1)), shape, list(index.attributes([]))


def read(shard: Shard, function: Callable[..., Any], *arguments: Any) -> Any:
    """A function of its index."""
    return function(shard.index, *arguments)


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
    target.save(shard.index, progress)


def offer(shard: Shard, backing: Backing) -> str:
    """Let a saved shard stand for its file, so that `load` makes no copy. Returns its worker."""
    shard.backing = backing
    # Those that lie in a file cost little to load again, which lets go of the old file.
    if not backing.mmap and not shard.stays_in_file:
        _in_memory[backing] = shard
    return str(get_worker().address)


def load(backing: Backing, progress: Progress = False) -> Shard:
    """Read one shard, unless this process has it."""
    if (shard := _in_memory.get(backing)) is None:
        index = Index.load(
            backing.path, mmap=backing.mmap, memory=backing.memory, progress=progress
        )
        shard = _in_memory[backing] = Shard(index, backing.origin, backing)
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
    groups = [] if column is None else shard.index._core.attributes(result.ids, [column])
    return Answer(result, audited, groups)
