"""Keys, attributes, and results as tables."""

import datetime
import pickle
import sys
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from oracle import KINDS, gaussian, nearest

from deltaemg import Index

ROWS = gaussian(40, 4)
KEYS = [f"key {row}" for row in range(40)]
DAY = datetime.datetime(2024, 5, 31, 12)
COLUMNS = {
    "n": [2**53 + 1, None, -1],
    "x": [0.5, 2.0, None],
    "flag": [None, True, False],
    "s": ["é", None, ""],
    "t": [DAY, None, DAY],
    "tags": [["a", "b"], [], None],
}


@pytest.fixture(params=KINDS)
def keyed(request):
    attributes = {"doc": np.arange(40) // 4, "even": np.arange(40) % 2 == 0}
    return Index.build(ROWS, keys=KEYS, attributes=attributes, kind=request.param)


def plain(columns):
    return {name: values.tolist() for name, values in columns.items()}


def test_a_key_names_its_row_through_changes_and_a_pickle(keyed):
    name = uuid.UUID(int=7)
    assert keyed.add(ROWS[:2] + 9, keys=[name, "key 5"]).tolist() == [40, 5]
    assert keyed.remove(keys=["key 6", "absent"]) == 1
    assert keyed.remove(where={"doc": 9}) == 4
    keyed = pickle.loads(pickle.dumps(keyed))
    assert keyed.search(ROWS[:2] + 9, 1).keys.tolist() == [[str(name)], ["key 5"]]
    assert keyed.ids_of(name) == 40 and keyed.keys_of(5) == "key 5"
    assert "key 5" in keyed and "key 6" not in keyed and "\ud800" not in keyed
    assert len(keyed) == 36
    np.testing.assert_array_equal(keyed.get(keys="key 5"), ROWS[1] + 9)
    assert plain(keyed.attributes([5, 40, -1]))["doc"] == [1, None, None]
    with pytest.raises(KeyError, match='no key "key 6"'):
        keyed.get(keys=["key 6"])


def test_padding_and_rows_without_keys_have_none(keyed):
    result = keyed.search(ROWS[0], 3, where="doc = 0 AND even")
    assert result.keys.tolist() == ["key 0", "key 2", None]
    assert pickle.loads(pickle.dumps(result)).keys.tolist() == result.keys.tolist()
    assert Index.build(ROWS).search(ROWS[:1], 2).keys.tolist() == [[None, None]]


@pytest.mark.parametrize(
    "convert",
    [dict, pa.table, pl.DataFrame, lambda c: pa.table(c).to_pandas(types_mapper=pd.ArrowDtype)],
    ids=["dict", "arrow", "polars", "pandas"],
)
def test_every_type_comes_back_as_it_was_given(convert):
    index = Index.build(ROWS[:3], attributes=convert(COLUMNS))
    assert plain(Index.deserialize(index.serialize()).attributes(range(3))) == COLUMNS
    types = ["integer", "real", "boolean", "string", "timestamp", "strings"]
    assert list(index.info()["attributes"].values()) == types


@pytest.mark.parametrize("mmap", [False, True])
def test_a_saved_file_keeps_its_meaning(mmap):
    """The file holds `Index.build(ROWS[:3], keys=KEYS[:3], attributes=COLUMNS, kind="graph")`."""
    index = Index.load(Path(__file__).parents[1] / "fixtures/v2-keys.demg", mmap=mmap)
    assert plain(index.attributes(index.ids_of(KEYS[:3]))) == COLUMNS
    assert index.ids(where="s = 'é' AND contains(tags, 'b')").tolist() == [0]


def test_what_pandas_takes_for_missing_is_missing():
    frame = pd.DataFrame({name: COLUMNS[name] for name in ("x", "flag", "s", "t", "tags")})
    frame["n"] = pd.array(COLUMNS["n"], "Int64")
    frame["s"] = frame["s"].astype("category")
    index = Index.build(ROWS[:3], keys=pd.Series(KEYS[:3]), attributes=frame)
    assert plain(index.attributes(range(3))) == COLUMNS


def test_set_attributes_changes_only_what_it_names(keyed):
    only = keyed.filter(range(20), where="doc = 9")
    keyed.set_attributes([1, 30], doc=9, note=["a", None])
    keyed.set_attributes(2, {"even": None, "tags": ["x", "y"]})
    assert plain(keyed.attributes([1, 2])) == {
        "doc": [9, 0],
        "even": [False, None],
        "note": ["a", None],
        "tags": [None, ["x", "y"]],
    }
    for allow in (only, pickle.loads(pickle.dumps(only))):
        assert keyed.search(ROWS[0], 2, allow=allow).ids.tolist() == [1, -1]


def test_groups_come_by_their_nearest_rows(keyed):
    queries = gaussian(5, 4, seed=1)
    order = nearest(ROWS[::2], queries, 20)[0] * 2
    expected = [pd.Series(row).groupby(row // 4, sort=False).first().tolist()[:3] for row in order]
    assert keyed.search(queries, 3, where="even", group_by="doc").ids.tolist() == expected


@pytest.mark.parametrize(
    ("rows", "error", "message"),
    [
        ({"keys": ["a", 1]}, TypeError, "a key must be a string"),
        ({"keys": {"a", "b"}}, TypeError, "order"),
        ({"keys": []}, ValueError, "0 keys"),
        ({"attributes": [1, 2]}, TypeError, "a mapping of columns"),
        ({"attributes": {"doc": {1, 2}}}, TypeError, "a value for each row"),
        ({"attributes": {"doc": [1, "a"]}}, TypeError, "mixes types"),
        ({"attributes": {"doc": ["a", "b"]}}, ValueError, "holds integers, not strings"),
        ({"attributes": {"doc": [1, 2**63]}}, ValueError, "beyond 64 bits"),
        ({"attributes": {"new": [{}, {}]}}, TypeError, "of type dict"),
        ({"attributes": {"new": [[1], [2]]}}, TypeError, "must be a string"),
    ],
)
def test_wrong_rows_are_refused_and_change_nothing(rows, error, message):
    index = Index.build(ROWS[:3], attributes={"doc": [1, 2, 3]})
    before = index.serialize()
    with pytest.raises(error, match=message):
        index.add(ROWS[3:5], **rows)
    assert index.serialize() == before


def test_within_has_keys_and_stats_and_still_unpacks(keyed):
    ids, distances = one = keyed.within(ROWS[3], 0.0)
    assert (ids.tolist(), distances.tolist(), one.keys.tolist()) == ([3], [0.0], ["key 3"])
    both = pickle.loads(pickle.dumps(keyed.within(ROWS[3:5], 0.0, where="even", exact=True)))
    assert isinstance(both, list) and [ids.tolist() for ids, _ in both] == [[], [4]]
    assert both.stats["scanned"] == 2 and one.stats["exact_distances"] > 0
    assert plain(both.to_dict())["query"] == [1]
    assert plain(pickle.loads(pickle.dumps(one)).to_dict())["key"] == ["key 3"]


def test_a_result_becomes_a_table_without_its_padding(keyed):
    keyed.set_attributes(range(40), rank="stays text")
    result = keyed.search(ROWS[[2, 0]], 3, where="doc = 0 AND even")
    apart = float(result.distances[0, 1])
    expected = {
        "query": [0, 0, 1, 1],
        "rank": [0, 1, 0, 1],
        "id": [2, 0, 0, 2],
        "key": ["key 2", "key 0", "key 0", "key 2"],
        "distance": [0.0, apart, 0.0, apart],
        "doc": [0] * 4,
        "even": [True] * 4,
        "rank_": ["stays text"] * 4,
    }
    assert result.to_pandas(keyed).to_dict("list") == expected
    assert result.to_polars(keyed).to_dict(as_series=False) == expected
    assert result.to_arrow(keyed).to_pydict() == expected


def test_a_hit_never_gets_the_attributes_of_a_later_row(keyed):
    results = keyed.search(ROWS[0], 40), keyed.within(ROWS[0], 1e9), keyed.within(ROWS[:1], 1e9)
    keyed.remove([1, 4])
    keyed.add(ROWS[:1] + 5, keys=["key 2"], attributes={"doc": 99})
    keyed.add(ROWS[:2] + 6, [3, 4], attributes={"doc": 99})
    with pytest.raises(ValueError, match="holds integers"):
        keyed.add(ROWS[:1], [5], attributes={"doc": "refused"})
    keyed.set_attributes(6, doc=7)
    expected = {id: id // 4 for id in range(40)} | dict.fromkeys([1, 2, 3, 4]) | {6: 7}
    for result in results:
        table = plain(result.to_dict(keyed))
        assert dict(zip(table["id"], table["doc"], strict=True)) == expected
    assert keyed.search(ROWS[0] + 5, 1).to_dict(keyed)["doc"].tolist() == [99]


def test_attributes_by_key_and_by_column(keyed):
    assert plain(keyed.attributes(keys=["key 9", "key 0"], columns=["doc"])) == {"doc": [2, 0]}
    assert plain(keyed.attributes([1], columns="EVEN")) == {"EVEN": [False]}
    with pytest.raises(ValueError, match='no column "year"'):
        keyed.attributes([1], columns=["year"])
    with pytest.raises(KeyError, match="no id 77"):
        keyed.attributes([77], columns=[])
    with pytest.raises(TypeError, match="exactly one"):
        keyed.attributes()


def test_sizes_are_true(index, queries):
    assert sys.getsizeof(index) >= index.nbytes
    result = index.search(queries, 100)
    held = result.ids.nbytes + result.distances.nbytes
    assert held <= sys.getsizeof(result) < 2 * held
    assert sys.getsizeof(index.filter(range(2000))) > 2000 * 16
