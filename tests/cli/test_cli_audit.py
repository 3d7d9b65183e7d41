"""The audit, on a set so large that searches walk the graph."""

import json
from pathlib import Path

import numpy as np
import pytest

PROMISE, SLACK = 0.95, 0.007  # A recall, and the sampling error of its mean over the queries.
NOTE = "deltaemg calibrate INDEX QUERIES"


@pytest.fixture(scope="module")
def drift(tmp_path_factory, program):
    """Most rows are of low rank, and easy. The unlike queries all fall among the few hard ones."""
    folder = tmp_path_factory.mktemp("drift")
    normal = np.random.default_rng(0).standard_normal
    rows = normal((9000, 8)) @ normal((8, 96)) / 8**0.5 + 0.05 * normal((9000, 96))
    rows[::9] = normal((1000, 96)) + 2
    base, unlike = rows[:8000], normal((1500, 96)) + 2
    truth = np.argsort((base**2).sum(1) - 2 * unlike @ base.T)[:, :10]
    arrays = {"base": base, "like": rows[8000:], "unlike": unlike, "truth": truth}
    for name, values in arrays.items():
        np.save(folder / name, values)
    program("build", folder / "base.npy", "-o", folder / "base.demg")
    return folder


def search(program, drift, *options, index=None):
    """The recall of the unlike queries, and standard error."""
    files = index or drift / "base.demg", drift / "unlike.npy"
    done = program("search", *files, "--recall", PROMISE, "-o", "found.npy", *options)
    hits = np.load("found.npy")[:, :, None] == np.load(drift / "truth.npy")[:, None]
    return hits.any(2).mean(), done.err


@pytest.mark.parametrize("option", ["--quiet", "--mmap", "--audit=true", "--audit=adapt"])
def test_unlike_queries_keep_the_promise_and_get_one_note(program, drift, option):
    recall, err = search(program, drift, option)
    assert recall >= PROMISE - SLACK
    assert err.count("\n") == 1 and "unlike the calibration sample" in err and NOTE in err


@pytest.mark.parametrize("option", ["--audit=off", "--audit=false", "--no-audit"])
def test_without_the_audit_they_fall_short(program, drift, option):
    recall, err = search(program, drift, option, "--stats")
    assert recall < PROMISE - SLACK and json.loads(err)["scanned"] == 0


def test_each_call_with_one_query_keeps_the_promise(program, drift):
    queries, truth = np.load(drift / "unlike.npy"), np.load(drift / "truth.npy")
    for query, expected in zip(queries[:20], truth, strict=False):
        np.save("one.npy", query[None])
        program("search", drift / "base.demg", "one.npy", "--recall", PROMISE, "-o", "found.npy")
        assert set(np.load("found.npy")[0]) == set(expected)


def test_like_queries_get_no_note(program, drift):
    files = drift / "base.demg", drift / "like.npy", "--recall", PROMISE
    done = program("search", *files, "--stats")
    assert json.loads(done.err)["scanned"] <= 20  # Of 1,000: those beyond the edge.
    assert program("eval", *files).err == ""


def test_the_notes_advice_works(program, drift):
    Path("own.demg").write_bytes((drift / "base.demg").read_bytes())
    program("calibrate", "own.demg", drift / "unlike.npy")
    recall, err = search(program, drift, index="own.demg")
    assert recall >= PROMISE - SLACK and err == ""


def test_eval_reports_no_more_than_search_gives(program, drift):
    def evaluate(*options):
        done = program("eval", drift / "base.demg", drift / "unlike.npy", "--json", *options)
        return json.loads(done.out)["results"][0]["achieved"], done.err.count(NOTE)

    achieved, notes = evaluate("--recall", f"{PROMISE},0.9")
    assert PROMISE - SLACK <= achieved <= search(program, drift)[0] + 1e-3 and notes == 1
    unaudited = pytest.approx(search(program, drift, "--no-audit")[0], abs=1e-3)
    assert evaluate("--recall", PROMISE, "--no-audit") == (unaudited, 0)


@pytest.mark.parametrize("command", ["search", "eval"])
@pytest.mark.parametrize(
    "options", ["--audit sometimes", "--audit on --no-audit", "--audit adapt --exact"]
)
def test_a_wrong_audit_is_refused(program, command, options):
    assert "audit" in program(command, "base.demg", "queries.npy", *options.split(), status=2).err
