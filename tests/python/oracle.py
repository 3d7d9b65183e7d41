"""Seeded data, and brute force in double precision."""

import functools
from typing import NamedTuple

import numpy as np

METRICS = ["l2", "cosine", "ip"]
KINDS = ["quantized", "graph"]
PROMISE, SLACK = 0.95, 0.007  # A recall, and the sampling error of its mean over `drift`'s queries.


def gaussian(rows, dim=16, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, dim)).astype(np.float32)


class Drift(NamedTuple):
    base: np.ndarray
    like: np.ndarray
    unlike: np.ndarray
    truth: np.ndarray  # The 10 nearest rows of each unlike query.


def hard_rows(rows, seed):
    return gaussian(rows, 96, seed) + 2


@functools.cache
def drift():
    """Most rows are of low rank, and easy. The unlike queries all fall among the few hard ones."""
    rows = gaussian(9000, 8) @ gaussian(8, 96, 1) / 8**0.5 + 0.05 * gaussian(9000, 96, 2)
    rows[::9] = hard_rows(1000, seed=3)
    base, unlike = rows[:8000], hard_rows(1500, seed=4)
    truth = np.argpartition(squared_distances(base, unlike), 9)[:, :10].copy()
    return Drift(base, rows[8000:], unlike, truth)


def squared_distances(base, queries):
    """Quick, but not for vectors that are close together or far from the origin."""
    base, queries = np.asarray(base, np.float64), np.asarray(queries, np.float64)
    return (queries**2).sum(1)[:, None] - 2 * queries @ base.T + (base**2).sum(1)


def all_distances(base, queries, metric="l2"):
    base, queries = np.asarray(base, np.float64), np.asarray(queries, np.float64)
    if metric == "l2":
        # Differences, since products would cancel. A block of rows at a time stays in the cache.
        squares = np.empty((len(queries), len(base)))
        for first in range(0, len(base), 512):
            block = base[first : first + 512]
            for row, query in zip(squares, queries, strict=True):
                apart = block - query
                row[first : first + 512] = np.einsum("ij,ij->i", apart, apart)
        return np.sqrt(squares)
    products = queries @ base.T
    if metric == "ip":
        return -products
    return 1 - products / np.outer(np.linalg.norm(queries, axis=1), np.linalg.norm(base, axis=1))


def nearest(base, queries, k, metric="l2"):
    distances = all_distances(base, queries, metric)
    rows = np.argsort(distances, axis=1, kind="stable")[:, :k]
    return rows, np.take_along_axis(distances, rows, axis=1)


def recall(ids, true_ids):
    return np.mean([np.isin(truth, row).mean() for row, truth in zip(ids, true_ids, strict=True)])


def walked(result):
    return result.stats["scanned"] < len(result.ids) / 10


def assert_same(result, expected):
    np.testing.assert_array_equal(result[0], expected[0])
    np.testing.assert_allclose(result[1], expected[1], rtol=1e-5, atol=1e-5)


@functools.cache
def many_rows():
    """Enough for a job not to compare them all."""
    return gaussian(36_000, 6) @ gaussian(6, 12, 1)


def graph_recall(rows, ids):
    """Of 200 rows' nearest other rows."""
    some = np.linspace(0, len(rows) - 1, 200, dtype=int)
    squares = squared_distances(rows, rows[some])
    squares[np.arange(200), some] = np.inf
    return recall(ids[some], np.argpartition(squares, ids.shape[1])[:, : ids.shape[1]])
