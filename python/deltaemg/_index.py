"""The index: signatures and conversions over the C++ class."""

from __future__ import annotations

import copy
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, SupportsIndex, cast

import numpy as np
from numpy.typing import ArrayLike

from deltaemg import _core
from deltaemg._convert.arrays import as_added, as_ids, as_rows, as_vectors
from deltaemg._convert.columns import as_columns, from_columns, is_blank, is_single
from deltaemg._convert.conditions import as_condition
from deltaemg._convert.filters import allow_of_each, as_allowed, where_of_each
from deltaemg._convert.rows import Rows, as_keys, as_texts
from deltaemg._convert.values import MAX_INTEGER
from deltaemg._core import Result
from deltaemg._files.batches import Feeder
from deltaemg._news import News
from deltaemg._results import RangeResult, key_array, range_result
from deltaemg._types import (
    DEFAULT_ACCURACY,
    Accuracy,
    Array,
    Attributes,
    Audit,
    AuditInfo,
    BuildOptions,
    FloatArray,
    GraphOptions,
    IdArray,
    Ids,
    Info,
    Keys,
    Memory,
    Path,
    Progress,
    Reading,
    ReadOptions,
    Self,
    Unpack,
    Where,
    refuse_unknown,
)

_QUIETLY = None, False  # Threads and progress.


class Filter:
    """The ids that a search may return. It stays right when the index changes."""

    _where: Where | None = None
    _among: IdArray | None = None

    def __init__(self, ids: Ids) -> None:
        self._fill(ids, _core.filter)

    def _fill(self, ids: Ids, make: Callable[[IdArray], _core.Filter]) -> Self:
        self._ids = as_allowed(ids).copy()
        self._ids.flags.writeable = False
        self._core = make(self._ids)
        return self

    @property
    def ids(self) -> IdArray:
        """The ids that it was made from, or that met its condition when it was made."""
        return self._ids

    def __len__(self) -> int:
        return len(self._core if self._where is None else self._ids)

    def __sizeof__(self) -> int:
        return object.__sizeof__(self) + self._ids.nbytes + self._core.nbytes()

    def __reduce__(self) -> tuple[Any, ...]:
        if self._where is None:
            return type(self), (self._ids,)
        return conditional_filter, (self._ids, self._where, self._among)


def conditional_filter(matches: IdArray, where: Where, ids: Ids | None) -> Filter:
    """A filter of those `ids`, or of all, that meet the condition. Today, `matches` meet it."""
    among = None if ids is None else as_allowed(ids).copy()
    listed = None if among is None else _core.filter(among)
    made = Filter.__new__(Filter)._fill(
        matches if among is None else np.intersect1d(matches, among),
        lambda _: _core.Filter(as_condition(where), listed),
    )
    made._where, made._among = copy.deepcopy(where), among
    return made


def _as_filter(allow: Filter | Ids) -> _core.Filter:
    return allow._core if isinstance(allow, Filter) else _core.filter(as_allowed(allow))


def _restriction(
    allow: Any, where: Any, queries: ArrayLike
) -> tuple[_core.Filter | None, _core.Condition | None, Sequence[_core.Filter | None]]:
    """The filter and the condition of a whole batch, and the filters of its queries."""
    if allow is None and isinstance(where, str | dict):
        return None, as_condition(where), ()
    count = len(np.atleast_2d(as_vectors(queries)))
    allows, wheres = allow_of_each(allow, count), where_of_each(where, count)
    each: list[_core.Filter | None] = []
    if allows is not None or wheres is not None:
        distinct = {id(ids): ids for ids in allows or () if ids is not None}
        made = {place: _as_filter(ids) for place, ids in distinct.items()}
        for ids, own in zip(allows or [None] * count, wheres or [None] * count, strict=True):
            among = made.get(id(ids))
            each.append(among if own is None else _core.Filter(as_condition(own), among))
    only = _as_filter(allow) if allows is None and allow is not None else None
    return only, as_condition(where) if wheres is None and where is not None else None, each


def require_one_of(method: str, **given: object) -> None:
    """Raise TypeError unless all but one are None."""
    if sum(value is not None for value in given.values()) != 1:
        raise TypeError(f"{method} takes exactly one of {', '.join(given)}")


def _build_options(
    options: BuildOptions, queries: ArrayLike | None, threads: int | None, progress: Progress
) -> dict[str, object]:
    refuse_unknown(options, BuildOptions)
    sample = None if queries is None else as_vectors(queries)
    return {**options, "queries": sample, "threads": threads, "progress": progress}


class Searchable:
    """What an index in one piece and one in shards do alike."""

    _core: _core.Index  # For shards, an empty one that is like them.

    def _ids_where(self, where: Where) -> IdArray:
        return self._core.ids_where(as_condition(where))

    def filter(self, ids: Ids | None = None, *, where: Where | None = None) -> Filter:
        """A filter for `allow`, which saves work where many searches allow the same ids.

        With `where`, it allows the rows that meet the condition at the time of each search.
        """
        if where is not None:
            return conditional_filter(self._ids_where(where), where, ids)
        if ids is None:
            raise TypeError("filter takes ids, where, or both")
        return Filter.__new__(Filter)._fill(ids, self._core.filter)

    @property
    def dim(self) -> int:
        """The length of each vector."""
        return self._core.dim()

    @property
    def metric(self) -> str:
        """As it was given to `build`."""
        return self._core.metric()

    @property
    def kind(self) -> str:
        """As it was given to `build`."""
        return self._core.kind()


class Index(Searchable):
    """Nearest-neighbour search over vectors with integer ids.

    `Index(dim)` is empty, to be filled with `add`; it takes `build`'s options for the graph.

    Any call may run beside any other, from any thread, and a call that is refused changes nothing.
    `threads` is by default every core. `progress` is True, False, or a function of
    `(stage, fraction)` that may return False to cancel; None draws a bar on a terminal.
    """

    def __init__(
        self, dim: int, metric: str | None = "l2", **options: Unpack[GraphOptions]
    ) -> None:
        refuse_unknown(options, GraphOptions)
        self._core = _core.create(dim, {**options, "metric": metric})
        self._news = News()

    @classmethod
    def _around(cls, core: _core.Index) -> Self:
        index = cls.__new__(cls)
        index._core, index._news = core, News()
        return index

    @classmethod
    def build(
        cls,
        vectors: ArrayLike,
        ids: Ids | None = None,
        *,
        labels: Iterable[str] | None = None,
        keys: Keys | None = None,
        attributes: Attributes | None = None,
        queries: ArrayLike | None = None,
        threads: int | None = None,
        progress: Progress = None,
        **options: Unpack[BuildOptions],
    ) -> Self:
        """Index the rows of `vectors`, and calibrate `recall` and `max_error` on some of them.

        Args:
            ids: Distinct, from 0 to 2**63 - 1. By default, row numbers.
            labels: A name for each row, kept beside its id.
            keys: A distinct string for each row, by which it is found, replaced and removed.
            attributes: Columns for `where` and `group_by`: a mapping, a data frame, an Arrow
                table or a list of dictionaries, of integers, floats, Booleans, strings, timestamps
                or lists of strings. In a mapping, a single value holds for every row.
            queries: A sample of your users' queries, to calibrate on in place of the stored
                vectors. The index keeps it, and it is saved in the file: see `calibrate`.
            metric: "l2" (the default; not squared), "cosine" (1 - cos) or "ip" (the negated
                inner product).
            kind: "quantized" (the default, fastest), "graph", "compact" (smallest: once it is
                loaded from a file, only short codes are in memory), or "ivf" (clusters and no
                graph: the quickest to build).
            bits: The compact kind's bits a coordinate, 1 to 8. By default, chosen from the data.
            degree: Most edges a node. For the quantized kind, a multiple of 32.
            t, delta, candidates, iterations: The paper's t, delta, L and I. Giving either of the
                last two selects its Algorithm 4, in place of the quicker build from clusters.
            seed: One seed (by default 0) gives one index, on any number of threads.
        """
        keywords = _build_options(options, queries, threads, progress)
        rows = Rows(as_rows(vectors), ids, labels, keys, attributes).converted()
        return cls._around(_core.build(rows, keywords))

    @staticmethod
    def build_file(
        source: Any,
        path: Path,
        *,
        memory: Memory = None,
        ids: Ids | None = None,
        labels: Iterable[str] | None = None,
        keys: Keys | None = None,
        attributes: Attributes | str | Sequence[str] | None = None,
        key_column: str | int | None = None,
        reading: ReadOptions | None = None,
        queries: ArrayLike | None = None,
        threads: int | None = None,
        progress: Progress = None,
        **options: Unpack[BuildOptions],
    ) -> None:
        """Build an index of vectors that need not fit into memory, and write it to `path`.

        Whatever happens, `path` holds the old file or the new one. It takes `build`'s options.

        Args:
            source: A file of vectors, an array, or an iterable of either. It is read once.
            memory: The budget, in bytes or as "2GB". Temporary files go beside `path`.
            ids, labels, keys, attributes: For all the rows, in place of those in the files.
                `attributes` may instead name columns of the files, as `key_column` does.
            reading: For files, the keywords of `read_vectors`.
            queries: As in `build`: a sample of your users' queries, which is saved in the file.
            options: As in `build`. The metric is by default that which a file names, or "l2".
        """
        keywords = _build_options(options, queries, threads, progress)
        for_files = cast("Reading", {**(reading or {})})
        if key_column is not None:
            for_files["key_column"] = key_column
        if isinstance(attributes, Sequence):
            for_files["attributes"], attributes = attributes, None
        given, metric = Rows((), ids, labels, keys, attributes), options.get("metric")
        _core.build_file(
            lambda take: Feeder(take, given, metric).feed_all(source, for_files),
            path,
            keywords,
            memory,
        )

    @classmethod
    def build_exact(
        cls,
        vectors: ArrayLike,
        ids: Ids | None = None,
        *,
        labels: Iterable[str] | None = None,
        keys: Keys | None = None,
        attributes: Attributes | None = None,
        threads: int | None = None,
        progress: Progress = None,
        **options: Unpack[BuildOptions],
    ) -> Self:
        """As `build`, but in quadratic time, and certified for `delta`, which must be given."""
        keywords = _build_options(options, None, threads, progress)
        rows = Rows(as_rows(vectors), ids, labels, keys, attributes).converted()
        return cls._around(_core.build_exact(rows, keywords))

    def search(
        self,
        queries: ArrayLike,
        k: int = 10,
        *,
        alpha: float | None = None,
        beam: int | None = None,
        recall: float | None = None,
        max_error: float | None = None,
        confidence: float | None = None,
        prove: bool = False,
        exact: bool = False,
        rule: str | None = None,
        audit: Audit = True,
        allow: Filter | Ids | Sequence[Filter | Ids | None] | None = None,
        where: Where | Sequence[Where | None] | None = None,
        group_by: str | None = None,
        threads: int | None = None,
        progress: Progress = False,
    ) -> Result:
        """The `k` nearest neighbours of one query, or of each row. Unpacks as `ids, distances`.

        Name at most one of `recall`, `max_error`, `exact`, `alpha` and `beam`. With none, it is
        `recall=0.99`.

        Args:
            recall: Mean recall@k is at least this.
            max_error: Every rank's distance is at most 1 + max_error times the true one: for the
                share `confidence` (by default 0.95) of queries, or with `prove`, for all.
            exact: The true neighbours.
            alpha: No promise: expand all within alpha (at least 1) times the k-th distance.
            beam: No promise: expand all that are nearer than the beam-th (at least k) distance.
            rule: "eager" or "probing", with `alpha` or `beam` on the quantized kind.
            audit: For `recall`, and `max_error` without `prove`. True keeps the promise from the
                first query on, by checking queries. "adapt" fits the search to them even where they
                are like the stored vectors. False gives one query one answer, and the promise then
                covers only queries like the calibration sample.
            allow: The ids that any of the queries may return, or a reusable `index.filter(ids)`.
                Or a list or a matrix with a row for each query, where None stands for all ids.
            where: A condition on the attributes: SQL, as in "year >= 2020 AND lang = 'en'", or a
                dictionary, as in `{"year": {"$gte": 2020}, "lang": "en"}`, whose values are never
                read as SQL. Or a list with a condition or None for each query. With `allow`, both
                must hold.
            group_by: An attribute. The answer is the nearest row of each of the k nearest groups.
        """
        is_free = allow is None and where is None
        only, condition, each = (None, None, ()) if is_free else _restriction(allow, where, queries)
        # One flat tuple is the cheapest way across, which matters at one query a call.
        options = (
            k, alpha, beam, recall, max_error, confidence, prove, exact, rule, audit, only,
            condition, each, group_by, threads, progress,
        )  # fmt: skip
        since = self._news.latest
        while (result := self._core.search(queries, options)) is None:
            queries = as_vectors(queries)
        result._since = since
        return result

    def within(
        self,
        queries: ArrayLike,
        radius: float,
        *,
        allow: Filter | Ids | Sequence[Filter | Ids | None] | None = None,
        where: Where | Sequence[Where | None] | None = None,
        threads: int | None = None,
        progress: Progress = False,
        **accuracy: Unpack[Accuracy],
    ) -> RangeResult | Any:
        """All that lies within `radius`, nearest first, at an accuracy as in `search`.

        `max_error` is always proven here: it finds all within `radius / (1 + max_error)`.

        Returns a list with an `(ids, distances)` pair for each row, or for a 1-D query its pair.
        Either also has `keys` and `stats`.
        """
        refuse_unknown(accuracy, Accuracy)
        array = as_vectors(queries)
        named = {**DEFAULT_ACCURACY, **accuracy}.values()
        options = None, *named, *_restriction(allow, where, array), None, threads, progress
        since = self._news.latest
        return range_result(self._core.within(array, radius, options), since, array.ndim == 1)

    def audit(self) -> AuditInfo:
        """What the audit has seen since the index was built, loaded, copied or given `calibrate`.

        Of the `queries` that it saw, it `checked` some, which give an estimate of their
        `recall`, or None. `tightened` is whether the calibration has fallen short of any promise.
        """
        return self._core.audit()

    def calibrate(
        self,
        queries: ArrayLike | None = None,
        *,
        threads: int | None = None,
        progress: Progress = None,
    ) -> None:
        """Fit `recall` and `max_error` to a sample of your users' queries.

        The index keeps those vectors, to fit again after changes. They are saved in its file, its
        pickles and its copies, so whoever gets one of those gets your users' queries. Without
        queries, it drops the sample, and fits to the stored vectors. Either way the audit starts
        afresh.
        """
        self._core.calibrate(None if queries is None else as_vectors(queries), (threads, progress))

    def certify(
        self, delta: float, *, threads: int | None = None, progress: Progress = None
    ) -> None:
        """Add the edges that give searches an `error_bound` (not under ip), in quadratic time."""
        self._core.certify(delta, (threads, progress))

    def add(
        self,
        vectors: ArrayLike,
        ids: Ids | None = None,
        *,
        labels: Iterable[str] | None = None,
        keys: Keys | None = None,
        attributes: Attributes | None = None,
        threads: int | None = None,
        progress: Progress = None,
    ) -> IdArray:
        """Insert, or replace where the id or the key exists. Returns the ids.

        By default they count on from the largest id that the index has ever held. A replaced
        vector keeps its label, its key and its attributes, unless those are given. Then a column
        that `attributes` lacks becomes missing.
        """
        array = as_added(vectors, self.dim)
        if is_blank(attributes):  # Such rows lose their old values, as others do.
            attributes = dict.fromkeys(self.attributes([]), [None] * len(cast(Any, attributes)))
        rows = Rows(array, ids, labels, keys, attributes).converted()
        with self._news.adding(rows.ids, rows.keys):
            return self._core.add(rows, (threads, progress))

    def remove(
        self,
        ids: Ids | None = None,
        *,
        keys: Keys | None = None,
        where: Where | None = None,
        threads: int | None = None,
        progress: Progress = None,
    ) -> int:
        """Delete these ids, these keys, or the rows that meet a condition. Returns how many.

        An empty condition, such as `{}`, is refused. `where="TRUE"` removes every row.
        """
        require_one_of("remove", ids=ids, keys=keys, where=where)
        if keys is not None:
            return self._core.remove_keys(as_keys(keys), (threads, progress))
        if where is not None:
            return self._core.remove_where(as_condition(where), (threads, progress))
        return self._core.remove(as_ids(ids), (threads, progress))

    def set_attributes(
        self, ids: Ids, attributes: Attributes | None = None, **columns: Any
    ) -> None:
        """Change or add these columns for these ids, and leave the others and the graph alone.

        A column is a value for each id, or one value for them all. None makes a value missing.
        """
        array = as_ids(ids)
        if isinstance(ids, set | frozenset):
            array = np.sort(array)
        given = as_columns(attributes, array.shape) + as_columns(columns, array.shape)
        self._core.set_attributes(array, given, _QUIETLY)

    def compact(self, *, threads: int | None = None, progress: Progress = None) -> None:
        """Give back the room of removed vectors."""
        self._core.compact((threads, progress))

    def get(self, ids: Ids | None = None, *, keys: Keys | None = None) -> FloatArray:
        """The vectors as they were given, in float32. Raises KeyError for an unknown id or key."""
        require_one_of("get", ids=ids, keys=keys)
        array = as_ids(ids if keys is None else self.ids_of(keys))
        return self._core.get(array).reshape(*array.shape, self.dim)

    def labels(self, ids: Ids) -> Any:
        """The name of an id, or lists of names in the shape of `ids`; "" where there is none."""
        array = as_ids(ids)
        return np.array(self._core.labels(array), object).reshape(array.shape).tolist()

    def keys_of(self, ids: Ids) -> Any:
        """The key of an id, or an array of keys in the shape of `ids`; None where there is none."""
        array = as_ids(ids)
        return key_array(self._core.keys(array), array)[()]

    def ids_of(self, keys: Keys) -> IdArray | Any:
        """The id of a key, or an array of ids. Raises KeyError for an unknown key."""
        ids = self._core.ids_of(as_keys(keys))
        if isinstance(keys, np.ndarray):
            return ids.reshape(keys.shape)
        return int(ids[0]) if is_single(keys) else ids

    def attributes(
        self,
        ids: Ids | None = None,
        *,
        keys: Keys | None = None,
        columns: str | Iterable[str] | None = None,
    ) -> dict[str, Array]:
        """The values of these columns, or of all, each in an array of the shape of `ids` or `keys`.

        Strings and lists are objects. So is any column that lacks a value there, which is None.
        """
        require_one_of("attributes", ids=ids, keys=keys)
        array = as_ids(ids if keys is None else self.ids_of(keys))
        return from_columns(self._core.attributes(array, as_texts(columns)), array.shape)

    def _contains(self, ids: IdArray) -> Array:
        return np.fromiter(map(self.__contains__, ids.tolist()), bool, len(ids))

    def count(self, where: Where | None = None) -> int:
        """How many rows meet the condition; with none, all."""
        return len(self) if where is None else self._core.count(as_condition(where))

    def neighbors(self, id: SupportsIndex) -> IdArray:
        """The ids that its edges lead to, those of `certify` included."""
        return self._core.neighbors(id)

    def ids(self, *, where: Where | None = None) -> IdArray:
        """Every id, or those of the rows that meet a condition, ascending."""
        return self._core.ids() if where is None else self._ids_where(where)

    def save(
        self,
        path: Path,
        overwrite: bool = False,
        *,
        threads: int | None = None,
        progress: Progress = None,
    ) -> None:
        """Write one file. Whatever happens, `path` holds the old index or the new one.

        The file holds nothing of removed rows, but it does hold the queries of `calibrate`.

        If this index was loaded from that file, or last saved to it, and another writer has changed
        it since, this raises FileExistsError. With `overwrite`, that writer's change is lost.
        """
        self._core.save(path, overwrite, (threads, progress))

    @classmethod
    def load(
        cls,
        path: Path,
        *,
        mmap: bool = False,
        memory: Memory = None,
        threads: int | None = None,
        progress: Progress = None,
    ) -> Self:
        """Read what `save` wrote.

        With `mmap` it opens at once and processes share its pages, but little beyond the header is
        checked: `verify` checks the rest. Changing such an index never touches its file. Once that
        is overwritten in place, as by `cp`, each call raises FormatError, and one that is running
        may crash. `save` and `mv` replace it safely.

        With `memory`, in bytes or as "2GB", the index holds no more than that, and reads the rest
        from the file as it needs it. Changes then go to a temporary file, until `save`.
        """
        return cls._around(_core.load(path, mmap, memory, (threads, progress)))

    @staticmethod
    def verify(path: Path, *, threads: int | None = None, progress: Progress = None) -> None:
        """Check every byte of a saved index. Raises FormatError."""
        _core.verify(path, (threads, progress))

    @classmethod
    def update(
        cls,
        path: Path,
        change: Callable[[Self], object],
        *,
        memory: Memory = None,
        threads: int | None = None,
        progress: Progress = None,
    ) -> None:
        """Load, call `change(index)` and save, under a lock, so that no other update is lost."""
        _core.update(path, lambda core: change(cls._around(core)), memory, (threads, progress))

    def serialize(self) -> bytes:
        """The bytes that `save` writes."""
        return self._core.serialize(_QUIETLY)

    @classmethod
    def deserialize(cls, data: bytes | bytearray | memoryview) -> Self:
        """The index in the bytes of a saved file."""
        whole = data if isinstance(data, bytes) else memoryview(data).tobytes()
        return cls._around(_core.deserialize(whole))

    def copy(self) -> Self:
        """An independent index with the same contents."""
        return copy.copy(self)

    def info(self) -> Info:
        """What the index holds, how it was built, and what it can promise."""
        return self._core.info()

    @property
    def nbytes(self) -> int:
        """The bytes that the index takes in memory, without what stays in its file."""
        return self._core.nbytes()

    @property
    def certified_delta(self) -> float | None:
        """The delta of `certify` or `build_exact`, until a change to the vectors clears it."""
        return self._core.certified_delta()

    def __len__(self) -> int:
        return self._core.size()

    def __iter__(self) -> Iterator[int]:
        return map(int, self.ids())

    def __contains__(self, id: Any) -> bool:
        if isinstance(id, str):
            # A string that UTF-8 cannot hold is no key.
            return id.encode(errors="replace").decode() == id and self._core.contains_key(id)
        try:
            number = operator.index(id)
        except TypeError:
            return False
        return 0 <= number <= MAX_INTEGER and self._core.contains(number)

    def __sizeof__(self) -> int:
        # Whoever asks wants to know what dropping it would free, and a mapped file's pages are not.
        info = self.info()
        return object.__sizeof__(self) if info["mapped"] else info["nbytes"]

    def __repr__(self) -> str:
        shape = f"{len(self):,} x {self.dim}"
        return f"<deltaemg.Index: {shape}, metric={self.metric!r}, kind={self.kind!r}>"

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), "_core": self.serialize()}
        del state["_news"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _core=_core.deserialize(state["_core"]), _news=News())
