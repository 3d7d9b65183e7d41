"""What conditions mean: SQL against SQLite, and dictionaries against plain Python."""

import datetime
import json
import operator
import random
import sqlite3
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from oracle import assert_same, gaussian, nearest

from deltaemg import Index

ROWS = 300
NUMBERS = [-(2**63), -3, -1, 0, 1, 2, 7, 2**53 + 1, 2**63 - 1]
FLOATS = [-1e300, -2.5, -0.0, 0.5, 1.0, 7.0, 2.0**53, 2.0**63]
TEXTS = ["", "a", "A", "ab", "b", "it's", '"', "é", "\U0001f600", "￿", "' OR 1 --"]
TIMES = ["1969-12-31 23:59:59", "2020-01-01 00:00:00", "2020-02-29 12:30:00"]
CHOICES = {
    "n": NUMBERS,
    "whole": NUMBERS,  # It alone has no missing value.
    "x": FLOATS,
    "flag": [False, True],
    "s": TEXTS,
    "two words": TEXTS,
    "t": TIMES,
    "tags": [[], ["a"], ["b", "a", "b"], ["", "it's"]],
}
FAMILIES = [
    (["n", "whole", "x", "flag", "N", '"x"'], [*NUMBERS, *FLOATS, "TRUE", "false", "1.5", "+2e0"]),
    (["s", '"two words"', "`two words`"], ["'" + text.replace("'", "''") + "'" for text in TEXTS]),
    (["t"], [f"'{time}'" for time in [*TIMES, "2020-01-15 00:00:00"]]),
]


@pytest.fixture(scope="module")
def table():
    draw = random.Random(1)
    return {
        name: [draw.choice([*values, None] if name != "whole" else values) for _ in range(ROWS)]
        for name, values in CHOICES.items()
    }


@pytest.fixture(scope="module")
def rows():
    """Every third is a copy, and shares its node with rows of other attributes."""
    vectors = gaussian(ROWS, 4)
    vectors[::3] = vectors[1 : ROWS // 2 : 3].repeat(2, axis=0)
    return vectors


@pytest.fixture(scope="module")
def tabled(table, rows):
    times = [time and datetime.datetime.fromisoformat(time) for time in table["t"]]
    return Index.build(rows, attributes={**table, "t": times})


def sql_condition(draw, depth=3):
    def word(keyword):
        return draw.choice([keyword, keyword.lower()])

    form = draw.randrange(8 if depth == 0 else 16)
    if form >= 13:
        return draw.choice(["NOT {}", "not({})", "({})"]).format(sql_condition(draw, depth - 1))
    if form >= 8:
        join = f" {word(draw.choice(['AND', 'OR']))} "
        return join.join(sql_condition(draw, depth - 1) for _ in range(2))
    columns, values = draw.choice(FAMILIES)
    column, negation = draw.choice(columns), draw.choice(["", word("NOT ")])
    some = [str(draw.choice([*values, "NULL"])) for _ in range(4)]
    sign = draw.choice(["=", "==", "!=", "<>", "<", "<=", ">", ">="])
    return [
        f"{column} {sign} {some[0]}",
        f"{some[0]}{sign}{column}",
        f"{column} {sign} {draw.choice(columns)}",
        f"{column} {negation}{word('BETWEEN')} {some[0]} AND {some[1]}",
        f"{column} {negation}{word('IN')} ({', '.join(some[: draw.randrange(5)])})",
        f"{draw.choice([column, 'tags'])} IS {negation}{word('NULL')}",
        draw.choice(["flag", f"flag IS {negation}TRUE", f"flag IS {negation}FALSE", "NULL"]),
        f"{word('CONTAINS')}(tags, {draw.choice(FAMILIES[1][1])})",
    ][form]


def test_sql_means_what_it_does_in_sqlite(table, rows, tabled):
    database = sqlite3.connect(":memory:")
    database.create_function(
        "contains", 2, lambda tags, tag: None if tags is None else tag in json.loads(tags)
    )
    stored = {
        **table,
        "tags": [tags if tags is None else json.dumps(tags) for tags in table["tags"]],
    }
    database.execute(f"CREATE TABLE rows (id, {', '.join(map(json.dumps, stored))})")
    marks = ", ".join("?" * (len(stored) + 1))
    database.executemany(
        f"INSERT INTO rows VALUES ({marks})", zip(range(ROWS), *stored.values(), strict=True)
    )
    draw, sizes = random.Random(2), set()
    for turn in range(2000):
        condition = sql_condition(draw)
        passing = [id for (id,) in database.execute(f"SELECT id FROM rows WHERE {condition}")]
        assert tabled.ids(where=condition).tolist() == passing, condition
        sizes.add(len(passing))
        if turn % 20 == 0 and len(passing) >= 3:
            query = gaussian(1, 4, turn)
            places, distances = nearest(rows[passing], query, 3)
            found = tabled.search(query, 3, where=condition, exact=True)
            assert_same(found, (np.take(passing, places), distances))
    assert len(sizes) > ROWS * 0.8
    database.close()


def dict_condition(draw, depth=2):
    """A dictionary, and the same test as a function of a row: 1, 0, or 0.5 for neither."""
    form = draw.randrange(3 if depth == 0 else 6)
    if form == 5:
        inner, holds = dict_condition(draw, depth - 1)
        return {"$not": inner}, lambda row: 1 - holds(row)
    if form >= 3:
        name, join, empty = [("$and", min, 1), ("$or", max, 0)][form - 3]
        parts = [dict_condition(draw, depth - 1) for _ in range(draw.randrange(4))]
        tests = [holds for _, holds in parts]
        return {name: [p for p, _ in parts]}, lambda row: join([empty, *(h(row) for h in tests)])
    column = draw.choice([name for name in CHOICES if name != "t"])
    others = {"s": TEXTS, "two words": TEXTS, "tags": TEXTS}.get(column, NUMBERS + FLOATS)
    values = [draw.choice([*draw.choice([CHOICES[column], others]), None]) for _ in "abc"]

    def equals(row, value):
        return row[column] == value or (column == "tags" and value in (row[column] or ()))

    if form == 0 or column == "tags":
        name = draw.choice(["$in", "$nin"])
        return {
            column: {name: values}
        }, lambda row: any(equals(row, value) for value in values) == (name == "$in")
    name = draw.choice(["eq", "ne", "lt", "lte", "gt", "gte"])

    def holds(row):
        try:
            return getattr(operator, name.replace("te", "e"))(row[column], values[0])
        except TypeError:
            return 0.5 if values[0] is None else 0

    return {column: {f"${name}": values[0]}}, holds


def test_a_dictionary_means_what_it_does_in_python(table, tabled):
    records = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    draw = random.Random(3)
    for _ in range(600):
        condition, holds = dict_condition(draw)
        passing = [id for id, record in enumerate(records) if holds(record) == 1]
        assert tabled.ids(where=condition).tolist() == passing, condition


def test_times_compare_across_zones(table, tabled):
    noon = [id for id, time in enumerate(table["t"]) if time == TIMES[2]]
    zone = datetime.timezone(datetime.timedelta(hours=2))
    for condition in (
        "t = '2020-02-29T14:30+02:00'",
        "t > DATE '2020-02-29'",
        "t = '2020/02/29 12:30 UTC'",
        {"t": {"$gte": "2020-02-29T00:00:00Z"}},
        {"t": np.array(["2020-02-29T12:30"], "M8[ns]")},
        {"t": datetime.datetime(2020, 2, 29, 14, 30, tzinfo=zone)},
        {"t": {"$gt": np.datetime64("2020-02-29")}},
    ):
        assert tabled.ids(where=condition).tolist() == noon


@pytest.mark.parametrize(
    ("condition", "error", "message"),
    [
        ("n > 1 AND yaer = 2", ValueError, 'character 11 .*no column "yaer"; the columns are "n"'),
        ("t > 'soon'", ValueError, "holds timestamps"),
        ("", ValueError, "it is empty"),
        ({"m": 1}, ValueError, 'no column "m"'),
        ({"n": {"$nin": ["1", "2"]}}, ValueError, '"n" holds integers, not strings'),
        ({"$not": {"s": 1}}, ValueError, '"s" holds strings, not integers'),
        ({"s": {"$ne": ["a"]}}, ValueError, '"s" holds strings, not lists'),
        ({"t": {"$gt": 1700000000}}, ValueError, '"t" holds timestamps, not integers'),
        ({"t": {"$ne": "soon"}}, ValueError, "holds timestamps, such as"),
        ({"tags": {"$nin": [1]}}, ValueError, "holds lists of strings, not integers"),
        ({"tags": {"$gt": "a"}}, ValueError, "not above or below"),
        ({"s": {"$contains": "a"}}, ValueError, "contains needs lists"),
        ({"tags": {"$contains": ["a"]}}, ValueError, "one string"),
        ({"n": {"$nin": [[1]]}}, TypeError, "must be a string"),
        ({"s": {"$nin": pd.DataFrame({"s": ["a"]})}}, TypeError, "one column"),
        ({"n": np.array([1], "m8[ns]")}, TypeError, "timedelta"),
        ({"s": {"$in": "ab"}}, TypeError, "takes a list"),
        ({"n": {"$like": 1}}, ValueError, r"unknown filter operator \$like"),
        ({"n": {"gt": 1}}, TypeError, r"operators begin with \$"),
        (np.ones(9, bool), TypeError, "no mask"),
        ({"n": b"1"}, TypeError, "bytes"),
        (json.loads('{"$not":' * 70 + "{}" + "}" * 70), ValueError, "nested more than 64 deep"),
        (len, TypeError, "a string or a dict"),
    ],
)
def test_a_wrong_condition_is_refused(tabled, rows, condition, error, message):
    with pytest.raises(error, match=message):
        tabled.search(rows[0], where=condition)


@pytest.mark.parametrize("missing", [np.datetime64("NaT"), pd.NaT, pd.NA, np.nan, Decimal("NaN")])
def test_every_missing_value_is_as_none(tabled, missing):
    for name in "$gte", "$lt", "$eq", "$ne":
        as_none = tabled.ids(where={"t": {name: None}}).tolist()
        assert tabled.ids(where={"t": {name: missing}}).tolist() == as_none
    assert tabled.count({"t": {"$gte": missing}}) == 0 < tabled.count({"t": missing})
    assert tabled.count({"$not": {"t": {"$gte": missing}}}) == 0


@pytest.mark.parametrize("kind", [np.array, pd.Series, pd.Index, pl.Series, pa.array, set])
def test_choices_come_in_any_collection(table, tabled, kind):
    for column, choices in ("n", [7, 2**53 + 1]), ("s", ["a", "é"]):
        passing = [id for id, value in enumerate(table[column]) if value in choices]
        assert tabled.ids(where={column: {"$in": kind(choices)}}).tolist() == passing
        assert tabled.ids(where={column: kind(choices)}).tolist() == passing


def test_lists_are_tested_by_their_items(rows):
    tags = [["secret", "a"], ["a"], [], None, ["a", "secret"]]
    index = Index.build(rows[:5], attributes={"tags": tags})
    for wanted, passing in [
        ({"$nin": ["secret"]}, [1, 2, 3]),
        ({"$ne": "secret"}, [1, 2, 3]),
        ("a", [0, 1, 4]),
        (["secret", "b"], [0, 4]),
        ([], []),
        ({"$contains": "secret"}, [0, 4]),
        ({"$eq": ["a", "secret"]}, [4]),
        ({"$in": [["a"], []]}, [1, 2]),
    ]:
        assert index.ids(where={"tags": wanted}).tolist() == passing, wanted


def test_many_choices_of_whole_lists():
    """A pass over the rows for each choice would outlast the tests' time-out."""
    lists = [[str(row), "x"] for row in range(100_000)]
    index = Index.build(np.zeros((len(lists), 1), np.uint8), attributes={"tags": lists})
    assert index.ids(where={"tags": {"$in": lists[::2]}}).tolist() == list(range(0, len(lists), 2))


@pytest.mark.parametrize("leaf", [{"n": 1}, {}])
def test_a_dictionary_that_shares_its_parts_is_refused(tabled, leaf):
    for _ in range(40):
        leaf = {"$or": [leaf, leaf]}
    with pytest.raises(ValueError, match="too many comparisons"):
        tabled.ids(where=leaf)


@pytest.mark.parametrize(
    "empty", [{}, {"$and": []}, {"$and": [{}]}, {"$or": [{"n": 1}, {}]}, {"$not": {"$or": []}}]
)
def test_an_empty_condition_finds_every_row_and_removes_none(tabled, empty):
    index = tabled.copy()
    with pytest.raises(ValueError, match="would remove every row"):
        index.remove(where=empty)
    assert index.count(empty) == index.count() == ROWS
    assert index.remove(where={"n": 1, "$and": []}) == tabled.count("n = 1")
    assert index.remove(where="TRUE") > 0 == len(index)


def test_a_name_in_another_letter_case_is_the_same_column(rows):
    index = Index.build(rows[:3], attributes={"Year": [2020, 2021, 2022]})
    index.add(rows[2:4], [2, 3], attributes={"year": [2023, 2024]})
    index.set_attributes(0, YEAR=2019)
    assert index.attributes(range(4))["Year"].tolist() == [2019, 2021, 2023, 2024]
    assert index.count("year >= 2020") == index.count({"year": {"$gte": 2020}}) == 3
    assert list(index.info()["attributes"]) == ["Year"]
    both = Index.build(rows[:1], attributes={"x": [1], "X": [2], "ab": [1], "AB": [2]})
    assert both.count("x = 1 AND X = 2") == 1
    with pytest.raises(ValueError, match="letter case"):
        both.set_attributes(0, Ab=3)


def test_a_new_index_takes_any_condition(rows):
    index = Index(4)
    for where in "year > 1 AND contains(tags, 'a') OR NOT lang IN ('en')", {"year": {"$ne": 1}}:
        assert index.search(rows[0], 2, where=where).ids.tolist() == [-1, -1]
        assert index.count(where) == index.remove(where=where) == 0
    with pytest.raises(ValueError, match="its end"):
        index.count("year >")
    index.add(rows[:1])
    with pytest.raises(ValueError, match='no column "year"'):
        index.count({"year": {"$ne": 1}})


def test_each_query_may_have_a_filter(tabled, rows):
    wheres = ["n > 0", None, {"flag": True}, "n > 0"]
    allows = [range(0, ROWS, 2), [5, 6, 7], None, tabled.filter(range(100))]
    matrix = np.array([[1, 2, 3], [4, 5, -1], [-1, -1, -1], [7, 8, 9]])
    unpadded = [row[row >= 0] for row in matrix]
    for given, each_where, each_allow in (
        ({"where": wheres}, wheres, [None] * 4),
        ({"where": pa.array(["n > 0"] * 4), "allow": [1, 2, 9]}, ["n > 0"] * 4, [[1, 2, 9]] * 4),
        ({"allow": pl.Series([row.tolist() for row in unpadded])}, [None] * 4, unpadded),
        ({"allow": matrix.tolist()}, [None] * 4, unpadded),
        ({"where": wheres, "allow": allows}, wheres, allows),
        ({"where": "n < 1", "allow": allows}, ["n < 1"] * 4, allows),
        ({"allow": matrix}, [None] * 4, unpadded),
    ):
        found, near = tabled.search(rows[:4], 3, **given), tabled.within(rows[:4], 2.0, **given)
        for i, (where, allow) in enumerate(zip(each_where, each_allow, strict=True)):
            passing = set(tabled.ids(where=where).tolist())
            if allow is not None:
                passing &= set(map(int, getattr(allow, "ids", allow)))
            apart = sorted((np.linalg.norm(rows[id] - rows[i]), id) for id in passing)
            assert found.ids[i].tolist() == ([id for _, id in apart] + [-1] * 3)[:3]
            assert near[i][0].tolist() == [id for length, id in apart if length <= 2]
    for wrong in ({"where": []}, {"where": wheres[:3]}, {"allow": matrix[:3]}):
        with pytest.raises(ValueError, match="there are 4 queries, but"):
            tabled.search(rows[:4], **wrong)
    for wrong, named in (
        ({"where": pd.Series(wheres, dtype=object)}, "null for query 1"),
        ({"where": [None, None, "nn > 0", None]}, "query 2: the condition is wrong"),
        ({"allow": dict(enumerate(unpadded))}, "dict"),
        ({"allow": pd.DataFrame({"id": range(4)})}, "no table"),
    ):
        with pytest.raises((TypeError, ValueError), match=named):
            tabled.search(rows[:4], **wrong)
    with pytest.raises(ValueError, match="one filter takes a 1-D list"):
        tabled.filter(matrix)


def test_a_new_index_groups_by_any_name():
    assert Index(2).search([1, 2], 3, group_by="doc").ids.tolist() == [-1, -1, -1]
