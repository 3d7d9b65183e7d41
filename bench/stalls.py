"""How long small changes take while rows give way to new ones: python -m bench.stalls [SET]

The index starts with five sixths of the set. The last sixth then replaces a random fifth of it,
100 rows a call, on one thread.
"""

import argparse
import json
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import deltaemg
from bench import builds, datasets, measure, race, report
from bench.contenders import DeltaEmg
from bench.datasets import Array, Dataset
from bench.measure import Json
from bench.race import BATCH, Runner

STEP = 100
K = 10
RECALL = 0.99


def first_add(path: Path, rows: Array) -> tuple[deltaemg.Index, Json]:
    """The loaded index after one `add`, its seconds, and how much it raised the peak of memory."""
    bare = builds.reset_peak()
    index = deltaemg.Index.load(path)
    loaded = builds.reset_peak() - bare
    seconds = measure.busy(partial(index.add, rows, threads=1))[1]
    return index, {"first": seconds, "growth": (builds.resident_bytes("VmHWM") - bare) / loaded - 1}


def beside_fresh(changed: deltaemg.Index, data: Dataset, live: Array, kind: str) -> Json:
    """Searches of the changed index and of a fresh build of its rows, in turns."""
    fresh = deltaemg.Index.build(data.base[live], live, metric=data.metric, kind=kind)
    data = replace(data, queries=data.queries[:3000])
    truth = datasets.true_distances(data.base[live], data.queries, data.metric, K)
    exam = measure.reporting(replace(data, truth=truth), K)

    def runner(index: deltaemg.Index) -> Runner:
        search = partial(index.search, k=K, recall=RECALL, threads=1)
        search(measure.tuning(data, K).queries)
        return Runner(lambda: ("", lambda queries: search(queries).ids), 1e-5)

    def by_alpha(index: deltaemg.Index) -> Callable[[], float]:
        contender = DeltaEmg(kind)
        contender.index = index
        entry = measure.Entry.find(contender.by_alpha(K), exam, RECALL)
        return entry.seconds if entry else lambda: np.nan

    both = {"changed": changed, "fresh": fresh}
    defaults = race.run({name: runner(index) for name, index in both.items()}, exam, BATCH)
    equal = measure.in_turns({name: by_alpha(index) for name, index in both.items()})
    return {**defaults, "equal": equal["changed"] / equal["fresh"]}


def run(data: Dataset, kind: str, folder: Path) -> Json:
    """Every call's seconds, and the state that they leave."""
    start = len(data.base) * 5 // 6
    built = deltaemg.Index.build(data.base[:start], metric=data.metric, kind=kind)
    built.save(folder / "index")
    del built
    index, first = first_add(folder / "index", data.base[start : start + STEP])

    leaving = np.random.default_rng(0).permutation(start)
    is_live = np.ones(len(data.base), bool)
    times: dict[str, list[float]] = {"add": [], "remove": []}
    for at in range(start + STEP, len(data.base), STEP):
        gone = leaving[at - start :][:STEP]
        is_live[gone] = False
        times["remove"].append(measure.busy(partial(index.remove, gone, threads=1))[1])
        rows = data.base[at : at + STEP]
        times["add"].append(measure.busy(partial(index.add, rows, threads=1))[1])
    searches = beside_fresh(index, data, np.flatnonzero(is_live), kind)
    return {"rows": start, **first, **times, **searches}


def row(results: Json) -> list[object]:
    """The table's one row."""
    median, changed, fresh = np.median(results["add"]), results["changed"], results["fresh"]
    return [
        f"{results['rows']:,}",
        f"{results['growth']:.1%}",
        f"{median * 1e3:.1f}",
        report.times(results["first"] / median),
        *(report.times(max(results[call]) / median) for call in ("add", "remove")),
        report.times(changed["seconds"] / fresh["seconds"]),
        f"{changed['reached']:.4f} and {fresh['reached']:.4f}",
        report.times(results["equal"]),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description="Time small changes to a large index.")
    parser.add_argument("set", nargs="?", default="generated:1200000", help=datasets.SOURCES)
    parser.add_argument("--kind", default="quantized")
    parser.add_argument("--json", type=Path, help="write every figure here")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        results = run(datasets.load(given.set), given.kind, Path(folder))
    if given.json:
        given.json.write_text(json.dumps(results))
    names = (
        "Rows|The first add's memory|Median add, ms|First add|Worst add|Worst remove"
        "|Default search over fresh|Their recalls|At equal recall"
    )
    print(report.markdown("Changes of 100 rows", names.split("|"), [row(results)]))


if __name__ == "__main__":
    main()
