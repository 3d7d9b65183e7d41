"""The audit, through `Index`, on a set so large that searches walk the graph."""

import pickle

import numpy as np
import pytest
from oracle import PROMISE, SLACK, drift, recall, squared_distances, walked

from deltaemg import AuditInfo, Index

UNSEEN = {"queries": 0, "checked": 0, "recall": None, "tightened": False}


@pytest.fixture(scope="module")
def built():
    return Index.build(drift().base)


@pytest.fixture
def index(built):
    return built.copy()


def test_unlike_queries_keep_the_promise(index):
    _, _, unlike, truth = drift()
    unaudited = index.search(unlike, recall=PROMISE, audit=False)
    assert walked(unaudited) and recall(unaudited.ids, truth) < PROMISE - 2 * SLACK
    assert index.audit() == UNSEEN and UNSEEN.keys() == AuditInfo.__annotations__.keys()

    audited = index.search(unlike, recall=PROMISE)
    assert walked(audited) and recall(audited.ids, truth) >= PROMISE - SLACK
    audit = index.audit()
    assert audit["tightened"] is True and 0 < audit["recall"] <= 1
    assert 0 < audit["checked"] <= audit["queries"] == len(unlike)
    assert (index.search(unlike, recall=PROMISE, audit=np.False_).ids == unaudited.ids).all()

    assert pickle.loads(pickle.dumps(index)).audit() == {**UNSEEN, "tightened": True}
    index.calibrate(unlike)
    assert index.audit() == UNSEEN


def test_a_fresh_index_keeps_the_promise_on_its_first_query(built, tmp_path):
    _, _, unlike, truth = drift()
    built.save(tmp_path / "index")
    found = [Index.load(tmp_path / "index", mmap=True).search(query).ids for query in unlike[:300]]
    assert recall(found, truth[:300]) >= 0.99


def test_one_query_a_call(index):
    _, _, unlike, truth = drift()
    found = [index.search(query, recall=PROMISE).ids for query in unlike]
    assert index.audit()["tightened"]
    for stretch in (slice(500), slice(500, 1000), slice(1000, 1500)):
        assert recall(found[stretch], truth[stretch]) >= PROMISE - SLACK


def test_like_queries_get_the_same_answers(index):
    like = drift().like
    audited = index.search(like, recall=PROMISE)
    assert walked(audited)
    assert (audited.ids == index.search(like, recall=PROMISE, audit=False).ids).all()
    assert (index.audit()["queries"], index.audit()["tightened"]) == (len(like), False)


def test_adapt_keeps_the_promise(index):
    _, _, unlike, truth = drift()
    assert recall(index.search(unlike, recall=PROMISE, audit="adapt").ids, truth) >= PROMISE - SLACK


def test_within_is_audited(index):
    base, _, unlike, truth = drift()
    radius = np.median(np.linalg.norm(base[truth[:, -1]] - unlike, axis=1))
    index.within(unlike[:50], radius, recall=PROMISE, audit=False)
    assert index.audit() == UNSEEN
    found = index.within(unlike, radius, recall=PROMISE)
    assert index.audit()["queries"] == len(unlike) and index.audit()["checked"] > 0
    inside = squared_distances(base, unlike) <= radius**2
    shares = [
        row[ids].sum() / row.sum() for (ids, _), row in zip(found, inside, strict=True) if row.any()
    ]
    assert np.mean(shares) >= PROMISE - 2 * SLACK


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"audit": "on"}, ValueError, "audit must be True, False or 'adapt', not 'on'"),
        ({"audit": None}, TypeError, "audit must be True, False or 'adapt', not NoneType"),
        ({"audit": 1}, TypeError, "audit must be True, False or 'adapt', not int"),
        ({"audit": "adapt", "exact": True}, ValueError, "calibrated"),
    ],
)
def test_a_wrong_audit_is_refused(built, options, error, cause):
    for call in built.search, built.within:
        with pytest.raises(error, match=cause):
            call(drift().like[0], 1, **options)
