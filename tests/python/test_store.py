import datetime
import multiprocessing
import pickle
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import drift, nearest, recall

from deltaemg import Cancelled, FormatError, Store

ROWS = np.random.default_rng(0).normal(size=(300, 8)).astype(np.float32)
KEYS = [f"k{row:03}" for row in range(len(ROWS))]
TEXTS = [f"all w{row % 7} only{row}" for row in range(len(ROWS))]
FIXTURE = Path(__file__).parents[1] / "fixtures" / "v1-store"


def fill(store, rows=300):
    """Two thirds lie in a segment, and the rest in the log."""
    for part in slice(rows * 2 // 3), slice(rows * 2 // 3, rows):
        store.compact()
        numbers = np.arange(rows)[part]
        attributes = {"n": numbers, "acl": [["all", f"g{n % 3}"] for n in numbers]}
        store.add(ROWS[part], keys=KEYS[part], texts=TEXTS[part], attributes=attributes)
    return store


@pytest.fixture
def store(tmp_path):
    with Store.open(tmp_path / "kb", dim=8) as store:
        yield fill(store)


def numbers(hits):
    return [int(key[1:]) for key in hits.keys]


@pytest.mark.parametrize("is_replaced", [False, True])
def test_a_handle_whose_folder_has_gone_takes_no_write(store, tmp_path, is_replaced):
    folder, reader = store.folder, Store.open(store.folder, readonly=True)
    Store.open(tmp_path / "new", dim=8).close()
    with pytest.raises(OSError, match="deleted, moved or replaced"), store.transaction():
        store.remove("k000")
        folder.rename(tmp_path / "old")
        if is_replaced:
            (tmp_path / "new").rename(folder)
    for call in lambda: store.add(ROWS[0]), lambda: reader.search(ROWS[0]):
        with pytest.raises(OSError, match="deleted, moved or replaced"):
            call()
    store.close(wait=False)
    assert len(Store.open(tmp_path / "old", readonly=True)) == len(ROWS)


def test_the_shapes_of_hits(store):
    ids, distances = nearest(ROWS, ROWS[:2] + 1, 4)
    batch = store.search(ROWS[:2] + 1, 4, vectors=True)
    np.testing.assert_array_equal(batch.attributes["n"], ids)
    np.testing.assert_allclose(-batch.scores, distances, rtol=1e-6)
    np.testing.assert_array_equal(batch.vectors, ROWS[ids])
    one = store.search(ROWS[0] + 1, 4, columns="n")
    assert list(one.texts) == [TEXTS[row] for row in ids[0]] and list(one.attributes) == ["n"]
    assert [hit["key"] for hit in one] == list(one.keys) == list(batch.keys[0])

    short = store.search(ROWS[:2], 3, where=["n = 1", {"n": [1, 299]}])
    assert short.keys.tolist() == [["k001", None, None], ["k001", "k299", None]]
    assert short.attributes["n"][0].tolist() == [1, None, None] and short.distances[1, 2] == np.inf
    for table in short.to_pandas(), short.to_polars(), short.to_arrow():
        assert len(table) == 3
    assert [list(keys) for keys in store.within(ROWS[[5, 250]], 0).keys] == [["k005"], ["k250"]]
    assert store.search(text=["only3", "nothing"], k=1).keys.tolist() == [["k003"], [None]]
    assert store.search(ROWS[:0]).keys.shape == (0, 10)
    assert store.get("k003").shape == (8,) and store.get(batch.keys).shape == (2, 4, 8)


def test_an_empty_store_takes_any_search(tmp_path):
    store = Store.open(tmp_path, dim=8)
    hits = store.search(ROWS[0], text="a", where={"x": 1}, group_by="y", mmr=True, columns="z")
    assert len(hits) == len(store.rows("x = 1")) == store.remove(where="x = 1") == 0


def test_hybrid_search_fuses_both_rankings_under_the_filter(store):
    where, passing = {"acl": {"$contains": "g1"}}, np.arange(1, 300, 3)
    by_vector = passing[nearest(ROWS[passing], ROWS[:1], 100)[0][0]].tolist()
    by_words = [4] + [row for row in passing if row % 7 == 2]
    assert numbers(store.search(text="only4 W2 only5", k=300, where=where)) == by_words
    scores = {
        row: sum(1 / (61 + ranks.index(row)) for ranks in (by_vector, by_words) if row in ranks)
        for row in passing
    }
    hits = store.search(ROWS[0], 20, text="only4 W2 only5", where=where)
    assert numbers(hits) == sorted(scores, key=lambda row: (-scores[row], row))[:20]
    np.testing.assert_allclose(hits.scores, [scores[row] for row in numbers(hits)])
    far = store.search(-5 * ROWS[4], 2, text="only4")
    assert 4 in numbers(far)
    truth = np.linalg.norm(ROWS[numbers(far)] + 5 * ROWS[4], axis=1)
    np.testing.assert_allclose(far.distances, truth, rtol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"text": "w1 all"}, {"mmr": 0.3}, {"text": "w2", "mmr": True, "group_by": "n"}]
)
def test_pages_neither_repeat_nor_skip(store, options):
    seen = numbers(store.search(ROWS[0], 25, **options))
    for k in 5, 10, 60, 1, 99, 110:
        if k == 1:
            store.compact()
        seen += numbers(store.search(ROWS[0], k, offset=len(seen), **options))
    assert sorted(seen) == list(range(300))


def test_marginal_relevance_passes_over_near_copies(store):
    store.add(ROWS[[0] * 5] + np.arange(5)[:, None] / 1000, keys=[f"c{n}" for n in range(5)])
    query = ROWS[0] + 0.3
    plain = store.search(query, 4)
    assert list(store.search(query, 4, mmr=1).keys) == list(plain.keys)
    varied = store.search(query, 4, mmr=0.4)
    assert varied.keys[0] == plain.keys[0] and not any(key[0] == "c" for key in varied.keys[1:])


WORDS = {
    "code": "Error E1234: disk AND cable, not NEAR it.",
    "french": "L'ÉTÉ à Orléans",
    "spellings": "Ελλάδα ёлка مَدْرَسَة שָׁלוֹם Łódź Đà Straße ﬁne",
    "greek": "ΟΔΥΣΣΕΥΣ Москва",
    "chinese": "我们在北京大学学习GPU编程",
    "japanese": "東京タワーへ行きました。猫",
    "korean": "서울에서 만나요",
    "thai": "ฉันรักประเทศไทย",
    "hindi": "हिन्दी भाषा",
    "nul": "before\0after " + "x" * 1000,
    "none": "* - 🙂",
}
QUERIES = {
    "code": ["e1234", '"E1234', "AND", "NEAR(p q)", "disk*", "text:cable", "-not", "Ｅ１２３４"],
    "french": ["ete", "ORLE\u0301ANS"],
    "spellings": ["ΕΛΛΑΔΑ", "Елка", "مدرسة", "שלום", "lodz", "da", "STRASSE", "fine"],
    "greek": ["οδυσσευς", "МОСКВА"],
    "chinese": ["北京", "大学 zzz", "gpu", "编", "北京大学在哪里"],
    "japanese": ["東京", "タワー", "猫"],
    "korean": ["서울"],
    "thai": ["ประเทศ"],
    "hindi": ["भाषा"],
    "nul": ["after", "\0before", "x" * 1000],
    None: ["", " ", "*", '"', "'; DROP TABLE rows; --", "dis*", "OR", "京都", "भ", "^ ( {"],
}


def test_any_text_is_a_query_in_any_script(tmp_path):
    store = Store.open(tmp_path, dim=8)
    store.add(ROWS[: len(WORDS)], keys=list(WORDS), texts=list(WORDS.values()))
    for key, queries in QUERIES.items():
        for query in queries:
            hits = store.search(text=query)
            expected = [(key, WORDS[key])] if key else []
            assert [(hit["key"], hit["text"]) for hit in hits] == expected, query
    assert list(store.search(text=" ".join(map(str, range(20_000))) + " disk").keys) == ["code"]
    store.verify()


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda s: s.add(ROWS[:2, :5]), ValueError, "dimension 5"),
        (lambda s: s.add([[np.nan] * 8], keys="k001"), ValueError, "finite|NaN"),
        (lambda s: s.add(ROWS[:2], keys=["k001", "k001"]), ValueError, "twice"),
        (lambda s: s.add(ROWS[:2], keys=["k001", ""]), ValueError, "empty"),
        (lambda s: s.add(ROWS[:2], keys=[]), ValueError, "0 keys"),
        (lambda s: s.add(ROWS[:2], texts="one"), ValueError, "1 texts"),
        (lambda s: s.add(ROWS[:2], texts=["a", 7]), TypeError, "a text"),
        (lambda s: s.add(ROWS[1], keys="k001", attributes={"z": 1, "n": "x"}), ValueError, '"n"'),
        (lambda s: s.set_attributes(["k001", "gone"], n=0), KeyError, "gone"),
        (lambda s: s.remove(where={}), ValueError, "every row"),
        (lambda s: s.remove(where="m = 1"), ValueError, "no column"),
        (lambda s: s.remove(), TypeError, "exactly one"),
        (lambda s: s.get(["gone"]), KeyError, "gone"),
        (lambda s: s.search(), ValueError, "a vector, a text"),
        (lambda s: s.search(text="a", where="n = 'x'"), ValueError, "integers"),
        (lambda s: s.search(text="a", beam=20), ValueError, "by vector"),
        (lambda s: s.search(ROWS[:3], text=["a", "b"]), ValueError, "2 texts"),
        (lambda s: s.search(ROWS[0], offset=-1), ValueError, "offset"),
        (lambda s: s.search("cats"), TypeError, "text="),
        (lambda s: s.search(text=5), TypeError, "text must be"),
        (lambda s: s.search(ROWS[0], mmr=2), ValueError, "mmr"),
        (lambda s: s.search(ROWS[0], columns=["m"]), ValueError, "no column"),
        (lambda s: s.search(ROWS[0], group_by="acl"), ValueError, "lists"),
        (lambda s: s.search(ROWS[0], ef=9), TypeError, "'ef'"),
        (lambda s: s.rows(limit=-1), ValueError, "limit"),
        (lambda s: s.add(ROWS, progress=lambda *_: False), Cancelled, "cancelled"),
        (lambda s: s.backup(s.folder.parent), FileExistsError, "not an empty"),
        (lambda s: Store.open(s.folder, dim=9), ValueError, "dimension 8, not 9"),
        (lambda s: Store.open(s.folder, metric="ip"), ValueError, "metric l2"),
        (lambda s: Store.open(s.folder, degree=64), ValueError, "other options"),
        (lambda s: Store.open(s.folder, memory="1MB"), ValueError, "the least that works"),
        (lambda s: Store.open(s.folder, readonly=True).remove("k001"), ValueError, "read-only"),
        (lambda s: Store.open(s.folder / "new"), FileNotFoundError, "no store"),
        (lambda s: Store.open(s.folder / "new", dim=0), ValueError, "dimension"),
        (lambda s: Store.open(s.folder / "store.db", dim=8), NotADirectoryError, "folder"),
    ],
)
def test_bad_input_changes_nothing(unchanging, call, error, cause):
    before = unchanging.info(), sorted(unchanging.folder.iterdir())
    with pytest.raises(error, match=cause):
        call(unchanging)
    assert (unchanging.info(), sorted(unchanging.folder.iterdir())) == before


@pytest.fixture(scope="module")
def unchanging(tmp_path_factory):
    return fill(Store.open(tmp_path_factory.mktemp("store") / "kb", dim=8))


def test_attributes_follow_an_indexs_rules_across_segments(store):
    noon = datetime.datetime(2024, 5, 1, 12)
    keys = store.add(ROWS[:2], attributes=pd.DataFrame({"N": [0.5, np.nan], "seen": [noon, None]}))
    store.set_attributes("k001", seen="2024-06-01", acl=["x"])
    assert store.columns == {"n": "real", "acl": "strings", "seen": "timestamp"}
    assert list(store.rows("n < 2 AND seen IS NOT NULL").keys) == [keys[0], "k001"]
    assert store.count("seen IS NULL") == 300 and keys[0] in store and 7 not in store
    store.add(ROWS[5], keys="k001")
    (row,) = store.rows(keys="k001")
    assert (row["text"], row["n"], row["acl"]) == (TEXTS[1], 1.0, ["x"])
    store.add(ROWS[:1], attributes={"big": 2**60 + 1})
    with pytest.raises(ValueError, match="no float is exactly"):
        store.add(ROWS[:1], attributes={"big": 0.5})


def test_a_transaction_belongs_to_its_thread(store):
    seen = []
    (link := store.folder.with_name("link")).symlink_to(store.folder)
    other = Store.open(link)
    with pytest.raises(ZeroDivisionError), store.transaction():
        store.remove(where="n < 100")
        with pytest.raises(ValueError):
            store.add(ROWS[:1], keys="k200", attributes={"n": "x"})
        for waits_for_itself in lambda: other.remove("k200"), store.compact:
            with pytest.raises(ValueError, match="transaction open"):
                waits_for_itself()
        thread = threading.Thread(target=lambda: seen.append(len(store.search(text="all", k=999))))
        thread.start()
        thread.join()
        seen.append(len(store.search(text="all", k=999)))
        1 / 0  # noqa: B018
    assert seen == [300, 200] and len(store) == 300
    store.close()
    with pytest.raises(ValueError, match="closed"):
        len(store)


def count_up(store, times):
    for _ in range(times):
        with store.transaction():
            store.set_attributes("k000", n=store.rows(keys="k000").attributes["n"][0] + 1)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_processes_take_turns(store, method):
    workers = [
        multiprocessing.get_context(method).Process(target=count_up, args=(store, 20))
        for _ in range(2)
    ]
    with store.transaction():  # A child must neither undo this, nor keep its lock.
        store.add(np.tile(ROWS, (10, 1)), texts=["filler " * 200] * 3000)
        for worker in workers:
            worker.start()
    count_up(store, 20)
    store.close(wait=False)
    for worker in workers:
        worker.join()
    again = pickle.loads(pickle.dumps(store))
    assert again.rows(keys="k000").attributes["n"][0] == 60 and len(again) == 3300
    again.verify()


def test_an_exit_in_the_middle_of_upkeep_is_clean(tmp_path):
    program = (
        "import sys, numpy, deltaemg; store = deltaemg.Store.open(sys.argv[1], dim=64);"
        "store.add(numpy.random.default_rng(0).normal(size=(50_000, 64)))"
    )
    done = subprocess.run([sys.executable, "-c", program, tmp_path], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    info = Store.open(tmp_path, readonly=True).info()
    assert info["size"] == info["unindexed"] == 50_000 and info["upkeep_due"]


def test_what_a_readers_audit_learns_outlives_it(tmp_path):
    base, _, unlike, truth = drift()
    with Store.open(tmp_path, dim=base.shape[1], candidates=64) as store:
        store.add(base, attributes={"n": np.arange(len(base))})
        store.compact()
    checks = []
    for was_tightened in False, True:
        with Store.open(tmp_path, readonly=True) as reader:
            assert reader.audit()["tightened"] == was_tightened
            assert recall(reader.search(unlike, recall=0.95).attributes["n"], truth) >= 0.945
            checks.append(reader.audit()["checked"])
    assert checks[1] < checks[0]


def test_new_files_are_as_private_as_the_database(store, tmp_path):
    (store.folder / "store.db").chmod(0o600)
    store.compact()
    store.backup(tmp_path / "copy")
    files = [*store.folder.glob("segment*"), *(tmp_path / "copy").glob("s*")]
    assert len(files) == 5 and {file.stat().st_mode & 0o777 for file in files} == {0o600}


def test_a_released_store_opens_whole(tmp_path):
    store = Store.open(shutil.copytree(FIXTURE, tmp_path / "kb"))
    store.verify()
    rows = store.rows(vectors=True)
    assert list(rows.texts) == TEXTS[1:12] and list(rows.attributes["n"]) == list(range(1, 12))
    assert numbers(store.search(rows.vectors[2], 2, text="only10")) == [10, 3]
    store.remove(where="n > 9")
    store.compact()
    store.verify()
    (store.folder / "store.db").write_bytes(b"no database" * 100)
    with pytest.raises(FormatError):
        Store.open(store.folder)


if __name__ == "__main__":
    FIXTURE.mkdir()  # A released fixture must never change.
    with Store.open(FIXTURE, dim=8, kind="graph", degree=4) as fixture:
        fill(fixture, 12).remove("k000")
    for leftover in [*FIXTURE.glob("*.lock"), *FIXTURE.glob("store.db-*")]:
        leftover.unlink()
