"""A LangChain vector store. Install deltaemg[langchain]."""

import math
import pathlib
import threading
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.runnables.config import run_in_executor
from langchain_core.vectorstores import VectorStore
from langchain_core.vectorstores.utils import maximal_marginal_relevance
from numpy.typing import ArrayLike

from deltaemg import AuditInfo, BuildOptions, Index, _folder
from deltaemg._convert.columns import as_list, is_single
from deltaemg._convert.values import plain
from deltaemg._metadata import is_json, tagged, untagged
from deltaemg._mirror import MOST_KEYS, LackingError, Mirror, keys_in
from deltaemg._types import Path, Self, Unpack

__all__ = ["DeltaEMG"]

DocumentFilter = Mapping[str, Any] | Callable[[Document], bool]

_FORMAT = "deltaemg.langchain"


class _Aside(NamedTuple):
    """Copies of metadata in an index of their own, for when the store's cannot take them."""

    rows: Index
    mirror: Mirror
    changes: int  # Of the store, when it was made.


class DeltaEMG(VectorStore):
    """Documents in memory, searched through an `Index`.

    `options` are those of `Index.build`, but the metric is "cosine" by default. Changes run on
    `threads`. Every search takes the accuracy arguments of `Index.search`, `audit` among them, and
    a `filter`: a function of a document, or conditions on its metadata
    such as `{"kind": "note", "year": {"$gte": 2020}}`. `score_threshold` is the largest distance
    to return. The async methods await the model's own, and search in a thread.
    """

    def __init__(
        self, embedding: Embeddings, *, threads: int | None = None, **options: Unpack[BuildOptions]
    ) -> None:
        self._threads = threads
        self._embedding = embedding
        self._options: BuildOptions = {"metric": "cosine", **options}
        # Refuses wrong options now, rather than at the first add.
        Index.build(np.empty((0, 1)), threads=threads, progress=False, **self._options)
        self._index: Index | None = None  # The first vectors tell the dimension.
        self._documents: dict[int, Document] = {}
        self._numbers: dict[str, int] = {}
        self._next_number = 0
        self._start()

    def _start(self) -> None:
        """Set what no pickle holds."""
        self._mirror = Mirror()
        self._aside: _Aside | None = None
        self._changes = 0
        self._is_mapped = False
        self._saves = _folder.Saves()
        self._changing = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        with self._changing:
            self._drop_orphans()
            state = {**vars(self), "_documents": {**self._documents}, "_numbers": {**self._numbers}}
            state["_index"] = None if self._index is None else self._index.serialize()
            state["_copied"] = list(self._mirror.counts)
        for name in "_mirror", "_aside", "_changes", "_is_mapped", "_saves", "_changing":
            del state[name]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        index = None if state["_index"] is None else Index.deserialize(state["_index"])
        vars(self).update(state, _index=index)
        self._start()
        self._adopt(vars(self).pop("_copied", []))

    def _adopt(self, keys: list[Any]) -> None:
        self._mirror.adopt(keys, [document.metadata for document in self._documents.values()])

    @property
    def embeddings(self) -> Embeddings:
        """The model that embeds documents and queries."""
        return self._embedding

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        batch_size: int | None = None,
        **kwargs: Any,
    ) -> Self:
        """A store of these texts, as from `add_texts`. Further keywords go to the constructor."""
        store = cls(embedding, **kwargs)
        store.add_texts(texts, metadatas, ids=ids, batch_size=batch_size)
        return store

    @classmethod
    async def afrom_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        batch_size: int | None = None,
        **kwargs: Any,
    ) -> Self:
        """As `from_texts`."""
        store = cls(embedding, **kwargs)
        await store.aadd_texts(texts, metadatas, ids=ids, batch_size=batch_size)
        return store

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: Sequence[str | None] | None = None,
        **kwargs: Any,
    ) -> list[str]:
        """Insert, or replace where the id exists. Returns the ids. A blank id gets a new one.

        `batch_size`, which LangChain's indexing passes, is the most texts to embed in one call.
        """
        names, new, batches = _prepare(texts, metadatas, ids, kwargs)
        vectors = [row for batch in batches for row in self._embedding.embed_documents(batch)]
        if new:
            self._insert(new, vectors)
        return names

    async def aadd_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: Sequence[str | None] | None = None,
        **kwargs: Any,
    ) -> list[str]:
        """As `add_texts`."""
        names, new, batches = _prepare(texts, metadatas, ids, kwargs)
        vectors = [row for batch in batches for row in await self._aembed("embed_documents", batch)]
        if new:
            await run_in_executor(None, self._insert, new, vectors)
        return names

    async def _aembed(self, method: str, texts: str | list[str]) -> Any:
        if hasattr(self._embedding, f"a{method}"):  # A model need not derive from Embeddings.
            return await getattr(self._embedding, f"a{method}")(texts)
        return await run_in_executor(None, getattr(self._embedding, method), texts)

    def _insert(self, new: dict[str, Document], vectors: list[list[float]]) -> None:
        with self._changing:
            unused = enumerate(new, self._next_number)
            numbers = {id: self._numbers.get(id, number) for number, id in unused}
            metadata = [document.metadata for document in new.values()]
            if self._index is None:
                self._index = Index.build(
                    vectors,
                    numbers.values(),
                    threads=self._threads,
                    progress=False,
                    **self._options,
                )
            else:
                # With no column at all, a replaced row would keep the copies of its old metadata.
                columns: Any = self._mirror.columns(metadata) or [{}] * len(new)
                self._index.add(
                    vectors,
                    numbers.values(),
                    attributes=columns,
                    threads=self._threads,
                    progress=False,
                )
                self._is_mapped = False
            old = filter(None, map(self._documents.get, numbers.values()))
            self._mirror.note([document.metadata for document in old], metadata)
            self._next_number += len(new)
            self._documents.update((numbers[id], document) for id, document in new.items())
            self._numbers.update(numbers)
            self._changes += 1

    def delete(self, ids: list[str] | None = None, **kwargs: Any) -> bool:
        """Delete these documents, or with no `ids`, all. Unknown ids are harmless."""
        _refuse(kwargs)
        names = None if ids is None else list(map(str, _listed("ids", ids)))
        with self._changing:
            held = self._numbers.keys() & (self._numbers if names is None else names)
            numbers = [self._numbers.pop(id) for id in held]
            self._mirror.note([self._documents.pop(number).metadata for number in numbers], [])
            self._changes, self._aside = self._changes + 1, None
            if self._index is not None:
                self._index.remove(numbers, threads=self._threads, progress=False)
        return True

    def calibrate(self, queries: Iterable[str] | ArrayLike | None = None) -> None:
        """Fit `recall` and `max_error` to a sample of your users' queries, as texts or as vectors.

        The store keeps their vectors, and `save` and pickles hold them. Without queries, it drops
        those, and fits to the documents.
        """
        if self._index is None:
            if queries is not None:
                raise ValueError("there is nothing to calibrate: add documents first")
            return
        vectors = None if queries is None else self._embedded(queries)
        self._index.calibrate(vectors, threads=self._threads, progress=False)

    def _embedded(self, queries: Any) -> list[Any]:
        if isinstance(queries, str) or hasattr(queries, "__array__"):
            queries = np.atleast_1d(queries).tolist()  # A data frame would yield its column names.
        # Not embed_documents: many models embed a question otherwise than a document.
        return [self._embedding.embed_query(q) if isinstance(q, str) else q for q in queries]

    def audit(self) -> AuditInfo:
        """What the audit has found, as `Index.audit`."""
        return (Index(1) if self._index is None else self._index).audit()

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        """The documents that exist, in the order of `ids`."""
        found = (self._documents.get(self._numbers.get(str(id), -1)) for id in _listed("ids", ids))
        return [_copy(document) for document in found if document is not None]

    def similarity_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        """The `k` documents nearest to the query."""
        return self.similarity_search_by_vector(self._embedding.embed_query(query), k, **kwargs)

    async def asimilarity_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        """As `similarity_search`."""
        vector = await self._aembed("embed_query", query)
        return await self.asimilarity_search_by_vector(vector, k, **kwargs)

    def similarity_search_by_vector(
        self, embedding: list[float], k: int = 4, **kwargs: Any
    ) -> list[Document]:
        """The `k` documents nearest to the vector."""
        return [document for _, document, _ in self._search(embedding, k, **kwargs)]

    def similarity_search_with_score(
        self, query: str, k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        """The `k` nearest documents with their distances: smaller is nearer."""
        vector = self._embedding.embed_query(query)
        return self.similarity_search_with_score_by_vector(vector, k, **kwargs)

    async def asimilarity_search_with_score(
        self, query: str, k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        """As `similarity_search_with_score`."""
        vector = await self._aembed("embed_query", query)
        return await self.asimilarity_search_with_score_by_vector(vector, k, **kwargs)

    def similarity_search_with_score_by_vector(
        self, embedding: list[float], k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        """As `similarity_search_with_score`, for a vector."""
        return [(document, score) for _, document, score in self._search(embedding, k, **kwargs)]

    async def asimilarity_search_with_score_by_vector(
        self, embedding: list[float], k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        """As `similarity_search_with_score_by_vector`."""
        search = self.similarity_search_with_score_by_vector
        return await run_in_executor(None, search, embedding, k, **kwargs)

    def max_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        """`k` of the `fetch_k` nearest documents, chosen to differ from one another."""
        return self.max_marginal_relevance_search_by_vector(
            self._embedding.embed_query(query), k, fetch_k, lambda_mult, **kwargs
        )

    async def amax_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        """As `max_marginal_relevance_search`."""
        vector = await self._aembed("embed_query", query)
        return await self.amax_marginal_relevance_search_by_vector(
            vector, k, fetch_k, lambda_mult, **kwargs
        )

    def max_marginal_relevance_search_by_vector(
        self,
        embedding: list[float],
        k: int = 4,
        fetch_k: int = 20,
        lambda_mult: float = 0.5,
        **kwargs: Any,
    ) -> list[Document]:
        """As `max_marginal_relevance_search`, for a vector."""
        hits = self._search(embedding, max(k, fetch_k), **kwargs)
        with self._changing:
            hits = [hit for hit in hits if hit[0] in self._documents]
            if self._index is None:
                return []
            vectors = self._index.get([number for number, _, _ in hits]).tolist()
        chosen = maximal_marginal_relevance(np.array(embedding), vectors, lambda_mult, k)
        return [hits[position][1] for position in chosen]

    def _search(
        self,
        vector: list[float],
        k: int,
        filter: DocumentFilter | None = None,
        fetch_k: int | None = None,
        score_threshold: float | None = None,
        verbose: bool = False,  # A retriever's `invoke` passes its own option on.
        **accuracy: Any,
    ) -> list[tuple[int, Document, float]]:
        # Other stores filter the `fetch_k` nearest. This filters all, which meets any `fetch_k`.
        _require_count("fetch_k", fetch_k)
        limit = math.inf if score_threshold is None else score_threshold
        if not isinstance(limit, Real) or math.isnan(limit):
            raise ValueError(f"score_threshold must be a number, not {score_threshold!r}")
        _refuse({name: None for name in ("where", "group_by", "allow") if name in accuracy})
        while True:
            revision = self._mirror.revision
            index = Index(len(vector), **self._options) if self._index is None else self._index
            only = {} if filter is None else self._restriction(filter)
            numbers, distances = index.search(vector, 1 if k == 0 else k, **only, **accuracy)
            found = zip(numbers[:k].tolist(), distances[:k].tolist(), strict=True)
            # Padding has no document, and nor has what another thread is adding or deleting.
            hits = [
                (number, _copy(document), distance)
                for number, distance in found
                if distance <= limit and (document := self._documents.get(number)) is not None
            ]
            if "where" not in only or revision == self._mirror.revision:
                return hits

    def _restriction(self, filter: DocumentFilter) -> dict[str, Any]:
        """The filter as a keyword of `Index.search`."""
        if callable(filter):
            documents = self._documents.copy().items()
            return {"allow": [number for number, document in documents if filter(document)]}
        if not isinstance(filter, Mapping):
            raise TypeError(f"a filter must be a dict or a function, not {type(filter).__name__}")
        with suppress(LackingError):
            return {"where": self._mirror.condition(filter)}
        keys = keys_in(filter)
        if self._copy_keys(keys):
            return {"where": self._mirror.condition(filter)}
        aside = self._aside_with(keys)
        return {"allow": aside.rows._core.ids_where(aside.mirror.condition(filter))}

    def _copy_keys(self, keys: set[Any]) -> bool:
        """Whether the index has copies of them now.

        A search neither waits for a change, nor brings a mapped index into memory.
        """
        if self._index is None or self._is_mapped or not self._changing.acquire(blocking=False):
            return False
        try:
            lacking = keys - self._mirror.counts.keys()
            if fits := len(self._mirror.counts) + len(lacking) <= MOST_KEYS:
                self._mirror.copy(lacking, self._index, self._metadata())
            return fits
        finally:
            self._changing.release()

    def _aside_with(self, keys: set[Any]) -> _Aside:
        aside, changes = self._aside, self._changes
        if aside is not None and aside.changes == changes:
            if keys <= aside.mirror.counts.keys():
                return aside
            if len(both := keys | aside.mirror.counts.keys()) <= MOST_KEYS:
                keys = both
        metadata = self._metadata()
        rows = np.zeros((len(metadata), 1), np.uint8)
        index = Index.build(rows, list(metadata), kind="graph", threads=1, progress=False)
        aside = _Aside(index, Mirror(), changes)
        aside.mirror.copy(keys, index, metadata)
        self._aside = aside
        return aside

    def _metadata(self) -> dict[int, dict[Any, Any]]:
        return {number: document.metadata for number, document in self._documents.copy().items()}

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        # On unit vectors each metric gives the cosine, cut to LangChain's range of 0 to 1.
        cosines: dict[str, Callable[[float], float]] = {
            "cosine": lambda distance: 1 - distance,
            "l2": lambda distance: 1 - distance**2 / 2,
            "ip": lambda distance: -distance,
        }
        cosine = cosines[self._options["metric"] or "l2"]
        return lambda distance: min(1.0, max(0.0, cosine(distance)))

    def save(self, folder: Path, overwrite: bool = False) -> None:
        """Write the index and the documents, as JSON, into a folder. The save is atomic.

        If this store was loaded from that folder, or saved to it, and another writer has saved
        there since, this raises FileExistsError. With `overwrite`, that writer's change is lost.
        """
        with self._changing:
            self._drop_orphans()
            contents = {
                "options": self._options,
                "mirrored": [key for key in self._mirror.counts if type(key) is str],
                "documents": [[number, *_as_json(d)] for number, d in self._documents.items()],
            }
            indexes = [] if self._index is None else [self._index]
            with _folder.saving(
                pathlib.Path(folder), _FORMAT, len(indexes), contents, self._saves, overwrite
            ) as targets:
                for index, target in zip(indexes, targets, strict=True):
                    target.save(index, False)

    def _drop_orphans(self) -> None:
        """Ctrl-C in a change can leave vectors without documents."""
        if self._index is not None and len(self._index) != len(self._documents):
            self._index.remove(set(self._index) - self._documents.keys(), progress=False)

    @classmethod
    def load(cls, folder: Path, embedding: Embeddings, *, mmap: bool = False) -> Self:
        """Read what `save` wrote. Nothing is unpickled."""
        folder = pathlib.Path(folder)
        saves = _folder.Saves()
        paths, contents, hold = _folder.load(folder, _FORMAT, saves)
        try:
            index = Index.load(paths[0], mmap=mmap, progress=False) if paths else None
        finally:
            hold.release()
        with _folder.checking(folder):
            store = cls(embedding, **contents["options"])
            store._is_mapped, store._saves = mmap, saves
            for number, id, text, saved in contents["documents"]:
                store._documents[number] = Document(text, id=id, metadata=untagged(saved))
                store._numbers[id] = number
            if sorted(store._numbers.values()) != list(index or ()):
                raise ValueError("its documents are not those of the index")
            store._adopt(contents.get("mirrored", []))
        store._index = index
        store._next_number = max(store._documents, default=-1) + 1
        return store


def _prepare(
    given_texts: Iterable[str],
    given_metadatas: Iterable[dict[str, Any]] | None,
    given_ids: Iterable[str | None] | None,
    options: dict[str, Any],
) -> tuple[list[str], dict[str, Document], list[list[str]]]:
    """Each text's id, the documents to store, and their texts in batches to embed."""
    batch_size = options.pop("batch_size", None)
    _require_count("batch_size", batch_size)
    # TimeWeightedVectorStoreRetriever passes it on, after it has put it into the metadata.
    options.pop("current_time", None)
    _refuse(options)
    texts = _listed("texts", given_texts)
    metadatas = [] if given_metadatas is None else _listed("metadatas", given_metadatas)
    ids = [] if given_ids is None else _listed("ids", given_ids)
    for name, values in (("metadatas", metadatas), ("ids", ids)):
        if len(values) not in (0, len(texts)):
            raise ValueError(f"got {len(values)} {name} for {len(texts)} texts")
    names = [str(uuid.uuid4() if _is_blank(id) else id) for id in ids or [None] * len(texts)]
    rows = zip(names, texts, metadatas or [{}] * len(texts), strict=True)
    # Of two with one id, the later wins.
    new = {id: _copy(Document(text, id=id, metadata=metadata)) for id, text, metadata in rows}
    contents = [document.page_content for document in new.values()]
    step = batch_size or max(1, len(contents))
    return names, new, [contents[at : at + step] for at in range(0, len(contents), step)]


def _listed(name: str, values: Any) -> list[Any]:
    if is_single(values) or (isinstance(values, Mapping) and name == "metadatas"):
        raise TypeError(f"{name} must be a list, not one {type(values).__name__}")
    return as_list(values)


def _is_blank(id: object) -> bool:
    try:
        return plain(id) in (None, "")
    except TypeError:
        return False


def _require_count(name: str, value: object) -> None:
    if value is not None and not (isinstance(value, Integral) and int(value) >= 0):
        raise ValueError(f"{name} must be a whole number that is not negative, not {value!r}")


def _copy(document: Document) -> Document:
    return document.model_copy(deep=True)


def _as_json(document: Document) -> tuple[str | None, str, Any]:
    try:
        metadata = document.metadata if is_json(document.metadata) else tagged(document.metadata)
    except TypeError as error:
        raise TypeError(f"cannot save the metadata of document {document.id!r}: {error}") from None
    return document.id, document.page_content, metadata


def _refuse(keywords: Mapping[str, object]) -> None:
    if keywords:
        raise TypeError(f"unknown option {', '.join(map(repr, keywords))}")
