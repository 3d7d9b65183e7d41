"""Runs the benchmarks of memory, and prints their tables."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bench import builds, datasets, report, speed
from bench.arena import Arena
from bench.datasets import Dataset
from bench.measure import Json
from bench.memory import budgets, cold, kinds, scale
from bench.peers import RabitqHnsw, RabitqIvf
from bench.report import Rows, micro, times

PARTS = ("compact", "budgets", "cold", "scale", "kinds")
COMPACT = "deltaemg kind=compact"


def megabytes(count: float) -> str:
    return f"{count / 1e6:,.0f}"


def compact(source: str, data: Dataset, cached: bool) -> Rows:
    """The compact kind, with its file in the page cache, beside ours and 8-bit peers."""
    arena, peers = Arena(source, data), [RabitqIvf(8, 1), RabitqIvf(8, 4), RabitqHnsw(8)]
    peers = [peer for peer in peers if not cached or builds.is_cached(source, peer)]
    index = arena.ours("compact").index
    for race in speed.run(arena, list(peers), ["compact", "quantized"], [10])["races"]:
        default, peer = report.fastest(race, COMPACT, "default"), report.fastest(race, "", "peer")
        yield [
            index.info()["bits"],
            f"{index.nbytes / data.base.nbytes:.3f}",
            race["recall"],
            race["calls"],
            report.time_and_recall(default),
            f"{report.time_and_recall(peer)} ({peer['team']})" if peer else "–",
            report.lead(default, peer),
            report.lead(report.fastest(race, COMPACT, "default", "hand"), peer),
            report.lead(report.fastest(race, report.QUANTIZED, "default"), default, "seconds"),
        ]


def peak(cost: Json, memory: int) -> str:
    return "refused" if "error" in cost else f"{cost['peak'] / memory:.2f}"


def within_budgets(data: Dataset, kind: str, sizes: list[int], folder: Path) -> Rows:
    whole, *rest = budgets.run(data, kind, sizes, folder)
    for row in rest:
        built, found, memory = row["build"], row["search"], row["memory"]
        yield [
            megabytes(memory),
            peak(built, memory),
            "–" if "error" in built else times(built["seconds"] / whole["build"]["seconds"]),
            report.lead(whole["speed"], row["speed"], "seconds"),
            peak(found, memory),
            *(
                ("–",) * 3
                if "error" in found
                else (f"{found['reads']:.0f}", micro(found["each"]), f"{found['recall']:.3f}")
            ),
        ]


def cold_race(source: str, data: Dataset) -> Rows:
    for row in cold.run(source, data, data.base.nbytes // 5):
        for name in (name for name in ("ours", "DiskANN") if name in row):
            side = row[name]
            yield [
                row["recall"],
                f"{name} {side['setting']}".strip(),
                f"{side['reached']:.3f}",
                f"{1 / side['seconds']:,.0f}",
                micro(side["p50"]),
                micro(side["p99"]),
            ]


def at_scale(results: Json) -> Rows:
    built = results["build"]
    if "error" in built:
        raise SystemExit(built["error"])
    for recall, found in results["searches"].items():
        yield [
            f"{results['rows']:,} × {results['dim']}",
            megabytes(results["memory"]),
            f"{built['cpu_seconds']:,.0f}",
            *map(megabytes, (built["peak"], results["file_bytes"], found["peak"])),
            f"{found['recall']:.3f} for {recall}",
            f"{found['reads']:.0f}",
            micro(found["each"]),
        ]


def by_kind(dim: int, folder: Path) -> Rows:
    for rows in kinds.ROWS:
        for row in kinds.run(rows, dim, folder):
            yield [
                f"{rows:,}",
                row["kind"],
                *map(megabytes, (row["held"], row["file_bytes"])),
                f"{row['recall']:.3f}",
                micro(row["each"]),
            ]


def tables(given: argparse.Namespace, folder: Path) -> Iterator[tuple[str, str, Rows]]:
    """The title, the header and the rows of each table that was asked for."""
    for source in given.sets if set(given.parts) - {"scale", "kinds"} else []:
        data = datasets.load(source)
        if "compact" in given.parts:
            header = (
                "Bits|Size over float32|Recall|Calls|Default, µs|Fastest peer, µs|Lead|By hand"
                "|Over the default kind's time"
            )
            yield (
                f"The compact kind on {data.name}",
                header,
                compact(source, data, given.cached_peers),
            )
        if "budgets" in given.parts:
            sizes = given.memory or [data.base.nbytes // 5, data.base.nbytes // 10]
            header = (
                "Budget, MB|Build's peak over it|Build over one in memory|Search over that one's"
                "|Search's peak over it|Reads|µs|Recall for 0.95"
            )
            rows = within_budgets(data, given.kind, sizes, folder)
            yield f"Budgets on {data.name}", header, rows
        if "cold" in given.parts:
            header = "Recall|Index|Reached|Queries a second|p50, µs|p99, µs"
            yield f"A cold cache on {data.name}", header, cold_race(source, data)
    if "scale" in given.parts:
        header = (
            "Vectors|Budget, MB|Build, CPU s|Its peak, MB|File, MB|Search's peak, MB"
            "|Recall|Reads|µs"
        )
        for memory in given.memory or [10**9]:
            results = scale.run(given.rows, given.dim, memory, folder)
            yield "At scale", header, at_scale(results)
    for dim in kinds.DIMS if "kinds" in given.parts else ():
        header = "Vectors|Kind|Memory, MB|File, MB|Recall|µs"
        yield f"The kinds at {dim} dimensions", header, by_kind(dim, folder)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.memory", description=__doc__)
    sets = ["token-states:quick", "word-vectors"]
    parser.add_argument("sets", nargs="*", default=sets, help=datasets.SOURCES)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS[:3])
    parser.add_argument("--cached-peers", action="store_true", help="for compact: build no peer")
    parser.add_argument("--kind", default="compact", help="for budgets")
    parser.add_argument("--memory", nargs="+", type=int, help="bytes, for budgets and scale")
    parser.add_argument("--rows", type=int, default=10_000_000, help="for scale")
    parser.add_argument("--dim", type=int, default=384, help="for scale")
    given = parser.parse_args()
    datasets.CACHE.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=datasets.CACHE) as folder:
        for title, header, rows in tables(given, Path(folder)):
            print(report.markdown(title, header.split("|"), list(rows)), flush=True)


if __name__ == "__main__":
    main()
