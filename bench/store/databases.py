"""Each database behind one interface. A row has a key, a vector, a text and a number."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

from bench.datasets import Array

K = 10
# A query's vector gives the keys and the texts of its hits.
Search = Callable[[Array], tuple[Sequence[str], Sequence[str]]]


def breadth(effort: float) -> int:
    """The size of a graph search's list."""
    return round(K * math.pow(400, effort))


class Database(ABC):
    """Making one opens its folder, or creates it."""

    syncing: str  # What a write has done when it returns, as strace shows it.

    @abstractmethod
    def __init__(self, folder: Path, dim: int) -> None: ...

    @abstractmethod
    def add(self, keys: list[str], vectors: Array, texts: list[str], numbers: list[int]) -> None:
        """New rows, in one call."""

    @abstractmethod
    def remove(self, keys: list[str]) -> None:
        """In one call."""

    @abstractmethod
    def catch_up(self) -> None:
        """Returns once the rows are indexed. It may close the database."""

    @abstractmethod
    def knob(self, effort: float) -> tuple[str, Search]:
        """The setting for an effort from 0 to 1, and its search."""


class DeltaEmg(Database):
    """With default options, and no call to build or compact."""

    syncing = "syncs each call"

    def __init__(self, folder: Path, dim: int) -> None:
        from deltaemg import Store

        self.store = Store.open(folder, dim=dim, metric="cosine")

    def add(self, keys: list[str], vectors: Array, texts: list[str], numbers: list[int]) -> None:
        self.store.add(vectors, keys=keys, texts=texts, attributes={"number": numbers})

    def remove(self, keys: list[str]) -> None:
        self.store.remove(keys)

    def catch_up(self) -> None:
        self.store.close()

    def knob(self, effort: float) -> tuple[str, Search]:
        return "recall=0.99", self.search

    def search(self, vector: Array, text: str | None = None) -> tuple[list[str], list[str]]:
        """With a text, it is hybrid."""
        hits: Any = self.store.search(vector, K, text=text, columns=())
        return hits.keys, hits.texts


class LanceDb(Database):
    """IVF_HNSW_SQ, which is its fastest index at high recall, and its own keyword index."""

    syncing = "does not sync"

    def __init__(self, folder: Path, dim: int) -> None:
        import lancedb
        import pyarrow as pa

        vector = pa.list_(pa.float32(), dim)
        self.schema = pa.schema(
            {"key": pa.string(), "vector": vector, "text": pa.string(), "number": pa.int64()}
        )
        self.table = lancedb.connect(folder).create_table("rows", schema=self.schema, exist_ok=True)

    def add(self, keys: list[str], vectors: Array, texts: list[str], numbers: list[int]) -> None:
        import pyarrow as pa

        lists = pa.FixedSizeListArray.from_arrays(vectors.ravel(), vectors.shape[1])
        self.table.add(pa.table([keys, lists, texts, numbers], schema=self.schema))

    def remove(self, keys: list[str]) -> None:
        assert all(key.isalnum() for key in keys)
        self.table.delete(f"key IN ({', '.join(map(repr, keys))})")

    def catch_up(self) -> None:
        from lancedb.index import FTS, HnswSq

        self.table.optimize(cleanup_older_than=timedelta())
        if not self.table.list_indices():
            graph = HnswSq(distance_type="cosine", num_partitions=1, m=16, ef_construction=200)
            self.table.create_index("vector", config=graph)
            self.table.create_index("text", config=FTS())

    def knob(self, effort: float) -> tuple[str, Search]:
        size = max(breadth(effort), 2 * K)

        def search(vector: Array) -> tuple[list[str], list[str]]:
            return self._hits(self.table.search(vector), size, "_distance")

        return f"ef={size}", search

    def hybrid(self, vector: Array, text: str, size: int) -> tuple[list[str], list[str]]:
        """By its default rank fusion."""
        return self._hits(self.table.search(query_type="hybrid").vector(vector).text(text), size)

    @staticmethod
    def _hits(query: Any, size: int, *columns: str) -> tuple[list[str], list[str]]:
        query = query.distance_type("cosine").ef(size).refine_factor(2).limit(K)
        table = query.select(["key", "text", *columns]).to_arrow()
        return table["key"].to_pylist(), table["text"].to_pylist()


class Zvec(Database):
    """HNSW on floats. The rows have length one, so their product ranks them as the cosine does."""

    syncing = "does not sync"

    def __init__(self, folder: Path, dim: int) -> None:
        import zvec

        graph = zvec.HnswIndexParam(zvec.MetricType.IP, m=16, ef_construction=200)
        fields = {"text": zvec.DataType.STRING, "number": zvec.DataType.INT64}
        schema = zvec.CollectionSchema(
            "rows",
            [zvec.FieldSchema(*field) for field in fields.items()],
            zvec.VectorSchema("vector", zvec.DataType.VECTOR_FP32, dim, graph),
        )
        path = str(folder)
        self.rows = zvec.open(path) if folder.exists() else zvec.create_and_open(path, schema)

    def add(self, keys: list[str], vectors: Array, texts: list[str], numbers: list[int]) -> None:
        from zvec import Doc

        rows = zip(keys, vectors.tolist(), texts, numbers, strict=True)
        docs = [
            Doc(k, vectors={"vector": v}, fields={"text": t, "number": n}) for k, v, t, n in rows
        ]
        assert all(status.ok() for status in self.rows.insert(docs))

    def remove(self, keys: list[str]) -> None:
        self.rows.delete(keys)

    def catch_up(self) -> None:
        self.rows.optimize()
        self.rows.close()

    def knob(self, effort: float) -> tuple[str, Search]:
        from zvec import HnswQueryParam, Query

        size = HnswQueryParam(ef=min(breadth(effort), 2048))

        def search(vector: Array) -> tuple[list[str], list[str]]:
            query = Query("vector", vector=vector, param=size)
            docs = self.rows.query(query, topk=K, output_fields=["text"])
            return [doc.id for doc in docs], [doc.fields["text"] for doc in docs]

        return f"ef={size.ef}", search


class Chroma(Database):
    """Its persistent client, with its default graph."""

    syncing = "syncs each call"

    def __init__(self, folder: Path, dim: int) -> None:
        self.folder, self.size = folder, 0
        self._open()

    def _open(self) -> None:
        import chromadb

        settings = chromadb.Settings(anonymized_telemetry=False)
        self.client = chromadb.PersistentClient(self.folder, settings)
        self.rows = self.client.get_or_create_collection(
            "rows", configuration={"hnsw": {"space": "ip"}}, embedding_function=None
        )

    def add(self, keys: list[str], vectors: Array, texts: list[str], numbers: list[int]) -> None:
        self.rows.add(keys, vectors, [{"number": number} for number in numbers], texts)

    def remove(self, keys: list[str]) -> None:
        self.rows.delete(keys)

    def catch_up(self) -> None:
        self.client.close()

    def knob(self, effort: float) -> tuple[str, Search]:
        size = breadth(effort)
        if size != self.size:  # It reads the setting when it loads the index.
            self.rows.modify(configuration={"hnsw": {"ef_search": size}})
            self.client.close()
            self._open()
            self.size = size

        def search(vector: Array) -> tuple[list[str], list[str]]:
            found = self.rows.query(vector, n_results=K, include=["documents"])
            return found["ids"][0], found["documents"][0]

        return f"ef={size}", search


DATABASES: dict[str, type[Database]] = {
    "deltaemg": DeltaEmg,
    "LanceDB": LanceDb,
    "zvec": Zvec,
    "Chroma": Chroma,
}
