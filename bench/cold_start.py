"""The promises where each process asks once or a few times, as every call of the command does."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bench import conditions, datasets
from bench.audit import ERROR, scores
from bench.conditions import Case
from bench.datasets import Array, Dataset
from bench.measure import FLOAT_TIE, Exam, Json

K = 10
KINDS = ("quantized", "graph", "compact")
LARGE_K = 300
SHARE = 0.3  # Of the rows, that a filter keeps.
GROUP = 3  # Rows.
BATCHES = (1, 1, 1, 1, 1, 5, 10, 20, 60)  # The sizes of the calls, in turn.
PYTHON = """import sys, numpy, deltaemg
index, query, recall, found = sys.argv[1:]
result = deltaemg.Index.load(index, mmap=True).search(numpy.load(query), recall=float(recall))
numpy.save(found, result.ids)"""


def in_calls(queries: Array) -> list[Array]:
    ends = np.cumsum(np.resize(BATCHES, len(queries)))
    return np.split(queries, ends[ends < len(queries)])


def by_fresh_indexes(load: Callable[[], Any], exam: Exam, filters: dict[str, Case]) -> Json:
    """Each call goes to an index that has just been loaded, and so has seen no query."""
    data, calls = exam.data, in_calls(exam.queries)

    def ids(k: int = K, calls: list[Array] = calls, **options: Any) -> Array:
        return np.concatenate([load().search(some, k, **options).ids for some in calls])

    results = {f"recall {r}": exam.recall(ids(recall=r)) for r in (0.95, 0.99, 0.999)}
    for name, case in filters.items():
        results[name] = case.recall(ids(calls=in_calls(case.queries), where=case.where))
    deep = datasets.true_distances(data.base, exam.queries, data.metric, LARGE_K)
    apart = datasets.distances(data.base, exam.queries, ids(LARGE_K), data.metric)
    results["large k"] = datasets.recall(apart, deep, FLOAT_TIE)
    if data.metric != "ip":
        results["within 1%"] = scores(exam, ids(max_error=ERROR), {"max_error": ERROR}).mean()
    truth = data.truth[exam.rows]
    radius = float(np.quantile(truth[:, K - 1], 0.25))
    found = sum(len(row[0]) for some in calls for row in load().within(some, radius))
    index = load()
    results["radius"] = found / sum(
        len(row[0]) for row in index.within(exam.queries, radius, exact=True)
    )
    nearest = index.search(exam.queries, K, exact=True, group_by="group").distances
    grouped = np.concatenate([load().search(some, K, group_by="group").distances for some in calls])
    results["groups"] = datasets.recall(grouped, nearest)
    return results


def by_processes(command: Callable[[str, str, str], list[Any]], exam: Exam, folder: Path) -> Json:
    """A process for each query. `command` takes the query's file, the recall and the answer's."""
    query, found = folder / "query.npy", folder / "found.npy"
    results = {}
    for recall in (0.95, 0.99):
        ids = []
        for row in exam.queries:
            np.save(query, row[None])
            subprocess.run(command(str(query), str(recall), str(found)), check=True)
            ids.append(np.load(found))
        results[f"recall {recall}"] = exam.recall(np.concatenate(ids))
    return results


def least_budget(path: Path) -> int:
    """A budget within a third of the least that the index takes."""
    import deltaemg

    budget = 4e6
    while True:
        try:
            deltaemg.Index.load(path, memory=int(budget))
        except ValueError:
            budget *= 4 / 3
        else:
            return int(budget)


def run(data: Dataset, queries: int) -> Json:
    """Every kind, with and without a budget; and the default one by the command and by Python."""
    from deltaemg import Index

    exam = Exam(data, slice(0, queries), K)
    columns, far = conditions.make_columns(data)
    filters = {
        "filter": Case.of(data, columns, "lot", SHARE, exam.queries),
        "filter against the query": Case.of(data, columns, "side", SHARE, far[:queries]),
    }
    columns["group"] = np.arange(len(data.base)) // GROUP
    metric: Any = data.metric
    kinds: Any = KINDS
    results = {}
    with tempfile.TemporaryDirectory(dir=datasets.CACHE) as scratch:
        folder = Path(scratch)
        for kind in kinds:
            path = folder / kind
            Index.build(data.base, metric=metric, kind=kind, attributes=columns).save(path)
            results[kind] = by_fresh_indexes(partial(Index.load, path, mmap=True), exam, filters)
            bounded = partial(Index.load, path, memory=least_budget(path))
            results[f"{kind}, in a budget"] = by_fresh_indexes(bounded, exam, filters)
        path, program = folder / KINDS[0], Path(sys.executable).with_name("deltaemg")

        def command(query: str, recall: str, found: str) -> list[Any]:
            return [program, "search", path, query, "--mmap", "--recall", recall, "-o", found]

        def python(query: str, recall: str, found: str) -> list[Any]:
            return [sys.executable, "-c", PYTHON, path, query, recall, found]

        results["the command"] = by_processes(command, exam.first(queries // 4), folder)
        results["Python"] = by_processes(python, exam.first(queries // 4), folder)
    return results
