"""A LangChain vector store. Install deltaemg[langchain]."""

import math
import pathlib
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.runnables.config import run_in_executor
from langchain_core.vectorstores import VectorStore
from langchain_core.vectorstores.utils import maximal_marginal_relevance
from numpy.typing import ArrayLike

from deltaemg import AuditInfo, BuildOptions, Index, _saves
from deltaemg._convert.columns import as_list, is_single
from deltaemg._convert.values import plain
from deltaemg._shelf import DocumentFilter, Found, Shelf
from deltaemg._types import Accuracy, Memory, Path, Self, Unpack

__all__ = ["DeltaEMG"]

Mode = Literal["vector", "keyword", "hybrid"]


class DeltaEMG(VectorStore):
    """Documents in a `Store`: at `path`, or without one in a temporary folder of its own.

    `options` are those of `Index.build`, but the metric is "cosine" by default; `memory` and
    `readonly` are those of `Store.open`. Changes run on `threads`. Every search takes the accuracy
    arguments of `Index.search`, `audit` among them, and a `filter`: a function of a document, or
    conditions on its metadata such as `{"kind": "note", "year": {"$gte": 2020}}`.
    `score_threshold` is the largest distance to return. The async methods await the model's own,
    and search in a thread.
    """

    def __init__(
        self,
        embedding: Embeddings,
        *,
        path: Path | None = None,
        threads: int | None = None,
        memory: Memory = None,
        readonly: bool = False,
        **options: Unpack[BuildOptions],
    ) -> None:
        self._embedding = embedding
        self._shelf = Shelf(path, options, threads, memory, readonly)
        _saves.migrate_in_place(self._shelf)
        self._shelf.store()  # Refuses options that disagree with it.

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state if "_shelf" in state else _saves.migrate_pickle(state))

    def close(self) -> None:
        """Finish the upkeep that this object's changes call for, and let go of its folder."""
        self._shelf.close()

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
            self._shelf.add(new, vectors)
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
            await run_in_executor(None, self._shelf.add, new, vectors)
        return names

    async def _aembed(self, method: str, texts: str | list[str]) -> Any:
        if hasattr(self._embedding, f"a{method}"):  # A model need not derive from Embeddings.
            return await getattr(self._embedding, f"a{method}")(texts)
        return await run_in_executor(None, getattr(self._embedding, method), texts)

    def delete(self, ids: list[str] | None = None, **kwargs: Any) -> bool:
        """Delete these documents, or those that pass `filter`; with neither, all.

        Unknown ids are harmless. An empty filter is refused.
        """
        has_filter, filter = "filter" in kwargs, kwargs.pop("filter", None)
        _refuse(kwargs)
        if ids is not None and filter is not None:
            raise TypeError("delete takes ids or a filter, not both")
        if ids is not None:
            self._shelf.remove(list(map(str, _listed("ids", ids))))
        elif has_filter and (filter is None or filter == {}):
            raise ValueError("the filter is empty; to delete every document, call delete()")
        else:
            self._shelf.remove_passing(filter)
        return True

    def calibrate(self, queries: Iterable[str] | ArrayLike | None = None) -> None:
        """Fit `recall` and `max_error` to a sample of your users' queries, as texts or as vectors.

        The store keeps their vectors, and `save` and pickles hold them. Without queries, it drops
        those, and fits to the documents.
        """
        if (store := self._shelf.store()) is None:
            if queries is not None:
                raise ValueError("there is nothing to calibrate: add documents first")
            return
        vectors = None if queries is None else self._embedded(queries)
        store.calibrate(vectors, threads=self._shelf.threads, progress=False)

    def _embedded(self, queries: Any) -> list[Any]:
        if isinstance(queries, str) or hasattr(queries, "__array__"):
            queries = np.atleast_1d(queries).tolist()  # A data frame would yield its column names.
        # Not embed_documents: many models embed a question otherwise than a document.
        return [self._embedding.embed_query(q) if isinstance(q, str) else q for q in queries]

    def audit(self) -> AuditInfo:
        """What the audit has found, as `Index.audit`."""
        store = self._shelf.store()
        return (Index(1) if store is None else store).audit()

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        """The documents that exist, in the order of `ids`."""
        return self._shelf.get(list(map(str, _listed("ids", ids))))

    def similarity_search(
        self, query: str, k: int = 4, *, mode: Mode = "vector", **kwargs: Any
    ) -> list[Document]:
        """The `k` best documents: by the query's vector, by its words (BM25), or by both."""
        text = _words(query, mode)
        vector = None if mode == "keyword" else self._embedding.embed_query(query)
        return [hit.document for hit in self._search(vector, text, k, kwargs)]

    async def asimilarity_search(
        self, query: str, k: int = 4, *, mode: Mode = "vector", **kwargs: Any
    ) -> list[Document]:
        """As `similarity_search`."""
        text = _words(query, mode)
        vector = None if mode == "keyword" else await self._aembed("embed_query", query)
        hits = await run_in_executor(None, self._search, vector, text, k, kwargs)
        return [hit.document for hit in hits]

    def keyword_search_with_score(
        self, query: str, k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        """The `k` best documents by the query's words, with their BM25: larger is better."""
        return [(hit.document, hit.score) for hit in self._search(None, query, k, kwargs)]

    def hybrid_search_with_score(
        self, query: str, k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        """The `k` best by its vector and its words, with their rank fusion: larger is better."""
        vector = self._embedding.embed_query(query)
        return [(hit.document, hit.score) for hit in self._search(vector, query, k, kwargs)]

    def similarity_search_by_vector(
        self, embedding: list[float], k: int = 4, **kwargs: Any
    ) -> list[Document]:
        """The `k` documents nearest to the vector."""
        return [hit.document for hit in self._search(embedding, None, k, kwargs)]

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
        return [(hit.document, hit.distance) for hit in self._search(embedding, None, k, kwargs)]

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
        hits = self._search(embedding, None, max(k, fetch_k), kwargs, vectors=True)
        vectors = [hit.vector for hit in hits]
        chosen = maximal_marginal_relevance(np.array(embedding), vectors, lambda_mult, k)
        return [hits[position].document for position in chosen]

    def _search(
        self,
        vector: list[float] | None,
        text: str | None,
        k: int,
        keywords: Mapping[str, Any],
        vectors: bool = False,
    ) -> list[Found]:
        options = dict(keywords)
        filter: DocumentFilter | None = options.pop("filter", None)
        options.pop("verbose", None)  # A retriever's `invoke` passes its own option on.
        # Other stores filter the `fetch_k` nearest. This filters all, which meets any `fetch_k`.
        _require_count("fetch_k", options.pop("fetch_k", None))
        _require_count("k", k)
        limit = options.pop("score_threshold", None)
        if limit is not None and (not isinstance(limit, Real) or math.isnan(limit)):
            raise ValueError(f"score_threshold must be a number, not {limit!r}")
        if limit is not None and text is not None:
            raise ValueError("score_threshold is a distance, so it needs a search by vector alone")
        _refuse(options.keys() - {*Accuracy.__annotations__, "threads", "progress"})
        hits = self._shelf.search(vector, k or 1, filter, text=text, vectors=vectors, **options)
        return [hit for hit in hits[:k] if limit is None or hit.distance <= float(limit)]

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        # On unit vectors each metric gives the cosine, cut to LangChain's range of 0 to 1.
        cosines: dict[str, Callable[[float], float]] = {
            "cosine": lambda distance: 1 - distance,
            "l2": lambda distance: 1 - distance**2 / 2,
            "ip": lambda distance: -distance,
        }
        cosine = cosines[self._shelf.metric()]
        return lambda distance: min(1.0, max(0.0, cosine(distance)))

    def save(self, folder: Path, overwrite: bool = False) -> None:
        """Copy the documents into a folder, as a store. The save is atomic.

        If this store was loaded from that folder, or saved to it, and another writer has changed
        it since, this raises FileExistsError. With `overwrite`, that writer's change is lost.
        """
        _saves.save(self._shelf, pathlib.Path(folder), overwrite)

    @classmethod
    def load(cls, folder: Path, embedding: Embeddings, *, mmap: bool = False) -> Self:
        """A copy of the folder's documents, whose changes only `save` writes back.

        Nothing is unpickled. The copy's files are mapped, with or without `mmap`.
        """
        store = cls(embedding)
        store._shelf = _saves.load(pathlib.Path(folder))
        return store


def _words(query: str, mode: str) -> str | None:
    if mode not in ("vector", "keyword", "hybrid"):
        raise ValueError(f"mode must be 'vector', 'keyword' or 'hybrid', not {mode!r}")
    return None if mode == "vector" else query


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
    new = {id: Document(text, id=id, metadata=metadata) for id, text, metadata in rows}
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


def _refuse(keywords: Iterable[str]) -> None:
    if names := sorted(keywords):
        raise TypeError(f"unknown option {', '.join(map(repr, names))}")
