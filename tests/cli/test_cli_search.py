import json
from pathlib import Path

import numpy as np
import pytest

SEARCH = ("base.demg", "queries.npy")


def test_exact_search_prints_the_true_neighbours(program, distances):
    rows = program.rows(*SEARCH, "-k", 3, "--exact")
    assert list(rows[0]) == ["query", "rank", "id", "distance"]
    table = np.array([list(map(float, row.values())) for row in rows]).reshape(40, 3, 4)
    assert (table[:, :, 0] == np.arange(40)[:, None]).all()
    assert (table[:, :, 1] == np.arange(3)).all()
    assert (table[:, :, 2] == distances.argsort()[:, :3]).all()
    np.testing.assert_allclose(table[:, :, 3], np.sort(distances)[:, :3], rtol=1e-5)


def test_each_output_format_holds_the_same_ids(program):
    ids = np.reshape(program.ids(*SEARCH), (40, 10))
    for name in ("o.csv", "o.jsonl", "o.NPY", "o.ivecs"):
        assert program("search", *SEARCH, "-o", name).out == ""
    assert Path("o.csv").read_text() == program("search", *SEARCH, "--mmap").out
    lines = Path("o.jsonl").read_text().splitlines()
    assert [json.loads(line)["ids"] for line in lines] == ids.tolist()
    assert (np.load("o.NPY") == ids).all()
    assert (np.fromfile("o.ivecs", np.int32).reshape(40, 11)[:, 1:] == ids).all()


def test_allow_and_a_large_k(program):
    Path("allow.txt").write_text("5\n6\n99999\n")
    ids = program.ids(*SEARCH, "-k", 100_000_000, "--allow", "allow.txt")
    assert sorted(ids) == [5] * 40 + [6] * 40


def test_radius(program, distances):
    rows = program.rows(*SEARCH, "--radius", 2.5, "--exact")
    found = sorted([int(row["query"]), int(row["id"])] for row in rows)
    assert found
    assert found == np.argwhere(distances <= 2.5).tolist()


def test_labels_come_back_as_text(program):
    Path("v.csv").write_text('id,name,x,y\n7,"=SUM(1,2)",0.5,1\n9,é\x1b[0m,5.5,1\n', "utf-8")
    program("build", "v.csv", "-o", "v.demg")
    rows = program.rows("v.demg", "-", input=b"0.5,1.0\n")
    assert [(row["id"], row["label"]) for row in rows] == [("7", "'=SUM(1,2)"), ("9", "é\\x1b[0m")]
    done = program("search", "v.demg", "v.csv", "--output-format", "jsonl")
    first = json.loads(done.out.splitlines()[0])
    assert (first["query_id"], first["labels"]) == (7, ["=SUM(1,2)", "é\x1b[0m"])


def evaluate(program, *arguments, files=SEARCH):
    return json.loads(program("eval", *files, "--json", *arguments).out)["results"]


def test_eval_agrees_with_numpy(program, base, queries):
    # A poor graph, so that there are misses to count.
    program("build", "base.npy", "-o", "base.demg", "--kind", "graph", "--degree", 4)
    distances = np.linalg.norm(queries[:, None].astype(float) - base, axis=2)
    ids = np.reshape(program.ids(*SEARCH, "--alpha", 1), (40, 10))
    found, true = np.take_along_axis(distances, ids, 1), np.sort(distances)[:, :10]
    np.save("truth.npy", distances.argsort()[:, :20])
    for truth in ([], ["--truth", "truth.npy"]):
        (result,) = evaluate(program, "--alpha", 1, *truth)
        assert result["recall"] == pytest.approx((found <= true[:, -1:]).mean())
        assert result["recall"] < 1
        assert result["relative_error"] == pytest.approx((found / true - 1).mean())
        assert result["promised"] is None


def test_eval_counts_ties_as_hits(program):
    np.save("same.npy", np.ones((30, 12), np.float32))
    np.save("truth.npy", np.tile(np.arange(20, 30), (40, 1)))
    program("build", "same.npy", "-o", "base.demg")
    assert evaluate(program, "--exact", "--truth", "truth.npy")[0]["recall"] == 1


def test_eval_sweeps_and_plots(program):
    results = evaluate(program, "--plot", "plot.svg")
    assert [result["promised"] for result in results] == [0.9, 0.95, 0.99, 0.999, 1]
    assert (results[-1]["accuracy"], results[-1]["achieved"]) == ("exact", 1)
    assert Path("plot.svg").read_text().count("<circle") == 5
    table = program("eval", *SEARCH, "--max-error", "0.1", "--prove").out.splitlines()
    assert table[2].split()[:5] == ["max-error", "0.1", "proven", "1.0000", "1.0000"]


def test_eval_checks_its_truth(program):
    for shape, value, cause in [
        ((39, 10), 0, "39 rows"),
        ((40, 5), 0, "-k 5"),
        ((40, 10), 9999, "9999"),
    ]:
        np.save("truth.npy", np.full(shape, value))
        assert cause in program("eval", *SEARCH, "--truth", "truth.npy", status=1).err
    np.save("truth.npy", np.tile(np.arange(10), (40, 1)))
    assert "overstated" in program("eval", *SEARCH, "--exact", "--truth", "truth.npy").err
