"""Each kind's size and speed in memory, at two sizes, for the table that chooses a kind."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

import deltaemg
from bench import datasets, measure
from bench.datasets import Array
from bench.measure import Json
from bench.memory import budgets, scale

KINDS = ("quantized", "graph", "compact")
DIMS = (128, 768, 1536)
ROWS = (100_000, 1_000_000)


def search(path: Path, base: Array, queries: Array, truth: Array) -> Json:
    """At the default recall, without the audit, whose early checks would take most of the time."""
    index = deltaemg.Index.load(path)
    find = partial(index.search, queries, scale.K, threads=1, audit=False)
    apart = datasets.distances(base, queries, find().ids, "l2")
    return {
        "held": index.nbytes,
        "file_bytes": path.stat().st_size,
        "recall": datasets.recall(apart, truth, measure.FLOAT_TIE),
        "each": median(measure.busy(find)[1] for _ in range(3 * measure.ROUNDS)) / len(queries),
    }


def run(rows: int, dim: int, folder: Path) -> Iterator[Json]:
    """The kinds take no turns here, since the largest would not fit into memory together."""
    source, path = folder / "vectors.npy", folder / "index.demg"
    queries, truth = scale.write_vectors(source, rows, dim, np.float32)
    for kind in KINDS:
        budgets.in_new_process(budgets.build, source=source, path=path, kind=kind)
        yield {"kind": kind, **search(path, np.load(source, mmap_mode="r"), queries, truth)}
        path.unlink()
