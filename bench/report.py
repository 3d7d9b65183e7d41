"""The results as Markdown tables."""

from collections.abc import Callable, Iterator
from pathlib import Path

from bench import plots
from bench.measure import Json

PARTS = (
    "build",
    "speed",
    "levels",
    "slowest",
    "bytes",
    "calibrate",
    "tenfold",
    "scaling",
    "promises",
    "cold",
    "batch",
    "stream",
    "changes",
    "overpay",
    "audit",
    "seeds",
    "certify",
    "filters",
    "growth",
    "churn",
)
COLD = (
    *("recall 0.95", "recall 0.99", "recall 0.999", "within 1%"),
    *("large k", "filter", "filter against the query", "radius", "groups"),
)
QUANTIZED, GRAPH = "deltaemg kind=quantized", "deltaemg kind=graph"
Rows = Iterator[list[object]]


def times(ratio: float) -> str:
    return f"{ratio:.2f}×"


def micro(seconds: float) -> str:
    return f"{seconds * 1e6:,.0f}"


def mebibytes(count: float) -> str:
    return f"{count / 2**20:,.0f}"


def fastest(race: Json, team: str = "", *roles: str) -> Json | None:
    """Among a race's runners in those roles, of one team or of all."""
    runners = (r for r in race["runners"] if r["role"] in roles and team in ("", r["team"]))
    best: Json | None = min(runners, key=lambda runner: runner["at_target"], default=None)
    return best


def lead(ours: Json | None, peer: Json | None, key: str = "at_target") -> str:
    return times(peer[key] / ours[key]) if ours and peer else "–"


def time_and_recall(runner: Json | None) -> str:
    return f"{micro(runner['seconds'])} at {runner['reached']:.3f}" if runner else "–"


def races(speed: Json) -> Rows:
    for race in speed["races"]:
        peer, flat = fastest(race, "", "peer"), fastest(race, "Flat", "peer")
        default, hand = (fastest(race, QUANTIZED, role) for role in ("default", "hand"))
        best = fastest(race, QUANTIZED, "default", "hand")
        if peer and best:
            yield [
                *(race[key] for key in ("k", "recall", "calls")),
                time_and_recall(default),
                f"{time_and_recall(hand)} ({hand['setting']})" if hand else "–",
                f"{time_and_recall(peer)} ({peer['team']})",
                lead(best, peer),
                lead(default, peer),
                lead(best, flat),
            ]


def over_hnswlib(speed: Json) -> Rows:
    for race in speed["races"]:
        if hnswlib := fastest(race, "hnswlib", "peer"):
            kinds = (fastest(race, kind, "default", "hand") for kind in (QUANTIZED, GRAPH))
            case = (race[key] for key in ("k", "recall", "calls"))
            yield [*case, time_and_recall(hnswlib), *(lead(kind, hnswlib) for kind in kinds)]


def runners(speed: Json) -> Rows:
    for race in speed["races"]:
        for runner in sorted(race["runners"], key=lambda runner: runner["at_target"]):
            yield [
                *(race[key] for key in ("k", "recall", "calls")),
                *(runner[key] for key in ("name", "setting", "queries")),
                f"{runner['reached']:.4f}",
                *(
                    micro(runner[key]) if key in runner else "–"
                    for key in ("seconds", "at_target", "p50", "p99")
                ),
            ]


def costs(speed: Json) -> Rows:
    for name, cost in speed["costs"].items():
        sizes = (mebibytes(cost[key]) for key in ("peak_bytes", "file_bytes"))
        huge = mebibytes(speed["huge_bytes"][name]) if name in speed["huge_bytes"] else "–"
        yield [name, cost["version"].partition("+")[0], f"{cost['cpu_seconds']:.0f}", *sizes, huge]


def left_out(speed: Json) -> Rows:
    yield from ([name, reason] for name, reason in speed["left_out"].items())


def build_race(build: Json) -> Rows:
    hnswlib = build.get("hnswlib m=16")
    for name in (name for name in (QUANTIZED, GRAPH) if name in build):
        ours = build[name]
        before = ours["stage_starts"].get("calibrating", ours["seconds"])
        yield [
            name,
            f"{ours['seconds']:.1f}",
            lead(hnswlib if build["same run"] else None, ours, "seconds"),
            lead(hnswlib, ours, "cpu_seconds"),
            lead(ours, build.get("one thread") if name == QUANTIZED else None, "seconds"),
            f"{ours['seconds'] / before - 1:.0%}",
            mebibytes(ours["peak_bytes"]),
        ]


def over_the_scan(part: Json) -> Rows:
    for calls, row in part.items():
        flat = row["flat"]
        cells = (f"{lead(flat, ours, 'seconds')} at {ours['reached']:.3f}" for ours in row["ours"])
        yield [calls, f"{micro(flat['seconds'])} ({flat['setting']})", *cells]


def slowest(part: Json) -> Rows:
    for setting, row in part["ours"].items():
        seconds = (row["median"], row["slowest"], part["flat"])
        ratios = (times(row[key] / part["flat"]) for key in ("slowest", "again"))
        yield [setting, f"{row['queries']:,}", *map(micro, seconds), *ratios]


def traffic(part: Json) -> Rows:
    needed = part["bytes"] / part["rate"]
    yield [
        f"{part['scans']:.0%}",
        f"{part['bytes'] / 1024:,.0f}",
        f"{part['rate'] / 1e9:.1f}",
        micro(needed),
        micro(part["seconds"]),
        times(part["seconds"] / needed),
    ]


def calibration(part: Json) -> Rows:
    each = (part["seconds"], part["flat"])
    total = f"{part['seconds'] * part['queries']:.1f}"
    yield [f"{part['queries']:,}", total, *map(micro, each), times(each[0] / each[1])]


def tenfold(part: Json) -> Rows:
    small, large = part.values()
    yield [
        " and ".join(f"{int(rows):,}" for rows in part),
        " and ".join(f"{cost['seconds']:.1f}" for cost in part.values()),
        lead(small, large, "seconds"),
        " and ".join(mebibytes(cost["peak_bytes"]) for cost in part.values()),
        times(large["peak_bytes"] / max(small["peak_bytes"], 1)),
    ]


def scaling(part: Json) -> Rows:
    avx2 = times(part["avx2"]) if "avx2" in part else "–"
    yield [micro(part["seconds"]), f"{part['expanded']:.0f}", times(part["two_threads"]), avx2]


def levels(rows: list[Json]) -> Rows:
    def cell(row: Json) -> str:
        changed = row.get("alone", row["achieved"]) != row["achieved"]
        return (f"{row['alone']:.3f} → " if changed else "") + f"{row['achieved']:.3f}"

    for k in sorted({row["k"] for row in rows}):
        yield [k, *(cell(row) for row in rows if row["k"] == k)]


def calibrated(part: Json) -> Rows:
    for kind in ("quantized", "graph"):
        yield from ([kind, *row] for row in levels(part[kind]["levels"]))


def overpay(part: Json) -> Rows:
    for recall, seconds in part.items():
        best = min((seconds[knob] for knob in ("alpha", "beam") if knob in seconds), default=None)
        ratios = (times(seconds[way] / best) if best else "–" for way in ("default", "adapt"))
        yield [recall, micro(best) if best else "–", micro(seconds["default"]), *ratios]


def audit_cost(part: Json) -> Rows:
    latency = (micro(part[key]) for key in ("p50", "p99", "worst"))
    means = micro(part["first"]), micro(part["later"]), times(part["later"] / part["unaudited"])
    yield [*means, f"{part['checked']:.2%}", *latency]


def cold(part: Json) -> Rows:
    for name, row in part.items():
        yield [name, *(f"{row[key]:.4f}" if key in row else "–" for key in COLD)]


def mixed(part: Json) -> Rows:
    for row in levels(part["levels"]):
        yield [f"{part['worst surplus']:+.3f}", *row]


def changing(part: Json) -> Rows:
    for name, row in part.items():
        yield [name, f"{row['worst']:.3f}", f"{row['questions']:.3f}"]


def proven(part: Json) -> Rows:
    for calls in ("one by one", "batch"):
        seconds = part["proven"][calls]
        yield [calls, times(seconds["flat"] / seconds["exact"]), *map(micro, seconds.values())]


def certificates(part: Json) -> Rows:
    for name, row in part.items():
        yield [name, *(f"{row[key]:.0f}" for key in ("seconds", "mean_degree", "median_bound"))]


def filters(part: Json) -> Rows:
    for name, row in part.items():
        seconds = row["seconds"]
        best, peer = min((s, who) for who, s in seconds.items() if who != "ours")
        ours = seconds["ours"]
        yield [
            name,
            f"{row['recall']:.4f}",
            micro(ours),
            f"{micro(best)} ({peer})",
            times(best / ours),
        ]


def changed(part: Json) -> Rows:
    for kind, row in part.items():
        rates = (
            row[key]["ours"] / row[key]["hnswlib"] for key in ("batches", "singles") if key in row
        )
        yield [
            kind,
            times(row["speed"]),
            times(row["size"]),
            f"{row['recall']:.4f}",
            *map(times, rates),
        ]


CASE = "k|Recall|Calls"
AUDITED = "k|recall 0.9|0.95|0.99|within 1%"
LEVELS = f"{AUDITED}|within 5%"
CHANGED = "Kind|Speed over fresh|Size over fresh|Recall at 0.99"
TABLES: list[tuple[str, str, str, Callable[[Json], Rows]]] = [
    (
        "Search at equal recall",
        "speed",
        f"{CASE}|Default, µs|By hand, µs|Fastest peer, µs|Lead|Default's lead|Lead over flat",
        races,
    ),
    ("Lead over hnswlib", "speed", f"{CASE}|hnswlib, µs|Quantized kind|Graph kind", over_hnswlib),
    (
        "Time over a flat scan's",
        "levels",
        "Calls|Flat scan, µs|recall 0.9|0.99|0.999|exact",
        over_the_scan,
    ),
    (
        "The slowest query",
        "slowest",
        "Accuracy|Queries|Median, µs|Slowest, µs|Flat scan, µs|Over the scan|When repeated",
        slowest,
    ),
    (
        "Time over that of a query's bytes",
        "bytes",
        "In clusters or scanned|KiB a query|GB/s|Their time, µs|Query, µs|Over their time",
        traffic,
    ),
    (
        "Calibration",
        "calibrate",
        "Queries|Seconds|µs a query|Flat scan, µs|Over the scan",
        calibration,
    ),
    (
        "Build time",
        "build",
        "Index|Seconds|Over hnswlib's|In CPU seconds|Two threads' gain|Calibration adds|Peak MiB",
        build_race,
    ),
    ("Ten times the rows", "tenfold", "Rows|Seconds|Ratio|Peak MiB|Ratio", tenfold),
    (
        "Every runner",
        "speed",
        f"{CASE}|Index|Setting|Queries|Reached|µs|At equal recall|p50|p99",
        runners,
    ),
    ("Builds", "speed", "Index|Version|CPU seconds|Peak MiB|File MiB|MiB on huge pages", costs),
    ("Not run", "speed", "Index|Why", left_out),
    ("Threads and kernels", "scaling", "µs|Expanded|Two threads|AVX2 over AVX-512", scaling),
    ("Calibrated levels", "promises", f"Kind|{LEVELS}", calibrated),
    ("The worst of many seeds", "seeds", LEVELS, lambda part: levels(part["levels"])),
    ("The first batch", "batch", AUDITED, lambda part: levels(part["levels"])),
    ("From a cold start", "cold", "|".join(["Asked by", *COLD]), cold),
    ("One a call, at mixed levels", "stream", f"Worst stretch over the promise|{AUDITED}", mixed),
    ("As the queries change", "changes", "Stream|Worst stretch|Its questions", changing),
    (
        "Time over the best α or beam",
        "overpay",
        "Recall|By hand, µs|Default, µs|Default|adapt",
        overpay,
    ),
    (
        "The audit's cost",
        "audit",
        "First 3,000, µs|Later, µs|Over no audit|Checked|p50, µs|p99|Worst",
        audit_cost,
    ),
    ("Proven levels", "promises", "Calls|Lead|FAISS flat, µs|exact|ε=0.01|ε=0.1|ε=0.5", proven),
    ("Certified graphs", "certify", "Call|Seconds|Mean degree|Median error_bound", certificates),
    ("Filters", "filters", "Filter|Recall|Ours, µs|FAISS, µs|Lead", filters),
    ("Grown from empty", "growth", f"{CHANGED}|Batches over hnswlib|Singles over hnswlib", changed),
    ("After churn", "churn", CHANGED, changed),
]


def markdown(title: str, names: list[str], body: list[list[object]]) -> str:
    """A table under a heading."""
    table: list[list[object]] = [[*names], ["---"] * len(names), *body]
    rows = ("| " + " | ".join(map(str, row)) + " |" for row in table)
    return "\n".join([f"### {title}", "", *rows, ""])


def curves_of(speed: Json) -> list[Json]:
    """The tuning curves, and our default path from the races, as `alpha` and `beam` only walk."""
    defaults = [
        {"k": race["k"], "team": "deltaemg recall=", "points": [run | {"recall": run["reached"]}]}
        for race in speed["races"]
        if race["calls"] == "batch" and (run := fastest(race, QUANTIZED, "default"))
    ]
    return [*speed["curves"], *defaults]


def write(results: Json, folder: Path) -> str:
    """Writes results.md and the plots, and returns the tables."""
    lines = []
    for title, part, header, rows in TABLES:
        body = [
            [name, *row]
            for name, parts in results.items()
            if part in parts
            for row in rows(parts[part])
        ]
        if body:
            lines.append(markdown(title, ["Set", *header.split("|")], body))
    text = "\n".join(lines)
    (folder / "results.md").write_text(text)
    curves = {name: curves_of(own["speed"]) for name, own in results.items() if "speed" in own}
    if curves:
        ks = sorted({curve["k"] for found in curves.values() for curve in found})
        plots.draw(curves, ks, folder / "curves.png")
        if 10 in ks:
            plots.draw(curves, [10], folder / "curves-k10.png")
    for parts in results.values():
        if parts.get("changes"):
            plots.draw_streams(parts["changes"], folder / "streams.png")
    return text
