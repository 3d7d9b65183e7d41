import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import assert_same, gaussian, nearest
from scipy import sparse

from deltaemg import Index

WHOLE = np.random.default_rng(0).integers(0, 100, (60, 6))


def unaligned(array):
    raw = b"\0" + array.astype(np.float32).tobytes()
    return np.frombuffer(raw, np.float32, offset=1).reshape(array.shape)


FORMS = {
    "fortran": lambda a: np.asfortranarray(a, np.float32),
    "strided": lambda a: np.repeat(np.repeat(a.astype(np.float32), 2, 0), 3, 1)[::2, ::3],
    "reversed": lambda a: a[::-1, ::-1].astype(np.float64)[::-1, ::-1],
    "unaligned": unaligned,
    "lists": lambda a: a.tolist(),
    "list of arrays": list,
    "memoryview": lambda a: memoryview(a.astype(np.float32)),
    "data frame": pd.DataFrame,
    "column of lists": lambda a: pd.Series(a.tolist()),
    **{
        dtype: lambda a, dtype=dtype: a.astype(dtype)
        for dtype in ("f2", "f8", "i1", "u1", "i4", "u8", ">f4", ">i2", "longdouble")
    },
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_any_array_like_is_as_a_clean_array(form):
    clean = Index.build(WHOLE.astype(np.float32))
    assert Index.build(form(WHOLE)).serialize() == clean.serialize()
    assert_same(clean.search(form(WHOLE), 3, exact=True), nearest(WHOLE, WHOLE, 3))


def test_a_broadcast_query(index, queries):
    ids = index.search(np.broadcast_to(queries[0], (3, 16))).ids
    assert (ids == index.search(queries[0]).ids).all()


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i1", "u1"])
def test_strided_input_is_not_copied(dtype):
    queries = np.ones((4096, 400), dtype).T[::2]
    index = Index(4096)
    tracemalloc.start()
    index.search(queries, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < queries.nbytes / 10


@pytest.mark.parametrize(
    ("vectors", "error", "named"),
    [
        (np.ones((2, 16), complex), TypeError, "complex"),
        ([["1"] * 16], TypeError, "text"),
        (None, TypeError, "NoneType"),
        ([[None] * 16], TypeError, "real numbers"),
        (sparse.eye(16), TypeError, "toarray"),
        (np.ma.masked_equal(np.eye(16), 1), ValueError, "masked"),
        (np.ones((2, 2, 16)), ValueError, "2-D"),
        (1.0, ValueError, "2-D"),
        ([[1] * 16, [1] * 15], ValueError, "shape"),
        (np.ones((2, 15)), ValueError, "15"),
        ([[1] * 16, [1] * 7 + [np.nan] * 9], ValueError, "1.*7"),
    ],
)
def test_bad_vectors_are_refused(index, vectors, error, named):
    with pytest.raises(error, match=named):
        index.search(vectors)
    empty = Index(16)
    with pytest.raises(error, match=named):
        empty.add(vectors)
    assert len(empty) == 0


def test_build_does_not_take_a_list_of_numbers_for_one_vector():
    with pytest.raises(ValueError, match="2-D"):
        Index.build([1.0, 2.0, 3.0])


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(
    ids=st.lists(st.integers(0, 2**63 - 1), min_size=1, max_size=8, unique=True),
    form=st.sampled_from([list, tuple, iter, np.int64, np.uint64, pd.Series]),
)
def test_ids_come_back_as_given(ids, form):
    vectors = gaussian(len(ids))
    index = Index.build(vectors, form(ids))
    assert index.search(vectors, 1, exact=True).ids[:, 0].tolist() == ids
    assert list(index) == sorted(ids)
    np.testing.assert_array_equal(index.get(form(ids)), vectors)


def test_mixed_integer_types_are_not_rounded():
    assert list(Index.build(gaussian(2), [np.uint64(2**62 + 1), 1])) == [1, 2**62 + 1]


@pytest.mark.parametrize(
    ("ids", "error", "named"),
    [
        ([0, 1.5], TypeError, "float"),
        (np.array([0.0, 1.0]), TypeError, "float"),
        (np.array([True, False]), TypeError, "mask"),
        (["0", "1"], TypeError, "str"),
        (b"01", TypeError, "bytes"),
        ([0, None], TypeError, "NoneType"),
        ([0, -1], ValueError, "-1"),
        ([0, 2**63], ValueError, str(2**63)),
        (np.array([0, 2**64 - 1], np.uint64), ValueError, str(2**64 - 1)),
        (range(2**63 - 1, 2**63 + 1), ValueError, str(2**63)),
        ([7, 7], ValueError, "7"),
        ([], ValueError, "0 ids for 2"),
        ([1, 2, 3], ValueError, "3 ids for 2"),
        (np.eye(2, dtype=int), ValueError, "1-D"),
    ],
)
def test_bad_ids_are_refused(ids, error, named):
    with pytest.raises(error, match=named):
        Index.build(gaussian(2), ids)


def test_only_held_integers_are_in_an_index(index):
    assert 5 in index and np.uint8(5) in index
    assert not any(other in index for other in (2000, -1, 2**64 + 5, 5.5, "5", None))


def test_build_options_reach_the_index():
    options = {"kind": "graph", "degree": 12, "candidates": 50, "iterations": 2, "seed": 2**64 - 1}
    for pruning in {"t": 9}, {"delta": 0.125}:
        given = {**options, **pruning, "metric": "cosine"}
        for index in Index.build(gaussian(100), **given), Index(16, **given):
            assert given.items() <= index.info().items()


@pytest.mark.parametrize(
    ("options", "error", "named"),
    [
        ({"metric": "hamming"}, ValueError, "cosine"),
        ({"metric": 2}, TypeError, "metric"),
        ({"kind": "tree"}, ValueError, "graph"),
        ({"degree": 33}, ValueError, "degree"),
        ({"seed": -1}, ValueError, "seed"),
        ({"M": 16}, TypeError, "'M'"),
        ({"labels": ["a"]}, ValueError, "1 labels for 2"),
        ({"labels": "ab"}, ValueError, "1 labels for 2"),
        ({"labels": [1, 2]}, TypeError, "label"),
    ],
)
def test_a_wrong_build_option_is_named(options, error, named):
    with pytest.raises(error, match=named):
        Index.build(gaussian(2), **options)
