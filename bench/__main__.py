"""Runs the benchmarks, resumably: a part that is done with this build of deltaemg is kept."""

import argparse
import json
import re
import sys
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from bench import (
    audit,
    builds,
    cold_start,
    datasets,
    limits,
    live,
    promises,
    report,
    scaling,
    speed,
)
from bench.arena import Arena
from bench.contenders import Contender, DeltaEmg, ours
from bench.datasets import Dataset
from bench.measure import Json
from bench.peers import CANNOT_RUN, Flat, Hnswlib, everyone, on_bytes

QUICK_PEERS = r"SymphonyQG degree=32 bits=32|hnswlib m=16|FAISS-HNSW m=16|FAISS-IVF.*=1"
SMALL = 200_000
# Parts whose time grows too fast for a large set, and the most rows that they take unasked.
MOST_ROWS = {"certify": 70_000, "churn": SMALL, "growth": SMALL, "filters": SMALL, "seeds": SMALL}


class Benchmark:
    """The parts, for one data set."""

    def __init__(self, source: str, options: argparse.Namespace) -> None:
        self.source = source
        self.options = options
        self.data: Dataset = datasets.load(source)
        self.arena = Arena(source, self.data)
        self.left_out = dict(CANNOT_RUN)

    def is_usable(self, peer: Contender) -> bool:
        """Whether it was asked for and has an index. If not, `left_out` says why."""
        if not re.search(self.options.peers, peer.name):
            self.left_out[peer.name] = "not asked for"
        elif self.options.cached_peers and not builds.is_cached(self.source, peer):
            self.left_out[peer.name] = "not built"
        else:
            try:
                builds.build(self.source, peer)
            except builds.BuildError as error:
                self.left_out[peer.name] = str(error).strip().rpartition("\n")[2]
        return peer.name not in self.left_out

    def peers(self) -> list[Contender]:
        """Those that have settings to tune. The flat scan has none, and is in every race."""
        every = everyone() + (on_bytes() if self.data.has_bytes else [])
        return [p for p in every if not isinstance(p, DeltaEmg | Flat) and self.is_usable(p)]

    def tune(self) -> None:
        """Caches the peers' indexes and curves, and needs no index of ours."""
        peers = self.peers()
        for k in self.options.k:
            speed.peers_curves(self.arena, peers, k)
        for name, reason in self.left_out.items():
            if reason not in ("not asked for", "not built", *CANNOT_RUN.values()):
                print(f"{name} failed: {reason}", file=sys.stderr)

    def speed(self) -> Json:
        """Search speed, and what each cached index cost."""
        peers, kinds = self.peers(), self.options.kinds
        results = speed.run(self.arena, peers, kinds, self.options.k)
        contenders = [*map(self.arena.ours, kinds), *peers]
        costs = {who.name: builds.build(self.source, who) for who in contenders}
        return {**results, "costs": costs, "left_out": self.left_out}

    def build(self) -> Json:
        """Our builds and hnswlib's, one after another. `--cached-peers` keeps hnswlib's last."""
        source, kinds, hnswlib = self.source, self.options.kinds, Hnswlib(16)
        results: Json = {"same run": not self.options.cached_peers}
        if set(kinds) == set(promises.KINDS):
            quantized = ours("quantized", self.data)
            results["one thread"] = builds.build(source, quantized, 1, again=True)
        for contender in (ours(kind, self.data) for kind in kinds):
            results[contender.team] = builds.build(source, contender, again=True)
        if results["same run"] or builds.is_cached(source, hnswlib):
            results[hnswlib.name] = builds.build(source, hnswlib, again=results["same run"])
        return results

    def parts(self) -> dict[str, Callable[[], Json]]:
        """Every part by its name, in the order in which they run."""
        source, data, quick = self.source, self.data, self.options.quick
        kinds, arena, rate = self.options.kinds, self.arena, self.options.read_rate
        is_questions = datasets.parse(source)[0] == "questions"
        return {
            "build": self.build,
            "speed": self.speed,
            "levels": lambda: limits.levels(arena),
            "slowest": lambda: limits.slowest(arena, self.options.patience),
            "bytes": lambda: limits.traffic(arena, rate and rate * 1e9),
            "calibrate": lambda: limits.calibration(arena),
            "scaling": lambda: scaling.threads_and_kernels(source, data),
            "promises": lambda: promises.run(source, data),
            "cold": lambda: cold_start.run(data, 40 if quick else 200),
            "batch": lambda: audit.first_batch(source, data),
            "stream": lambda: audit.first_stream(source, data),
            "changes": lambda: audit.changing_streams(source, data) if is_questions else {},
            "overpay": lambda: audit.overpay(source, data),
            "audit": lambda: audit.cost(source, data),
            "seeds": lambda: promises.over_seeds(data, 2 if quick else 20),
            "certify": lambda: promises.certificates(source, data),
            "filters": lambda: live.filters(source, data),
            "growth": lambda: {kind: live.growth(source, data, kind) for kind in kinds},
            "churn": lambda: {k: live.churn(source, data, k, 2 if quick else 20) for k in kinds},
        }


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("sets", nargs="*", help=datasets.SOURCES)
    parser.add_argument("--quick", action="store_true", help="a small set and few peers")
    parser.add_argument(
        "--parts", nargs="*", choices=report.PARTS, help="only these; none to report"
    )
    parser.add_argument("--peers", help="a pattern for the peers' names")
    parser.add_argument("--cached-peers", action="store_true", help="build no new index of a peer")
    parser.add_argument("--tune", action="store_true", help="only cache the peers and their curves")
    parser.add_argument(
        "--kinds",
        nargs="+",
        choices=promises.KINDS,
        default=list(promises.KINDS),
        help="ours, for build, speed, growth and churn",
    )
    ks = list(speed.TARGETS)
    parser.add_argument("--k", nargs="+", type=int, choices=ks, default=ks, help="for speed")
    parser.add_argument(
        "--patience", type=float, default=60, help="the most seconds for each row of slowest"
    )
    parser.add_argument(
        "--read-rate", type=float, help="for bytes: GB/s of random blocks, from make bench-kernels"
    )
    parser.add_argument("--rows", type=int, help="the larger of the two builds of tenfold")
    parser.add_argument("--out", type=Path, help="the folder for results, tables and plots")
    options = parser.parse_args()
    options.sets = options.sets or (["fashion:quick"] if options.quick else list(datasets.RECIPES))
    options.rows = options.rows or (20_000 if options.quick else 1_000_000)
    options.peers = options.peers or (QUICK_PEERS if options.quick else "")
    options.out = options.out or datasets.CACHE / ("quick-results" if options.quick else "results")
    return options


def run_parts(
    source: str, parts: dict[str, Callable[[], Json]], rows: int, options: argparse.Namespace
) -> Json:
    """Runs those that are due, and returns the results of all that the set's file holds."""
    version = builds.version(DeltaEmg("quantized"))
    path = options.out / f"{datasets.name_of(source)}.json"
    results = json.loads(path.read_text()) if path.exists() else {}
    for name, part in parts.items():
        if options.parts is not None:
            due = name in options.parts
        else:
            done = results.get(name, {}).get("version") == version
            due = not done and rows <= MOST_ROWS.get(name, sys.maxsize)
        if due:
            start = time.perf_counter()
            # NumPy's flat scan must have one thread, as every other search has.
            with import_module("threadpoolctl").threadpool_limits(1, "blas"):
                results[name] = {"version": version, "results": part()}
            path.write_text(json.dumps(results))
            print(f"{source}: {name} took {time.perf_counter() - start:.1f} s", file=sys.stderr)
    return {name: part["results"] for name, part in results.items()}


def main() -> None:
    options = parse_arguments()
    if options.tune:
        for source in options.sets:
            print(f"{source}: tuning", file=sys.stderr)
            Benchmark(source, options).tune()
        return
    options.out.mkdir(parents=True, exist_ok=True)
    everything = {}
    for source in options.sets:
        benchmark = Benchmark(source, options)
        data = benchmark.data
        everything[data.name] = run_parts(source, benchmark.parts(), len(data.base), options)
    generated = f"generated:{options.rows}"
    growth = run_parts(generated, {"tenfold": lambda: scaling.tenfold(generated)}, 0, options)
    everything[datasets.name_of(generated)] = growth
    print(report.write(everything, options.out))


if __name__ == "__main__":
    main()
