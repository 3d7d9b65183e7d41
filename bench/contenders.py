"""deltaemg and its peers behind one small interface, each with the settings worth sweeping."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from bench.datasets import Array, Dataset, unit

# Takes a 2-D array of queries and returns their rows of ids, on one thread.
Searcher = Callable[[Array], Any]
# Maps an effort, from 0 (least) to 1 (most), to a description and a searcher.
Knob = Callable[[float], tuple[str, Searcher]]

# Efforts are multiples of 1 / STEPS.
STEPS = 36
RECALLS = (0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.96, 0.97, 0.98, 0.985, 0.99, 0.995, 0.998)
CANNOT_RUN = {
    "NGT-QG": "its wheel lacks the tool that builds a quantized graph, and AVX2 to search one"
}


def between(low: float, high: float, effort: float) -> int:
    """The whole number that lies `effort` of the way from low to high, on a log scale."""
    return round(low * float((high / low) ** effort))


def prepared(vectors: Array, metric: str) -> Array:
    """Unit vectors under cosine, so that a peer may use its faster inner product."""
    return unit(vectors) if metric == "cosine" else vectors


@dataclass
class Contender(ABC):
    """One library with one choice of build settings."""

    family: ClassVar[str]
    package: ClassVar[str]

    def __post_init__(self) -> None:
        self.index: Any = None
        self.on_stage: Callable[[str], object] = lambda stage: None

    @property
    def name(self) -> str:
        """The family and its build settings."""
        settings = (f"{field.name}={getattr(self, field.name)}" for field in fields(self))
        return " ".join([self.family, *settings])

    @property
    def team(self) -> str:
        """Contenders of one team are settings of one product, which is shown at its best."""
        return self.name if self.family == "deltaemg" else self.family

    @abstractmethod
    def build(self, base: Array, metric: str, threads: int) -> None:
        """Index vectors that `prepared` returned."""

    def save(self, folder: Path) -> None:
        """Write the index into an empty folder."""
        self.index.save(str(folder / "index"))

    @abstractmethod
    def load(self, folder: Path, data: Dataset) -> None:
        """Read what `save` wrote."""

    @abstractmethod
    def knobs(self, k: int) -> list[Knob]:
        """Each way to trade time for recall. The benchmark tries all, and takes the best."""


@dataclass
class DeltaEmg(Contender):
    """Ours, with default build options."""

    family = "deltaemg"
    package = "deltaemg"
    kind: str

    def build(self, base: Array, metric: str, threads: int) -> None:
        import deltaemg

        def progress(stage: str, fraction: float) -> None:
            self.on_stage(stage)

        kind: Any = self.kind
        space: Any = metric
        self.index = deltaemg.Index.build(
            base, metric=space, kind=kind, threads=threads, progress=progress, **self.options()
        )

    def options(self) -> dict[str, Any]:
        """Further arguments of the build."""
        return {}

    def load(self, folder: Path, data: Dataset) -> None:
        import deltaemg

        self.index = deltaemg.Index.load(folder / "index")

    def knobs(self, k: int) -> list[Knob]:
        search = self.index.search

        def by_recall(effort: float) -> tuple[str, Searcher]:
            recall = RECALLS[min(round(effort * STEPS), len(RECALLS) - 1)]
            return f"recall={recall}", lambda q: search(q, k, recall=recall, threads=1).ids

        return [by_recall, self.by_alpha(k)]

    def by_alpha(self, k: int, **options: Any) -> Knob:
        """The paper's knob."""

        def knob(effort: float) -> tuple[str, Searcher]:
            alpha = 1 + 0.1 * effort + 0.3 * effort**3
            search = partial(self.index.search, k=k, alpha=alpha, threads=1, **options)
            return f"alpha={alpha:.3f}", lambda q: search(q).ids

        return knob

    def by_beam(self, k: int) -> Knob:
        """Plain beam search."""

        def knob(effort: float) -> tuple[str, Searcher]:
            beam, search = between(k, 4096, effort), self.index.search
            return f"beam={beam}", lambda q: search(q, k, beam=beam, threads=1).ids

        return knob


@dataclass
class SymphonyQg(Contender):
    """SymphonyQG, with raw (32-bit) or quantized vector storage."""

    family = "SymphonyQG"
    package = "rabitqlib"
    degree: int
    bits: int

    def build(self, base: Array, metric: str, threads: int) -> None:
        from rabitqlib import SymqgIndex

        space = "ip" if metric == "ip" else "l2"
        self.index = SymqgIndex(
            base.shape[1], nbits=self.bits, max_degree=self.degree, metric=space, seed=0
        )
        self.index.add(base, num_threads=threads)

    def load(self, folder: Path, data: Dataset) -> None:
        from rabitqlib import SymqgIndex

        self.index = SymqgIndex.load(folder / "index")

    def knobs(self, k: int) -> list[Knob]:
        def knob(effort: float) -> tuple[str, Searcher]:
            ef, search = between(k, 4096, effort), self.index.search
            return f"ef={ef}", lambda q: search(q, k, ef, num_threads=1)[0]

        return [knob]


@dataclass
class Hnswlib(Contender):
    """hnswlib, with ef_construction=200."""

    family = "hnswlib"
    package = "hnswlib"
    m: int

    def create(self, dim: int, metric: str) -> None:
        """An index without storage."""
        import hnswlib

        self.index = hnswlib.Index("l2" if metric == "l2" else "ip", dim)

    def build(self, base: Array, metric: str, threads: int) -> None:
        self.create(base.shape[1], metric)
        self.index.init_index(len(base), M=self.m, ef_construction=200)
        self.index.add_items(base, num_threads=threads)

    def save(self, folder: Path) -> None:
        self.index.save_index(str(folder / "index"))

    def load(self, folder: Path, data: Dataset) -> None:
        self.create(data.base.shape[1], data.metric)
        self.index.load_index(str(folder / "index"))

    def knobs(self, k: int) -> list[Knob]:
        def knob(effort: float) -> tuple[str, Searcher]:
            ef, search = between(k, 4096, effort), self.index.knn_query
            self.index.set_ef(ef)
            return f"ef={ef}", lambda q: search(q, k, num_threads=1)[0]

        return [knob]


@dataclass
class Faiss(Contender):
    """What FAISS's indexes share."""

    package = "faiss-cpu"

    def create(self, recipe: str, base: Array, metric: str, threads: int) -> None:
        """An empty index from FAISS's factory."""
        import faiss

        faiss.omp_set_num_threads(threads)
        space = faiss.METRIC_L2 if metric == "l2" else faiss.METRIC_INNER_PRODUCT
        self.index = faiss.index_factory(base.shape[1], recipe, space)

    def save(self, folder: Path) -> None:
        import faiss

        faiss.write_index(self.index, str(folder / "index"))

    def load(self, folder: Path, data: Dataset) -> None:
        import faiss

        faiss.omp_set_num_threads(1)
        self.index = faiss.read_index(str(folder / "index"))


@dataclass
class FaissHnsw(Faiss):
    """FAISS's HNSW, with efConstruction=200."""

    family = "FAISS-HNSW"
    m: int

    def build(self, base: Array, metric: str, threads: int) -> None:
        self.create(f"HNSW{self.m}", base, metric, threads)
        self.index.hnsw.efConstruction = 200
        self.index.add(base)

    def knobs(self, k: int) -> list[Knob]:
        def knob(effort: float) -> tuple[str, Searcher]:
            self.index.hnsw.efSearch = ef = between(k, 4096, effort)
            return f"ef={ef}", lambda q: self.index.search(q, k)[1]

        return [knob]


@dataclass
class FaissIvf(Faiss):
    """IVF with 4-bit fast scan, two dimensions a code, refined on the raw vectors."""

    family = "FAISS-IVF"
    lists_per_root: int

    def build(self, base: Array, metric: str, threads: int) -> None:
        lists = self.lists_per_root * int(np.sqrt(len(base)))
        codes = base.shape[1] // 2 if base.shape[1] % 2 == 0 else base.shape[1]
        self.create(f"IVF{lists},PQ{codes}x4fs,RFlat", base, metric, threads)
        self.index.train(base[:: max(1, len(base) // (50 * lists))])
        self.index.add(base)

    def knobs(self, k: int) -> list[Knob]:
        import faiss

        def knob(refined: int, effort: float) -> tuple[str, Searcher]:
            lists = faiss.extract_index_ivf(self.index)
            lists.nprobe = between(1, lists.nlist, effort)
            self.index.k_factor = refined / k
            return f"nprobe={lists.nprobe} refine={refined}", lambda q: self.index.search(q, k)[1]

        return [partial(knob, factor * (k + 5)) for factor in (2, 4, 10)]


@dataclass
class USearch(Contender):
    """USearch, with expansion_add=128."""

    family = "USearch"
    package = "usearch"
    m: int
    dtype: str

    def build(self, base: Array, metric: str, threads: int) -> None:
        from usearch.index import Index

        space = "l2sq" if metric == "l2" else "ip"
        self.index = Index(ndim=base.shape[1], metric=space, dtype=self.dtype, connectivity=self.m)
        self.index.add(np.arange(len(base)), base, threads=threads)

    def load(self, folder: Path, data: Dataset) -> None:
        from usearch.index import Index

        self.index = Index.restore(str(folder / "index"))

    def knobs(self, k: int) -> list[Knob]:
        def knob(effort: float) -> tuple[str, Searcher]:
            self.index.expansion_search = ef = between(k, 4096, effort)
            return f"ef={ef}", lambda q: self.index.search(q, k, threads=1).keys

        return [knob]


@dataclass
class Scann(Contender):
    """ScaNN: a tree, asymmetric hashing with two dimensions a block, and reordering."""

    family = "ScaNN"
    package = "scann"
    leaves_per_root: int

    def build(self, base: Array, metric: str, threads: int) -> None:
        import scann

        leaves = self.leaves_per_root * int(np.sqrt(len(base)))
        euclidean = metric == "l2"
        builder = scann.scann_ops_pybind.builder(
            base, 10, "squared_l2" if euclidean else "dot_product"
        )
        builder.set_n_training_threads(threads)
        builder.tree(leaves, 1, training_sample_size=100_000, quantize_centroids=True)
        builder.score_ah(2, anisotropic_quantization_threshold=np.nan if euclidean else 0.2)
        self.index = builder.reorder(100).build()

    def save(self, folder: Path) -> None:
        self.index.serialize(str(folder), relative_path=True)

    def load(self, folder: Path, data: Dataset) -> None:
        import scann

        self.index = scann.scann_ops_pybind.load_searcher(str(folder))

    def knobs(self, k: int) -> list[Knob]:
        def knob(refined: int, effort: float) -> tuple[str, Searcher]:
            leaves, search = between(1, 600, effort), self.index.search_batched
            return f"leaves={leaves} refine={refined}", lambda q: search(q, k, refined, leaves)[0]

        return [partial(knob, factor * (k + 5)) for factor in (2, 4, 10)]


def everyone() -> list[Contender]:
    """Every contender, without an index yet."""
    return [
        DeltaEmg("quantized"),
        DeltaEmg("graph"),
        *(SymphonyQg(degree, bits) for degree in (32, 64) for bits in (32, 8, 4)),
        Hnswlib(16),
        Hnswlib(32),
        FaissHnsw(16),
        FaissHnsw(32),
        FaissIvf(1),
        FaissIvf(4),
        USearch(16, "f32"),
        USearch(16, "f16"),
        Scann(1),
        Scann(2),
    ]
