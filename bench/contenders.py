"""The small interface that every contender has, and deltaemg behind it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from importlib import metadata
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
SAMPLES = 2500


def between(low: float, high: float, effort: float) -> int:
    """The whole number that lies `effort` of the way from low to high, on a log scale."""
    return round(low * float((high / low) ** effort))


def prepared(vectors: Array, metric: str) -> Array:
    """Unit vectors under cosine, so that a peer may use its faster inner product."""
    return unit(vectors) if metric == "cosine" else vectors


def sample_queries(data: Dataset) -> Array | None:
    """The queries that a contender may learn from, if the set has some that no race uses."""
    spare = data.queries[4000:][-SAMPLES:]
    return prepared(spare, data.metric) if len(spare) else None


class SelfTimed(ABC):
    """A searcher in another program, which takes one query at a time and reports its own times."""

    @abstractmethod
    def timed(self, queries: Array) -> tuple[Array, Array]:
        """Each query's ids and seconds."""

    def __call__(self, queries: Array) -> Array:
        """The ids alone."""
        return self.timed(queries)[0]


@dataclass
class Contender(ABC):
    """One library with one choice of build settings."""

    family: ClassVar[str]
    package: ClassVar[str]
    stores_bytes: ClassVar[bool] = False
    mark: ClassVar[str] = ""  # Tells apart the names of two classes of one family.

    def __post_init__(self) -> None:
        self.index: Any = None
        self.samples: Array | None = None  # Where it is set, what `sample_queries` gives.
        self.on_stage: Callable[[str], object] = lambda stage: None

    @property
    def name(self) -> str:
        """The family and its build settings."""
        settings = (f"{field.name}={getattr(self, field.name)}" for field in fields(self))
        mark = "for bytes" if self.stores_bytes else self.mark
        return " ".join([self.family, *settings, mark]).strip()

    @property
    def team(self) -> str:
        """Contenders of one team are settings of one product, which is shown at its best."""
        return self.family

    def version(self) -> str:
        """That of its package."""
        return metadata.version(self.package)

    def given(self, vectors: Array) -> Array:
        """The vectors in the type that the index stores."""
        return vectors.astype(np.uint8) if self.stores_bytes else vectors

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

    def hand_knobs(self, k: int) -> list[Knob]:
        """Those knobs that a user would tune by hand."""
        return self.knobs(k)


@dataclass
class DeltaEmg(Contender):
    """Ours, with default build options."""

    family = "deltaemg"
    package = "deltaemg"
    kind: str

    @property
    def team(self) -> str:
        return f"{self.family} kind={self.kind}"

    def version(self) -> str:
        import deltaemg  # It may be a checkout's, which is not installed.

        return deltaemg.__version__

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
            if self.samples is not None:  # The audit decides on these, and not on the clock.
                search(self.samples, k, recall=recall)
            return f"recall={recall}", lambda q: search(q, k, recall=recall, threads=1).ids

        return [by_recall, self.by_alpha(k)]

    def hand_knobs(self, k: int) -> list[Knob]:
        return [self.by_beam(k), self.by_alpha(k)]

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


class Sampled(DeltaEmg):
    """Ours, built with the sample queries."""

    mark = "sampled"

    def options(self) -> dict[str, Any]:
        return {"queries": self.samples}


def ours(kind: str, data: Dataset) -> DeltaEmg:
    """Our index for the races. Under inner product no stored row is like a query."""
    return Sampled(kind) if data.metric == "ip" else DeltaEmg(kind)
