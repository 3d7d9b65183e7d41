"""The SQLite extension beside sqlite-vec: one query a statement, with the hits' texts."""

import argparse
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bench import datasets, measure, report
from bench.contenders import prepared
from bench.datasets import Array
from bench.store import growth

K, RECALL = 10, 0.99
# sqlite-vec reads every row, so few queries can be afforded. All contenders get the same ones.
TUNING, ASKED, WARMING = slice(0, 20), slice(20, 60), slice(100, 600)
SHORTLISTS = 40, 80, 160, 320, 640, 1280, 2560, 4096
OURS = "SELECT key, text FROM kb WHERE vector MATCH ?1 AND k = 10 {}"
# The rows have length one, and its Euclidean distance is quicker than its cosine.
FLAT = """SELECT hit.rowid, text FROM (
    SELECT rowid FROM floats WHERE vector MATCH ?1 AND k = 10 {}) hit JOIN rows ON id = hit.rowid"""
BITS = """WITH near AS MATERIALIZED (
    SELECT rowid FROM bits WHERE vector MATCH vec_quantize_binary(?1) AND k = ?2 {})
    SELECT id, text FROM near JOIN rows ON id = near.rowid
    ORDER BY vec_distance_l2(vector, ?1) LIMIT 10"""


def connect(path: Path | str) -> Any:
    """With both extensions, and the file mapped."""
    import apsw
    import sqlite_vec

    import deltaemg

    connection = apsw.Connection(str(path))
    connection.enable_load_extension(True)
    connection.load_extension(sqlite_vec.loadable_path())
    connection.load_extension(deltaemg.sqlite_extension_path())
    connection.pragma("mmap_size", 1 << 40)
    return connection


def fill(home: Path, base: Array) -> None:
    """A store, and sqlite-vec's tables of the same rows."""
    from deltaemg import Store

    numbers, texts = range(len(base)), growth.texts()[: len(base)]
    with Store.open(home / "kb", dim=base.shape[1], metric="cosine") as store:
        keys = list(map(str, numbers))
        store.add(base, keys=keys, texts=texts, attributes={"digit": np.array(numbers) % 10})
        store.compact()
    with (db := connect(home / "vec.db")):
        db.execute("CREATE TABLE rows(id INTEGER PRIMARY KEY, vector, text)")
        rows = zip(numbers, map(bytes, base), texts, strict=True)
        db.executemany("INSERT INTO rows VALUES (?, ?, ?)", rows)
        for table, kind, coded in ("floats", "float", ""), ("bits", "bit", "vec_quantize_binary"):
            columns = f"digit integer partition key, vector {kind}[{base.shape[1]}]"
            db.execute(f"CREATE VIRTUAL TABLE {table} USING vec0({columns})")
            values = f"SELECT id, id % 10, {coded}(vector) FROM rows"
            db.execute(f"INSERT INTO {table}(rowid, digit, vector) {values}")
    db.close()
    (home / "filled").touch()


def race(db: Any, rows: Array, base: Array, queries: Array, ours: str, theirs: str) -> list[str]:
    """Each contender's milliseconds and recall, among the rows that pass that condition."""
    truth = datasets.true_distances(base[rows], queries[: ASKED.stop], "cosine", K)

    def answers(sql: str, asked: slice, *more: int) -> Array:
        hits = [db.execute(sql, (bytes(query), *more)).fetchall() for query in queries[asked]]
        return np.array([[int(key) for key, _ in found] for found in hits])

    def recall(ids: Array, asked: slice) -> float:
        found = datasets.distances(base, queries[asked], ids, "cosine")
        return datasets.recall(found, truth[asked], measure.FLOAT_TIE)

    bits = BITS.format(theirs)
    enough = (n for n in SHORTLISTS if recall(answers(bits, TUNING, n), TUNING) >= RECALL)
    calls: list[Callable[[], Array]] = [
        partial(answers, OURS.format(ours), ASKED),
        partial(answers, OURS.format(f"{ours} AND exact = 1"), ASKED),
        partial(answers, FLAT.format(theirs), ASKED),
        partial(answers, bits, ASKED, next(enough, SHORTLISTS[-1])),
    ]
    answers(OURS.format(ours), WARMING)  # As in a service, the audit has seen some queries.
    rounds = [[measure.busy(call) for call in calls] for _ in range(2)]
    best = [min(runs, key=lambda run: run[1]) for runs in zip(*rounds, strict=True)]
    return [f"{1e3 * seconds / len(ids):.2f} ({recall(ids, ASKED):.3f})" for ids, seconds in best]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.sql", description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000)
    count = parser.parse_args().rows
    data = datasets.load(growth.source_of(count))
    base, queries = (prepared(part, "cosine") for part in (data.base, data.queries))
    home = growth.HOME / f"sql-{count}"
    if not (home / "filled").exists():
        shutil.rmtree(home, ignore_errors=True)
        home.mkdir(parents=True)
        fill(home, base)

    db = connect(home / "vec.db")
    folder = str(home / "kb").replace("'", "''")
    db.execute(f"CREATE VIRTUAL TABLE temp.kb USING deltaemg('{folder}')")
    numbers, step = np.arange(count), max(count // 1000, 1)
    db.execute(f"CREATE TEMP TABLE chosen AS SELECT id FROM rows WHERE id % {step} = 0")
    among = "IN (SELECT id FROM chosen)"
    cases = {
        "None": (numbers, "", ""),
        "An attribute that 10% pass": (numbers[3::10], "AND digit = 3", "AND digit = 3"),
        "1,000 keys from a table": (numbers[::step], f"AND key {among}", f"AND rowid {among}"),
    }
    body: list[list[object]] = [
        [name, *race(db, rows, base, queries, *where)] for name, (rows, *where) in cases.items()
    ]
    names = ["Condition", "deltaemg", "deltaemg, exact", "sqlite-vec", "sqlite-vec, bits first"]
    print(report.markdown(f"Milliseconds a query (recall), at {count:,} rows", names, body))


if __name__ == "__main__":
    main()
