"""`knn_graph` and `join` on the workers of a Dask cluster.

Each task joins a part of the left rows to a part of the right ones. The right table is cut only
where a worker could not hold it, since each cut is another search for every left row.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from distributed import Client, Future

from deltaemg import Result, _core, join
from deltaemg._convert.arrays import as_rows
from deltaemg._jobs import JobOptions
from deltaemg._types import Array, Progress
from deltaemg.dask import _cluster
from deltaemg.dask._cluster import Call
from deltaemg.dask._dealing import Orders, _as_dask_array, _as_paths, _blocks, _read_files
from deltaemg.dask._progress import Meter

# A worker holds a part's blocks, their concatenation, and the job's copy with its codes.
_PART_OF_MEMORY = 0.1
_SAMPLE_TIMES_LOSS, _FEWEST_SAMPLED = 25, 1000

Part = tuple[int, list[Future]]  # Its first row, and its blocks.


def nearest(client: Client, left: Any, right: Any, k: int, given: JobOptions) -> Result:
    """Without `left`, the graph of `right`."""
    options: dict[str, Any] = dict(given)
    reading = options.pop("reading", None) or {}
    with Meter(options.pop("progress", None), "reading") as meter:
        join(np.ones((0, 1)), np.ones((0, 1)), k, progress=False, **options)  # Refuses early.
        if options.get("threads") is None:
            options["threads"] = min(_cluster.threads(client))
        meter.begin("reading", 0, 0.05)
        orders: Orders = {}
        table, metric = _as_table(client, right, reading, meter, orders)
        queries = table if left is None else _as_table(client, left, reading, meter, orders)[0]
        options["metric"] = options.get("metric") or metric
        return _Job(client, queries, table, left is None, k, meter).run(options)


def _as_table(
    client: Client, source: Any, reading: Any, meter: Meter, orders: Orders
) -> tuple[Any, str | None]:
    metric = None
    if paths := _as_paths(source):
        rows, metric = _read_files(client, paths, reading, meter, orders)
        source = rows.vectors
    array = _as_dask_array(client, source, as_rows)
    if array.ndim != 2:
        raise ValueError(f"vectors must be 2-D, with a vector in each row, not {array.shape}")
    return array, metric


def _memory_limits(client: Client) -> list[float]:
    limits = client.run(lambda dask_worker: dask_worker.memory_manager.memory_limit)
    return [limit or math.inf for limit in limits.values()]


class _Job:
    def __init__(
        self, client: Client, left: Any, right: Any, is_graph: bool, k: int, meter: Meter
    ) -> None:
        self._client, self._left, self._is_graph = client, left, is_graph
        self._k, self._meter, self._columns = k, meter, len(right)
        self._right = self._cut(right, 1)

    def run(self, options: dict[str, Any]) -> Result:
        workers = len(_cluster.threads(self._client))
        left = self._cut(self._left, math.ceil(workers / len(self._right)))
        allowed = 1 - (options.get("recall") or 0.99)
        promises_recall = options.get("max_error") is None and not options.get("exact")
        if options.get("max_error") is not None and not options.get("prove"):
            # A row's answer may fall short in any part.
            options["confidence"] = 1 - (1 - (options.get("confidence") or 0.95)) / len(self._right)
        # A row finds itself, which is no neighbour.
        loss = allowed * self._k / (self._k + self._is_graph)
        while True:
            self._meter.begin("comparing", 0.05, 0.9)
            result, ways = self._join(
                left, options | ({"recall": 1 - loss} if promises_recall else {})
            )
            result = self._without_own(result, np.arange(len(self._left)))
            recall = 1.0 if ways == {"exact"} else self._measure(result, allowed, options)
            if recall >= 1 - allowed or not promises_recall:
                break
            loss /= 4
        self._meter.begin("comparing", 1, 1)
        self._meter.report("comparing", 1)
        result._job = recall, min(ways - {"exact"}, default="exact"), self._columns
        return result

    def _cut(self, array: Any, fewest: int) -> list[Part]:
        room = _PART_OF_MEMORY * min(_memory_limits(self._client))
        count = max(1, min(len(array), max(fewest, math.ceil(array.nbytes / room))))
        bounds = list(pairwise(len(array) * i // count for i in range(count + 1)))
        blocks = _blocks(self._client, [array[first:end] for first, end in bounds])
        return [(first, own) for (first, _), own in zip(bounds, blocks, strict=True)]

    def _join(self, left: list[Part], options: dict[str, Any]) -> tuple[Result, set[str]]:
        k = self._k + self._is_graph
        calls = [Call(_join_parts, (*a, *b, k, options)) for a in left for b in self._right]
        answers = _cluster.ask(self._client, calls, self._meter)
        step = len(self._right)
        merged = [_core.merge(answers[at : at + step], []) for at in range(0, len(calls), step)]
        arrays = zip(*((r.ids, r.distances, r.error_bound) for r in merged), strict=True)
        stats = {name: sum(r.stats[name] for r in merged) for name in merged[0].stats}
        ids, distances, bounds = map(np.concatenate, arrays)
        return Result(ids, distances, bounds, stats), {answer.way for answer in answers}

    def _without_own(self, result: Result, rows: Array) -> Result:
        if not self._is_graph:
            return result
        others = result.ids != rows[:, None]
        others[others.all(axis=1), -1] = False  # Copies of a row can crowd it out.
        ids, distances = (values[others].reshape(-1, self._k) for values in result)
        return Result(ids, distances, result.error_bound, result.stats)

    def _measure(self, result: Result, allowed: float, options: dict[str, Any]) -> float:
        """No task sees the merged answer, so it gets a sample of its own."""
        count = min(len(self._left), max(_FEWEST_SAMPLED, int(_SAMPLE_TIMES_LOSS / allowed)))
        random = np.random.default_rng(options.get("seed", 0))
        rows = np.sort(random.choice(len(self._left), count, replace=False))
        self._meter.begin("measuring", 0.9, 1)
        kept = {name: options.get(name) for name in ("metric", "threads", "memory")}
        sample = [(0, _blocks(self._client, [self._left[rows]])[0])]
        truth = self._without_own(self._join(sample, kept | {"exact": True})[0], rows)
        return float(np.mean(result.distances[rows] <= truth.distances[:, -1:]))


def _join_parts(
    first_left: int,
    left: list[Array],
    first_right: int,
    right: list[Array],
    k: int,
    options: dict[str, Any],
    progress: Progress,
) -> Result:
    try:
        # Within a budget, the blocks are not copied in memory.
        tables = [
            b if options.get("memory") else np.concatenate([*map(as_rows, b)])
            for b in (left, right)
        ]
        found = join(tables[0], tables[1], k, progress=progress, **options)
    except ValueError as error:
        if " row " not in str(error) or first_left == first_right == 0:
            raise
        starts = f"left rows count from {first_left}, and right ones from {first_right}"
        raise ValueError(f"{error} ({starts})") from None
    found.ids[found.ids >= 0] += first_right
    return found
