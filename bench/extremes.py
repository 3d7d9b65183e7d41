"""Large k and recall 0.999, beside the fastest peers: python -m bench.extremes [SET]

Each peer's time is interpolated to the very recall, between two settings that are found on the
reported queries and kept beside its index. Ours is `recall=`, once the audit has settled, and gets
no credit for recall beyond it. One peer at a time is in memory, and takes turns with our index.
"""

import argparse
import json
import re
from dataclasses import asdict, dataclass, replace
from importlib import import_module
from pathlib import Path

import numpy as np

from bench import builds, conditions, datasets, measure, race, report, tuning
from bench.contenders import Contender, DeltaEmg, Searcher, prepared
from bench.datasets import Array, Dataset
from bench.measure import Entry, Exam, Json, Point
from bench.peers import FaissIvf, RabitqIvf, SymphonyQg

PEERS = (SymphonyQg(32, 32), SymphonyQg(64, 32), RabitqIvf(32, 4), FaissIvf(4))
ROUNDS = 3
TURN = 0.25  # The seconds of a peer's turn at one setting. Its queries all cost about the same.
SLOWEST = 0.03  # The seconds for a query at which a sweep ends.


@dataclass(frozen=True)
class Case:
    """One race, on so many queries."""

    k: int
    recall: float
    queries: int

    @property
    def name(self) -> str:
        """As the command line takes it."""
        return f"{self.k}@{self.recall}"

    def exam(self, data: Dataset) -> Exam:
        """The set's first queries, with a deeper truth where that is needed."""
        if self.k > data.truth.shape[1]:
            path = datasets.CACHE / "data" / f"{data.name}-truth-{self.k}-{self.queries}.npy"
            if not path.exists():
                queries = data.queries[: self.queries]
                np.save(path, datasets.true_distances(data.base, queries, data.metric, self.k))
            data = replace(data, truth=np.load(path))
        return Exam(data, slice(0, self.queries), self.k, measure.FLOAT_TIE)


CASES = (Case(10, 0.99, 3000), Case(100, 0.99, 600), Case(1000, 0.99, 150), Case(10, 0.999, 3000))


def search_for_entry(peer: Contender, exam: Exam, recall: float) -> Json:
    """The knob that is quickest on a third of the queries, and its settings on them all."""
    knobs, slowest, curves = peer.knobs(exam.k), SLOWEST, []
    for knob in knobs:
        curves.append(measure.sweep(knob, exam.first(len(exam) // 3), recall, slowest))
        if pair := measure.straddle(curves[-1], recall):  # Past this, the next knob cannot win.
            slowest = min(slowest, pair[1].seconds)
    choice = tuning.choose(curves, recall)
    entry = choice and Entry.find(knobs[choice.knob], exam, recall, choice.point.step)
    if not choice or not entry:
        return {}
    return {"knob": choice.knob, "low": asdict(entry.low), "high": asdict(entry.high)}


def entry_of(peer: Contender, case: Case, exam: Exam) -> Entry | None:
    """None if the peer never reaches the recall."""
    path = builds.folder_of(exam.data.name, peer) / f"entry-{tuning.EDITION}-{case.name}.json"
    if not path.exists():
        path.write_text(json.dumps(search_for_entry(peer, exam, case.recall)))
    if not (found := json.loads(path.read_text())):
        return None
    low, high = Point(**found["low"]), Point(**found["high"])
    timed = exam.first(max(40, int(TURN / high.seconds)))
    return Entry(peer.knobs(case.k)[found["knob"]], timed, low, high, case.recall)


def settled(ours: DeltaEmg, case: Case, exam: Exam) -> tuple[Searcher, float]:
    """Our search, and the recall that it reaches after other queries have settled the audit."""

    def search(queries: Array) -> Array:
        ids: Array = ours.index.search(queries, case.k, recall=case.recall, threads=1).ids
        return ids

    others = prepared(exam.data.queries[len(exam) :], exam.data.metric)
    conditions.settle(ours.index, search, others[: 4 * len(exam)])
    return search, exam.recall(search(exam.queries))


def in_turns(search: Searcher, exam: Exam, entry: Entry) -> Json:
    """Our seconds and the peer's, for each way of calling."""
    times = {}
    for calls, how in ((race.BATCH, measure.as_batch), (race.SINGLE, measure.one_by_one)):
        sides = {
            "ours": lambda how=how: float(how(search, race.varied(exam.queries))[0]),
            "peer": lambda how=how: float(entry.measure(how)[0]),
        }
        times[calls] = measure.in_turns(sides, ROUNDS)
    return times


def run(source: str, peers: list[Contender], cases: list[Case], only_tunes: bool) -> list[Json]:
    """A row for each peer and case."""
    data = datasets.load(source)
    exams = {case: case.exam(data) for case in cases}
    searches = {}
    if not only_tunes:
        ours = builds.ready(source, data, DeltaEmg("quantized"))
        searches = {case: settled(ours, case, exam) for case, exam in exams.items()}
    rows = []
    for peer in peers:
        builds.ready(source, data, peer)
        for case, exam in exams.items():
            if (entry := entry_of(peer, case, exam)) and not only_tunes:
                search, reached = searches[case]
                row = {**asdict(case), "reached": reached, "peer": peer.name}
                rows.append({**row, "setting": entry.high.setting, **in_turns(search, exam, entry)})
        entry = peer.index = None
    return sorted(rows, key=lambda row: (row["recall"], row["k"], row[race.BATCH]["peer"]))


def cells(row: Json) -> list[object]:
    """Of the table."""
    made = [row["k"], row["recall"], f"{row['reached']:.4f}", f"{row['peer']}, {row['setting']}"]
    for times in (row[race.BATCH], row[race.SINGLE]):
        made += [*map(report.micro, times.values()), report.times(times["peer"] / times["ours"])]
    return made


def main() -> None:
    parser = argparse.ArgumentParser(description="Race at large k and at recall 0.999.")
    parser.add_argument("set", nargs="?", default="lines", help=datasets.SOURCES)
    names = [case.name for case in CASES]
    parser.add_argument("--cases", nargs="+", choices=names, default=names)
    parser.add_argument("--peers", default="", help="a pattern for the peers' names")
    parser.add_argument("--cached-peers", action="store_true", help="build no new index of a peer")
    parser.add_argument("--tune", action="store_true", help="only cache the peers and settings")
    parser.add_argument("--json", type=Path, help="write every figure here")
    given = parser.parse_args()
    peers: list[Contender] = [peer for peer in PEERS if re.search(given.peers, peer.name)]
    peers = [peer for peer in peers if not given.cached_peers or builds.is_cached(given.set, peer)]
    cases = [case for case in CASES if case.name in given.cases]
    with import_module("threadpoolctl").threadpool_limits(1, "blas"):
        rows = run(given.set, peers, cases, given.tune)
    if given.json:
        given.json.write_text(json.dumps(rows, indent=1))
    header = "k|Recall|Reached|Peer|Batch: ours, µs|Peer, µs|Lead|Single: ours, µs|Peer, µs|Lead"
    if rows:
        print(report.markdown("Large k and high recall", header.split("|"), list(map(cells, rows))))


if __name__ == "__main__":
    main()
