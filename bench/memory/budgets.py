"""Peak memory, reads and time under a budget. Each call runs in a new process, for its peak."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import deltaemg
from bench import builds, measure, race
from bench.datasets import Dataset
from bench.measure import Json
from bench.race import BATCH, Runner

K = 10


def costs(call: Callable[[], Json]) -> Json:
    """The call's results, its seconds, and its peak memory beyond what the process had."""
    bare, start, cpu = builds.reset_peak(), time.perf_counter(), time.process_time()
    results = call()
    times = {"seconds": time.perf_counter() - start, "cpu_seconds": time.process_time() - cpu}
    return {**results, **times, "peak": builds.resident_bytes("VmHWM") - bare}


def build(source: str, path: str, **options: Any) -> Json:
    """From a file of vectors to an index file."""
    deltaemg.Index.build_file(source, path, threads=builds.THREADS, progress=False, **options)
    return {}


def build_whole(source: str, path: str, **options: Any) -> Json:
    """The same in memory."""
    deltaemg.Index.build(np.load(source), threads=builds.THREADS, **options).save(path)
    return {}


def search(path: str, queries: str, memory: int, recall: float) -> Json:
    """In batches of 100. The audit decides on the first half, and the second gives the figures."""
    index = deltaemg.Index.load(path, memory=memory)
    ids, reads, seconds = [], [], []
    with open(queries, "rb") as file:
        while len(batch := np.fromfile(file, np.float32, 100 * index.dim)):
            start = time.perf_counter()
            result = index.search(batch.reshape(-1, index.dim), K, recall=recall, threads=1)
            seconds.append((time.perf_counter() - start) / len(result.ids))
            reads.append(result.stats["reads"] / len(result.ids))
            ids.append(result.ids)
    np.save(f"{queries}.ids.npy", np.concatenate(ids))
    late = slice(len(reads) // 2, None)
    return {"reads": np.mean(reads[late]), "each": np.mean(seconds[late]), "held": index.nbytes}


def in_new_process(call: Callable[..., Json], **arguments: Any) -> Json:
    """The `costs` of a function of this module, or its `error` if the budget is refused."""
    command = [sys.executable, "-m", __name__, call.__name__, json.dumps(arguments, default=str)]
    results: Json = json.loads(subprocess.check_output(command))
    return results


def searched(path: Path, queries: Any, memory: int, recall: float) -> Json:
    """The `costs` of `search`, with the ids that it found."""
    file = path.with_name("queries")
    queries.astype(np.float32).tofile(file)
    found = in_new_process(search, path=path, queries=file, memory=memory, recall=recall)
    return found if "error" in found else {**found, "ids": np.load(f"{file}.ids.npy")}


def search_times(paths: dict[int, Path], data: Dataset) -> dict[int, Json]:
    """Each file's search at the default recall, loaded without a budget, in turns.

    The audit is off, since one that has yet to decide would take most of its side's time.
    """

    def runner(path: Path) -> Runner:
        find = partial(deltaemg.Index.load(path).search, k=K, threads=1, audit=False)
        find(measure.tuning(data, K).queries)
        return Runner(lambda: ("", lambda queries: find(queries).ids), 1e-3)

    runners = {memory: runner(path) for memory, path in paths.items()}
    return race.run(runners, measure.reporting(data, K), BATCH)


def run(data: Dataset, kind: str, budgets: list[int], folder: Path) -> list[Json]:
    """A build and a search within each budget. A budget of 0 stands for the build in memory."""
    source = folder / "vectors.npy"
    np.save(source, data.base)
    exam = measure.reporting(data, K)
    paths = {memory: folder / f"{memory}.demg" for memory in (0, *budgets)}
    options = {"source": source, "metric": data.metric, "kind": kind}
    rows: dict[int, Json] = {0: {"build": in_new_process(build_whole, path=paths[0], **options)}}
    for memory in budgets:
        found = searched(paths[0], exam.queries, memory, 0.95)
        if "ids" in found:
            found["recall"] = exam.recall(found.pop("ids"))
        built = in_new_process(build, path=paths[memory], memory=memory, **options)
        rows[memory] = {"build": built, "search": found}
    times = search_times({memory: path for memory, path in paths.items() if path.exists()}, data)
    return [{"memory": memory, **row, "speed": times.get(memory)} for memory, row in rows.items()]


if __name__ == "__main__":
    try:
        print(json.dumps(costs(partial(globals()[sys.argv[1]], **json.loads(sys.argv[2])))))
    except ValueError as error:
        print(json.dumps({"error": str(error)}))
