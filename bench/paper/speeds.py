"""The experiments that time searches and builds: 1 to 4, 8 and 9."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bench import builds, datasets, measure, plots, speed
from bench.contenders import Contender, DeltaEmg, FaissHnsw, Hnswlib, Knob, Searcher, SymphonyQg
from bench.datasets import Dataset
from bench.measure import Entry
from bench.paper.baselines import FaissNsg, TauMng, Variant
from bench.paper.charts import Chart
from bench.promises import KINDS

QPS = "queries per second"


@dataclass(frozen=True)
class Setup:
    """A data set, and how thorough to be."""

    source: str
    data: Dataset
    quick: bool

    def ready(self, contender: builds.Who) -> builds.Who:
        """The contender, with its index of the set."""
        return builds.ready(self.source, self.data, contender)

    def rules(self) -> dict[str, DeltaEmg]:
        """Other pruning rules on our engine."""
        taus = (0.01,) if self.quick else (0.005, 0.02)
        return {"NSG rule": Variant("graph", "delta", 0)} | {
            f"τ-MNG rule, τ={tau}": TauMng("graph", tau) for tau in taus
        }

    def rates(self, knobs: dict[str, Knob], k: int, recall: float) -> dict[str, float]:
        """Each knob's queries per second at that recall, or the least above it that it has."""
        exam = measure.reporting(self.data, k)
        entries = {name: Entry.find(knob, exam, recall) for name, knob in knobs.items()}
        calls = {name: entry.seconds for name, entry in entries.items() if entry}
        return {name: 1 / seconds for name, seconds in measure.in_turns(calls).items()}


def against_baselines(setup: Setup) -> list[Chart]:
    """Exp 1 and 2: speed against recall, build time and size."""
    peers = [SymphonyQg(32, 32), FaissHnsw(16), FaissNsg(32)]
    peers += [] if setup.quick else [Hnswlib(16)]
    rules = setup.rules()
    everyone: dict[str, Contender] = {"δ-EMQG": DeltaEmg("quantized"), "δ-EMG": DeltaEmg("graph")}
    everyone |= rules | {peer.family: peer for peer in peers}
    curves = {k: Chart("1 − recall", f"{QPS}, k={k}", log="xy") for k in speed.TARGETS}
    seconds, sizes = Chart("index", "build seconds"), Chart("index", "file MiB")
    for name, contender in everyone.items():
        costs = builds.build(setup.source, setup.ready(contender))
        seconds.add("", name, costs["seconds"])
        sizes.add("", name, costs["file_bytes"] / 2**20)
    for k, chart in curves.items():
        exam = measure.tuning(setup.data, k)
        for name, who in everyone.items():
            # As in the paper, the baselines search by beam and its own indexes by α.
            knob = rules[name].by_beam(k) if name in rules else who.knobs(k)[-1]
            points = [vars(point) for point in measure.sweep(knob, exam, 0.995, 4e-3)]
            for point in plots.frontier(points):
                chart.add(name, max(1 - point["recall"], 1e-4), 1 / point["seconds"])
    return [*curves.values(), seconds, sizes]


def build_options(setup: Setup) -> list[Chart]:
    """Exp 3 and 4: a fixed δ, and the scale t of the adaptive one, all in one race."""
    values: dict[str, tuple[float, ...]] = {
        "delta": (0, 0.04) if setup.quick else (0, 0.02, 0.04, 0.06, 0.1, 0.2),
        "t": (8,) if setup.quick else (4, 8, 16, 32, 64, 96),
    }
    charts = {option: Chart(option, f"{QPS}, k=10, recall 0.99") for option in values}
    for kind in KINDS[1:] if setup.quick else KINDS:
        variants = [Variant(kind, option, value) for option in values for value in values[option]]
        rates = setup.rates({v.name: setup.ready(v).by_beam(10) for v in variants}, 10, 0.99)
        for variant in variants:
            if variant.name in rates:
                charts[variant.option].add(kind, variant.value, rates[variant.name])
    return list(charts.values())


def with_exponent(chart: Chart) -> Chart:
    """Names each series by the power of n that fits it best."""
    fitted = {
        f"{name}: n^{np.polyfit(np.log(points)[:, 0], np.log(points)[:, 1], 1)[0]:.2f}": points
        for name, points in chart.series.items()
        if len(points) > 1
    }
    return Chart(chart.x, chart.y, fitted, "xy")


def scale(setup: Setup) -> list[Chart]:
    """Exp 8: the set's first 10,000 rows, its first 30,000 and so on, up to all."""
    size = len(setup.data.base)
    steps = [rows for power in range(3, 9) for rows in (10**power, 3 * 10**power)]
    smaller = [rows for rows in steps if min(10_000, size // 2) <= rows < size]
    whole = setup.source.partition(":")[0]
    search = Chart("vectors", "µs a query at recall 0.95")
    seconds, memory = Chart("vectors", "build seconds"), Chart("vectors", "peak MiB")
    for source in (*(f"{whole}:{rows}" for rows in smaller), setup.source):
        part = Setup(source, datasets.load(source), setup.quick)
        rows = len(part.data.base)
        for kind in KINDS:
            ours = part.ready(DeltaEmg(kind))
            costs = builds.build(source, ours)
            seconds.add(kind, rows, costs["seconds"])
            memory.add(kind, rows, max(costs["peak_bytes"], costs["file_bytes"]) / 2**20)
            for k in speed.TARGETS:
                queries = measure.reporting(part.data, k).queries
                call = partial(ours.index.search, queries, k, recall=0.95, threads=1)
                taken = min(measure.timed(call) for _ in range(measure.ROUNDS))
                search.add(f"{kind}, k={k}", rows, taken / len(queries) * 1e6)
    return [with_exponent(chart) for chart in (search, seconds, memory)]


def one_at_a_time(knob: Knob) -> Knob:
    """The same searches, without a batch's interleaving."""

    def single(effort: float) -> tuple[str, Searcher]:
        setting, search = knob(effort)
        return setting, lambda queries: np.concatenate([search(q) for q in queries[:, None, :]])

    return single


def ablations(setup: Setup) -> list[Chart]:
    """Exp 9: each kind with one part of the paper, or of our engineering, taken out."""
    charts = []
    for kind in KINDS:
        ours = setup.ready(DeltaEmg(kind))
        knobs = {
            "stop by recall=": ours.knobs(10)[0],
            "stop by α": ours.by_alpha(10),
            "stop by beam": ours.by_beam(10),
            "α, on an NSG graph": setup.ready(Variant(kind, "delta", 0)).by_alpha(10),
            "α, without refinement": setup.ready(Variant(kind, "iterations", 0)).by_alpha(10),
            "α, one query a call": one_at_a_time(ours.by_alpha(10)),
        }
        if kind == "quantized":  # Its default rule is SymphonyQG's: measure a node as it expands.
            knobs["α, probing (Algorithm 5)"] = ours.by_alpha(10, rule="probing")
        rates = list(setup.rates(knobs, 10, 0.99).items())
        charts.append(Chart("variant", f"{kind} kind: {QPS}, k=10, recall 0.99", {"": [*rates]}))
    return charts
