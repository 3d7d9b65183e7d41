"""Keys, attributes, --where and --group-by."""

import json
from pathlib import Path

import numpy as np
import pytest

COLUMNS = ["--key-column", "id", "--attributes", "year,doc"]


def write_rows(name, vectors, first=0):
    records = [
        {"id": f"p,{row}", "year": 2000 + row % 25, "doc": f"d{row // 10}", "vector": vector}
        for row, vector in enumerate(vectors.tolist(), first)
    ]
    Path(name).write_text("\n".join(map(json.dumps, records)))


@pytest.fixture
def _keyed(program, base):
    write_rows("rows.jsonl", base[:200])
    program("build", "rows.jsonl", "-o", "a.demg", *COLUMNS)


def info(program):
    return json.loads(program("info", "a.demg", "--json").out)


@pytest.mark.usefixtures("_keyed")
def test_each_query_may_have_a_condition(program, distances):
    years = [2000 + query % 25 for query in range(len(distances))]
    Path("each.txt").write_text("\r\n".join(["TRUE", *(f"year = {y}" for y in years[1:])]) + "\r\n")
    rows = program.rows("a.demg", "queries.npy", "-k", 1, "--filters", "each.txt")
    expected = [np.argmin(distances[0, :200])] + [
        year - 2000 + 25 * np.argmin(distances[query, year - 2000 : 200 : 25])
        for query, year in enumerate(years[1:], 1)
    ]
    assert [row["key"] for row in rows] == [f"p,{row}" for row in expected]


@pytest.mark.usefixtures("_keyed")
def test_search_and_eval_take_a_condition_and_groups(program, distances):
    options = ["a.demg", "queries.npy", "-k", 3, "--where", "year >= 2020", "--group-by", "doc"]
    expected = []
    for order in np.argsort(distances[:, :200]):
        nearest = {}
        for row in order[order % 25 >= 20]:
            nearest.setdefault(row // 10, f"p,{row}")
        expected += list(nearest.values())[:3]
    assert [row["key"] for row in program.rows(*options)] == expected
    trials = json.loads(program("eval", *options, "--recall", "0.9,0.99", "--json").out)
    assert [trial["recall"] for trial in trials["results"]] == [1, 1, 1]
    assert info(program)["attributes"] == {"year": "integer", "doc": "string"}
    assert "year (integer), doc (string)" in program("info", "a.demg").out


@pytest.mark.usefixtures("_keyed")
def test_a_stored_key_is_replaced_or_else_a_note_names_the_option(program, base):
    write_rows("new.jsonl", base[500:502], first=199)
    assert "Added 1 vector and replaced 1" in program("add", "a.demg", "new.jsonl", *COLUMNS).err
    np.save("moved.npy", base[500:502])
    assert program.ids("a.demg", "moved.npy", "-k", 1) == [199, 200]
    assert "replaced 2" in program("add", "a.demg", "new.jsonl").err
    assert info(program)["size"] == 201
    program("build", "rows.jsonl", "-o", "labelled.demg")
    assert "--key-column" in program("add", "labelled.demg", "new.jsonl").err


@pytest.mark.usefixtures("_keyed")
@pytest.mark.parametrize(
    ("name", "text", "options"),
    [
        ("a.csv", 'id,doc,note\n"p,3",new one,x\n"p,15",new one,y\n', ["--key-column", "id"]),
        ("a.csv", "doc;id\nnew one;3\nnew one;15\n", ["--id-column", "id"]),
        ("a.csv", 'ID,DOC\n"p,3",new one\n"p,15",new one\n', []),
        (
            "a.jsonl",
            '{"id": "p,3", "doc": "new one"}\n{"id": "p,15", "doc": "new one", "v": [1]}',
            [],
        ),
    ],
)
def test_set_attributes_needs_no_vectors(program, name, text, options):
    Path(name).write_text(text)
    told = program("set-attributes", "a.demg", name, "--attributes", "doc", *options).err
    assert "Set 1 attribute of 2 rows" in told
    found = program.ids("a.demg", "queries.npy", "--where", "doc = 'new one' AND year > 2000")
    assert set(found) == {3, 15}


@pytest.mark.usefixtures("_keyed")
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('id,year\n"p,3",1999\n"p,500",1999\n', "500"),
        ('id,year\n"p,3",soon\n', "integers"),
        ("name,year\nx,1999\n", "--key-column"),
    ],
)
def test_set_attributes_changes_nothing_on_an_error(program, text, cause):
    Path("a.csv").write_text(text)
    before = Path("a.demg").read_bytes()
    wrong = program("set-attributes", "a.demg", "a.csv", "--attributes", "year", status=1)
    assert cause in wrong.err
    assert Path("a.demg").read_bytes() == before


@pytest.mark.usefixtures("_keyed")
def test_remove_takes_keys_or_a_condition(program):
    program("remove", "a.demg", "--keys", "-", input=b"p,0\np,199\nabsent\n")
    assert "Removed 9 vectors" in program("remove", "a.demg", "--where", "doc = 'd0'").err
    wrong = program("remove", "a.demg", "--where", "yaer = 1", status=1).err
    assert 'character 1 ("yaer = 1")' in wrong and 'the columns are "year", "doc"' in wrong
    program("remove", "a.demg", "17", "--where", "year > 0", status=2)
    program("search", "a.demg", "queries.npy", "--radius", 1, "--group-by", "doc", status=2)
    assert info(program)["size"] == 189
