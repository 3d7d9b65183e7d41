"""An index in shards, on the workers of a Dask cluster. Install deltaemg[dask]."""

import math
import operator
import pathlib
import threading
import uuid
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial, update_wrapper
from itertools import chain
from typing import Any

import numpy as np
from distributed import Client, Future
from numpy.typing import ArrayLike

from deltaemg import (
    Accuracy,
    AuditInfo,
    BuildOptions,
    Filter,
    Index,
    Result,
    _cluster,
    _core,
    _dealing,
    _folder,
    _shards,
)
from deltaemg._arguments import (
    MAX_ID,
    as_allowed,
    as_ids,
    as_row_ids,
    as_rows,
    as_vectors,
    refuse_unknown,
)
from deltaemg._cluster import Call
from deltaemg._columns import as_arrays, as_keys, is_single, replacing
from deltaemg._index import conditional_filter, require_one_of
from deltaemg._news import News
from deltaemg._progress import Meter, Phase
from deltaemg._readers import GuessedIds
from deltaemg._types import (
    Array,
    Attributes,
    IdArray,
    Ids,
    Keys,
    Memory,
    Path,
    Progress,
    Reading,
    Self,
    Unpack,
    Where,
)
from deltaemg._values import as_objects

__all__ = ["ShardedIndex"]

_FORMAT = "deltaemg.dask"
_BATCH_BYTES = 8 << 20  # Dask warns of messages above 10 MB.
_DEFAULT_CONFIDENCE = 0.95
_SHARE_OF_READING = 0.05  # Of a build's progress.


@dataclass
class _Shard:
    index: Future
    mark: _shards.Mark
    holds: list[_folder.Hold]  # On the files that it would be made from again.

    def call(self, task: Callable[..., Any], *arguments: Any) -> Call:
        checked = update_wrapper(partial(_shards.checked, task), task)
        return Call(checked, (self.index, self.mark, *arguments), self.index)


class ShardedIndex:
    """`Index`'s search over more vectors than one machine holds. Make one with `build` or `load`.

    When a worker dies, Dask makes its shards again on another, from the files of the last `save`
    or `load`, or else from the input of `build`, and repeats the changes since. If it cannot, the
    call raises: an answer never lacks a shard. A call that raises changes nothing.

    `progress` is as for `Index`, over all shards together.
    """

    def __init__(
        self,
        client: Client,
        indexes: list[Future],
        next_id: int = 0,
        mmap: bool = False,
        hold: _folder.Hold | None = None,
        memory: int | None = None,
    ) -> None:
        self._client = client
        self._mmap = mmap
        self._memory = memory  # For each shard.
        described = _cluster.ask(client, [Call(_shards.describe, (i,), i) for i in indexes])
        marks, largest_ids, shapes, columns = zip(*described, strict=True)
        if len(set(shapes)) > 1:
            raise ValueError(f"the shards differ in dimension, metric or kind: {set(shapes)}")
        self._shards = [
            _Shard(*pair, [hold] if hold else []) for pair in zip(indexes, marks, strict=True)
        ]
        self._next_id: int = max(next_id, max(largest_ids) + 1)
        dim, metric, kind = shapes[0]
        self._empty = Index(dim, metric, kind=kind)  # It has the shards' columns, and no rows.
        self._empty.set_attributes([], dict.fromkeys(chain(*columns), ()))
        self._threads = _threads_per_shard(client, len(indexes))
        self._changing = threading.Lock()
        self._news = News()
        self._saves = _folder.Saves()
        # Summed here, since changes replace the shards by copies that count from zero.
        self._audited = np.zeros((len(indexes), 3))
        self._counting = threading.Lock()

    @classmethod
    def build(
        cls,
        vectors: Any,
        ids: Any = None,
        *,
        shards: int,
        client: Client,
        keys: Any = None,
        attributes: Attributes | None = None,
        threads: int | None = None,
        memory: Memory = None,
        reading: Reading | None = None,
        progress: Progress = None,
        **options: Unpack[BuildOptions],
    ) -> Self:
        """Deal the rows to `shards` shards in turn, and build each on a worker.

        Args:
            vectors: A Dask array, or one path or a list of paths that the workers read; or an
                array in memory, which alone passes through the client.
            ids: An array or a Dask array. By default the files' ids, or else row numbers.
            keys, attributes: As in `Index.build`. Each column may be a Dask array or series.
            threads: For each shard. By default the workers' threads, shared out.
            memory: A budget for each worker, which its shards share, as in `Index.load`.
            reading: For files, the keywords of `read_vector_file`, `key_column` among them.
            options: The options for the graph, as in `Index.build`.
        """
        if operator.index(shards) < 1:
            raise ValueError(f"shards must be at least 1, not {shards}")
        Index(1, **options)  # Refuses wrong options before any work.
        share = _memory_per_shard(client, memory, shards)
        with Meter(progress) as meter:
            phase = meter.phase("reading", 0, _SHARE_OF_READING)
            rows = _dealing.Input(vectors, ids, keys, attributes)
            parts, metric = _dealing.deal(client, rows, shards, reading or {}, phase)
            count = _threads_per_shard(client, shards) if threads is None else threads
            given = {"metric": metric, **options, "threads": count}
            calls = [
                Call(_shards.build, (at, part, given, share), part) for at, part in enumerate(parts)
            ]
            indexes = _cluster.make(client, calls, meter.phase("building", _SHARE_OF_READING))
        return cls(client, indexes, memory=share)

    @classmethod
    def load(
        cls,
        folder: Path,
        *,
        client: Client,
        mmap: bool = False,
        memory: Memory = None,
        progress: Progress = None,
    ) -> Self:
        """Have the workers read what `save` wrote. No save deletes files that it needs.

        `mmap` is as in `Index.load`. `memory` is a budget for each worker, which its shards share.
        """
        folder = pathlib.Path(folder).absolute()
        with Meter(progress) as meter:
            saves = _folder.Saves()
            paths, contents, hold = _folder.load(folder, _FORMAT, saves)
            share = _memory_per_shard(client, memory, len(paths))
            sources = [_shards.Source(path, mmap, None, uuid.uuid4().hex, share) for path in paths]
            calls = [Call(_shards.load, (source,)) for source in sources]
            indexes = _cluster.make(client, calls, meter.phase("loading"))
        with _folder.checking(folder):
            index = cls(client, indexes, operator.index(contents["next_id"]), mmap, hold, share)
            if [shard.mark.size for shard in index._shards] != contents["sizes"]:
                raise ValueError("its sizes are not those of the shards")
        index._saves = saves
        return index

    def save(self, folder: Path, overwrite: bool = False, *, progress: Progress = None) -> None:
        """Write a manifest and the shards, atomically, into a folder that all machines share.

        From then on, a lost shard is read from there. If this index was loaded from that folder, or
        saved to it, and another writer has saved there since, this raises FileExistsError. With
        `overwrite`, that writer's change is lost.
        """
        folder = pathlib.Path(folder).absolute()
        with Meter(progress) as meter, self._changing:
            sizes = [shard.mark.size for shard in self._shards]
            contents = {"next_id": self._next_id, "sizes": sizes}
            with _folder.saving(
                folder, _FORMAT, self.shards, contents, self._saves, overwrite
            ) as targets:
                writes = [
                    s.call(_shards.save, t) for s, t in zip(self._shards, targets, strict=True)
                ]
                _cluster.ask(self._client, writes, meter.phase("saving"))
                paths = [target.path for target in targets]
                hold = _folder.Hold(paths)
            self._shards = self._backed_by(paths, hold)
            _folder.sweep(folder, _FORMAT)  # Until now, this index held the old files itself.

    def search(
        self,
        queries: ArrayLike,
        k: int = 10,
        *,
        allow: Filter | Ids | None = None,
        where: Where | None = None,
        group_by: str | None = None,
        threads: int | None = None,
        progress: Progress = False,
        **accuracy: Unpack[Accuracy],
    ) -> Result:
        """As `Index.search`, over every shard. `threads` is for each shard."""
        refuse_unknown(accuracy, Accuracy)
        meter = Meter(progress)
        array = as_vectors(queries)
        # An empty index refuses what the shards would, and counts rows as the caller does.
        nothing = self._empty.search(
            array, k, where=where, group_by=group_by, threads=threads, **accuracy
        )
        if array.size == 0:
            return nothing

        since, shards = self._news.latest, self._shards
        options: dict[str, Any] = {**accuracy, "threads": threads or self._threads, "where": where}
        options["group_by"] = group_by
        if accuracy.get("max_error") is not None and not accuracy.get("prove"):
            risk = 1 - (accuracy.get("confidence") or _DEFAULT_CONFIDENCE)
            options["confidence"] = 1 - risk / len(shards)  # Any one shard can spoil a query.
        if allow is not None:
            options["allow"] = allow if isinstance(allow, Filter) else as_allowed(allow)

        rows = np.atleast_2d(array)
        batches = np.array_split(rows, min(len(rows), 1 + rows.nbytes // _BATCH_BYTES))
        answers = []
        with meter:
            for at, batch in enumerate(batches):  # In turn: the audit depends on their order.
                phase = meter.phase("searching", at / len(batches), (at + 1) / len(batches))
                answers.append(self._search_batch(shards, batch, k, options, phase))
        merged = [_shards.merge(of_batch, k) for of_batch in answers]
        ids, distances, keys, bounds = (
            np.concatenate(parts) for parts in zip(*merged, strict=True)
        )
        stats: Counter[str] = Counter()
        for answer in chain.from_iterable(answers):
            stats.update(answer.result.stats)
        shape = nothing.ids.shape
        named = keys if any(keys.flat) else None
        result = Result(ids.reshape(shape), distances.reshape(shape), bounds, dict(stats), named)
        result._since = since
        return result

    def audit(self) -> AuditInfo:
        """As `Index.audit`. A query counts once, and each shard's check of it counts."""
        calls = [shard.call(_shards.tightened) for shard in self._shards]
        tightened = any(_cluster.ask(self._client, calls))
        with self._counting:
            queries, checked, recall = self._audited.T.tolist()
        return {
            "queries": int(max(queries)),
            "checked": int(sum(checked)),
            "recall": min(1.0, sum(recall) / sum(checked)) if any(checked) else None,
            "tightened": tightened,
        }

    def filter(self, ids: Ids | None = None, *, where: Where | None = None) -> Filter:
        """A filter for `allow`, as `Index.filter`. It travels to the workers with each search."""
        if where is None:
            return self._empty.filter(ids)
        return conditional_filter(self._matching(where), where, ids)

    def add(
        self,
        vectors: ArrayLike,
        ids: Ids | None = None,
        *,
        keys: Keys | None = None,
        attributes: Attributes | None = None,
        progress: Progress = None,
    ) -> IdArray:
        """As `Index.add`. Each shard that changes is copied first, so add in large batches."""
        rows = as_vectors(vectors)
        rows = rows.reshape(0, self.dim) if rows.shape == (0,) else as_rows(np.atleast_2d(rows))
        names = None if keys is None else np.array(as_keys(keys, in_order=True), object)
        if names is not None:
            _dealing.require_one_each(names, rows, "keys")
            _shards.refuse_wrong_keys(names)
        columns = as_arrays(replacing(attributes, self._empty), (len(rows),))
        for name, values in columns.items():
            _dealing.require_one_each(values, rows, f"values of {name!r}")
        with Meter(progress) as meter, self._changing:
            row_ids = self._row_ids(rows, ids, names)
            homes = self._locate(row_ids)
            if isinstance(ids, GuessedIds) and np.any(homes >= 0):
                raise ValueError(
                    f"the column {ids.column!r} was only guessed to hold ids, and its "
                    f"{row_ids[homes >= 0][0]} would change a stored row; name it in id_column"
                )
            smallest_first = np.argsort([shard.mark.size for shard in self._shards], kind="stable")
            homes[homes < 0] = np.resize(smallest_first, np.count_nonzero(homes < 0))
            changes: dict[int, _shards.Change] = {}
            for at, own in _by_home(homes).items():
                named = {"keys": None if names is None else names[own]}
                keywords = {**named, "attributes": _picked(columns, own)}
                changes[at] = "add", (rows[own], row_ids[own]), keywords
            with self._news.adding(row_ids, None):
                self._change(changes, meter.phase("adding"), columns)
            self._next_id = max(self._next_id, int(row_ids.max(initial=-1)) + 1)
        return row_ids

    def remove(
        self,
        ids: Ids | None = None,
        *,
        keys: Keys | None = None,
        where: Where | None = None,
        progress: Progress = None,
    ) -> int:
        """Delete these ids, these keys, or the rows that meet a condition. Returns how many."""
        require_one_of("remove", ids=ids, keys=keys, where=where)
        if where is not None:
            self._empty.remove(where=where, progress=False)  # It refuses an empty condition.
        with Meter(progress) as meter, self._changing:
            if keys is not None:
                ids = self._stored_ids(as_keys(keys))
            unique = np.unique(as_ids(ids) if where is None else self._matching(where))
            homes = self._locate(unique)
            parts = {at: (unique[own],) for at, own in _by_home(homes).items()}
            self._change(
                {at: ("remove", p, {}) for at, p in parts.items()}, meter.phase("removing")
            )
        return int(np.count_nonzero(homes >= 0))

    def set_attributes(
        self, ids: Ids, attributes: Attributes | None = None, **columns: Any
    ) -> None:
        """As `Index.set_attributes`. Each shard that changes is copied first."""
        array = as_ids(ids)
        given = as_arrays(attributes, array.shape)
        for name, values in as_arrays(columns, array.shape).items():
            if given.setdefault(name, values) is not values:
                raise ValueError(f"the attribute {name!r} is given twice")
        array = np.sort(array) if isinstance(ids, set | frozenset) else array.reshape(-1)
        for name, values in given.items():
            _dealing.require_one_each(values, array, f"values of {name!r}")
        with Meter(False) as meter, self._changing:
            homes = self._locate(array)
            for id in array[homes < 0]:
                raise KeyError(f"the index has no id {id}")
            changes: dict[int, _shards.Change] = {
                at: ("set_attributes", (array[own], _picked(given, own)), {})
                for at, own in _by_home(homes).items()
            }
            self._change(changes, meter.phase("changing"), given)

    def attributes(
        self,
        ids: Ids | None = None,
        *,
        keys: Keys | None = None,
        columns: str | Iterable[str] | None = None,
    ) -> dict[str, Array]:
        """As `Index.attributes`."""
        require_one_of("attributes", ids=ids, keys=keys)
        array = as_ids(ids if keys is None else self.ids_of(keys))
        flat = array.reshape(-1)
        names = list(self._empty.attributes([], columns=columns))
        gathered = {name: np.empty(len(flat), object) for name in names}
        found = flat == -1
        calls = [shard.call(_shards.attributes, flat, names) for shard in self._shards]
        for held, own in _cluster.ask(self._client, calls):
            found |= held
            for name, values in zip(names, own.values(), strict=True):
                gathered[name][held] = as_objects(values)
        for id in flat[~found]:
            raise KeyError(f"the index has no id {id}")
        return {name: values.reshape(array.shape) for name, values in as_arrays(gathered).items()}

    def count(self, where: Where | None = None) -> int:
        """As `Index.count`."""
        if where is None:
            return len(self)
        calls = [shard.call(_shards.count, where) for shard in self._shards]
        return sum(_cluster.ask(self._client, calls))

    def ids_of(self, keys: Keys) -> IdArray | Any:
        """As `Index.ids_of`."""
        names = as_keys(keys)
        ids = self._stored_ids(names)
        for row in np.flatnonzero(ids < 0):
            raise KeyError(f"the index has no key {names[row]!r}")
        if isinstance(keys, np.ndarray):
            return ids.reshape(keys.shape)
        return int(ids[0]) if is_single(keys) else ids

    def calibrate(self, queries: ArrayLike | None = None, *, progress: Progress = None) -> None:
        """As `Index.calibrate`: each shard keeps your users' queries, and its file holds them."""
        sample = None if queries is None else as_vectors(queries)
        with Meter(progress) as meter, self._changing:
            parts = dict.fromkeys(range(self.shards), (sample,))
            self._change(
                {at: ("calibrate", given, {}) for at, given in parts.items()},
                meter.phase("calibrating"),
            )
            with self._counting:
                self._audited.fill(0)

    @property
    def shards(self) -> int:
        """The number of shards."""
        return len(self._shards)

    @property
    def dim(self) -> int:
        """The length of each vector."""
        return self._empty.dim

    @property
    def metric(self) -> str:
        """One of "l2", "cosine" and "ip"."""
        return self._empty.metric

    @property
    def kind(self) -> str:
        """One of "quantized", "graph" and "compact"."""
        return self._empty.kind

    def __len__(self) -> int:
        return sum(shard.mark.size for shard in self._shards)

    def _search_batch(
        self, shards: list[_Shard], batch: Array, k: int, options: dict[str, Any], phase: Phase
    ) -> list[_shards.Answer]:
        calls = [shard.call(_shards.search, batch, k, options) for shard in shards]
        answers: list[_shards.Answer] = _cluster.ask(self._client, calls, phase)
        with self._counting:
            self._audited += [answer.audited for answer in answers]
        return answers

    def _locate(self, ids: IdArray) -> IdArray:
        """The shard that holds each id, or -1."""
        calls = [shard.call(_shards.holds, ids) for shard in self._shards]
        homes = np.full(len(ids), -1, np.int64)
        for shard, held in enumerate(_cluster.ask(self._client, calls)):
            homes[held] = shard
        return homes

    def _holds(self, ids: IdArray) -> Array:
        return self._locate(ids) >= 0

    def _stored_ids(self, keys: list[str]) -> IdArray:
        """The id of each key, or -1."""
        calls = [shard.call(_shards.ids_of, keys) for shard in self._shards]
        return np.array(np.max(_cluster.ask(self._client, calls), axis=0), np.int64)

    def _matching(self, where: Where) -> IdArray:
        self._empty.ids(where=where)
        calls = [shard.call(_shards.ids_where, where) for shard in self._shards]
        return np.sort(np.concatenate(_cluster.ask(self._client, calls)))

    def _row_ids(self, rows: Array, ids: Ids | None, keys: Array | None) -> IdArray:
        """Those given; or else a stored key's own, and new ones for the other rows."""
        stored = np.full(len(rows), -1) if keys is None else self._stored_ids(keys.tolist())
        row_ids = as_row_ids(ids)
        if row_ids is None:
            end = self._next_id + int(np.count_nonzero(stored < 0))
            if end > MAX_ID + 1:
                raise ValueError("no ids are left above the largest one: give the ids")
            row_ids = stored.copy()
            row_ids[stored < 0] = as_ids(range(self._next_id, end))
        _dealing.require_one_each(row_ids, rows)
        _shards.refuse_repeats(row_ids)
        for row in np.flatnonzero((stored >= 0) & (stored != row_ids)):
            raise ValueError(f"the key in row {row} has the id {stored[row]}, not {row_ids[row]}")
        return row_ids

    def _change(
        self, changes: dict[int, _shards.Change], phase: Phase, columns: Iterable[str] = ()
    ) -> None:
        """Change copies of some shards, and switch to them once all have succeeded.

        Every shard learns of new `columns`, so that none refuses a condition on them.
        """
        known = self._empty.attributes([])
        if new := dict.fromkeys((name for name in columns if name not in known), ()):
            for at in range(self.shards):
                changes.setdefault(at, ("set_attributes", ([], new), {}))
        shards = self._shards.copy()
        calls = [
            shards[at].call(_shards.changed, at, change, self._threads)
            for at, change in changes.items()
        ]
        copies = _cluster.make(self._client, calls, phase)
        marks = _cluster.ask(self._client, [Call(_shards.mark, (copy,), copy) for copy in copies])
        for at, copy, mark in zip(changes, copies, marks, strict=True):
            shards[at] = _Shard(copy, mark, shards[at].holds)
        self._shards = shards
        self._empty.set_attributes([], new)

    def _backed_by(self, paths: list[pathlib.Path], hold: _folder.Hold) -> list[_Shard]:
        """The same shards in the same memory, under futures that recover from the files."""
        sources, offers = [], []
        for shard, path in zip(self._shards, paths, strict=True):
            shard.holds = [*shard.holds, hold]  # Once offered, it is spilled by this file's name.
            sources.append(
                _shards.Source(path, self._mmap, shard.mark.origin, uuid.uuid4().hex, self._memory)
            )
            offers.append(shard.call(_shards.offer, sources[-1]))
        # Dask counts a shard twice until its old future is gone, and may spill any. So all must
        # know their files first.
        homes = zip(sources, _cluster.ask(self._client, offers), strict=True)
        indexes = _cluster.make(self._client, [Call(_shards.load, (s,), home) for s, home in homes])
        return [
            _Shard(i, shard.mark, [hold]) for i, shard in zip(indexes, self._shards, strict=True)
        ]


def _threads_per_shard(client: Client, shards: int) -> int:
    threads = _cluster.threads(client)
    return max(1, sum(threads) // max(shards, len(threads)))


def _memory_per_shard(client: Client, memory: Memory, shards: int) -> int | None:
    budget = _core.to_memory(memory)
    return None if budget is None else budget // math.ceil(shards / len(_cluster.threads(client)))


def _by_home(homes: IdArray) -> dict[int, Array]:
    """For each shard that has any of the rows, which they are."""
    return {at: homes == at for at in set(homes.tolist()) - {-1}}


def _picked(columns: dict[str, Array], rows: Array) -> dict[str, Array]:
    return {name: values[rows] for name, values in columns.items()}
