"""The commands, on a store's folder."""

import csv
import io
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

DOCS = """id,title,text,year,day,x,y
a,First,Cats sleep all day,2020,2020-01-02,0.5,0.5
b,Second,"Error E1234: ""disk"" full",2021,2021-03-04 05:06:07.5,1.5,0.5
007,Third,=1+1 cats and dogs,2022,,2.5,0.5
d,Fourth,,,1969-12-31 23:59:59.25,3.5,0.5
"""
ORIGIN = b"0.0,0.5\n"


@pytest.fixture
def kb(program):
    Path("docs.csv").write_text(DOCS)
    program("build", "docs.csv", "--store", "-o", "kb", "--attributes", "year,day")
    return "kb"


@pytest.fixture
def numbered(program):
    program("build", "base.npy", "--store", "-o", "numbered")
    return "numbered"


def listed(program, *arguments):
    lines = program("rows", *arguments, "--output-format", "jsonl").out.splitlines()
    return {row.pop("key"): row for row in map(json.loads, lines)}


def keys(program, *arguments, **options):
    return [row["key"] for row in program.rows(*arguments, **options)]


def test_a_table_becomes_keys_texts_and_attributes(program, kb):
    assert listed(program, kb) == {
        "007": {"text": "=1+1 cats and dogs", "year": 2022, "day": None},
        "a": {"text": "Cats sleep all day", "year": 2020, "day": "2020-01-02T00:00:00Z"},
        "b": {
            "text": 'Error E1234: "disk" full',
            "year": 2021,
            "day": "2021-03-04T05:06:07.500000Z",
        },
        "d": {"text": None, "year": None, "day": "1969-12-31T23:59:59.250000Z"},
    }
    info = json.loads(program("info", kb, "--json").out)
    assert (info["size"], info["texts"], info["dim"]) == (4, 3, 2)
    assert info["attributes"] == {"year": "integer", "day": "timestamp"}
    assert "4 (3 with a text)" in program("info", kb).out
    assert program("verify", kb).out == "kb: OK\n"


def test_searches_agree_with_numpy(program, numbered, distances):
    true = distances.argsort()
    search = numbered, "queries.npy"
    assert keys(program, *search, "-k", 3, "--exact") == list(map(str, true[:, :3].flat))
    assert keys(program, *search, "-k", 2, "--offset", 3) == list(map(str, true[:, 3:5].flat))
    rows = program.rows(*search, "--radius", 2.5, "--exact")
    found = sorted([int(row["query"]), int(row["key"])] for row in rows)
    assert found == np.argwhere(distances <= 2.5).tolist()
    Path("allow.txt").write_text("5\n6\n99999\n")
    for flag in "--allow", "--keys":
        program("search", *search, "-k", 3, flag, "allow.txt", "-o", "o.npy")
        assert np.sort(np.load("o.npy")).tolist() == [[-1, 5, 6]] * 40

    np.save("truth.npy", true[:, :10])
    found = np.reshape(list(map(int, keys(program, *search, "--alpha", 1))), (40, 10))
    recall = (np.take_along_axis(distances, found, 1) <= np.sort(distances)[:, 9:10]).mean()
    for truth in [], ["--truth", "truth.npy"]:
        done = program("eval", *search, "--alpha", 1, "--json", *truth)
        assert json.loads(done.out)["results"][0]["recall"] == pytest.approx(recall)


def test_keywords_and_both(program, kb):
    (hit,) = program.rows(kb, "--text", 'e1234 " OR *')
    assert (hit["key"], hit["distance"], hit["text"]) == ("b", "", 'Error E1234: "disk" full')
    assert float(hit["score"]) > 0
    assert keys(program, kb, "--text", "cats", "--where", "year > 2020") == ["007"]
    assert keys(program, kb, "-", "--text", "dogs", "-k", 1, input=ORIGIN) == ["007"]
    Path("words.txt").write_text("dogs\ndisk\n")
    assert keys(program, kb, "--texts", "words.txt") == ["007", "b"]
    Path("q.jsonl").write_text(
        '{"vector": [0, 0.5], "q": "dogs"}\n{"vector": [9, 0], "q": "disk"}\n'
    )
    for words in ["--texts", "words.txt"], ["--text-column", "q"]:
        assert keys(program, kb, "q.jsonl", "-k", 1, *words) == ["007", "b"]
    Path("filters.txt").write_text("year = 2021\nTRUE\n")
    assert keys(program, kb, "q.jsonl", "-k", 1, "--filters", "filters.txt") == ["b", "d"]
    assert json.loads(program("eval", kb, "q.jsonl", "--exact", "--json").out)["size"] == 4
    assert "no whole number" in program("search", kb, "q.jsonl", "-o", "o.npy", status=1).err


def test_marginal_relevance_skips_copies(program):
    Path("v.csv").write_text("id,x,y\na,1.0,0.0\nb,1.0,0.0\nc,0.0,1.0\n")
    program("add", "kb", "v.csv", "--metric", "cosine")
    search = "kb", "-", "-k", 2
    assert sorted(keys(program, *search, input=b"1.0,0.8\n")) == ["a", "b"]
    assert keys(program, *search, "--mmr", 0.5, input=b"1.0,0.8\n")[1] == "c"


def test_users_text_stays_text(program):
    row = {"id": "@k", "text": "=1\x1b[0m\né", "-n": "+x", "rank": ["a,b"], "vector": [1.5, 2]}
    Path("v.jsonl").write_text(json.dumps(row))
    program("build", "v.jsonl", "--store", "-o", "kb", "--attributes=-n,rank")
    shown = {"key": "'@k", "text": "'=1\\x1b[0m\\x0aé", "'-n": "'+x"}
    assert list(csv.DictReader(io.StringIO(program("rows", "kb").out))) == [
        shown | {"rank": '["a,b"]'}
    ]
    (hit,) = program.rows("kb", "v.jsonl", "--show", "all")
    assert hit.items() >= (shown | {"rank": "0", "rank_": '["a,b"]'}).items()
    done = program("search", "kb", "v.jsonl", "--show", "text,rank", "--output-format", "jsonl")
    hits = json.loads(done.out)
    assert (hits["keys"], hits["texts"]) == (["@k"], [row["text"]]) and "\x1b" not in done.out
    assert hits["attributes"] == {"rank": [["a,b"]]}
    assert list(program.rows("kb", "v.jsonl", "--show", "none")[0])[-1] == "score"


def test_an_index_shows_attributes_and_takes_keys(program, kb):
    program("build", "docs.csv", "-o", "d.demg", "--key-column", "id", "--attributes", "year")
    Path("keys.txt").write_text("d\nb\nabsent\n")
    rows = program.rows("d.demg", "-", "--show", "year", "--keys", "keys.txt", input=ORIGIN)
    assert [(row["key"], row["year"]) for row in rows] == [("b", "2021"), ("d", "")]


def test_changes_keep_the_columns_roles(program, kb):
    Path("more.csv").write_text("y,x,year,id,title\n0.5,9.5,1999,a,New\n0.5,8.5,2000,e,Newer\n")
    assert "Added 1 row and replaced 1; the store holds 5" in program("add", kb, "more.csv").err
    Path("years.csv").write_text("id,year\nd,1900\n")
    program("set-attributes", kb, "years.csv")
    rows = listed(program, kb, "--vectors")
    assert rows["a"] == {
        "vector": [9.5, 0.5],
        "text": "Cats sleep all day",
        "year": 1999,
        "day": "2020-01-02T00:00:00Z",
    }
    assert (rows["d"]["year"], rows["e"]["text"]) == (1900, None)
    program("remove", kb, "--where", "year < 2000")
    program("remove", kb, "--keys", "-", input=b"b\nabsent\n")
    program("calibrate", kb, "more.csv")
    assert json.loads(program("info", kb, "--json").out)["user_queries"]
    program("compact", kb)
    assert list(listed(program, kb)) == ["007", "e"]
    assert not any(b"Cats sleep" in path.read_bytes() for path in Path(kb).iterdir())


def test_a_guessed_id_replaces_no_row(program):
    Path("v.csv").write_text("user_id,n,x,y\n7.0,1,0.5,1.5\n9.0,2,2.5,3.5\n")
    program("build", "v.csv", "--store", "-o", "kb", "--attributes", "n")
    before = listed(program, "kb")
    assert list(before) == ["7", "9"]
    for command in "add", "set-attributes":
        assert "only guessed" in program(command, "kb", "v.csv", status=1).err
    assert listed(program, "kb") == before
    assert "replaced 2" in program("add", "kb", "v.csv", "--id-column", "user_id").err
    assert "holds 4" in program("add", "kb", "v.csv", "--id-column", "none").err
    assert "1 of 2 ids" in program("remove", "kb", 7, 8).err


def test_files_of_keys_and_texts(program):
    np.save("v.npy", np.eye(2))
    Path("keys.txt").write_text("p\nq\n")
    Path("ids.txt").write_text("5\n6\n")
    program("add", "kb", "v.npy", "--metric", "ip", "--keys", "keys.txt", "--texts", "ids.txt")
    program("add", "kb", "v.npy", "--ids", "ids.txt")
    texts = {key: row["text"] for key, row in listed(program, "kb").items()}
    assert texts == {"5": None, "6": None, "p": "5", "q": "6"}
    assert "ip" in program("add", "kb", "v.npy", "--metric", "l2", status=1).err


@pytest.mark.parametrize("last", ["late,,0.5,oops", "k0,,0.5,0.5"])
def test_a_file_in_batches_is_one_transaction(program, kb, last):
    lines = ["id,text,x,y", *(f"k{n},{'w' * 20_000},{n}.5,0.5" for n in range(300))]
    Path("large.csv").write_text("\n".join([*lines, last]))
    before = listed(program, kb)
    for command in ["add", kb, "large.csv"], ["build", "large.csv", "--store", "-o", "new"]:
        done = program(*command, "--memory", "64MB", status=1)
        assert "oops" in done.err or "'k0' is given twice" in done.err.replace('"', "'")
    assert listed(program, kb) == before and not list(Path().glob("new*"))
    assert "holds 304" in program("add", kb, "large.csv", "--memory", "64MB", "--max-rows", 300).err


def test_commands_at_once_lose_nothing(program):
    command = program.command("add", "kb", "-", "--metric", "l2", "-q")
    writers = [subprocess.Popen(command, stdin=subprocess.PIPE) for _ in range(4)]
    for number, writer in enumerate(writers):
        writer.stdin.write(json.dumps({"id": f"k{number}", "vector": [number, 1]}).encode())
        writer.stdin.close()
    assert [writer.wait(60) for writer in writers] == [0] * 4
    assert list(listed(program, "kb")) == ["k0", "k1", "k2", "k3"]


def test_rows_in_pages_and_back_in(program, numbered, base):
    names = sorted(map(str, range(len(base))))
    assert program("rows", numbered).out.split() == ["key", *map('"{}"'.format, names)]
    assert list(listed(program, numbered, "--after", names[9], "--limit", 300)) == names[10:310]
    assert program("rows", numbered, "--limit", 0).out == "key\n"
    for name in "some.csv", "some.jsonl":
        program("rows", numbered, "--vectors", "--limit", 20, "-o", name)
        program("build", name, "--store", "-o", f"{name}.kb", "--key-column", "key")
        rows = listed(program, f"{name}.kb", "--vectors")
        vectors = np.float32([row["vector"] for row in rows.values()])
        np.testing.assert_array_equal(vectors, base[list(map(int, names[:20]))])


def test_backup_and_restore(program, kb):
    before = listed(program, kb)
    program("backup", kb, "copy")
    program("remove", kb, "--where", "TRUE")
    program("backup", kb, "copy", status=1)
    program("backup", "copy", kb, "--replace")
    assert listed(program, kb) == listed(program, "copy") == before


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("certify kb --delta 0.1", 2, "no certificate"),
        ("build docs.csv --store -o new --exact --delta 0.1", 2, "no certificate"),
        ("build docs.csv --store -o kb", 1, "already holds"),
        ("build docs.csv --store -o base.demg", 1, "new or empty folder"),
        ("build docs.csv -o kb", 2, "--store"),
        ("build docs.csv -o new --text-column text", 2, "needs a store"),
        ("add kb docs.csv --label-column title", 2, "--text-column"),
        ("add kb docs.csv --text-column absent", 1, "--text-column names"),
        ("add kb base.npy", 1, "the store has 2"),
        ("add base.demg base.npy --metric l2", 2, "is for a store"),
        ("search base.demg --text cats", 2, "needs a store"),
        ("search base.demg queries.npy --offset 1", 2, "needs a store"),
        ("search kb", 2, "QUERIES is missing"),
        ("search kb --text cats --radius 1", 2, "exclude"),
        ("search kb --text cats --show absent", 1, "absent"),
        ("rows kb -o kb/store.db --output-format csv", 2, "store's folder"),
        ("rows base.demg", 2, "not a store"),
        ("info .", 1, "store"),
    ],
)
def test_what_cannot_be_honoured_is_refused(program, kb, line, status, cause):
    assert cause in program(*line.split(), status=status).err
    assert not Path("new").exists() and len(listed(program, kb)) == 4
