"""The promises among near copies, after new sorts of rows, and on queries unlike the data."""

import functools

import numpy as np
import pytest
from oracle import KINDS, gaussian, squared_distances

from deltaemg import Index

DIM = 96
SLACK = {0.9: 0.01, 0.95: 0.007, 0.99: 0.003}  # One run's sampling error.


def low_rank(rows, seed):
    spread = gaussian(rows, 24, seed) @ gaussian(24, DIM, 99) / np.float32(24**0.5)
    return spread + 0.05 * gaussian(rows, DIM, seed + 100)


def distances(base, queries, metric="l2"):
    """Brute force in double precision; under cosine, between the unit vectors."""
    base, queries = base.astype(float), queries.astype(float)
    if metric == "cosine":
        base, queries = (part / np.linalg.norm(part, axis=1)[:, None] for part in (base, queries))
    if metric == "ip":
        return -queries @ base.T
    return np.sqrt(np.maximum(squared_distances(base, queries), 0))


def found_and_true(table, ids):
    true = np.sort(np.partition(table, ids.shape[1])[:, : ids.shape[1]])
    return np.take_along_axis(table, ids, 1), true


def recalls(table, ids):
    found, true = found_and_true(table, ids)
    return np.mean(found <= true[:, -1:] + 1e-10, axis=1)


def share_within(table, ids, error):
    found, true = found_and_true(table, ids)
    return np.mean(np.all(found <= true * (1 + error), axis=1))


def walked(result):
    return result.stats["scanned"] < len(result.ids) / 2


def with_float16_twins():
    rows = low_rank(3000, 0)
    return np.vstack([rows, rows.astype(np.float16)])


def repeated(rows, times, noise):
    return np.repeat(low_rank(rows, 0), times, 0) + noise * gaussian(rows * times, DIM, 5)


def a_third_repeated():
    return np.vstack([repeated(150, 12, 0.05), low_rank(3600, 2)])


@pytest.mark.parametrize(
    ("make", "kind", "metric"),
    [
        (with_float16_twins, "quantized", "cosine"),
        (with_float16_twins, "graph", "cosine"),
        (a_third_repeated, "quantized", "l2"),
        (functools.partial(repeated, 2500, 4, 0.02), "quantized", "ip"),
        (functools.partial(repeated, 1500, 12, 0.1), "quantized", "l2"),
        (functools.partial(repeated, 300, 40, 0.3), "graph", "l2"),  # Documents in chunks.
    ],
)
def test_near_copies_need_no_audit(make, kind, metric):
    rows, queries = make(), low_rank(600, 1)
    index = Index.build(rows, kind=kind, metric=metric)
    table = distances(rows, queries, metric)
    for k, recall in ((1, 0.99), (10, 0.99), (10, 0.9)):
        result = index.search(queries, k, recall=recall, audit=False)
        assert recalls(table, result.ids).mean() >= recall - SLACK[recall]
    assert walked(result)
    if metric != "ip":
        result = index.search(queries, max_error=0.01, audit=False)
        assert share_within(table, result.ids, 0.01) >= 0.95


@pytest.mark.parametrize(("kind", "batches"), [("quantized", 1), ("graph", 12)])
def test_rows_of_a_harder_sort_are_calibrated_for(kind, batches):
    easy = gaussian(6000, 6, 0) @ gaussian(6, DIM, 9) / 2
    hard = low_rank(1800, 2) + 2
    index = Index.build(easy, kind=kind)
    before = index.search(easy[:100] + 0.1, audit=False).stats["expanded"]
    for part in np.array_split(hard[:1200], batches):
        index = index.copy()  # What is known of the new rows must last through a save.
        index.add(part)
    table = distances(np.vstack([easy, hard[:1200]]), hard[1200:])
    for again in (False, True):
        if again:
            index.calibrate()
        result = index.search(hard[1200:], audit=False)
        assert walked(result)
        assert recalls(table, result.ids).mean() >= 0.99 - SLACK[0.99]
    assert index.search(easy[:100] + 0.1, audit=False).stats["expanded"] > before


@pytest.mark.parametrize("kind", KINDS)
def test_inner_product_with_queries_of_mixed_sign(kind):
    norms = np.exp(gaussian(5000, 1, 3))
    rows, queries = np.abs(low_rank(5000, 0)) * norms, low_rank(500, 1)
    ids, _ = Index.build(rows, metric="ip", kind=kind).search(queries)
    assert recalls(distances(rows, queries, "ip"), ids).mean() >= 0.99


class TestUnlikeQueries:
    """Calibrated on queries that lie among a document's chunks, and then asked about others."""

    @staticmethod
    def alike(rows, seed):
        documents = np.random.default_rng(seed).integers(120, size=rows)
        return low_rank(120, 0)[documents] + 0.5 * gaussian(rows, DIM, seed + 7)

    @classmethod
    @functools.cache
    def built(cls):
        rows, unlike = cls.alike(15_000, 0), low_rank(1600, 1)
        index = Index.build(rows, candidates=64, queries=cls.alike(2000, 1))
        return index, rows, unlike, distances(rows, unlike)

    @pytest.fixture(autouse=True)
    def fresh_audit(self):
        index, self.rows, self.unlike, self.table = self.built()
        self.index = index.copy()

    @pytest.mark.parametrize(("k", "recall"), [(1, 0.95), (10, 0.9), (10, 0.99), (30, 0.95)])
    def test_the_first_batch_holds(self, k, recall):
        alone = self.index.search(self.unlike, k, recall=recall, audit=False)
        assert recalls(self.table, alone.ids).mean() < recall - 2 * SLACK[recall]
        result = self.index.search(self.unlike, k, recall=recall)
        achieved = recalls(self.table, result.ids).mean()
        assert walked(result) or recall == 0.99
        assert achieved >= recall
        assert self.index.audit()["tightened"]
        assert self.index.audit()["recall"] == pytest.approx(achieved, abs=0.01)

    def test_one_query_a_call_holds_soon_and_goes_back(self):
        ids = np.array([self.index.search(query).ids for query in self.unlike[:1000]])
        assert recalls(self.table[:1000], ids)[200:].mean() >= 0.99 - SLACK[0.99]
        self.index.search(self.alike(2000, 3))
        self.index.search(self.alike(1000, 4))
        assert not self.index.audit()["tightened"]

    def test_a_mix_of_sorts_holds(self):
        queries = self.alike(1600, 3)
        queries[::3] = self.unlike[::3]
        ids = np.array([self.index.search(query).ids for query in queries])
        assert recalls(distances(self.rows, queries[1000:]), ids[1000:]).mean() >= 0.987

    def test_a_filter_a_radius_and_an_error_are_audited(self):
        queries, table = self.unlike[:600], self.table[:600]
        radius = np.quantile(table, 0.001)

        def achieved(**audit):
            some = self.index.search(queries, recall=0.95, allow=range(12_000), **audit).ids
            inside = self.index.within(queries, radius, recall=0.95, **audit)
            near = self.index.search(queries, max_error=0.001, **audit).ids
            return (
                recalls(table[:, :12_000], some).mean(),
                sum(len(ids) for ids, _ in inside) / np.sum(table <= radius),
                share_within(table, near, 0.001),
            )

        # With no audit and no clusters, nothing vouches for a filter or a radius but the scan.
        *scanned, calibrated = achieved(audit=False)
        assert scanned == [1, 1]
        assert calibrated < 0.95 <= min(achieved())

    def test_alike_queries_get_the_same_answer_twice(self):
        queries = self.alike(5000, 3)
        expected = self.index.search(queries, audit=False).ids
        for part in (slice(None), *[slice(200)] * 30):
            np.testing.assert_array_equal(self.index.search(queries[part]).ids, expected[part])
        assert 0 < self.index.audit()["checked"] < 500

    def test_adapt_stops_overpaying(self):
        self.index.calibrate(self.unlike[:1000])
        easy = self.alike(4000, 3)
        self.index.search(easy[:3000], audit="adapt")
        result = self.index.search(easy[3000:], audit="adapt")
        assert recalls(distances(self.rows, easy[3000:]), result.ids).mean() >= 0.99 - SLACK[0.99]
        assert result.stats["expanded"] < 0.8 * self.index.search(easy[3000:]).stats["expanded"]


@pytest.mark.parametrize("kind", [*KINDS, "compact"])
@pytest.mark.parametrize("change", ["add", "remove"])
def test_a_rare_sort_of_query_is_served_after_a_change(kind, change):
    """Its distances overlap those of the hardest usual queries, which are served well."""
    random = np.random.default_rng(0)
    centres, axes = random.normal(size=(49, 64)), 0.25 * random.normal(size=(49, 14, 64))

    def about(topics, rows):
        chosen = np.resize(topics, rows)
        along = np.einsum("ij,ijk->ik", random.normal(size=(rows, 14)), axes[chosen])
        return np.float32(centres[chosen] + along + 0.1 * random.normal(size=(rows, 64)))

    rows, rare_topics = about(range(40), 20_000), range(40, 49) if change == "add" else [0]
    index = Index.build(rows, kind=kind)
    if change == "add":
        rows = np.vstack([rows, about(rare_topics, 90)])
        index.add(rows[20_000:])
    else:
        index.remove(range(0, 20_000, 40))
        rows[::40] = 1e6
    queries = about(range(1, 40), 10_000)
    queries[49::50] = about(rare_topics, 200)
    result = index.search(queries)
    assert result.stats["estimated_distances"] < len(queries) * len(rows) / 5
    assert recalls(distances(rows, queries[49::50]), result.ids[49::50]).mean() >= 0.97
