"""What is measured in a process of its own: growing a database, and opening it as a reader."""

import json
import multiprocessing
import shutil
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bench import datasets, recipes
from bench.datasets import Array
from bench.measure import Json
from bench.store.databases import DATABASES, K

Result = TypeVar("Result")
BATCH = 1000
CHURN = 0.1
HOME = datasets.CACHE / "stores"


def apart(call: Callable[..., Result], *arguments: Any) -> Result:
    """Runs it in a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(call, *arguments).result()


@cache
def texts() -> list[str]:
    """Those of the set `lines`: its rows come first, and its queries last."""
    path = datasets.CACHE / "data" / "lines.json"
    if not path.exists():
        path.write_text(json.dumps(recipes.short_lines()))
    return list(json.loads(path.read_text()))


def source_of(rows: int) -> str:
    """The first rows of `lines`."""
    return "lines" if rows == 1_000_000 else f"lines:{rows}"


def counter(file: str, name: str) -> int:
    """One of this process's, from /proc."""
    lines = Path("/proc/self", file).read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))


def bytes_in(folder: Path) -> int:
    """Of all its files."""
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def _grow(name: str, rows: int, folder: Path) -> Json:
    base, lines = datasets.load(source_of(rows)).base, texts()

    def write(numbers: Array, again: bool) -> None:
        database = DATABASES[name](folder, base.shape[1])
        for first in range(0, len(numbers), BATCH):
            some = numbers[first : first + BATCH].tolist()
            keys = list(map(str, some))
            if again:
                database.remove(keys)
            database.add(keys, base[some], [lines[row] for row in some], some)
        database.catch_up()

    start, written = time.process_time(), counter("io", "write_bytes")
    write(np.arange(rows), again=False)
    stored = base.nbytes + sum(len(lines[row]) + len(str(row)) + 8 for row in range(rows))
    costs = {
        "processor seconds": time.process_time() - start,
        "written per byte": (counter("io", "write_bytes") - written) / stored,
        "folder per byte": bytes_in(folder) / stored,
    }
    write(np.random.default_rng(0).permutation(rows)[: int(CHURN * rows)], again=True)
    return costs


def _build(_: str, rows: int, path: Path) -> Json:
    from deltaemg import Index

    base = datasets.load(source_of(rows)).base
    start = time.process_time()
    index = Index.build(base, metric="cosine", threads=1, progress=False)
    seconds = time.process_time() - start
    index.save(path)
    return {"processor seconds": seconds}


def grown(name: str, rows: int, again: bool = False) -> tuple[Path, Json]:
    """Where it lies after loading and churn, and what the loading cost. "Index" is a fresh one."""
    home = HOME / f"{name}-{rows}"
    record = home / "costs.json"
    if again or not record.exists():
        shutil.rmtree(home, ignore_errors=True)
        home.mkdir(parents=True)
        costs = apart(_build if name == "Index" else _grow, name, rows, home / "rows")
        record.write_text(json.dumps(costs))
    return home / "rows", json.loads(record.read_text())


def as_a_reader(folder: Path, queries: Array, words: list[str]) -> list[str]:
    """In a new process, with the files in the system's cache."""
    from deltaemg import Store

    before, start = counter("status", "RssAnon"), time.perf_counter()
    store = Store.open(folder, readonly=True)
    assert len(store.search(queries[0]).texts) == K
    first = time.perf_counter() - start
    for query, text in zip(queries, words, strict=True):
        store.search(query, text=text)
    private = 1024 * (counter("status", "RssAnon") - before)
    return [f"{1e3 * first:.0f}", f"{private / 1e6:.0f}", f"{bytes_in(folder) / 1e6:.0f}"]
