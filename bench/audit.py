"""The promise on queries that the index was not calibrated for, and what keeping it costs."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from bench import builds, datasets, measure, recipes
from bench.contenders import DeltaEmg
from bench.datasets import Array, Dataset
from bench.measure import Entry, Exam, Json
from bench.promises import CONFIDENCE, RECALLS

BATCH = 3000
STRETCH = 500  # A stream's promise is judged in every stretch of so many queries.
ERROR = 0.01


def fresh_index(source: str, data: Dataset) -> Any:
    """Our default index, with an audit that has seen nothing."""
    return builds.ready(source, data, DeltaEmg("quantized")).index


def levels(data: Dataset) -> Iterator[tuple[int, Json, float]]:
    """Each k and accuracy, with the mean score that it promises."""
    for k in (1, 10, 100):
        yield from ((k, {"recall": recall}, recall) for recall in RECALLS)
        if data.metric != "ip":
            yield k, {"max_error": ERROR}, CONFIDENCE


def scores(exam: Exam, ids: Array, accuracy: Json) -> Array:
    """Each query's recall, or whether it is within the error."""
    if "max_error" in accuracy:
        return exam.within(ids, accuracy["max_error"])
    return np.asarray(datasets.hits(exam.distances(ids), exam.data.truth[exam.rows]).mean(axis=1))


def one_a_call(index: Any, queries: Array, k: int, accuracy: Json) -> Array:
    return np.array([index.search(query, k, **accuracy).ids for query in queries])


def first_batch(source: str, data: Dataset) -> Json:
    """Every level on a first batch: by the calibration alone, and with the audit."""
    index = fresh_index(source, data)
    rows = []
    for k, accuracy, promised in levels(data):
        exam = Exam(data, slice(0, BATCH), k)
        alone = index.search(exam.queries, k, audit=False, **accuracy).ids
        audited = index.search(exam.queries, k, **accuracy)
        row = {"k": k, "promised": promised, "scanned": audited.stats["scanned"]}
        row["alone"] = row["achieved"] = scores(exam, alone, accuracy).mean()
        if not np.array_equal(alone, audited.ids):
            row["achieved"] = scores(exam, audited.ids, accuracy).mean()
        rows.append(row)
    return {"levels": rows}


def worst_stretch(each: Array) -> float:
    return float(np.convolve(each, np.ones(STRETCH) / STRETCH, "valid").min())


def first_stream(source: str, data: Dataset) -> Json:
    """The same queries, one a call, each at a level that is drawn at random: the worst stretch."""
    index, every = fresh_index(source, data), list(levels(data))
    drawn = np.random.default_rng(0).integers(len(every), size=len(data.queries[: 2 * BATCH]))
    surplus = np.empty(len(drawn))
    for row, level in enumerate(drawn):
        k, accuracy, promised = every[level]
        ids = index.search(data.queries[row], k, **accuracy).ids
        surplus[row] = scores(Exam(data, slice(row, row + 1), k), ids, accuracy)[0] - promised
    rows = [
        {"k": k, "promised": promised, "achieved": promised + surplus[drawn == level].mean()}
        for level, (k, _, promised) in enumerate(every)
    ]
    return {"levels": rows, "worst surplus": worst_stretch(surplus)}


def changing_streams(source: str, data: Dataset) -> Json:
    """Each query's recall along streams of two sorts: the questions, and glosses."""
    glosses = datasets.load(source.replace("questions", "glosses"))
    sorts = {"stored": glosses.queries, "questions": data.queries}
    truths = {"stored": glosses.truth, "questions": data.truth}
    random = np.random.default_rng(0)
    is_question = {
        "changes twice": np.repeat([False, True, False], [2000, 4000, 3000]),
        "half and half": random.random(6000) < 0.5,
        "2% questions": random.random(50_000) < 0.02,
    }

    def interleaved(parts: dict[str, Array], mask: Array) -> Array:
        rows = np.empty((len(mask), parts["stored"].shape[1]), parts["stored"].dtype)
        for name, chosen in (("questions", mask), ("stored", ~mask)):
            rows[chosen] = parts[name][np.arange(chosen.sum()) % len(parts[name])]
        return rows

    results = {}
    for name, mask in is_question.items():
        queries, truth = interleaved(sorts, mask), interleaved(truths, mask)
        exam = Exam(Dataset(name, data.metric, data.base, queries, truth), slice(None), 10)
        index = fresh_index(source, data)
        ids, tightened = [], []
        for query in queries:
            ids.append(index.search(query).ids)
            tightened.append(index.audit()["tightened"])
        each = scores(exam, np.array(ids), {})
        results[name] = {
            "audited": each.tolist(),
            "worst": worst_stretch(each),
            "questions": each[mask].mean(),
            "alone": scores(exam, index.search(queries, audit=False).ids, {}).tolist(),
            "tightened": tightened,
        }
    return results


def disturbed(queries: Array, seed: int) -> Array:
    """The queries with a little noise, so that the audit does not take them for repeats."""
    noise = np.random.default_rng(seed).standard_normal(queries.shape, np.float32)
    result: Array = queries + 1e-4 * queries.std() * noise
    return result


def decided(index: Any, data: Dataset, **options: Any) -> Callable[[], float]:
    """Lets the audit decide on the set's traffic. Then times a batch, for each query."""
    index.search(data.queries[-BATCH:], 10, **options)
    queries = measure.reporting(data, 10).queries
    seeds = iter(range(1000))
    for _ in range(4):  # Where the set's queries change along their order, it decides anew.
        before = index.audit()["checked"]
        index.search(disturbed(queries, next(seeds)), 10, **options)
        if index.audit()["checked"] - before < len(queries) / 20:
            break

    def seconds() -> float:
        search = partial(index.search, k=10, threads=1, **options)
        return float(measure.as_batch(search, disturbed(queries, next(seeds)))[0])

    return seconds


def overpay(source: str, data: Dataset) -> Json:
    """The time of each recall over that of the best α or beam that just reaches it, at k=10."""
    ours = builds.ready(source, data, DeltaEmg("quantized"))
    exam = measure.reporting(data, 10)
    results = {}
    for recall in RECALLS:
        calls = {
            "default": decided(ours.index, data, recall=recall),
            "adapt": decided(ours.index, data, recall=recall, audit="adapt"),
        }
        for name, knob in (("alpha", ours.by_alpha(10)), ("beam", ours.by_beam(10))):
            pair = measure.straddle(
                measure.sweep(knob, measure.tuning(data, 10), recall, 2e-3), recall
            )
            if pair and (entry := Entry.find(knob, exam, recall, pair[1].step)):
                calls[name] = entry.seconds
        results[str(recall)] = measure.in_turns(calls, rounds=3)
    return results


def cost(source: str, data: Dataset, seconds: float = 6) -> Json:
    """One query a call at the default accuracy: the first ones, and later ones beside no audit."""
    index = fresh_index(source, data)
    first = measure.timed(partial(one_a_call, index, data.queries[:BATCH], 10, {}))
    times: dict[bool, list[float]] = {True: [], False: []}
    before = index.audit()["checked"]
    while sum(times[True]) < seconds:
        for audit, each in times.items():
            some = np.roll(data.queries[BATCH:], -len(each), axis=0)[:1000]
            for query in disturbed(some, len(each)):
                start = time.perf_counter()
                index.search(query, audit=audit)
                each.append(time.perf_counter() - start)
    later = np.array(times[True])
    return {
        "first": first / BATCH,
        "later": later.mean(),
        "unaudited": np.mean(times[False]),
        "checked": (index.audit()["checked"] - before) / len(later),
        **dict(zip(("p50", "p99", "worst"), np.percentile(later, [50, 99, 100]), strict=True)),
    }


def false_alarms(streams: int = 120, queries: int = 100_000) -> Json:
    """How many streams of generated queries, drawn like the stored vectors, tighten the audit."""
    from deltaemg import Index

    promises: list[tuple[int, Json]] = [(k, {"recall": r}) for k in (1, 10) for r in RECALLS]
    promises += [(1, {"max_error": ERROR}), (10, {"max_error": ERROR})]
    base, _ = recipes.generate(20_000 + 3 * queries)
    base, pool = base[:20_000], base[20_000:]
    alarms = 0
    for stream in range(streams):
        if stream % (3 * len(promises)) == 0:
            saved = Index.build(base, seed=stream).serialize()
        k, accuracy = promises[stream % len(promises)]
        index = Index.deserialize(saved)
        chosen = np.random.default_rng(stream).permutation(len(pool))[:queries]
        has_tightened = False
        for part in np.array_split(pool[chosen], 200):
            index.search(part, k, **accuracy)
            has_tightened |= index.audit()["tightened"]
        alarms += has_tightened
    return {"streams": streams, "alarms": alarms}


if __name__ == "__main__":
    print(false_alarms())
