"""A writer and two readers on one store for a long time, with what each holds and takes."""

import argparse
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bench import datasets
from bench.store import growth
from deltaemg import Store

REPORTS = 12
DOCUMENT = 10  # Rows.
PAUSE = 0.1


def repeat(name: str, step: Callable[[], object], folder: Path, seconds: float) -> None:
    """Takes steps for so long, and prints a row of a table now and then."""
    for report in range(1, REPORTS + 1):
        times, end = [], time.monotonic() + seconds / REPORTS
        while time.monotonic() < end:
            start = time.perf_counter()
            step()
            times.append(time.perf_counter() - start)
            time.sleep(PAUSE)
        cells = [
            *(f"{1e3 * value:.1f}" for value in np.percentile(times, (50, 99, 100))),
            growth.counter("status", "RssAnon") // 1000,
            len(os.listdir("/proc/self/fd")),
            len(os.listdir(folder)),
            Store.open(folder, readonly=True).info()["disk_bytes"] // 10**6,
        ]
        print(f"{report * seconds / REPORTS / 60:.0f}", name, *cells, sep="\t", flush=True)


def read(folder: Path, rows: int, queries: Any, seconds: float, memory: str | None) -> None:
    """Each search must find a whole document of one edition."""
    store, random = Store.open(folder, readonly=True, memory=memory), np.random.default_rng()

    def step() -> None:
        query = queries[random.integers(len(queries))]
        assert len(store.search(query, text="the state of being")) == 10
        hits = store.search(query, 50, where={"document": random.integers(rows // DOCUMENT)})
        assert len(hits) == DOCUMENT and len(set(hits.attributes["edition"])) == 1
        assert len(store) == rows

    repeat(f"reader, memory={memory}", step, folder, seconds)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.store.soak", description=__doc__)
    parser.add_argument("--rows", type=int, default=40_000)
    parser.add_argument("--minutes", type=float, default=60)
    options = parser.parse_args()
    data, lines = datasets.load(growth.source_of(options.rows)), growth.texts()[: options.rows]
    random, seconds = np.random.default_rng(0), 60 * options.minutes

    def put(rows: Any, edition: int) -> None:
        texts, attributes = [lines[row] for row in rows], {"document": rows // DOCUMENT}
        store.add(data.base[rows], texts=texts, attributes=attributes | {"edition": edition})

    def replace_a_document() -> None:
        document = random.integers(options.rows // DOCUMENT)
        with store.transaction():
            assert store.remove(where={"document": document}) == DOCUMENT
            put(document * DOCUMENT + np.arange(DOCUMENT), time.time_ns())

    with tempfile.TemporaryDirectory(dir=datasets.CACHE) as name:
        folder, spawn = Path(name), multiprocessing.get_context("spawn")
        store = Store.open(folder, dim=data.base.shape[1], metric="cosine")
        put(np.arange(options.rows), 0)
        arguments = folder, options.rows, data.queries[:1000], seconds
        readers = [spawn.Process(target=read, args=(*arguments, m)) for m in (None, "64MB")]
        print("minute\tprocess\tmedian ms\tp99\tworst\tprivate MB\tdescriptors\tfiles\tfolder MB")
        for reader in readers:
            reader.start()
        repeat("writer", replace_a_document, folder, seconds)
        for reader in readers:
            reader.join()
            assert reader.exitcode == 0
        store.verify()
        store.close()


if __name__ == "__main__":
    main()
