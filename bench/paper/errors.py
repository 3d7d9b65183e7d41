"""The experiments on error bounds: 5, 6 and 7. They count, and time nothing."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bench import measure
from bench.contenders import DeltaEmg, between, prepared
from bench.datasets import Array
from bench.measure import Exam
from bench.paper.baselines import Variant
from bench.paper.charts import Chart
from bench.paper.speeds import Setup
from bench.peers import FaissHnsw

K = 10
DELTA = 0.04
TARGET_ERROR = 0.001
ALPHAS = (1.05, 1.1, 1.2, 1.4, 1.6, 2.0)
# Certifying takes quadratic time.
MOST_CERTIFIED_ROWS = 20_000
# Each baseline takes a build, so a larger set gets only those that can be HNSW at its best.
MOST_ROWS_FOR_ALL = 200_000
# Takes an effort from 0 to 1, and returns the ids and the number of distances computed.
Counted = Callable[[float], tuple[Array, int]]


def relative_error(exam: Exam, ids: Array) -> float:
    """The mean of d(q, r_i) / d(q, v_i) - 1, where the true distance is not 0."""
    found, truth = exam.euclidean(ids)
    return float(np.mean(found[truth > 1e-6] / truth[truth > 1e-6] - 1))


def counted_ours(index: Any, queries: Array, knob: str) -> Counted:
    def search(effort: float) -> tuple[Array, int]:
        if knob == "recall":  # Its decaying limit also stops earlier than any α can.
            setting = 1 - 0.5 * 0.001**effort
        else:
            setting = between(K, 1000, effort) if knob == "beam" else 1 + 0.3 * effort
        result = index.search(queries, K, **{knob: setting})
        stats = result.stats  # An estimate reads one bit of a coordinate, and a distance eight.
        return result.ids, stats["exact_distances"] + stats["estimated_distances"] // 8

    return search


def counted_faiss(index: Any, queries: Array) -> Counted:
    import faiss

    def search(effort: float) -> tuple[Array, int]:
        index.hnsw.efSearch = between(K, 1000, effort)
        faiss.cvar.hnsw_stats.reset()
        return index.search(queries, K)[1], faiss.cvar.hnsw_stats.ndis

    return search


def error_curve(search: Counted, exam: Exam) -> Iterator[tuple[float, float]]:
    """(Relative error, distances a query), at rising efforts until the error is small."""
    for effort in np.linspace(0, 1, 25).tolist():
        ids, count = search(effort)
        error = max(relative_error(exam, ids), 1e-6)
        yield error, count / len(ids)
        if error < TARGET_ERROR / 4:
            return


def distance_counts(setup: Setup) -> list[Chart]:
    """Exp 5: distance computations against relative distance error."""
    exam = measure.tuning(setup.data, K)
    ours = setup.ready(DeltaEmg("graph")).index
    searches = {f"δ-EMG, {by}": counted_ours(ours, exam.queries, by) for by in ("alpha", "recall")}
    is_large = len(setup.data.base) > MOST_ROWS_FOR_ALL
    rules = {} if is_large else setup.rules()
    for name, rule in rules.items():
        searches[name] = counted_ours(setup.ready(rule).index, exam.queries, "beam")
    for m in (16,) if setup.quick else (16, 32) if is_large else (8, 16, 32):
        searches[f"FAISS-HNSW m={m}"] = counted_faiss(setup.ready(FaissHnsw(m)).index, exam.queries)

    curves = Chart("relative distance error", "distances a query, k=10", log="xy")
    at_target = Chart("index", f"distances a query, at an error of {TARGET_ERROR} or less")
    for name, search in searches.items():
        curves.series[name] = list(error_curve(search, exam))
        errors, counts = np.log(sorted(curves.series[name])).T
        if errors[0] <= np.log(TARGET_ERROR):
            at_target.add("", name, float(np.exp(np.interp(np.log(TARGET_ERROR), errors, counts))))
    return [curves, at_target]


def farthest_optima(index: Any, base: Array, queries: Array) -> Array:
    """For each query and α, d(q,u) / d(q,r_k) of the farthest local optimum u in C[k:l], or NaN.

    The library shows no candidates, so this repeats Algorithm 3's last phase on the graph's edges:
    it expands all that the results lead to within α times the k-th distance.
    """
    lists = [np.append(index.neighbors(row), row) for row in range(len(base))]
    targets, sizes = np.concatenate(lists), np.array([len(own) for own in lists])
    ratios = np.full((len(queries), len(ALPHAS)), np.nan)
    for row, query in zip(ratios, queries, strict=True):
        lengths = np.linalg.norm(base - query, axis=1)
        is_optimum = lengths <= np.minimum.reduceat(lengths[targets], np.cumsum(sizes) - sizes)
        for i, alpha in enumerate(ALPHAS):
            fresh = index.search(query, K, alpha=alpha).ids
            kth = lengths[fresh].max()
            unseen = lengths <= alpha * kth
            while len(fresh):
                unseen[fresh] = False
                reached = np.concatenate([lists[node] for node in fresh])
                fresh = np.unique(reached[unseen[reached]])
            found = lengths[is_optimum & ~unseen & (lengths >= kth) & (lengths <= alpha * kth)]
            if len(found) and kth > 0:
                row[i] = found.max() / kth
    return ratios


def local_optima(setup: Setup) -> list[Chart]:
    """Exp 6 and 7: how often a local optimum lies beyond the results, and the δ′ that it gives."""
    part = setup.at_most(MOST_CERTIFIED_ROWS)
    index = part.ready(Variant("graph", "delta", DELTA)).index
    base = prepared(part.data.base, part.data.metric)
    queries = prepared(part.data.queries[: 20 if setup.quick else 100], part.data.metric)
    shares = Chart("α", f"share with a local optimum, {len(base):,} rows")
    bounds = Chart("α", f"mean δ′, from δ = {DELTA}")
    for name in ("practical", "certified"):
        if name == "certified":
            index.certify(DELTA)
        for alpha, ratios in zip(ALPHAS, farthest_optima(index, base, queries).T, strict=True):
            shares.add(name, alpha, float(np.mean(np.isfinite(ratios))))
            if np.isfinite(ratios).any():
                bounds.add(name, alpha, DELTA * float(np.nanmean(ratios)))
    return [shares, bounds]
