"""The calibrated promises under every metric, on sets so large that searches walk the graph."""

import functools

import numpy as np
import pytest
from oracle import METRICS, all_distances, gaussian, walked

from deltaemg import Index

ROWS, DIM, RANK = 16_500, 96, 8  # So many rows get clusters.
CASES = [*(("quantized", metric) for metric in METRICS), ("graph", "l2"), ("compact", "cosine")]
pytestmark = pytest.mark.parametrize(("kind", "metric"), CASES)


def low_rank(rows, seed):
    return gaussian(rows, RANK, seed) @ gaussian(RANK, DIM, 99) + 0.05 * gaussian(rows, DIM, seed)


BASE, QUERIES = low_rank(ROWS, 0), low_rank(300, 1)


def build(rows, kind, metric):
    return Index.build(rows, metric=metric, kind=kind)


@functools.cache
def shared(kind, metric):
    return build(BASE, kind, metric), all_distances(BASE, QUERIES, metric)


def settled(index, **options):
    """A copy whose audit has seen such queries, so that none needs the deep search."""
    copy = index.copy()
    copy.search(low_rank(400, 2), **options)
    return copy


def recall_among(distances, result, ids=slice(None)):
    """Ties count as hits."""
    k = result.ids.shape[1]
    assert np.isin(result.ids, np.arange(distances.shape[1])[ids]).all()
    last = np.partition(distances[:, ids], k - 1)[:, k - 1 : k]
    return np.mean(np.take_along_axis(distances, result.ids, 1) <= last + 1e-12 * abs(last))


def test_a_wide_filter_is_walked_and_a_narrow_one_scanned(kind, metric):
    index, distances = shared(kind, metric)
    for kept, walks in ((slice(ROWS * 3 // 4), True), (slice(0, ROWS, 500), False)):
        options = {"recall": 0.98, "allow": range(ROWS)[kept]}
        result = settled(index, **options).search(QUERIES, **options)
        assert walked(result) == walks
        assert recall_among(distances, result, kept) >= 0.98


def test_a_k_beyond_the_calibrated_ones(kind, metric):
    index, distances = shared(kind, metric)
    result = settled(index, k=110, recall=0.95).search(QUERIES, 110, recall=0.95)
    assert walked(result)
    assert 0.95 <= recall_among(distances, result) < 0.999


def test_a_radius(kind, metric):
    index, distances = shared(kind, metric)
    # Midway in a gap, so that rounding puts no row on the wrong side.
    edge = np.sort(distances[distances <= np.quantile(distances, 0.001)])[-20:]
    radius = edge[np.diff(edge).argmax() :][:2].mean()
    inside = distances <= radius
    exact = index.within(QUERIES, radius, exact=True)
    for (ids, _), row in zip(exact, inside, strict=True):
        assert sorted(ids) == np.flatnonzero(row).tolist()
    found = [
        row[ids]
        for (ids, _), row in zip(index.within(QUERIES, radius, recall=0.95), inside, strict=True)
    ]
    assert np.concatenate(found).all()
    assert sum(map(len, found)) >= 0.95 * inside.sum()


def test_after_removals(kind, metric):
    index = shared(kind, metric)[0].copy()
    # The recall of 300 queries varies by 0.005, which is half the margin that calibration leaves.
    queries = low_rank(1200, 1)
    distances = all_distances(BASE, queries, metric)
    for gone in (ROWS * 9 // 100, ROWS * 30 // 100):  # Before and after a repair falls due.
        index.remove(range(gone))
        result = index.search(queries, recall=0.95)
        assert walked(result)
        assert recall_among(distances, result, slice(gone, ROWS)) >= 0.95


def with_copies(rows):
    return np.vstack([rows, np.tile(BASE[7], (len(rows) // 2, 1))])


def with_outliers(rows):
    return rows * np.where(np.arange(len(rows)) % 600 == 599, np.float32(1000), 1)[:, None]


def in_clusters(rows):
    return rows + 1000 * gaussian(50, DIM, 2)[np.arange(len(rows)) * 50 // len(rows)]


AWKWARD = {
    "copies": with_copies,
    "outliers": with_outliers,
    "clusters": in_clusters,
    "offset": lambda rows: rows + 10_000,
    "few values": lambda rows: np.sign(rows),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_data(kind, metric, name):
    rows, queries = AWKWARD[name](BASE[:6000]), AWKWARD[name](QUERIES)[: len(QUERIES)]
    result = build(rows, kind, metric).search(queries, recall=0.95)
    # Under ip the graph may fall short, as rough codes do in tight clusters. A scan then answers.
    assert walked(result) or metric == "ip" or (kind, name) == ("compact", "clusters")
    # The promise is tight, and the mean of so few queries is off by up to 0.015.
    assert recall_among(all_distances(rows, queries, metric), result) >= 0.95 - 0.015
