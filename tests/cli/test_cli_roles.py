"""An index remembers what its columns were for, and a guess never changes a stored row."""

import json
from pathlib import Path

import pytest

KEYED = "id,year,x,y,z\n1,2,0.5,0.5,0.5\n2,0,1.5,1.5,1.5\n3,1,2.5,2.5,2.5\n"


def write(name, text):
    Path(name).write_text(text)
    return name


def rows_of(program, *options):
    """The key or id of each row, and its distance along the diagonal from the origin."""
    found = program.rows("a.demg", write("origin.csv", "x,y,z\n0,0,0\n"), "--exact", *options)
    return {row.get("key", row["id"]): round(float(row["distance"]) / 3**0.5, 1) for row in found}


def refused(program, command, table, *options):
    before = Path("a.demg").read_bytes()
    error = program(command, "a.demg", table, *options, status=1).err
    assert Path("a.demg").read_bytes() == before
    return error


@pytest.fixture(params=[[], ["--memory", "60MB"]], ids=["in memory", "in batches"])
def _keyed(program, request):
    options = "--key-column", "id", "--attributes", "year", *request.param
    program("build", write("a.csv", KEYED), "-o", "a.demg", *options)


@pytest.mark.usefixtures("_keyed")
@pytest.mark.parametrize("options", [[], ["--key-column", "id"]])
def test_add_takes_the_columns_as_build_did(program, options):
    table = "id,year,x,y,z\n7,1,7.5,7.5,7.5\n1,0,8.5,8.5,8.5\n"
    program("add", "a.demg", write("b.csv", table), *options)
    assert rows_of(program) == {"1": 8.5, "2": 1.5, "3": 2.5, "7": 7.5}
    assert set(rows_of(program, "--where", "year = 1")) == {"3", "7"}
    assert set(rows_of(program, "--where", "year = 0")) == {"1", "2"}


@pytest.mark.usefixtures("_keyed")
def test_columns_are_found_in_any_order(program):
    table = write("b.csv", "z,year,id,y,x\n3.5,9,4,2.5,1.5\n")
    program("add", "a.demg", table)
    for queries in (table, write("q.csv", "x,y,z\n1.5,2.5,3.5\n")):
        (hit,) = program.rows("a.demg", queries, "-k", 1)
        assert (hit["key"], float(hit["distance"])) == ("4", 0)


@pytest.mark.usefixtures("_keyed")
@pytest.mark.parametrize("options", [[], ["--attributes", "year"]])
def test_set_attributes_finds_rows_by_their_keys(program, options):
    program("set-attributes", "a.demg", write("b.csv", "id,year\n1,1999\n"), *options)
    assert set(rows_of(program, "--where", "year = 1999")) == {"1"}


@pytest.mark.usefixtures("_keyed")
def test_a_column_of_keys_is_not_removed_as_ids(program):
    assert "keys" in refused(program, "remove", write("b.csv", "id\n1\n"))
    assert "keys" in refused(program, "remove", "a.csv")


@pytest.mark.usefixtures("_keyed")
def test_attributes_keep_their_types_and_those_that_a_file_lacks_stay(program):
    program("set-attributes", "a.demg", write("b.csv", "id,zip\n1,A1\n"), "--attributes", "zip")
    program("add", "a.demg", write("b.csv", "id,zip,x,y,z\n3,007,4.5,4.5,4.5\n"))
    assert rows_of(program, "--where", "zip = '007' AND year = 1") == {"3": 4.5}


@pytest.mark.parametrize("name", ["", "user_id"])
def test_guessed_ids_replace_nothing(program, name):
    def table(first):
        lines = [f"{id},{value},{value},{value}" for value, id in enumerate([2, 0, 1], first)]
        return write("b.csv", "\n".join([f"{name},x,y,z", *lines]))

    program("build", table(1), "-o", "a.demg")
    assert "--id-column" in refused(program, "add", table(4))
    program("add", "a.demg", table(4), "--id-column", "none")
    assert sorted(rows_of(program).values()) == [1, 2, 3, 4, 5, 6]
    program("add", "a.demg", table(7), "--id-column", 1)
    program("add", "a.demg", table(10))
    assert sorted(rows_of(program).values()) == [4, 5, 6, 10, 11, 12]


def test_a_column_named_id_replaces_its_rows(program):
    program("build", write("a.csv", "id,x,y,z\n5,1,1,1\n9,2,2,2\n"), "-o", "a.demg")
    program("add", "a.demg", write("b.csv", "id,x,y,z\n5,3,3,3\n"), "--id-column", "none")
    program("add", "a.demg", write("b.csv", "id,x,y,z\n5,4,4,4\n"))
    assert rows_of(program) == {"5": 4, "9": 2, "10": 3}


def test_ids_from_another_file_are_not_those_of_the_column(program):
    table = write("a.csv", "id,x,y,z\n5,1,1,1\n9,2,2,2\n")
    program("build", table, "-o", "a.demg", "--ids", write("ids.txt", "9\n5\n"))
    assert "--id-column" in refused(program, "add", table)
    program("add", "a.demg", table, "--ids", "ids.txt")
    assert rows_of(program) == {"9": 1, "5": 2}


def test_a_released_file_with_keys_is_not_changed_by_a_column_named_id(program):
    Path("a.demg").write_bytes((Path(__file__).parents[1] / "fixtures/v2-keys.demg").read_bytes())
    dim = json.loads(program("info", "a.demg", "--json").out)["dim"]
    stored = program.ids("a.demg", write("q.jsonl", json.dumps([1] * dim)), "-k", 1)[0]
    row = write("b.jsonl", json.dumps({"id": stored, "vector": [1] * dim, "year": 1}))
    assert "--key-column" in refused(program, "add", row)
    assert "--key-column" in refused(program, "set-attributes", row, "--attributes", "year")
