import gc
import os
import pickle

import numpy as np
import pytest
from oracle import KINDS, METRICS, all_distances, assert_same, gaussian, nearest, recall

import deltaemg
from deltaemg import Index


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("metric", METRICS)
def test_agrees_with_brute_force(base, queries, metric, kind):
    index = Index.build(base, metric=metric, kind=kind)
    assert (len(index), index.dim, index.metric, index.kind) == (2000, 16, metric, kind)
    truth = nearest(base, queries, 10, metric)
    assert_same(index.search(queries, exact=True), truth)
    ids, distances = index.search(queries)
    assert recall(ids, truth[0]) >= 0.985
    true_distances = np.take_along_axis(all_distances(base, queries, metric), ids, axis=1)
    np.testing.assert_allclose(distances, true_distances, rtol=1e-5, atol=1e-5)


def test_result_of_a_batch(index, queries):
    result = index.search(queries, 7, alpha=1.1)
    ids, distances = result
    assert (ids.shape, ids.dtype) == ((200, 7), np.int64)
    assert (distances.shape, distances.dtype) == ((200, 7), np.float32)
    assert result.error_bound.shape == (200,) and np.isinf(result.error_bound).all()
    assert result.stats["estimated_distances"] > result.stats["expanded"] >= 200
    assert result.stats["exact_distances"] >= 7 * 200
    assert len(result) == 2 and np.array_equal(result[-1], distances)
    with pytest.raises(IndexError):
        result[2]


def test_one_query_has_no_batch_axis(index, queries):
    alone = index.search(queries[3], 5, exact=True)
    assert alone.ids.shape == alone.distances.shape == (5,)
    assert np.ndim(alone.error_bound) == 0 and alone.error_bound == 0
    np.testing.assert_array_equal(alone.ids, index.search(queries, 5, exact=True).ids[3])


def test_no_queries(index):
    assert index.search(np.empty((0, 16)), 3).ids.shape == (0, 3)
    assert index.within(np.empty((0, 16)), 1.0) == []


def test_arrays_outlive_their_result(index, queries):
    ids = index.search(queries).ids
    expected = ids.copy()
    gc.collect()
    index.search(queries[::-1])
    np.testing.assert_array_equal(ids, expected)


@pytest.mark.parametrize("rows", [3, slice(3), slice(0)])
def test_result_pickles(index, queries, rows):
    result = index.search(queries[rows])
    twin = pickle.loads(pickle.dumps(result))
    assert_same(twin, result)
    assert twin.ids.shape == result.ids.shape and twin.stats == result.stats
    np.testing.assert_array_equal(twin.error_bound, result.error_bound)


def test_short_rows_are_padded():
    ids, distances = Index.build([[0.0], [2.0]]).search([0.5], 4)
    assert ids.tolist() == [0, 1, -1, -1]
    assert distances.tolist() == [0.5, 1.5, np.inf, np.inf]


@pytest.mark.parametrize(
    ("cheap", "dear"),
    [
        ({"alpha": 1.0}, {"alpha": 1.5}),
        ({"beam": 10}, {"beam": 200}),
        ({"recall": 0.5}, {"recall": 0.99}),
        ({"max_error": 0.5}, {"max_error": 0.001}),
        ({"max_error": 0.01, "confidence": 0.5}, {"max_error": 0.01, "confidence": 0.99}),
    ],
)
def test_each_accuracy_reaches_the_search(index, queries, cheap, dear):
    less, more = (index.search(queries, **accuracy).stats for accuracy in (cheap, dear))
    assert more["expanded"] > less["expanded"] or more["scanned"] > less["scanned"]


def test_the_rule_reaches_the_search(index, queries):
    eager, probing = (index.search(queries, alpha=1.2, rule=rule) for rule in ("eager", "probing"))
    assert eager.stats != probing.stats


def test_a_proven_error_holds_for_every_query(index, base, queries):
    result = index.search(queries, max_error=0.1, prove=True)
    assert (result.error_bound <= np.float32(0.1)).all()
    assert (result.distances <= 1.100001 * nearest(base, queries, 10)[1]).all()


def test_certified_graphs_bound_their_error(queries):
    base = gaussian(300)
    certified = Index.build(base)
    assert certified.certified_delta is None
    certified.certify(0.25)
    for index in certified, Index.build_exact(base, delta=0.25):
        assert index.certified_delta == 0.25
        result = index.search(queries, 1, alpha=1.0)
        errors = result.distances[:, 0] / nearest(base, queries, 1)[1][:, 0] - 1
        assert np.isfinite(result.error_bound).any()
        assert (errors <= result.error_bound + 1e-6).all()


@pytest.mark.parametrize(
    "form", [list, set, np.array, iter, np.uint16, deltaemg.Filter, lambda ids: ids]
)
def test_allow_in_any_form(index, base, queries, form):
    rows, distances = nearest(base[::7], queries, 10)
    result = index.search(queries, allow=form(range(0, 2000, 7)), exact=True)
    assert_same(result, (rows * 7, distances))


def test_an_empty_allow_allows_nothing(index, queries):
    for nothing in [], set(), np.array([]), index.filter([]):
        assert (index.search(queries, allow=nothing).ids == -1).all()


def test_a_filter_is_reusable_and_pickles(index, queries):
    ids = np.array([5, 9, 9, 10**12])
    reusable = index.filter(ids)
    ids[0] = 6
    assert len(reusable) == 3
    for allow in reusable, pickle.loads(pickle.dumps(reusable)):
        assert sorted(index.search(queries[0], 3, allow=allow).ids) == [-1, 5, 9]


def test_within(index, base, queries):
    pairs = index.within(queries, 3.5, exact=True, allow=range(1000))
    assert sum(len(ids) for ids, _ in pairs) > len(queries)
    for pair, distances in zip(pairs, all_distances(base[:1000], queries), strict=True):
        rows = np.argsort(distances)[: np.count_nonzero(distances <= 3.5)]
        assert_same(pair, (rows, distances[rows]))
    assert_same(index.within(queries[4], 3.5, exact=True, allow=range(1000)), pairs[4])


@pytest.mark.parametrize(
    ("options", "error", "named"),
    [
        ({"alpha": 0.5}, ValueError, "alpha"),
        ({"alpha": "1.1"}, TypeError, "alpha"),
        ({"alpha": 1.1, "recall": 0.9}, ValueError, "recall"),
        ({"beam": 2.5}, TypeError, "beam"),
        ({"recall": float("nan")}, ValueError, "recall"),
        ({"recall": True}, TypeError, "recall"),
        ({"max_error": -1}, ValueError, "max_error"),
        ({"max_error": 10**400}, ValueError, "max_error"),
        ({"max_error": 0.1, "confidence": 2}, ValueError, "confidence"),
        ({"prove": True}, ValueError, "prove"),
        ({"exact": "no"}, TypeError, "exact"),
        ({"alpha": 1.1, "rule": "lazy"}, ValueError, "lazy"),
        ({"threads": 0}, ValueError, "threads"),
        ({"threads": 2**70}, ValueError, "threads"),
        ({"allow": [True, False]}, TypeError, "mask"),
        ({"progress": "yes"}, TypeError, "progress"),
        ({"ef": 10}, TypeError, "ef"),
    ],
)
def test_a_wrong_option_is_named(index, queries, options, error, named):
    with pytest.raises(error, match=named):
        index.search(queries, **options)
    with pytest.raises(error, match=named):
        index.within(queries, 1.0, **options)


@pytest.mark.parametrize(("k", "error"), [(0, ValueError), (-1, ValueError), (2.0, TypeError)])
def test_a_wrong_k_is_named(index, queries, k, error):
    with pytest.raises(error, match=r"\bk\b"):
        index.search(queries, k)


def test_numpy_scalars_serve_as_options(index, queries):
    result = index.search(queries, np.int32(3), alpha=np.float32(1.5), exact=np.False_)
    assert_same(result, index.search(queries, 3, alpha=1.5))


def test_the_kernels_can_be_forced(run_python):
    def isa(name):
        return run_python("print(deltaemg.isa())", env={**os.environ, "DELTAEMG_ISA": name})

    assert isa("scalar").stdout == "scalar\n"
    assert "ValueError" in isa("mmx").stderr
