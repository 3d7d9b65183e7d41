"""Searches under a condition, beside FAISS, LanceDB and zvec: python -m bench.conditions [SET]

Each peer is shown at its quickest setting that reaches the recall, chosen on the reported queries.
FAISS gets its bitmap of ids for free. Builds use every core and are cached. Searches use one.
"""

import argparse
import json
import os
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import partial
from importlib import metadata
from math import isqrt
from pathlib import Path
from typing import Any

import numpy as np

import deltaemg
from bench import builds, datasets, measure, report
from bench.contenders import DeltaEmg, Searcher, prepared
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

    @staticmethod
    def of(
        data: Dataset, columns: dict[str, Array], column: str, share: float, queries: Array
    ) -> "Case":
        """With the truth by brute force."""
        passes = columns[column] < share
        truth = datasets.true_distances(data.base[passes], queries, data.metric, K)
        return Case(data, f"{column} < {share}", passes, queries, truth)

    def recall(self, ids: Any) -> float:
        """Of the answers to its first queries."""
        found = np.where(self.passes[ids], ids, -1)
        apart = datasets.distances(self.data.base, self.queries, found, self.data.metric)
        return datasets.recall(apart, self.truth[: len(found)], measure.FLOAT_TIE)


# For a case, the settings of each of a peer's indexes.
Peer = Callable[[Case], list[Settings]]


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
    if setting and recall < RECALL:  # A peer's, which will not be shown.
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


def built(name: str, package: str, build: Callable[[Path], None]) -> Path:
    """The folder that `build` has filled for the set of that name, now or in an earlier run."""
    folder = datasets.CACHE / "indexes" / name / f"conditions-{package}-{metadata.version(package)}"
    if not (folder / "done").exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        build(folder)
        (folder / "done").touch()
    return folder


def with_faiss(data: Dataset, rows: Array, columns: dict[str, Array]) -> Peer:
    """A flat index, IVF and HNSW, each with an id selector."""
    import faiss

    space = faiss.METRIC_L2 if data.metric == "l2" else faiss.METRIC_INNER_PRODUCT
    lists = isqrt(len(rows))

    def build(folder: Path) -> None:
        ivf = faiss.index_factory(rows.shape[1], f"IVF{lists},Flat", space)
        ivf.train(rows[:: max(1, len(rows) // (50 * lists))])
        hnsw = faiss.index_factory(rows.shape[1], "HNSW16,Flat", space)
        hnsw.hnsw.efConstruction = 100
        for name, index in (("ivf", ivf), ("hnsw", hnsw)):
            index.add(rows)
            faiss.write_index(index, str(folder / name))

    folder = built(data.name, "faiss-cpu", build)
    ivf, hnsw = (faiss.read_index(str(folder / name)) for name in ("ivf", "hnsw"))
    flat = faiss.downcast_index(hnsw.storage)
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


def with_lance(data: Dataset, rows: Array, columns: dict[str, Array]) -> Peer:
    """A scan and IVF_SQ, each after a prefilter through a B-tree. It has no call for a batch."""
    import lancedb
    import pyarrow as pa
    from lancedb.index import BTree, IvfSq

    distance = "l2" if data.metric == "l2" else "dot"
    lists = max(1, isqrt(len(rows)) // 4)

    def build(folder: Path) -> None:
        vectors = pa.FixedSizeListArray.from_arrays(rows.ravel(), rows.shape[1])
        contents = pa.table({"id": np.arange(len(rows)), "vector": vectors, **columns})
        table = lancedb.connect(folder).create_table("rows", contents)
        table.create_index("vector", config=IvfSq(distance_type=distance, num_partitions=lists))
        for name in columns:
            table.create_index(name, config=BTree())

    table = lancedb.connect(built(data.name, "lancedb", build)).open_table("rows")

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


def with_zvec(data: Dataset, rows: Array, columns: dict[str, Array]) -> Peer:
    """HNSW on 8-bit codes with refinement, and a scan, by its quickest call. It has no batches."""
    import zvec

    def build(folder: Path) -> None:
        space = zvec.MetricType.L2 if data.metric == "l2" else zvec.MetricType.IP
        graph = zvec.HnswIndexParam(space, 32, 200, zvec.QuantizeType.INT8)
        ranges = zvec.InvertIndexParam(enable_range_optimization=True)
        schema = zvec.CollectionSchema(
            "rows",
            [zvec.FieldSchema(name, zvec.DataType.DOUBLE, index_param=ranges) for name in columns],
            zvec.VectorSchema("vector", zvec.DataType.VECTOR_FP32, rows.shape[1], graph),
        )
        table = zvec.create_and_open(str(folder / "rows"), schema)
        for some in np.array_split(np.arange(len(rows)), 1 + len(rows) // 1000):
            fields = ({name: float(values[i]) for name, values in columns.items()} for i in some)
            documents = zip(map(str, some), rows[some], fields, strict=True)
            table.insert([zvec.Doc(i, vectors={"vector": v}, fields=f) for i, v, f in documents])
        table.optimize()

    folder = built(data.name, "zvec", build)
    table = zvec.open(str(folder / "rows"), zvec.CollectionOption(read_only=True))
    places = np.array([*map(int, table.resolve_internal_ids(np.arange(len(rows)))), -1])

    def searcher(where: str, **knobs: Any) -> Searcher:
        query = partial(zvec.Query, "vector", param=zvec.HnswQueryParam(**knobs))
        ask = partial(table.query_internal_ids, topk=K, filter=where)
        return lambda queries: places[np.array([ask(query(vector=one)) for one in queries])]

    refined = partial(searcher, is_using_refiner=True)
    return lambda case: [
        iter([("scan", refined(case.where, ef=2 * K, is_linear=True))]),
        ((f"HNSW ef={n}", refined(case.where, ef=n)) for n in efforts(16, 2048, 1.4)),
    ]


PEERS = {"FAISS": with_faiss, "LanceDB": with_lance, "zvec": with_zvec}


def use_one_core() -> None:
    """The peers' threads have started by now, so each is bound."""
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


def run(given: argparse.Namespace) -> Json:
    """Every case, and what conditions and keys cost by themselves."""
    source, patience = given.set, given.patience
    data = datasets.load(source)
    rows, near = (prepared(part, data.metric) for part in (data.base, data.queries))
    columns, far = make_columns(data)
    loaded = {name: PEERS[name](data, rows, columns) for name in given.peers}
    index = builds.ready(source, data, DeltaEmg(given.kind)).index
    if given.build:
        return {}
    index.set_attributes(np.arange(len(rows)), columns)
    use_one_core()
    cases = {}
    for column, both in (("lot", near), ("side", far)):
        queries, others = both[:QUERIES], both[QUERIES : 6 * QUERIES]
        for share in given.shares:
            case = Case.of(data, columns, column, share, queries)
            name = f"{share:.1%}, {'unrelated' if column == 'lot' else 'against the query'}"
            theirs = {peer: quickest(make(case), case, patience) for peer, make in loaded.items()}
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
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--shares", nargs="+", type=float, default=SHARES, help="that pass")
    parser.add_argument("--build", action="store_true", help="only cache the indexes")
    parser.add_argument("--patience", type=float, default=1, help="the seconds for each setting")
    parser.add_argument("--json", type=Path, help="write every figure here")
    given = parser.parse_args()
    results = run(given)
    if given.build:
        return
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
