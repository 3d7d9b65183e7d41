"""Searches under a condition, beside FAISS and LanceDB: python -m bench.conditions [SET]

Each peer is shown at its quickest setting that reaches the recall, chosen on the reported queries.
FAISS gets its bitmap of ids for free. Builds use every core, and searches one.
"""

import argparse
import json
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import partial
from math import isqrt
from pathlib import Path
from typing import Any

import numpy as np

import deltaemg
from bench import datasets, measure, report
from bench.contenders import Searcher, prepared
from bench.datasets import Array, Dataset
from bench.measure import Json

K = 10
RECALL = 0.99
SHARES = (0.001, 0.01, 0.03, 0.1, 0.3, 0.5)
QUERIES = 400
FEWEST_QUERIES = 40
KEY_BYTES = 36
MOST_SETTLING = 20_000  # Queries.

# One index's settings, by rising effort.
Settings = Iterator[tuple[str, Searcher]]


@dataclass(frozen=True)
class Case:
    """The condition `column < share`, and some queries with their true distances under it."""

    data: Dataset
    where: str
    passes: Array
    queries: Array
    truth: Array

    def recall(self, ids: Any) -> float:
        """Of the answers to its first queries."""
        found = np.where(self.passes[ids], ids, -1)
        apart = datasets.distances(self.data.base, self.queries, found, self.data.metric)
        return datasets.recall(apart, self.truth[: len(found)], measure.FLOAT_TIE)


@dataclass(frozen=True)
class Timing:
    """The seconds for each query, at one query a call and in a batch."""

    setting: str
    recall: float
    single: float
    batch: float


def make_columns(data: Dataset) -> tuple[dict[str, Array], Array]:
    """Two columns from 0 to 1, and the queries that the second is set against.

    `lot` is unrelated to the vectors. `side` is a row's place along their principal axis, and those
    queries lie at its far end.
    """
    rows, queries = (prepared(part, data.metric) for part in (data.base, data.queries))
    sample = rows[:: 1 + len(rows) // 5000]
    axis = np.linalg.svd(sample - sample.mean(axis=0), full_matrices=False)[2][0]
    ranks = {
        "lot": np.random.default_rng(0).permutation(len(rows)),
        "side": np.argsort(np.argsort(rows @ axis)),
    }
    farthest = np.sort(np.argsort(queries @ axis)[-len(queries) // 4 :])
    return {name: rank / len(rows) for name, rank in ranks.items()}, queries[farthest]


def timing(setting: str, search: Searcher, case: Case, patience: float) -> Timing:
    """On as many of the queries as the patience allows."""
    search(case.queries[:1])
    found, start = [], time.perf_counter()
    for query in case.queries[:, None, :]:
        found.append(search(query)[0])
        if len(found) >= FEWEST_QUERIES and time.perf_counter() - start > patience:
            break
    single = (time.perf_counter() - start) / len(found)
    recall = case.recall(np.array(found))
    if recall < RECALL:
        return Timing(setting, recall, single, single)
    batch = measure.timed(partial(search, case.queries[: len(found)])) / len(found)
    return Timing(setting, recall, single, batch)


def quickest(indexes: list[Settings], case: Case, patience: float) -> list[Timing]:
    """For each index that reaches the recall in good time, its first setting that does."""
    reached: list[Timing] = []
    for settings in indexes:
        for setting, search in settings:
            tried = timing(setting, search, case, patience)
            if tried.recall >= RECALL:
                reached.append(tried)
            if tried.recall >= RECALL or any(tried.single > other.single for other in reached):
                break
    return reached


def efforts(least: int, most: int, step: float) -> list[int]:
    """Whole numbers that grow by that factor."""
    return sorted({min(most, round(least * step**power)) for power in range(64)})


def with_faiss(rows: Array, metric: str) -> Callable[[Case], list[Settings]]:
    """A flat index, IVF and HNSW, each with an id selector."""
    import faiss

    space = faiss.METRIC_L2 if metric == "l2" else faiss.METRIC_INNER_PRODUCT
    lists = isqrt(len(rows))
    flat, ivf, hnsw = (
        faiss.index_factory(rows.shape[1], recipe, space)
        for recipe in ("Flat", f"IVF{lists},Flat", "HNSW16,Flat")
    )
    hnsw.hnsw.efConstruction = 100
    ivf.train(rows[:: max(1, len(rows) // (50 * lists))])
    for index in (flat, ivf, hnsw):
        index.add(rows)
    faiss.omp_set_num_threads(1)

    def indexes(case: Case) -> list[Settings]:
        selector = faiss.IDSelectorBitmap(np.packbits(case.passes, bitorder="little"))

        def searcher(index: Any, make: Any, **knob: int) -> Searcher:
            parameters = make(sel=selector, **knob)
            return lambda queries: index.search(queries, K, params=parameters)[1]

        return [
            iter([("flat", searcher(flat, faiss.SearchParameters))]),
            (
                (f"IVF nprobe={n}", searcher(ivf, faiss.SearchParametersIVF, nprobe=n))
                for n in efforts(4, lists, 1.4)
            ),
            (
                (f"HNSW ef={n}", searcher(hnsw, faiss.SearchParametersHNSW, efSearch=n))
                for n in efforts(16, 16384, 1.4)
            ),
        ]

    return indexes


def with_lance(
    rows: Array, metric: str, columns: dict[str, Array], folder: str
) -> Callable[[Case], list[Settings]]:
    """A scan and IVF_SQ, each after a prefilter through a B-tree. It has no call for a batch."""
    import lancedb
    import pyarrow as pa
    from lancedb.index import BTree, IvfSq

    distance = "l2" if metric == "l2" else "dot"
    lists = max(1, isqrt(len(rows)) // 4)
    vectors = pa.FixedSizeListArray.from_arrays(rows.ravel(), rows.shape[1])
    contents = pa.table({"id": np.arange(len(rows)), "vector": vectors, **columns})
    table = lancedb.connect(folder).create_table("rows", contents)
    table.create_index("vector", config=IvfSq(distance_type=distance, num_partitions=lists))
    for name in columns:
        table.create_index(name, config=BTree())

    def search(where: str, probes: int | None, queries: Array) -> Array:
        ids = np.full((len(queries), K), -1)
        for row, query in zip(ids, queries, strict=True):
            call = table.search(query).distance_type(distance).where(where, prefilter=True)
            call = call.nprobes(probes).refine_factor(3) if probes else call.bypass_vector_index()
            found = call.select(["id", "_distance"]).limit(K).to_arrow()["id"].to_numpy()
            row[: len(found)] = found
        return ids

    return lambda case: [
        ((f"IVF_SQ nprobes={n}", partial(search, case.where, n)) for n in efforts(4, lists, 2)),
        *(
            [iter([("scan", partial(search, case.where, None))])]
            if case.passes.mean() < 0.2
            else []
        ),
    ]


def use_one_core() -> None:
    """LanceDB's threads have started by now, so each is bound."""
    if hasattr(os, "sched_setaffinity"):
        core = {min(os.sched_getaffinity(0))}
        for thread in Path("/proc/self/task").iterdir():
            os.sched_setaffinity(int(thread.name), core)


def settle(index: deltaemg.Index, search: Callable[[Array], object], queries: Array) -> None:
    """Asks until the audit checks few. It does not count a query that comes again."""
    random = np.random.default_rng(0)
    for _ in range(MOST_SETTLING // len(queries)):
        before = index.audit()["checked"]
        noise = random.standard_normal(queries.shape, np.float32)
        search(queries + 0.01 * queries.std(axis=0) * noise)
        if index.audit()["checked"] - before <= len(queries) // 100:
            return


def ours(index: deltaemg.Index, case: Case, others: Array, patience: float) -> Json:
    """The first answers give the recall. The time is taken once `others` settle the audit."""
    search = partial(index.search, k=K, recall=RECALL, where=case.where, threads=1)
    first = search(case.queries)
    settle(index, lambda some: [search(some[i : i + 8]) for i in range(0, len(some), 8)], others)
    settled = timing("", lambda queries: search(queries).ids, case, patience)
    plan = {name: search(case.queries).stats[name] for name in ("scanned", "partitioned")}
    return {**asdict(settled), "recall": min(settled.recall, case.recall(first.ids)), **plan}


def overheads(index: deltaemg.Index, queries: Array) -> Json:
    """The time under a condition that every row meets, over that without one."""
    ratios = {}
    for name, how in (("single", measure.one_by_one), ("batch", measure.as_batch)):

        def seconds(where: str | None, how: Any = how) -> float:
            return float(how(partial(index.search, k=K, where=where, threads=1), queries)[0])

        times = measure.in_turns({w: partial(seconds, w) for w in (None, "lot >= 0")}, 9)
        ratios[name] = times["lot >= 0"] / times[None]
    return ratios


def new_conditions(index: deltaemg.Index, queries: Array) -> Json:
    """The seconds for one query a call, with no condition and with one that none had before."""
    random = np.random.default_rng(0)
    ranges = {"all rows, as no condition": 0.0, "10%": 0.1, "0.01%": 0.0001}

    def ask(share: float, some: Array) -> None:
        for query, low in zip(some, random.random(len(some)) * (1 - share), strict=True):
            where = f"lot >= {low:.9f} AND lot < {low + share:.9f}" if share else None
            index.search(query, K, recall=RECALL, where=where, threads=1)

    for share in ranges.values():
        settle(index, partial(ask, share), queries[QUERIES : 6 * QUERIES])
    calls = {name: partial(ask, share, queries[:QUERIES]) for name, share in ranges.items()}
    times = measure.in_turns({name: partial(measure.timed, call) for name, call in calls.items()})
    return {name: seconds / len(queries[:QUERIES]) for name, seconds in times.items()}


def key_overhead(count: int) -> float:
    """The bytes that a key takes beyond its own."""
    rows = np.zeros((count, 1), np.uint8)
    keys = [f"{row:0{KEY_BYTES}x}" for row in range(count)]
    plain, keyed = (deltaemg.Index.build(rows, keys=k, progress=False) for k in (None, keys))
    return (keyed.nbytes - plain.nbytes) / count - KEY_BYTES


def run(data: Dataset, kind: str, peers: list[str], patience: float, folder: str) -> Json:
    """Every case, and what conditions and keys cost by themselves."""
    rows, near = (prepared(part, data.metric) for part in (data.base, data.queries))
    columns, far = make_columns(data)
    index = deltaemg.Index.build(rows, metric=data.metric, kind=kind, attributes=columns)
    makers = {
        "FAISS": partial(with_faiss, rows, data.metric),
        "LanceDB": partial(with_lance, rows, data.metric, columns, folder),
    }
    built = {name: makers[name]() for name in peers}
    use_one_core()
    cases = {}
    for column, both in (("lot", near), ("side", far)):
        queries, others = both[:QUERIES], both[QUERIES : 6 * QUERIES]
        for share in SHARES:
            passes = columns[column] < share
            truth = datasets.true_distances(data.base[passes], queries, data.metric, K)
            case = Case(data, f"{column} < {share}", passes, queries, truth)
            name = f"{share:.1%}, {'unrelated' if column == 'lot' else 'against the query'}"
            theirs = {peer: quickest(make(case), case, patience) for peer, make in built.items()}
            cases[name] = {
                "ours": ours(index, case, others if len(others) else queries, patience),
                "peers": {peer: list(map(asdict, found)) for peer, found in theirs.items()},
            }
    return {
        "cases": cases,
        "everything": overheads(index, near),
        "new": new_conditions(index, near),
        "keys": key_overhead(len(rows)),
    }


def table(results: Json, calls: str) -> list[list[object]]:
    """A row for each case."""
    body: list[list[object]] = []
    for name, case in results["cases"].items():
        own = case["ours"]
        best: list[Json] = [
            min(found, key=lambda t: t[calls], default={}) for found in case["peers"].values()
        ]
        cells = [f"{report.micro(t[calls])} ({t['setting']})" if t else "-" for t in best]
        leads = [t[calls] / own[calls] for t in best if t]
        lead = report.times(min(leads)) if leads else "-"
        body.append([name, f"{own['recall']:.4f}", report.micro(own[calls]), *cells, lead])
    return body


def main() -> None:
    parser = argparse.ArgumentParser(description="Time searches under conditions.")
    parser.add_argument("set", nargs="?", default="photo-sift", help=datasets.SOURCES)
    parser.add_argument("--kind", default="quantized")
    peers = ["FAISS", "LanceDB"]
    parser.add_argument("--peers", nargs="*", choices=peers, default=peers)
    parser.add_argument("--patience", type=float, default=1, help="the seconds for each setting")
    parser.add_argument("--json", type=Path, help="write every figure here")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        results = run(datasets.load(given.set), given.kind, given.peers, given.patience, folder)
    if given.json:
        given.json.write_text(json.dumps(results, indent=1))
    names = ["Rows that pass", "Recall", "Ours, µs", *(f"{p}, µs" for p in given.peers), "Lead"]
    for calls, title in (("single", "One query a call"), ("batch", "In a batch")):
        print(report.markdown(title, names, table(results, calls)))
        ratio = results["everything"][calls]
        print(f"A condition that every row meets takes {ratio:.2f} times as long as none.\n")
    for name, seconds in results["new"].items():
        print(f"One query a call, with a new range that passes {name}: {report.micro(seconds)} µs.")
    print(f"A key takes {results['keys']:.1f} bytes beyond its own.")


if __name__ == "__main__":
    main()
