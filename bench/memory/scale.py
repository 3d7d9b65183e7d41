"""A build and a search of more vectors than the budget holds, generated as they are needed."""

from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from bench import datasets, recipes
from bench.datasets import Array
from bench.measure import FLOAT_TIE, Json
from bench.memory import budgets

K = 10
QUERIES = 1000
CHUNK = 50_000


def write_vectors(path: Path, rows: int, dim: int, dtype: DTypeLike) -> tuple[Array, Array]:
    """Writes points of the sheet as a .npy file, and returns queries with their true distances."""
    queries = recipes.sheet(QUERIES, dim, 0).astype(dtype).astype(np.float32)
    truth = np.full((QUERIES, K), np.inf)
    with path.open("wb") as file:
        header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": (rows, dim)}
        np.lib.format.write_array_header_1_0(file, header)
        for seed, done in enumerate(range(0, rows, CHUNK), 1):
            chunk = recipes.sheet(min(CHUNK, rows - done), dim, seed).astype(dtype)
            chunk.tofile(file)
            points = chunk.astype(np.float32)
            # Float32 products pick the rows that may be nearer, and double precision ranks them.
            squares = np.einsum("ij,ij->i", points, points) - 2 * queries @ points.T
            for i, (query, row) in enumerate(zip(queries, squares, strict=True)):
                limit = min(1.001 * truth[i, -1] ** 2 - query @ query, np.sort(row[:2000])[2 * K])
                near = np.linalg.norm(points[row <= limit] - query.astype(np.float64), axis=1)
                truth[i] = np.sort(np.append(truth[i], near))[:K]
    return queries, truth


def run(rows: int, dim: int, memory: int, folder: Path) -> Json:
    """The costs of both, and the recall that each promise reached."""
    source, path = folder / "vectors.npy", folder / "index.demg"
    queries, truth = write_vectors(source, rows, dim, np.float16)
    options = {"source": source, "path": path, "memory": memory, "kind": "compact"}
    results: Json = {"rows": rows, "dim": dim, "memory": memory, "searches": {}}
    results["build"] = budgets.in_new_process(budgets.build, **options)
    if "error" in results["build"]:
        return results
    results["file_bytes"] = path.stat().st_size
    base = np.load(source, mmap_mode="r")
    for recall in (0.95, 0.99):
        found = budgets.searched(path, queries, memory, recall)
        apart = datasets.distances(base, queries, found.pop("ids"), "l2")
        results["searches"][recall] = {**found, "recall": datasets.recall(apart, truth, FLOAT_TIE)}
    return results
