import pickle

import numpy as np
import pytest
from oracle import (
    PROMISE,
    SLACK,
    assert_same,
    drift,
    gaussian,
    graph_recall,
    hard_rows,
    many_rows,
    nearest,
    recall,
)
from sklearn import neighbors
from sklearn.datasets import load_digits
from sklearn.exceptions import NotFittedError
from sklearn.metrics.pairwise import cosine_distances
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from deltaemg.sklearn import KNeighborsTransformer


def test_scikit_learns_own_checks():
    check_estimator(KNeighborsTransformer(), on_skip=None)


@pytest.mark.parametrize("mode", ["distance", "connectivity"])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_stands_in_for_the_original(metric, mode):
    base, queries = gaussian(200), gaussian(20, seed=1)
    theirs = neighbors.KNeighborsTransformer(n_neighbors=4, mode=mode, metric=metric).fit(base)
    ours = KNeighborsTransformer(**theirs.get_params(), exact=True).fit(base)
    for graph in (
        lambda model: model.transform(queries),
        lambda model: model.transform(base),
        lambda model: model.kneighbors_graph(mode=mode),
    ):
        assert type(graph(ours)) is type(graph(theirs))
        np.testing.assert_array_equal(graph(ours).indices, graph(theirs).indices)
        np.testing.assert_allclose(graph(ours).data, graph(theirs).data, atol=1e-5)


@pytest.mark.parametrize("dtype", [np.float64, np.int64])
def test_a_large_offset_costs_no_neighbors(dtype):
    rows = (1000 * gaussian(320, dim=3).astype(np.float64) + [1.7e9, 0, -4e12]).astype(dtype)
    base, queries = rows[:300], rows[300:]
    base[0] = 0  # A missing value.
    ours = KNeighborsTransformer(exact=True).fit(base).calibrate(queries)
    theirs = neighbors.KNeighborsTransformer(algorithm="kd_tree").fit(base)
    assert_same(ours.kneighbors(queries)[::-1], nearest(base, queries, 5))
    assert_same(*([part[1:] for part in model.kneighbors()[::-1]] for model in (ours, theirs)))
    assert ours.fit(gaussian(50).astype(np.float64)).offset_ is None
    assert ours.index_.search(gaussian(1), 1).distances == 0


@pytest.mark.parametrize("zeros", [[0, 7, 8, 29], list(range(1, 30)), list(range(30))])
def test_rows_of_zeros_under_cosine(zeros):
    base, queries = gaussian(30), gaussian(5, seed=1)
    base[zeros] = queries[2] = 0
    ours = KNeighborsTransformer(25, metric="cosine", exact=True).fit(base)
    theirs = neighbors.KNeighborsTransformer(n_neighbors=25, metric="cosine").fit(base)
    if len(ours.index_):
        ours.calibrate(queries)
    for given, rows in (queries, queries), (None, base):
        distances, ids = ours.kneighbors(given)
        np.testing.assert_allclose(distances, theirs.kneighbors(given)[0], atol=1e-6)
        # Rows at equal distances may come in any order.
        true = np.take_along_axis(cosine_distances(rows, base.copy()), ids, 1)
        np.testing.assert_allclose(distances, true, atol=1e-6)
        assert all(len(set(row) - {-1}) == 25 for row in ids)
    assert (ids != np.arange(30)[:, None]).all() and ours.transform(queries).shape == (5, 30)


@pytest.mark.parametrize("metric", ["minkowski", "euclidean", "l2", "cosine"])
def test_the_effective_metric_is_the_originals(metric):
    ours, theirs = (
        kind(metric=metric, metric_params={}).fit(gaussian(20))
        for kind in (KNeighborsTransformer, neighbors.KNeighborsTransformer)
    )
    assert ours.effective_metric_ == theirs.effective_metric_
    assert ours.effective_metric_params_ == theirs.effective_metric_params_


def test_a_sample_among_its_copies_is_not_its_own_neighbor():
    ids = KNeighborsTransformer(2).fit(np.ones((6, 3))).kneighbors(return_distance=False)
    assert ids.shape == (6, 2) and (ids != np.arange(6)[:, None]).all()


@pytest.mark.parametrize(
    "wrong",
    [
        {"metric": "manhattan"},
        {"p": 1},
        {"metric_params": {"w": [1] * 16}},
        {"algorithm": "kd_tree"},
        {"mode": "x"},
        {"n_neighbors": 0},
        {"recall": 2},
        {"audit": "sometimes"},
    ],
)
def test_fit_refuses_what_it_cannot_honour(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        KNeighborsTransformer(**wrong).fit(gaussian(20))


def test_the_audit_and_calibrate_each_keep_the_promise():
    base, _, unlike, truth = drift()
    model = KNeighborsTransformer(10, recall=PROMISE, audit=False, n_jobs=-1).fit(base)

    def achieved():
        return recall(model.kneighbors(unlike, return_distance=False), truth)

    assert achieved() < PROMISE - SLACK and model.index_.audit()["queries"] == 0
    model.set_params(audit=True)
    assert achieved() >= PROMISE - SLACK and model.index_.audit()["tightened"]
    assert model.set_params(audit=False).calibrate(hard_rows(1000, seed=5)) is model
    assert achieved() >= PROMISE - SLACK
    assert not model.calibrate().index_.info()["calibration"]["user_queries"]


def test_calibrate_refuses_what_transform_would():
    with pytest.raises(NotFittedError):
        KNeighborsTransformer().calibrate(gaussian(20))
    with pytest.raises(ValueError, match="features"):
        KNeighborsTransformer().fit(gaussian(20)).calibrate(gaussian(20, dim=3))


def test_a_pickle_without_audit_loads():
    model = KNeighborsTransformer().fit(gaussian(20))
    del model.audit
    loaded = pickle.loads(pickle.dumps(model))
    assert loaded.get_params()["audit"] is True and loaded.transform(gaussian(3)).shape == (3, 20)


@pytest.mark.filterwarnings("error::sklearn.exceptions.EfficiencyWarning")
def test_fit_transform_builds_no_index_until_one_is_needed(monkeypatch):
    transformer = KNeighborsTransformer(5, recall=0.9)
    with monkeypatch.context() as patch:
        patch.setattr("deltaemg.Index.build", None)
        ids = transformer.fit_transform(many_rows()).indices.reshape(-1, 6)
        rows = gaussian(100)
        transformer.fit_transform(rows)
    assert ids[:, 0].tolist() == list(range(len(ids)))
    assert graph_recall(many_rows(), ids[:, 1:]) >= 0.9
    rows[:] = 0
    found = pickle.loads(pickle.dumps(transformer)).kneighbors(gaussian(3), 1)[1]
    assert found.ravel().tolist() == [0, 1, 2]


def test_serves_a_classifier():
    images, digits = load_digits(return_X_y=True)
    classifier = neighbors.KNeighborsClassifier(metric="precomputed")
    pipeline = make_pipeline(KNeighborsTransformer(), classifier).fit(images[::2], digits[::2])
    assert pipeline.score(images[1::2], digits[1::2]) > 0.95


def test_serves_scanpy(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")  # Compiling would take most of a minute.
    import scanpy

    cells = scanpy.AnnData(gaussian(200))
    scanpy.pp.neighbors(cells, transformer=KNeighborsTransformer(10))
    found = [row.indices for row in cells.obsp["distances"]]
    assert recall(found, nearest(cells.X, cells.X, 10)[0][:, 1:]) >= 0.99
    assert cells.obsp["connectivities"].nnz >= 200 * 9
