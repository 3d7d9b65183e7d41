"""What `add` costs beside a build, and at its worst: python -m bench.adds [SET]

The set's queries join its whole index. Then a cloud of noise around one row joins a small index:
its distances are ordinary but its neighbours are hard to find, so the calibration must be
tightened. Each call adds 100 rows on one thread.
"""

import argparse
from functools import partial

import numpy as np

import deltaemg
from bench import builds, datasets, measure, report
from bench.contenders import DeltaEmg
from bench.datasets import Array

STEP = 100
MOST_ADDED = 5000
SMALL = 60_000
CLOUD = 0.7  # Its spread over that of the rows.


def add_all(index: deltaemg.Index, rows: Array) -> Array:
    """The seconds of each call but the first, which makes the tables that changes need."""
    calls = np.split(rows, range(STEP, len(rows), STEP))
    return np.array([measure.busy(partial(index.add, some, threads=1))[1] for some in calls])[1:]


def cells(what: str, rows: int, built: float, calls: Array) -> list[object]:
    """`built` is the processor time of the build."""
    median = float(np.median(calls))
    each = (built / rows, calls.mean() / STEP)
    ratios = (each[1] / each[0], calls.max() / median)
    return [what, f"{rows:,}", *map(report.micro, each), *map(report.times, ratios)]


def main() -> None:
    parser = argparse.ArgumentParser(description="Time `add` beside a build.")
    parser.add_argument("set", nargs="?", default="lines", help=datasets.SOURCES)
    source = parser.parse_args().set
    data = datasets.load(source)

    ours = builds.ready(source, data, DeltaEmg("quantized"))
    built = builds.build(source, ours)["cpu_seconds"]
    calls = add_all(ours.index, data.queries[:MOST_ADDED])
    table = [cells("Like the others", len(data.base), built, calls)]

    rows = data.base[:SMALL]
    built = measure.busy(partial(ours.build, rows, data.metric, 1))[1]
    noise = np.random.default_rng(0).standard_normal((MOST_ADDED, rows.shape[1]), np.float32)
    calls = add_all(ours.index, rows[0] + CLOUD * rows.std(axis=0) * noise)
    table.append(cells("Harder", len(rows), built, calls))

    header = "New rows|Index|Build, µs a row|Add, µs a row|Over the build|Worst call over median"
    print(report.markdown("Adds of 100 rows", header.split("|"), table))


if __name__ == "__main__":
    main()
