"""Seeded data, and brute force in double precision."""

import numpy as np

METRICS = ["l2", "cosine", "ip"]
KINDS = ["quantized", "graph"]


def gaussian(rows, dim=16, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, dim)).astype(np.float32)


def all_distances(base, queries, metric="l2"):
    base, queries = np.asarray(base, np.float64), np.asarray(queries, np.float64)
    if metric == "l2":
        return np.array([np.linalg.norm(base - query, axis=1) for query in queries])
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


def assert_same(result, expected):
    np.testing.assert_array_equal(result[0], expected[0])
    np.testing.assert_allclose(result[1], expected[1], rtol=1e-5, atol=1e-5)
