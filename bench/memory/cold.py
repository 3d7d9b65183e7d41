"""One query a call with nothing in the page cache, beside DiskANN at equal memory."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np

import deltaemg
from bench import builds, datasets, measure
from bench.contenders import DeltaEmg, prepared
from bench.datasets import Array, Dataset
from bench.measure import Exam, Json

K = 10
RECALLS = (0.95, 0.99)
QUERIES = 300
# The shares of DiskANN's memory that are tried for its codes. The rest caches nodes.
CODE_SHARES = (0.3, 0.6)
MOST_CODE_BYTES = 512
BEAMS = (2, 4, 8, 16, 32, 64)
LISTS = sorted({round(10 * 1.25**step) for step in range(24)})

# Takes queries, and returns their ids and each one's seconds.
Timed = Callable[[Array], tuple[Array, Array]]


@cache
def diskann_python() -> Path:
    """An interpreter that has diskannpy, installed at the first call."""
    python = datasets.CACHE / "diskann" / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "diskannpy"], check=True)
    return python


def call_diskann(*arguments: object) -> None:
    command = [diskann_python(), Path(__file__).with_name("diskann.py"), *arguments]
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)


def diskann_index(data: Dataset, code_bytes: int) -> Path:
    """The folder of the cached index. Under cosine it holds unit vectors."""
    folder = datasets.CACHE / "indexes" / data.name / f"DiskANN-{code_bytes}"
    if not (folder / "ann_metadata.bin").exists():
        folder.mkdir(parents=True, exist_ok=True)
        np.save(folder / "base.npy", prepared(data.base, data.metric))
        call_diskann("build", folder, code_bytes)
        (folder / "base.npy").unlink()
    return folder


def diskann_search(folder: Path, setting: tuple[int, ...], queries: Array) -> tuple[Array, Array]:
    np.save(folder / "queries.npy", queries)
    call_diskann("search", folder, *setting)
    with np.load(folder / "found.npz") as found:
        return found["ids"], found["seconds"]


def diskann_indexes(data: Dataset, memory: int) -> dict[int, tuple[Path, int]]:
    """For each size of code, the index, and how many nodes fit beside the codes."""
    rows, dim = data.base.shape
    sizes = {min(int(share * memory / rows), dim, MOST_CODE_BYTES) for share in CODE_SHARES}
    node_bytes = 4 * (dim + 65)
    return {
        size: (diskann_index(data, size), (memory - rows * size) // node_bytes) for size in sizes
    }


def best_setting(folder: Path, nodes: int, exam: Exam, recall: float) -> list[float]:
    """The seconds, list and beam of the quickest that reaches the recall, if any. It is kept."""
    path = folder / f"setting-{nodes}-{recall}.json"
    if not path.exists():
        reached, at = [], 0
        for beam in reversed(BEAMS):  # A narrower beam needs no shorter a list.
            while at < len(LISTS):
                ids, seconds = diskann_search(folder, (nodes, LISTS[at], beam), exam.queries)
                found = exam.recall(ids)
                if found >= recall:
                    reached.append([seconds.mean(), LISTS[at], beam])
                    break
                at += 3 if 1 - found > 3 * (1 - recall) else 1
        path.write_text(json.dumps(min(reached, default=[])))
    setting: list[float] = json.loads(path.read_text())
    return setting


def tuned_diskann(data: Dataset, memory: int, recall: float) -> tuple[str, Timed] | None:
    """Its quickest setting that reaches the recall on the tuning queries."""
    exam = measure.tuning(data, K).first(QUERIES)
    reached = []
    for size, (folder, nodes) in diskann_indexes(data, memory).items():
        if best := best_setting(folder, nodes, exam, recall):
            length, beam = map(int, best[1:])
            search = partial(diskann_search, folder, (nodes, length, beam))
            reached.append((best[0], f"{size}-byte codes, list {length}, beam {beam}", search))
    return min(reached, key=lambda tried: tried[0])[1:] if reached else None


def cold_search(
    index: deltaemg.Index, path: Path, recall: float, queries: Array
) -> tuple[Array, Array]:
    """The file's pages are dropped before every query."""
    ids, seconds = [], []
    with path.open("rb") as file:
        os.fsync(file.fileno())
        for query in queries:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            start = time.perf_counter()
            ids.append(index.search(query, K, recall=recall, threads=1).ids)
            seconds.append(time.perf_counter() - start)
    return np.array(ids), np.array(seconds)


def run(source: str, data: Dataset, memory: int) -> list[Json]:
    """For each recall, both sides in turns, on fresh queries in each round."""
    builds.build(source, DeltaEmg("compact"))
    path = builds.folder_of(data.name, DeltaEmg("compact")) / "index"
    index = deltaemg.Index.load(path, memory=memory)
    exam = measure.reporting(data, K).first(3 * QUERIES)
    rows = []
    for recall in RECALLS:
        index.search(measure.tuning(data, K).queries, K, recall=recall)
        sides: dict[str, tuple[str, Timed]] = {
            "ours": ("", partial(cold_search, index, path, recall))
        }
        if peer := tuned_diskann(data, memory, recall):
            sides["DiskANN"] = peer
        turns = [
            {name: search(queries) for name, (_, search) in sides.items()}
            for queries in np.array_split(exam.queries, 3)
        ]
        row: Json = {"recall": recall}
        for name, (setting, _) in sides.items():
            ids, seconds = (np.concatenate([turn[name][i] for turn in turns]) for i in (0, 1))
            p50, p99 = np.percentile(seconds, [50, 99])
            times = {"seconds": seconds.mean(), "p50": p50, "p99": p99}
            row[name] = {"setting": setting, "reached": exam.recall(ids), **times}
        rows.append(row)
    return rows
