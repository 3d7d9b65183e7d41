"""The store: signatures and conversions over the C++ class."""

from __future__ import annotations

import os
import pathlib
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from deltaemg import _core
from deltaemg._convert.arrays import as_added, as_vectors
from deltaemg._convert.columns import as_columns, as_list, is_blank, is_single
from deltaemg._convert.conditions import as_condition
from deltaemg._convert.filters import where_of_each
from deltaemg._convert.rows import as_keys, as_texts
from deltaemg._convert.values import plain_if_known
from deltaemg._hits import Hits, Table
from deltaemg._index import require_one_of
from deltaemg._types import (
    DEFAULT_ACCURACY,
    Accuracy,
    Attributes,
    AuditInfo,
    FloatArray,
    GraphOptions,
    Keys,
    Memory,
    Path,
    Progress,
    Self,
    StoreInfo,
    Unpack,
    Where,
    refuse_unknown,
)

Columns = str | Iterable[str] | None

_QUIETLY = None, False  # Threads and progress.


class Store:
    """A folder of rows that is always saved. Each has a key, a vector, a text and attributes.

    A change is on disk when its call returns, and every process sees it at its next call. A call
    that raises changes nothing. Any call may run beside any other, from any thread, and after
    `fork`. `threads` and `progress` are as for `Index`.
    """

    _core: _core.Store
    _opened: tuple[pathlib.Path, Memory, bool]

    def __init__(self, *_: object, **__: object) -> None:
        raise TypeError("use Store.open(folder, ...)")

    @classmethod
    def open(
        cls,
        folder: Path,
        *,
        dim: int | None = None,
        metric: str | None = None,
        memory: Memory = None,
        readonly: bool = False,
        threads: int | None = None,
        **graph: Unpack[GraphOptions],
    ) -> Self:
        """Open the store, or with `dim` create it. What is given must agree with one that exists.

        Args:
            metric: "l2" (the default), "cosine" or "ip".
            memory: The most that this handle holds, in bytes or as "2GB". Without it the files are
                mapped, and processes share their pages.
            readonly: Refuse changes, and leave the upkeep to the writers.
            threads: For the upkeep. By default, half of the cores.
            graph: `kind`, and the other options of `Index.build` that shape a graph.
        """
        refuse_unknown(graph, GraphOptions)
        given = {name: value for name, value in graph.items() if value is not None}
        kind = given.pop("kind", None)
        shape = {**given, "kind": kind or "quantized"} if given else None
        store = cls.__new__(cls)
        store._core = _core.open_store(folder, dim, metric, kind, memory, readonly, shape, threads)
        store._opened = pathlib.Path(os.fsdecode(folder)).absolute(), memory, readonly
        # The upkeep's threads must end before the interpreter does.
        weakref.finalize(store, store._core.close, False, _QUIETLY)
        return store

    @staticmethod
    def exists(folder: Path) -> bool:
        """Whether the folder holds a store, or a damaged one."""
        return _core.store_exists(folder)

    def close(self, wait: bool = True, *, progress: Progress = None) -> None:
        """With `wait`, first finish the upkeep that this handle's own changes call for."""
        self._core.close(wait, (None, progress))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self.close(error is None)

    @contextmanager
    def transaction(self) -> Iterator[Self]:
        """This thread's changes in the block are committed together, or on an error not at all.

        Until then only this thread sees them, and other writers wait. Transactions nest.
        """
        transaction = self._core.transaction(_QUIETLY)
        try:
            yield self
            transaction.commit()
        finally:
            transaction.end()

    def add(
        self,
        vectors: ArrayLike,
        *,
        keys: Keys | None = None,
        texts: str | Iterable[str | None] | None = None,
        attributes: Attributes | None = None,
        threads: int | None = None,
        progress: Progress = None,
    ) -> list[str]:
        """Insert, or replace where the key exists. Returns the keys; by default they are new.

        A replaced row keeps its text and its attributes, unless those are given. Then a column
        that `attributes` lacks becomes missing.
        """
        array = as_added(vectors, self.dim)
        if is_blank(attributes):  # Such rows lose their old values, as others do.
            attributes = dict.fromkeys(self.columns, [None] * len(cast(Any, attributes)))
        return self._core.add(
            array,
            None if keys is None else as_keys(keys, in_order=True),
            None if texts is None else _as_stored_texts(texts),
            as_columns(attributes, (len(array),)),
            (threads, progress),
        )

    def remove(self, keys: Keys | None = None, *, where: Where | None = None) -> int:
        """Delete these keys, or the rows that meet a condition. Returns how many.

        An empty condition, such as `{}`, is refused. `where="TRUE"` removes every row.
        """
        require_one_of("remove", keys=keys, where=where)
        if keys is not None:
            return self._core.remove_keys(as_keys(keys), _QUIETLY)
        return self._core.remove_where(as_condition(cast(Where, where)), _QUIETLY)

    def set_attributes(
        self, keys: Keys, attributes: Attributes | None = None, **columns: Any
    ) -> None:
        """Change or add these columns for these keys, and leave the others alone.

        A column is a value for each key, or one value for them all. None makes a value missing.
        """
        names = sorted(as_keys(keys)) if isinstance(keys, set | frozenset) else as_keys(keys)
        shape = () if is_single(keys) else (len(names),)
        given = as_columns(attributes, shape) + as_columns(columns, shape)
        self._core.set_attributes(names, given, _QUIETLY)

    def search(
        self,
        queries: ArrayLike | None = None,
        k: int = 10,
        *,
        text: str | Iterable[str] | None = None,
        where: Where | Sequence[Where | None] | None = None,
        keys: Keys | None = None,
        group_by: str | None = None,
        offset: int | None = None,
        mmr: float | bool | None = None,
        columns: Columns = None,
        vectors: bool = False,
        threads: int | None = None,
        progress: Progress = False,
        **accuracy: Unpack[Accuracy],
    ) -> Hits:
        """The `k` best rows: by vector, by keywords (BM25), or by both with rank fusion.

        Args:
            queries: One vector, or a row for each query.
            text: Plain words, and never syntax. Or a list with a text for each query.
            where, group_by, accuracy: As in `Index.search`. The accuracy covers the vector half.
            keys: Only these rows may be returned.
            offset: Leave out so many of the best. Any offset, 0 too, makes the ranking exact, so
                that its pages fit together in whichever process they are asked for.
            mmr: Choose hits that differ from one another: the weight, from 0 to 1, of relevance
                against variety. True is 0.5.
            columns: The attributes to return. By default, all.
            vectors: Return the hits' vectors too.
        """
        if isinstance(queries, str):
            raise TypeError("queries must be vectors; pass keywords as text=")
        if text is not None and not isinstance(text, str | Iterable):
            raise TypeError(f"text must be a string or a list of them, not {type(text).__name__}")
        array = None if queries is None else as_vectors(queries)
        texts = as_texts(text)
        is_one = isinstance(text, str) if array is None else array.ndim == 1
        count = 1 if is_one else len(texts or ()) if array is None else len(array)
        if isinstance(mmr, bool | np.bool_):
            mmr = 0.5 if mmr else None
        options, each = _options(k, where, count, group_by, threads, progress, accuracy)
        more = texts, offset, mmr, each, _selector(keys, columns, vectors)
        return Hits(self._core.search(array, options, more), None if is_one else k)

    def within(
        self,
        queries: ArrayLike,
        radius: float,
        *,
        where: Where | Sequence[Where | None] | None = None,
        keys: Keys | None = None,
        columns: Columns = None,
        vectors: bool = False,
        threads: int | None = None,
        progress: Progress = False,
        **accuracy: Unpack[Accuracy],
    ) -> Hits:
        """All that lies within `radius`, nearest first, as in `Index.within`."""
        array = as_vectors(queries)
        count = len(np.atleast_2d(array))
        options, each = _options(None, where, count, None, threads, progress, accuracy)
        more = None, None, None, each, _selector(keys, columns, vectors)
        return Hits(self._core.within(array, radius, options, more), None if array.ndim == 1 else 0)

    def rows(
        self,
        where: Where | None = None,
        *,
        keys: Keys | None = None,
        columns: Columns = None,
        limit: int | None = None,
        after: str | None = None,
        vectors: bool = False,
    ) -> Table:
        """List rows in the order of their keys. For the next page, pass the last key as `after`."""
        condition = None if where is None else as_condition(where)
        return Table(self._core.rows(condition, _selector(keys, columns, vectors), limit, after))

    def get(self, keys: Keys) -> FloatArray:
        """The vectors as they were given, in float32. Raises KeyError for an unknown key."""
        shape = keys.shape if isinstance(keys, np.ndarray) else () if is_single(keys) else (-1,)
        return self._core.get(as_keys(keys)).reshape(*shape, self.dim)

    def count(self, where: Where | None = None) -> int:
        """How many rows meet the condition; with none, all."""
        return self._core.count(None if where is None else as_condition(where))

    def calibrate(
        self,
        queries: ArrayLike | None = None,
        *,
        threads: int | None = None,
        progress: Progress = None,
    ) -> None:
        """As `Index.calibrate`, and then `compact`. The folder keeps your users' queries."""
        self._core.calibrate(None if queries is None else as_vectors(queries), (threads, progress))

    def audit(self) -> AuditInfo:
        """What the audit has seen through this handle, as `Index.audit`."""
        return self._core.audit()

    def compact(self, *, threads: int | None = None, progress: Progress = None) -> None:
        """Finish the upkeep now, and erase the removed rows and texts from the disk."""
        self._core.compact((threads, progress))

    def backup(
        self,
        folder: Path,
        *,
        replace: bool = False,
        revision: str | None = None,
        progress: Progress = None,
    ) -> str:
        """Write a whole copy of one moment, while others write. Returns the copy's revision.

        The folder must be new or empty. With `replace` it may hold a store, whose rows are replaced
        in one commit; if that store's revision is not `revision`, this raises FileExistsError.
        """
        return self._core.backup(folder, replace, revision, (None, progress))

    def verify(self, *, threads: int | None = None, progress: Progress = None) -> None:
        """Check every byte, and that the parts agree. Raises FormatError."""
        self._core.verify((threads, progress))

    def info(self) -> StoreInfo:
        """What the store holds, and how far its upkeep has come."""
        return self._core.info()

    @property
    def columns(self) -> dict[str, str]:
        """The type of each attribute that a row has ever had."""
        return self._core.columns()

    @property
    def folder(self) -> pathlib.Path:
        """Where it lies."""
        return self._opened[0]

    @property
    def dim(self) -> int:
        """The length of each vector."""
        return self._core.dim()

    @property
    def metric(self) -> str:
        """As it was created."""
        return self._core.metric()

    @property
    def kind(self) -> str:
        """As it was created."""
        return self._core.kind()

    def __len__(self) -> int:
        return self._core.count(None)

    def __contains__(self, key: object) -> bool:
        key = plain_if_known(key)
        # A string that UTF-8 cannot hold is no key.
        is_text = isinstance(key, str) and key.encode(errors="replace").decode() == key
        return is_text and self._core.contains_key(cast(str, key))

    def __repr__(self) -> str:
        return f"<deltaemg.Store: {str(self.folder)!r}, dim={self.dim}, metric={self.metric!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return reopen, self._opened


def reopen(folder: Path, memory: Memory, readonly: bool) -> Store:
    """A pickle of a store is another handle on the same folder."""
    return Store.open(folder, memory=memory, readonly=readonly)


def _as_stored_texts(texts: str | Iterable[str | None]) -> list[Any]:
    if isinstance(texts, str):
        return [texts]
    if isinstance(texts, bytes | set | frozenset | dict) or not isinstance(texts, Iterable):
        raise TypeError(f"texts must be strings in the rows' order, not {type(texts).__name__}")
    return [text if isinstance(text, str) else plain_if_known(text) for text in as_list(texts)]


def _selector(keys: Keys | None, columns: Columns, vectors: bool) -> tuple[Any, ...]:
    return None if keys is None else as_keys(keys), as_texts(columns), vectors


def _options(
    k: int | None,
    where: Any,
    queries: int,
    group_by: str | None,
    threads: int | None,
    progress: Progress,
    accuracy: Accuracy,
) -> tuple[tuple[Any, ...], list[_core.Condition | None]]:
    """The options as `Index.search` passes them, and the conditions of single queries."""
    if accuracy:
        refuse_unknown(accuracy, Accuracy)
    named = ({**DEFAULT_ACCURACY, **accuracy} if accuracy else DEFAULT_ACCURACY).values()
    each = None if where is None else where_of_each(where, queries)
    shared = as_condition(where) if each is None and where is not None else None
    own = [None if one is None else as_condition(one) for one in each or ()]
    return (k, *named, None, shared, (), group_by, threads, progress), own
