"""What sharding on Dask gains and costs: python -m bench.sharding [SET[:ROWS]]

Two shards are built on one worker and on two, each of one thread. A batch is then searched through
the cluster, and on the same two shard files in this process, with a thread for each.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import numpy as np
from distributed import Client, LocalCluster

from bench import datasets
from bench.datasets import Array, Dataset
from bench.measure import timed
from deltaemg import Index
from deltaemg._core import merge
from deltaemg.dask import ShardedIndex

SHARDS = 2
K = 10
RECALL = 0.99
ROUNDS = 9


@contextmanager
def cluster_of(workers: int) -> Iterator[Client]:
    """Worker processes on loopback, with their imports done."""
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=None,
        ) as cluster,
        Client(cluster) as client,
    ):
        ShardedIndex.build(np.eye(SHARDS), shards=SHARDS, client=client)
        yield client


def build(client: Client, files: list[Path], metric: str) -> tuple[ShardedIndex, float]:
    """The index, and the seconds from files to shards."""
    start = time.perf_counter()
    index = ShardedIndex.build(files, shards=SHARDS, client=client, metric=metric)
    return index, time.perf_counter() - start


def compare_searches(sharded: ShardedIndex, shards: list[Index], data: Dataset) -> None:
    """Print the median times of a batch, taken in turns so that both meet the same noise."""

    def on_cluster() -> Array:
        return sharded.search(data.queries, K, recall=RECALL).ids

    def in_process() -> Array:
        with ThreadPoolExecutor(SHARDS) as pool:
            parts = pool.map(lambda s: s.search(data.queries, K, recall=RECALL, threads=1), shards)
            return merge(list(parts), []).ids

    ids = on_cluster()
    if not np.array_equal(ids, in_process()):
        raise RuntimeError("the cluster and this process gave different answers")
    rounds = [(timed(on_cluster), timed(in_process)) for _ in range(ROUNDS)]
    remote, local = map(median, zip(*rounds, strict=True))
    found = datasets.distances(data.base, data.queries, ids, data.metric)
    print(f"recall@{K}: asked {RECALL}, got {datasets.recall(found, data.truth):.4f}")
    print(f"{len(ids):,} queries: {remote:.3f} s on the cluster, {local:.3f} s in one process")
    print(f"  the cluster costs {remote / local - 1:+.0%}")
    one = median(timed(lambda: sharded.search(data.queries[0], K)) for _ in range(ROUNDS))
    print(f"one query on the cluster: {one * 1000:.0f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", nargs="?", default="photo-sift")
    data = datasets.load(parser.parse_args().set)
    print(f"{data.name}: {len(data.base):,} x {data.base.shape[1]}, in {SHARDS} shards")

    with tempfile.TemporaryDirectory() as scratch:
        files = [Path(scratch, f"part-{part}.npy") for part in range(SHARDS)]
        for file, rows in zip(files, np.array_split(data.base, SHARDS), strict=True):
            np.save(file, rows)
        with cluster_of(1) as client:
            alone = build(client, files, data.metric)[1]
        with cluster_of(2) as client:
            sharded, together = build(client, files, data.metric)
            print(f"build: {alone:.1f} s on one worker, {together:.1f} s on two")
            print(f"  two are {alone / together:.2f} times as fast")
            sharded.save(scratch)
            shards = [Index.load(path) for path in sorted(Path(scratch).glob("*.demg"))]
            print(f"size: {sum(s.nbytes for s in shards) / len(data.base):.0f} bytes a vector")
            compare_searches(sharded, shards, data)


if __name__ == "__main__":
    main()
