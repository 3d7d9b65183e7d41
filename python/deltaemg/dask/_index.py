"""The client's handle on the shards."""

import math
import operator
import pathlib
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, update_wrapper
from itertools import chain
from typing import Any

import numpy as np
from distributed import Client, Future
from numpy.typing import ArrayLike

from deltaemg import Accuracy, AuditInfo, BuildOptions, Filter, Index, Result, _core, _folder
from deltaemg._convert.arrays import as_added, as_ids, as_vectors
from deltaemg._convert.columns import is_blank
from deltaemg._convert.filters import allow_of_each, as_allowed, where_of_each
from deltaemg._convert.rows import Rows, as_keys
from deltaemg._index import Searchable
from deltaemg._news import News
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
from deltaemg.dask import _cluster, _dealing, _shards
from deltaemg.dask._cluster import Call
from deltaemg.dask._excerpts import Excerpt, excerpt, points, stand_in
from deltaemg.dask._progress import Meter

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


class ShardedIndex(Searchable):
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
        self._core = self._empty._core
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
        with Meter(progress, "reading") as meter:
            meter.begin("reading", 0, _SHARE_OF_READING)
            rows = Rows(vectors, ids, None, keys, attributes)
            parts, metric = _dealing.deal(client, rows, shards, reading or {}, meter)
            count = _threads_per_shard(client, shards) if threads is None else threads
            given = {"metric": metric, **options, "threads": count}
            calls = [
                Call(_shards.build, (at, part, given, share), part) for at, part in enumerate(parts)
            ]
            meter.begin("building", _SHARE_OF_READING, 1)
            indexes = _cluster.make(client, calls, meter)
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
        with Meter(progress, "loading") as meter:
            saves = _folder.Saves()
            paths, contents, hold = _folder.load(folder, _FORMAT, saves)
            share = _memory_per_shard(client, memory, len(paths))
            backings = [
                _shards.Backing(path, mmap, None, uuid.uuid4().hex, share) for path in paths
            ]
            calls = [Call(_shards.load, (backing,)) for backing in backings]
            indexes = _cluster.make(client, calls, meter)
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
        with Meter(progress, "saving") as meter, self._changing:
            sizes = [shard.mark.size for shard in self._shards]
            contents = {"next_id": self._next_id, "sizes": sizes}
            with _folder.saving(
                folder, _FORMAT, self.shards, contents, self._saves, overwrite
            ) as targets:
                writes = [
                    s.call(_shards.save, t) for s, t in zip(self._shards, targets, strict=True)
                ]
                _cluster.ask(self._client, writes, meter)
                paths = [target.path for target in targets]
                hold = _folder.Hold(paths)
            self._shards = self._backed_by(paths, hold)
            _folder.sweep(folder, _FORMAT)  # Until now, this index held the old files itself.

    def search(
        self,
        queries: ArrayLike,
        k: int = 10,
        *,
        allow: Filter | Ids | Sequence[Filter | Ids | None] | None = None,
        where: Where | Sequence[Where | None] | None = None,
        group_by: str | None = None,
        threads: int | None = None,
        progress: Progress = False,
        **accuracy: Unpack[Accuracy],
    ) -> Result:
        """As `Index.search`, over every shard. `threads` is for each shard."""
        meter = Meter(progress, "searching")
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
        rows = np.atleast_2d(array)
        own = {"allow": allow_of_each(allow, len(rows)), "where": where_of_each(where, len(rows))}
        if allow is not None and own["allow"] is None:
            options["allow"] = allow if isinstance(allow, Filter) else as_allowed(allow)

        batches = np.array_split(rows, min(len(rows), 1 + rows.nbytes // _BATCH_BYTES))
        parts, done = [], 0
        with meter:
            for at, batch in enumerate(batches):  # In turn: the audit depends on their order.
                meter.begin("searching", at / len(batches), (at + 1) / len(batches))
                theirs = {name: each[done:][: len(batch)] for name, each in own.items() if each}
                parts.append(self._search_batch(shards, batch, k, options | theirs, meter))
                done += len(batch)
        result = _one_after_another(parts, nothing.ids.shape)
        result._since = since
        return result

    def audit(self) -> AuditInfo:
        """As `Index.audit`. A query counts once, and each shard's check of it counts."""
        tightened = any(audit["tightened"] for audit in self._read(Index.audit))
        with self._counting:
            queries, checked, recall = self._audited.T.tolist()
        return {
            "queries": int(max(queries)),
            "checked": int(sum(checked)),
            "recall": min(1.0, sum(recall) / sum(checked)) if any(checked) else None,
            "tightened": tightened,
        }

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
        rows = as_added(vectors, self.dim)
        ids, keys = _lasting(ids), _lasting(keys)
        with Meter(progress, "adding") as meter, self._changing:
            excerpts = self._excerpts(ids, keys)
            trial = stand_in(excerpts, self._next_id)
            if is_blank(attributes):  # It stands for each of the index's columns.
                trial.set_attributes([], self._empty.attributes([]))
            added = trial.add(
                points(len(rows)), ids, keys=keys, attributes=attributes, progress=False
            )
            homes = np.full(len(rows), -1)
            for at, stored in enumerate(excerpts):
                homes[np.isin(added, stored.ids)] = at
            smallest_first = np.argsort([shard.mark.size for shard in self._shards], kind="stable")
            homes[homes < 0] = np.resize(smallest_first, np.count_nonzero(homes < 0))
            changes: dict[int, _shards.Change] = {}
            for at in set(homes.tolist()):
                own = added[homes == at]
                given = {
                    "keys": None if keys is None else trial.keys_of(own),
                    "attributes": trial.attributes(own),
                }
                changes[at] = "add", (rows[homes == at], own), given
            with self._news.adding(added, None):
                self._change(changes, meter, trial.attributes([]))
            self._next_id = max(self._next_id, int(added.max(initial=-1)) + 1)
        return added

    def remove(
        self,
        ids: Ids | None = None,
        *,
        keys: Keys | None = None,
        where: Where | None = None,
        progress: Progress = None,
    ) -> int:
        """Delete these ids, these keys, or the rows that meet a condition. Returns how many."""
        ids, keys = _lasting(ids), _lasting(keys)
        self._empty.remove(ids, keys=keys, where=where, progress=False)  # For its refusals.
        with Meter(progress, "removing") as meter, self._changing:
            if where is None:
                held = [stored.ids for stored in self._excerpts(ids, keys)]
            else:
                held = self._read(Index._ids_where, where)
            self._change(
                {at: ("remove", (own,), {}) for at, own in enumerate(held) if len(own)}, meter
            )
        return sum(map(len, held))

    def set_attributes(
        self, ids: Ids, attributes: Attributes | None = None, **columns: Any
    ) -> None:
        """As `Index.set_attributes`. Each shard that changes is copied first."""
        ids = _lasting(ids)
        with self._changing:
            excerpts = self._excerpts(ids, None)
            trial = stand_in(excerpts)
            trial.set_attributes(ids, attributes, **columns)
            changes: dict[int, _shards.Change] = {
                at: ("set_attributes", (own.ids, trial.attributes(own.ids)), {})
                for at, own in enumerate(excerpts)
                if len(own.ids)
            }
            self._change(changes, Meter(False, "changing"), trial.attributes([]))

    def attributes(
        self,
        ids: Ids | None = None,
        *,
        keys: Keys | None = None,
        columns: str | Iterable[str] | None = None,
    ) -> dict[str, Array]:
        """As `Index.attributes`."""
        ids, keys = _lasting(ids), _lasting(keys)
        names = list(self._empty.attributes([], columns=columns))
        return stand_in(self._excerpts(ids, keys, names)).attributes(ids, keys=keys, columns=names)

    def count(self, where: Where | None = None) -> int:
        """As `Index.count`."""
        return len(self) if where is None else sum(self._read(Index.count, where))

    def ids_of(self, keys: Keys) -> IdArray | Any:
        """As `Index.ids_of`."""
        keys = _lasting(keys)
        return stand_in(self._excerpts(None, keys)).ids_of(keys)

    def calibrate(self, queries: ArrayLike | None = None, *, progress: Progress = None) -> None:
        """As `Index.calibrate`: each shard keeps your users' queries, and its file holds them."""
        sample = None if queries is None else as_vectors(queries)
        with Meter(progress, "calibrating") as meter, self._changing:
            self._change({at: ("calibrate", (sample,), {}) for at in range(self.shards)}, meter)
            with self._counting:
                self._audited.fill(0)

    @property
    def shards(self) -> int:
        """The number of shards."""
        return len(self._shards)

    def __len__(self) -> int:
        return sum(shard.mark.size for shard in self._shards)

    def _search_batch(
        self, shards: list[_Shard], batch: Array, k: int, options: dict[str, Any], meter: Meter
    ) -> Result:
        calls = [shard.call(_shards.search, batch, k, options) for shard in shards]
        answers: list[_shards.Answer] = _cluster.ask(self._client, calls, meter)
        with self._counting:
            self._audited += [answer.audited for answer in answers]
        groups = [column for answer in answers for column in answer.groups]
        return _core.merge([answer.result for answer in answers], groups)

    def _read(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """A function of each shard's index."""
        calls = [shard.call(_shards.read, function, *arguments) for shard in self._shards]
        return _cluster.ask(self._client, calls)

    def _ids_where(self, where: Where) -> IdArray:
        return np.sort(np.concatenate(self._read(Index._ids_where, where)))

    def _excerpts(self, ids: Any, keys: Any, columns: Iterable[str] = ()) -> list[Excerpt]:
        wanted = as_ids([] if ids is None else ids).ravel(), as_keys([] if keys is None else keys)
        return self._read(excerpt, *wanted, list(columns))

    def _contains(self, ids: IdArray) -> Array:
        return np.isin(ids, np.concatenate([stored.ids for stored in self._excerpts(ids, None)]))

    def _change(
        self, changes: dict[int, _shards.Change], meter: Meter, columns: Iterable[str] = ()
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
        copies = _cluster.make(self._client, calls, meter)
        marks = _cluster.ask(self._client, [Call(getattr, (c, "mark"), c) for c in copies])
        for at, copy, mark in zip(changes, copies, marks, strict=True):
            shards[at] = _Shard(copy, mark, shards[at].holds)
        self._shards = shards
        self._empty.set_attributes([], new)

    def _backed_by(self, paths: list[pathlib.Path], hold: _folder.Hold) -> list[_Shard]:
        """The same shards in the same memory, under futures that recover from the files."""
        backings, offers = [], []
        for shard, path in zip(self._shards, paths, strict=True):
            shard.holds = [*shard.holds, hold]  # Once offered, it is spilled by this file's name.
            backings.append(
                _shards.Backing(path, self._mmap, shard.mark.origin, uuid.uuid4().hex, self._memory)
            )
            offers.append(shard.call(_shards.offer, backings[-1]))
        # Dask counts a shard twice until its old future is gone, and may spill any. So all must
        # know their files first.
        homes = zip(backings, _cluster.ask(self._client, offers), strict=True)
        indexes = _cluster.make(self._client, [Call(_shards.load, (s,), home) for s, home in homes])
        return [
            _Shard(i, shard.mark, [hold]) for i, shard in zip(indexes, self._shards, strict=True)
        ]


def _threads_per_shard(client: Client, shards: int) -> int:
    threads = _cluster.threads(client)
    return max(1, sum(threads) // max(shards, len(threads)))


def _memory_per_shard(client: Client, memory: Memory, shards: int) -> int | None:
    budget = _core.bytes_in(memory)
    return None if budget is None else budget // math.ceil(shards / len(_cluster.threads(client)))


def _lasting(values: Any) -> Any:
    """What can be gone through twice."""
    return list(values) if isinstance(values, Iterator) else values


def _one_after_another(parts: list[Result], shape: tuple[int, ...]) -> Result:
    """The result of a whole call, from those of its batches."""
    ids, distances, bounds, keys = (
        np.concatenate([getattr(part, name) for part in parts], axis=None)
        for name in ("ids", "distances", "error_bound", "keys")
    )
    stats = {name: sum(part.stats[name] for part in parts) for name in parts[0].stats}
    return Result(ids, distances.reshape(shape), bounds, stats, keys if any(keys) else None)
