"""knn-graph, join, pairs and duplicates."""

import csv
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest

SHOP = 'sku,x,y\ncup,0,0.5\n"mug, big",0.5,0.5\n=pot,5,5.5\njug,1,0.5\n'
KEYS = "--key-column", "sku"


def table(done):
    return list(csv.DictReader(io.StringIO(done.out)))


@pytest.fixture(autouse=True)
def _shop(_in_own_folder):
    Path("shop.csv").write_text(SHOP)


@pytest.mark.parametrize("budget", [(), ("--memory", "20MB")])
def test_against_brute_force(program, base, distances, budget):
    apart = np.linalg.norm(base[:, None].astype(float) - base, axis=2) + np.diag([np.inf] * 1500)
    program("knn-graph", "base.npy", "-k", 3, "-o", "graph.npy", *budget)
    np.testing.assert_array_equal(np.load("graph.npy"), np.argsort(apart)[:, :3])
    joined = table(program("join", "queries.npy", "base.npy", *budget))
    assert [int(row["id"]) for row in joined] == distances.argmin(1).tolist()
    program("pairs", "base.npy", "--radius", 2, "-o", "pairs.npy", *budget)
    np.testing.assert_array_equal(np.load("pairs.npy"), np.argwhere(np.triu(apart <= 2)))


def test_a_large_table_tells_its_measured_recall(program):
    rows = np.random.default_rng(0).standard_normal((20_000, 8), np.float32)
    np.save("rows.npy", rows)
    done = program("knn-graph", "rows.npy", "-k", 1, "--recall", 0.9, "-o", "graph.npy")
    told = float(re.search(r"by refinement, at a measured recall of ([\d.]+)", done.err)[1])
    nearest = [np.argpartition(((rows - row) ** 2).sum(1), 1)[1] for row in rows[::100]]
    assert (
        0.9 <= np.mean(np.load("graph.npy")[::100, 0] == nearest) == pytest.approx(told, abs=0.05)
    )


def test_rows_keep_their_keys(program):
    graph = table(program("knn-graph", "shop.csv", "-k", 1, *KEYS))
    assert [(row["query_key"], row["key"]) for row in graph[:3]] == [
        ("cup", "mug, big"),
        ("mug, big", "cup"),
        ("'=pot", "jug"),
    ]
    Path("new.csv").write_text("x,y,name\n5.5,4.5,pan\n")
    sides = "--left-key-column", "name", "--right-key-column", "sku"
    joined = json.loads(
        program("join", "new.csv", "shop.csv", *sides, "--output-format", "jsonl").out
    )
    assert joined["query_key"] == "pan" and joined["keys"] == ["=pot"]
    assert program("pairs", "shop.csv", "--radius", 0.5, *KEYS).out == (
        'i,j,distance,i_key,j_key\n0,1,0.5,"cup","mug, big"\n1,3,0.5,"mug, big","jug"\n'
    )


@pytest.mark.parametrize("budget", [(), ("--memory", "20MB")])
def test_a_join_finds_the_coordinates_by_their_names(program, budget):
    Path("new.csv").write_text("sku,y,x\npan,0.5,1\n")
    (hit,) = table(program("join", "new.csv", "shop.csv", *KEYS, *budget))
    assert (hit["key"], hit["distance"]) == ("jug", "0")


def test_a_store_is_no_table(program):
    program("build", "shop.csv", "--store", "-o", "kb", *KEYS)
    assert "is a store" in program("knn-graph", "kb", status=2).err


def test_duplicates_help_to_choose_the_radius(program):
    shown = program("duplicates", "shop.csv", *KEYS)
    assert re.search(r"0\.5 +75\.0% +#{40}\n", shown.out) and "is nearest to" in shown.out
    done = program("duplicates", "-", "--radius", 0.5, *KEYS, input=SHOP.encode())
    assert [row["kept_key"] for row in table(done)] == ["cup", "cup", "'=pot", "jug"]
    assert "Found 1 duplicate among 4 rows" in done.err and "75.0%" in done.err
    assert re.search("row 1 .mug, big. repeats row 0 .cup. at 0.5", done.err)
    assert program("duplicates", "shop.csv", "--radius", 0.5, *KEYS, "--quiet").err == ""


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("pairs base.npy", 2, "--radius is required"),
        ("pairs base.npy --radius -1 --metric l2", 2, "at least 0"),
        ("pairs base.npy --radius 99 --memory 20MB -o out.csv", 1, "about 11"),
        ("duplicates base.npy -o out.csv", 2, "needs --radius"),
        ("knn-graph base.npy -k 0", 2, "must be"),
        ("knn-graph base.npy --memory 1MB -o out.csv", 1, "the least that works"),
        ("join shop.csv base.npy -o out.csv", 1, "dimension 2"),
    ],
)
def test_refusals(program, line, status, message):
    assert message in program(*line.split(), status=status).err
    assert not Path("out.csv").exists()
