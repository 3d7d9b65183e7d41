"""The store beside LanceDB, zvec and Chroma, on the lines of text and their embeddings."""

import argparse
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bench import datasets, measure, recipes, report
from bench.contenders import STEPS, Searcher
from bench.datasets import Array, Dataset
from bench.measure import Entry, Exam, Json
from bench.store import growth
from bench.store.databases import DATABASES, Database, DeltaEmg, K, LanceDb

RECALL = 0.99
# Enough for the upkeep to index the new rows and merge them meanwhile.
WRITES = 6000
PEERS_WRITES = 200
Body = list[list[object]]


def loading(costs: dict[str, Json]) -> str:
    """What it took to load the rows in batches and index them."""
    build, shares = costs["Index"]["processor seconds"], ("written per byte", "folder per byte")
    body: Body = [
        [
            name,
            f"{cost['processor seconds']:.0f}",
            f"{cost['processor seconds'] / build:.1f}",
            *(f"{cost[key]:.1f}" if key in cost else "–" for key in shares),
        ]
        for name, cost in costs.items()
    ]
    names = ["", "Processor seconds", "Over Index.build", "Written per byte", "Folder per byte"]
    return report.markdown("Loading", names, body)


def one_a_call(database: Database, effort: float) -> tuple[str, Searcher]:
    """Its knob, as the other benchmarks take one."""
    setting, search = database.knob(effort)

    def each(queries: Array) -> Array:
        ids = np.full((len(queries), K), -1)
        for row, query in zip(ids, queries, strict=True):
            keys = search(query)[0]
            row[: len(keys)] = list(map(int, keys))
        return ids

    each(np.ones((1, 384), np.float32))  # It may have to load its index.
    return setting, each


def each_seconds(call: Callable[..., object], *columns: Any) -> float:
    """The mean of a call on each row of those columns."""
    return measure.timed(lambda: [call(*row) for row in zip(*columns, strict=True)]) / len(
        columns[0]
    )


def searching(data: Dataset, index_file: Path, opened: dict[str, Database]) -> str:
    """One query a call, with the hits' texts. The peers are tuned to the recall."""
    from deltaemg import Index

    exam = Exam(data, slice(3000, 3500), K, measure.FLOAT_TIE)
    index, ours = Index.load(index_file), opened["deltaemg"]
    assert isinstance(ours, DeltaEmg)
    fresh = partial(index.search, k=K)
    for query in data.queries[:3000]:  # As in a service, the audit has seen some queries.
        fresh(query)
        ours.search(query)
    calls: dict[str, Callable[[], float]] = {
        "Index": partial(each_seconds, fresh, exam.queries),
        "deltaemg": partial(each_seconds, ours.search, exam.queries),
    }
    settings = {
        "Index": f"recall {exam.recall([fresh(query).ids for query in exam.queries]):.3f}",
        "deltaemg": f"recall {exam.recall(one_a_call(ours, 0)[1](exam.queries)):.3f}",
    }
    words = growth.texts()[-recipes.QUERIES :][exam.rows]
    calls["deltaemg, hybrid"] = partial(each_seconds, ours.search, exam.queries, words)
    for name, peer in opened.items():
        if peer is ours:
            continue
        knob = partial(one_a_call, peer)
        # One that never reaches the recall races a little below its best.
        recall = min(RECALL, exam.recall(knob(0.85)[1](exam.queries)) - 0.002)
        entry = Entry.find(knob, exam, recall, STEPS // 3)
        assert entry is not None
        calls[name], settings[name] = entry.seconds, f"recall {recall:.3f}, {entry.high.setting}"
        if isinstance(peer, LanceDb):
            hybrid = partial(peer.hybrid, size=int(entry.low.setting.partition("=")[2]))
            calls[f"{name}, hybrid"] = partial(each_seconds, hybrid, exam.queries, words)
    times = measure.in_turns(calls, rounds=3)
    body: Body = [
        [name, settings.get(name, ""), f"{1e6 * taken:,.0f}"] for name, taken in times.items()
    ]
    return report.markdown("A search", ["", "Setting", "Microseconds"], body)


def writing(title: str, data: Dataset, opened: dict[str, Database]) -> str:
    """New rows, one a call. A bare SQLite commit of the same bytes follows each of ours."""
    with tempfile.TemporaryDirectory(dir=growth.HOME) as folder:
        bare = sqlite3.connect(Path(folder, "bare.db"), isolation_level=None)
        bare.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            "CREATE TABLE rows (key, vector, text, number)"
        )
        times: dict[str, list[float]] = {name: [] for name in ("SQLite", *opened)}
        random, lines = np.random.default_rng(0), growth.texts()
        for row in range(WRITES):
            key, text = f"new{row}", lines[-1 - row]
            vector = data.base[random.integers(len(data.base), size=2)].mean(axis=0, keepdims=True)
            for name, database in opened.items():
                if name == "deltaemg" or row % (WRITES // PEERS_WRITES) == 0:
                    add = partial(database.add, [key], vector, [text], [row])
                    times[name].append(measure.timed(add))
            values = key, vector.tobytes(), text, row
            insert = partial(bare.execute, "INSERT INTO rows VALUES (?, ?, ?, ?)", values)
            times["SQLite"].append(measure.timed(insert))
        bare.close()
    body: Body = [
        [
            name,
            getattr(opened.get(name), "syncing", "syncs each call"),
            *(f"{1e3 * np.percentile(taken, share):.2f}" for share in (50, 99)),
        ]
        for name, taken in times.items()
    ]
    return report.markdown(title, ["", "Syncing", "Median ms", "99th percentile ms"], body)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.store", description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    peers = list(DATABASES)[1:]
    parser.add_argument("--peers", nargs="*", choices=peers, default=peers)
    parser.add_argument("--again", action="store_true", help="grow our store anew")
    parts = ["search", "open", "write"]
    parser.add_argument("--parts", nargs="*", choices=parts, default=parts)
    options = parser.parse_args()
    os.environ["LANCEDB_LOG"] = "error"  # It would warn at each hybrid search.

    names, data = ["deltaemg", *options.peers], datasets.load(growth.source_of(options.rows))
    grown = {
        name: growth.grown(name, options.rows, options.again and name not in peers)
        for name in ("Index", *names)
    }
    print(loading({name: costs for name, (_, costs) in grown.items()}), flush=True)
    dim = data.base.shape[1]
    if "search" in options.parts:
        opened = {name: DATABASES[name](grown[name][0], dim) for name in names}
        print(searching(data, grown["Index"][0], opened), flush=True)
        del opened
    if "open" in options.parts:
        asked = data.queries[:1000], growth.texts()[-recipes.QUERIES :][:1000]
        body: Body = [list(growth.apart(growth.as_a_reader, grown["deltaemg"][0], *asked))]
        columns = ["Open and answer, ms", "Private MB after 1,000 hybrid searches", "Folder MB"]
        print(report.markdown("A further reader", columns, body), flush=True)
    if "write" in options.parts:
        with tempfile.TemporaryDirectory(dir=growth.HOME) as scratch:
            copies = {name: shutil.copytree(grown[name][0], Path(scratch, name)) for name in names}
            os.sync()
            opened = {name: DATABASES[name](copies[name], dim) for name in names}
            print(writing(f"A write of one row, at {options.rows:,} rows", data, opened))
            del opened


if __name__ == "__main__":
    main()
