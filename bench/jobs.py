"""The jobs on a whole table and the ivf kind, against their peers: python -m bench.jobs

Times are processor seconds on one thread, with every build and training in them. Recall is measured
on a sample of the rows, against NumPy. A peer's time is that of its lightest setting that reaches
the target. FAISS searches only for that sample, and its time is scaled to all rows. pynndescent and
pipnn are slow to tune, so they keep the setting that was found at the first size of a set, in the
cache's folder `jobs`, and are stopped once they are far behind.
"""

import argparse
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product, tee
from math import ceil, isqrt
from pathlib import Path
from typing import Any, TypeVar

import faiss
import numpy as np
from threadpoolctl import threadpool_limits

import deltaemg
from bench import datasets
from bench.contenders import prepared
from bench.datasets import Array
from bench.report import markdown

K, GRAPH_RECALL, RECALL = 15, 0.95, 0.99
SAMPLE = 2000
PATIENCE = {"pynndescent": 4, "pipnn": 1.5, "faiss": 8}  # Times our seconds.
CACHE = datasets.CACHE / "jobs"
Value = TypeVar("Value")
Run = tuple[str, float, float]  # Who, the seconds, and the recall.
Grade = Callable[[Array], float]


@dataclass
class Table:
    """The rows, of unit length under cosine, and the peers that take part."""

    source: str
    base: Array
    metric: str
    peers: list[str]


def timed(call: Callable[[], Value]) -> tuple[Value, float]:
    """Its result, and its processor seconds."""
    start = time.process_time()
    return call(), time.process_time() - start


def cells(rows: int) -> Array:
    """Like scanpy's 50 principal components: types of cell, each with its programs."""
    random = np.random.default_rng(0)
    types, made = random.integers(0, 30, rows), random.normal(0, 0.6, (rows, 50))
    for one in range(30):
        programs = random.normal(0, 0.4, (12, 50)) * np.linspace(1, 0.3, 50)
        centre = random.normal(0, 3, 50) * np.linspace(1, 0.1, 50)
        made[types == one] += random.normal(size=(np.sum(types == one), 12)) @ programs + centre
    return made.astype(np.float32)


def load(source: str) -> tuple[Array, str]:
    """The rows, of unit length under cosine, and the metric."""
    whole, rows = datasets.parse(source)
    if whole == "cells":
        return cells(rows), "l2"
    data = datasets.load(source)
    return prepared(data.base, data.metric), data.metric


def sample_of(rows: int) -> Array:
    """Row numbers."""
    return np.random.default_rng(1).choice(rows, min(rows, SAMPLE), replace=False)


def grader(base: Array, queries: Array, metric: str, k: int, own: Array | None = None) -> Grade:
    """The recall of those queries' ids. With their `own` rows, those are left out."""
    truth = datasets.true_distances(base, queries, metric, k + 1)
    truth = truth[:, :k] if own is None else truth[:, 1:]

    def grade(ids: Array) -> float:
        ids = ids if own is None else np.where(ids == own[:, None], -1, ids)
        return datasets.recall(
            np.sort(datasets.distances(base, queries, ids, metric))[:, :k], truth
        )

    return grade


def lightest(runs: Iterable[Run], target: float, limit: float = np.inf) -> Run:
    """The first that reaches the target or takes over `limit` seconds, or else the last."""
    for run in runs:
        print(*run, file=sys.stderr, flush=True)
        if not run[2] < target or run[1] > limit:  # One that was stopped has no recall.
            break
    return run


def stopped_after(limit: float, who: str, make: Callable[[], Array], grade: Grade) -> Run:
    """A run in a child process, which is ended after so many processor seconds."""
    forking = multiprocessing.get_context("fork")
    answers = forking.SimpleQueue()

    def work() -> None:
        signal.setitimer(signal.ITIMER_PROF, limit)
        ids, seconds = timed(make)
        signal.setitimer(signal.ITIMER_PROF, 0)
        answers.put((who, seconds, grade(ids)))

    child = forking.Process(target=work)
    child.start()
    child.join()
    if child.exitcode == -signal.SIGPROF:
        return f"{who}, stopped unfinished", limit, np.nan
    if child.exitcode:
        raise RuntimeError(f"{who} ended with the status {child.exitcode}")
    run: Run = answers.get()
    return run


def steps(most: int) -> list[int]:
    """From 1, a fifth apart."""
    return sorted({min(ceil(1.2**power), most) for power in range(60)})


def faiss_index(base: Array, metric: str, layout: str) -> tuple[Any, float]:
    """Trained on as few rows, in as few rounds, as serve it well."""
    by = faiss.METRIC_L2 if metric == "l2" else faiss.METRIC_INNER_PRODUCT
    index = faiss.index_factory(base.shape[1], layout, by)

    def build() -> None:
        if not index.is_trained:
            lists = faiss.extract_index_ivf(index)
            lists.cp.min_points_per_centroid, lists.cp.niter = 1, 6
            index.train(base[:: max(1, len(base) // (24 * lists.nlist))])
        index.add(base)

    return index, timed(build)[1]


def faiss_ivfs(base: Array, metric: str) -> Iterator[tuple[str, Any, float]]:
    """IVF on floats, and with fast scan and refinement; each with the time of its build."""
    dim = base.shape[1]
    pieces = dim // 2 if dim % 2 == 0 and dim > 128 else dim
    for layout in (
        f"IVF{2 * isqrt(len(base))},Flat",
        f"IVF{isqrt(len(base))},PQ{pieces}x4fs,RFlat",
    ):
        yield layout, *faiss_index(base, metric, layout)


def faiss_runs(
    built: tuple[str, Any, float], queries: Array, count: int, k: int, grade: Grade
) -> Iterator[Run]:
    """For `count` queries like these, with ever more lists."""
    layout, index, building = built
    lists = faiss.extract_index_ivf(index)
    if "RFlat" in layout:
        index.k_factor = (3 * k + 20) / k
    for probes in steps(lists.nlist):
        lists.nprobe = probes
        (_, ids), seconds = timed(partial(index.search, queries, k))
        yield (
            f"FAISS {layout} nprobe={lists.nprobe}",
            building + seconds * count / len(ids),
            grade(ids),
        )


def graph(table: Table) -> Iterator[Run]:
    """The 15 nearest of every row."""
    base, metric, peers = table.base, table.metric, table.peers
    rows = sample_of(len(base))
    grade = grader(base, base[rows], metric, K, rows)
    ours, seconds = timed(
        lambda: deltaemg.knn_graph(base, K, metric=metric, recall=GRAPH_RECALL, threads=1)
    )
    yield f"deltaemg, which measured {ours.recall:.4f}", seconds, grade(ours.ids[rows])

    # On unit vectors, the Euclidean order is the cosine's.
    def descent(width: int, some: Array = base) -> Array:
        from pynndescent import NNDescent

        made = NNDescent(some, n_neighbors=width, random_state=0, n_jobs=1)
        ids: Array = made.neighbor_graph[0]
        return ids

    def pipnn(beam: int) -> Array:
        from pipnn import PiPNNTransformer

        ids: Array = PiPNNTransformer(K, beam_L=beam, n_jobs=1).fit_transform(base).indices
        return ids.reshape(len(base), -1)

    def runs(
        peer: str, knob: str, make: Callable[[int], Array], settings: Iterable[int]
    ) -> Iterator[Run]:
        tuned = CACHE / f"{Path(datasets.parse(table.source)[0]).stem}-{peer}.txt"
        for setting in [int(tuned.read_text())] if tuned.exists() else settings:
            who, limit = f"{peer} {knob}={setting}", PATIENCE[peer] * seconds
            run = stopped_after(limit, who, partial(make, setting), lambda ids: grade(ids[rows]))
            if run[2] >= GRAPH_RECALL:
                tuned.write_text(str(setting))
            yield run

    if "pynndescent" in peers:
        descent(K + 1, base[:5000])  # It compiles.
        widths = K + 1, 20, 23, 26, 30, 35, 40, 50, 60
        yield lightest(runs("pynndescent", "n_neighbors", descent, widths), GRAPH_RECALL)
    if "pipnn" in peers:
        yield lightest(runs("pipnn", "beam_L", pipnn, (K + 1, 32, 64, 128, 256)), GRAPH_RECALL)
    for built in faiss_ivfs(base, metric) if "faiss" in peers else ():
        tried = faiss_runs(built, base[rows], len(base), K + 1, grade)
        yield lightest(tried, GRAPH_RECALL, PATIENCE["faiss"] * seconds)


def radius(table: Table) -> Iterator[Run]:
    """Within the radius at which a tenth of the rows have another. Recall is the share of pairs."""
    base, metric, peers = table.base, table.metric, table.peers
    rows = sample_of(len(base))
    reach = float(np.quantile(datasets.true_distances(base, base[rows], metric, 2)[:, 1], 0.1))
    limit = {"l2": reach**2, "cosine": 1 - reach, "ip": -reach}[metric]
    starts, _, others = faiss_index(base, metric, "Flat")[0].range_search(base[rows], limit)
    own = np.repeat(rows, np.diff(starts.astype(np.int64)))
    own, others = own[own != others], others[own != others]

    found, seconds = timed(lambda: deltaemg.pairs(base, reach, metric=metric, threads=1))
    wanted = np.minimum(own, others) * len(base) + np.maximum(own, others)
    share = float(np.isin(wanted, found.i * len(base) + found.j).mean())
    yield f"deltaemg pairs, which measured {found.recall:.4f}", seconds, share
    kept, seconds = timed(lambda: deltaemg.duplicates(base, reach, metric=metric, threads=1))
    repeats = np.unique(own[(others < own) & (kept[others] == others)])
    share = float(np.mean(kept[repeats] != repeats))
    yield f"deltaemg duplicates, which measured {kept.recall:.4f}", seconds, share

    for lists in (isqrt(len(base)), 2 * isqrt(len(base))) if "faiss" in peers else ():
        index, building = faiss_index(base, metric, f"IVF{lists},Flat")
        # The sample has too few pairs to tune on, so those that we found serve.
        step = len(found.i) // (4 * SAMPLE) + 1
        orders = [index.quantizer.search(base[ends[::step]], lists)[1] for ends in found[:2]]
        # A pair is found from either end.
        needed = np.minimum(*(np.argmax(a == b[:, :1], 1) for a, b in (orders, orders[::-1]))) + 1
        index.nprobe = int(np.quantile(needed, RECALL, method="higher"))
        some = base[: 4 * SAMPLE]
        seconds = timed(partial(index.range_search, some, limit))[1] * len(base) / len(some)
        share = float(np.mean(needed <= index.nprobe))
        yield f"FAISS IVF{lists},Flat nprobe={index.nprobe}", building + seconds, share


def join(table: Table) -> Iterator[Run]:
    """The nearest row in one half of the set, for ever more rows of the other."""
    base, metric, peers = table.base, table.metric, table.peers
    right, rest = base[: len(base) // 2], base[len(base) // 2 :]
    ivfs = list(faiss_ivfs(right, metric)) if "faiss" in peers else []
    whole = grader(right, rest[:SAMPLE], metric, 1)
    flat, building = faiss_index(right, metric, "Flat")
    # An IVF that searches more slowly than that needs no more tuning.
    slowest = timed(partial(flat.search, rest[:SAMPLE], 1))[1]
    tuned = [
        lightest(faiss_runs(b, rest[:SAMPLE], SAMPLE, 1, whole), RECALL, b[2] + slowest)
        for b in ivfs
    ]
    for count in (100, 1000, 10_000, len(rest)):
        left = rest[:count]
        some = left[:SAMPLE]
        grade = whole if count >= SAMPLE else grader(right, some, metric, 1)
        ours, seconds = timed(partial(deltaemg.join, left, right, metric=metric, threads=1))
        yield f"{count:,} rows: deltaemg, {ours.way}", seconds, grade(ours.ids[:SAMPLE])
        if not ivfs:
            continue
        (_, ids), seconds = timed(partial(flat.search, some, 1))
        runs = [("FAISS Flat", building + seconds * count / len(some), grade(ids))]
        for (name, took, recall), (_, _, built) in zip(tuned, ivfs, strict=True):
            runs += [(name, built + (took - built) * count / SAMPLE, recall)] * (recall >= RECALL)
        name, seconds, recall = min(runs, key=lambda run: run[1])
        yield f"{count:,} rows: {name}", seconds, recall


def ivf(table: Table) -> Iterator[Run]:
    """Builds, and searches for the 10 nearest of rows that are held out."""
    base, metric, peers = table.base, table.metric, table.peers
    base, queries = base[:-SAMPLE], base[-SAMPLE:]
    grade = grader(base, queries, metric, 10)
    for kind in ("quantized", "ivf"):
        index, seconds = timed(
            partial(deltaemg.Index.build, base, metric=metric, kind=kind, threads=1)
        )
        yield f"deltaemg {kind}, the build", seconds, np.nan
    for target in (GRAPH_RECALL, RECALL):
        search = partial(index.search, queries, recall=target, threads=1)
        search()  # The audit settles.
        found, seconds = timed(search)
        yield f"deltaemg ivf, recall={target}", seconds, grade(found.ids)

    def rabitq(peer: Any, name: str) -> Iterator[Run]:
        for probes in steps(peer.num_clusters):
            search = partial(peer.search, queries, 10, probes, num_threads=1)
            found, seconds = timed(search)
            who = f"rabitqlib {name} nprobe={probes}"
            yield who, seconds, grade(found[0].astype(np.int64))

    tuned: dict[float, list[Run]] = {}
    for bits, per_root in product((32, 8), (1, 4)) if "rabitqlib" in peers else ():
        from rabitqlib import IvfIndex

        lists = per_root * isqrt(len(base))
        name = f"IVF{lists}-{bits}bit"
        path = CACHE / f"{datasets.name_of(table.source)}-{name}"
        if not path.exists():
            space = "ip" if metric == "ip" else "l2"
            peer = IvfIndex(base.shape[1], metric=space, seed=0, nbits=bits, num_clusters=lists)
            peer.add(base, num_threads=1)
            peer.save(path)
        peer = IvfIndex.load(path)
        runs = tee(rabitq(peer, name))
        for target, own in zip((GRAPH_RECALL, RECALL), runs, strict=True):
            tuned.setdefault(target, []).append(lightest(own, target))
    for target, best in tuned.items():
        yield min(best, key=lambda run: (run[2] < target, run[1]))


def scale(table: Table) -> Iterator[Run]:
    """The graph of a tenth of the rows and of all, each in a process of its own."""
    base, metric = table.base, table.metric
    program = """if True:
        import sys, time, numpy, deltaemg
        peak = lambda: int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
        before = peak()
        rows = numpy.empty((int(sys.argv[1]), int(sys.argv[2])), "float32")
        sys.stdin.buffer.readinto(rows.data.cast("B"))
        start = time.process_time()
        graph = deltaemg.knn_graph(rows, 15, metric=sys.argv[3], recall=0.95, threads=1)
        print(time.process_time() - start, graph.recall, (peak() - before) / 1024)"""
    for rows in (base[: len(base) // 10], base):
        command = [sys.executable, "-c", program, *map(str, rows.shape), metric]
        printed = subprocess.check_output(command, input=rows.data.cast("B"))
        seconds, recall, peak = map(float, printed.split())
        yield f"deltaemg, {len(rows):,} rows in {peak:,.0f} MiB", seconds, recall


PARTS = {part.__name__: part for part in (graph, radius, join, ivf, scale)}
PEERS = ["pynndescent", "pipnn", "faiss", "rabitqlib"]


def main() -> None:
    """Print a table for each part and set."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=["lines:200000", "cells:200000"])
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS)
    arguments = parser.parse_args()
    os.environ["NUMBA_THREADING_LAYER"] = "forksafe"
    CACHE.mkdir(parents=True, exist_ok=True)
    for source in arguments.sets:
        table = Table(source, *load(source), arguments.peers)
        for part in arguments.parts:
            with threadpool_limits(1):
                runs = list(PARTS[part](table))
            body: list[list[object]] = [[who, f"{s:.3g}", f"{r:.4f}"] for who, s, r in runs]
            title = f"{part}: {Path(source).name}"
            print(markdown(title, ["Who", "Seconds", "Recall"], body), flush=True)


if __name__ == "__main__":
    main()
