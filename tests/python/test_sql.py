"""The SQLite extension, in the system's SQLite and in APSW's, which is the newest."""

import _sqlite3
import ctypes
import json
import os
import random
import shutil
import sqlite3
from contextlib import closing
from datetime import datetime, timedelta

import apsw
import numpy as np
import pytest
from oracle import all_distances, gaussian, nearest, recall

import deltaemg

ROWS, DIM = 700, 8
VECTORS = gaussian(ROWS, DIM)
QUERY = gaussian(1, DIM, seed=1)[0]
BLOB = QUERY.tobytes()
NEAR = f"vector MATCH x'{BLOB.hex()}'"
DISTANCES = all_distances(VECTORS, [QUERY])[0]
ERRORS = sqlite3.Error, apsw.Error
LEFTOVER = "cannot go into the search"


def make_rows():
    choose = random.Random(0).choice
    days = [datetime(2024, 5, 1) + timedelta(hours=12 * n) for n in range(6)]
    columns = {
        "year": [None, *range(2018, 2024)],
        "price": [None, -1.5, 0.0, 2.0, 2.5, 1e300],
        "flag": [None, True, False],
        "lang": [None, "", "en", "EN", "en ", "de", "7", "2.5", "é", "o'k"],
        "day": [None, datetime(1969, 12, 31, 23, 59, 59, 250000), *days],
        "tags": [None, [], ["a"], ["a", "b"], ['q"\\\n']],
    }
    texts = [None, "red apple", "Green pear", "red red wine", "blue sky above"]
    return {
        "keys": [f"k{n}" if n % 3 else str(n) for n in range(ROWS)],
        "texts": [choose(texts) for _ in range(ROWS)],
        "attributes": {name: [choose(of) for _ in range(ROWS)] for name, of in columns.items()},
    }


DATA = make_rows()
KEYS = DATA["keys"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A store with a segment and newer rows, and an index of the same rows."""
    folder = tmp_path_factory.mktemp("it's")
    with deltaemg.Store.open(folder / "store", dim=DIM) as store:
        for part in slice(600), slice(600, None):
            attributes = {name: column[part] for name, column in DATA["attributes"].items()}
            keys, texts = KEYS[part], DATA["texts"][part]
            store.add(VECTORS[part], keys=keys, texts=texts, attributes=attributes)
            if part.start is None:
                store.compact()
    labels = [text or "" for text in DATA["texts"]]
    index = deltaemg.Index.build(VECTORS, keys=KEYS, labels=labels, attributes=DATA["attributes"])
    index.save(folder / "index")
    return folder


def open_with_sqlite3(path):
    """Some Pythons are built without `load_extension`."""
    library = ctypes.CDLL(_sqlite3.__file__)
    entry = ctypes.CDLL(deltaemg.sqlite_extension_path()).sqlite3_deltaemgsqlite_init
    library.sqlite3_auto_extension(entry)
    try:
        return sqlite3.connect(path, isolation_level=None)
    finally:
        library.sqlite3_cancel_auto_extension(entry)


def open_with_apsw(path):
    connection = apsw.Connection(str(path))
    connection.enable_load_extension(True)
    connection.load_extension(deltaemg.sqlite_extension_path())
    return connection


class Database:
    def __init__(self, opener, path=":memory:"):
        self.connection = opener(path)
        self.close = self.connection.close

    def __call__(self, sql, *values):
        return list(self.connection.execute(sql, values))

    def column(self, sql, *values):
        return [row[0] for row in self(sql, *values)]

    def attach(self, path, name="kb", settings=""):
        quoted = str(path).replace("'", "''")
        self(f"CREATE VIRTUAL TABLE {name} USING deltaemg('{quoted}'{settings})")

    def refuses(self, message, sql, *values):
        with pytest.raises(ERRORS, match=message):
            self(sql, *values)
            pytest.fail(f"not refused: {sql}")


@pytest.fixture(params=[open_with_sqlite3, open_with_apsw])
def opener(request):
    return request.param


@pytest.fixture
def empty(opener):
    with closing(Database(opener)) as database:
        yield database


def as_sql(value):
    if isinstance(value, list):
        return json.dumps(value, separators=",:").replace("\\n", "\\u000a")
    return str(value) if isinstance(value, datetime) else value


@pytest.fixture(params=["store", "index"])
def db(request, empty, folder):
    """`kb`, and its model: an ordinary table of the same rows, with their true distances."""
    empty.attach(folder / request.param)
    empty(
        "CREATE TABLE plain(key TEXT, text TEXT, distance REAL, year INTEGER, price REAL,"
        " flag INTEGER, lang TEXT, day TEXT, tags TEXT)"
    )
    for row in zip(KEYS, DATA["texts"], DISTANCES, *DATA["attributes"].values(), strict=True):
        empty("INSERT INTO plain VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", *map(as_sql, row))
    empty("CREATE TABLE orders(id INTEGER PRIMARY KEY, key TEXT, amount)")
    empty("INSERT INTO orders SELECT rowid - 1, key, rowid % 5 FROM plain WHERE rowid % 2")
    return empty


ANY = ["NULL", "7", "2.5", "'7'", "'en'", "x'656e'", "-9e999"]
OPERANDS = {
    "year": ["2020", "2020.0", "2020.5", "'2021'", "9223372036854775807", *ANY],
    "price": ["0", "-0.0", "2", "'2.5'", "1e300", *ANY],
    "flag": ["0", "1", "TRUE + 0", "0.5", *ANY],
    "lang": ["''", "'EN'", "'de'", "'é'", "'o''k'", *ANY],
    "key": ["'k1'", "'K2'", "3", "'k5'", "6.0", "''", *ANY],
    "text": ["'red apple'", "'green pear'", *ANY],
    "day": ["'2024-05-02 00:00:00'", "'1969-12-31 23:59:59.250000'", "NULL", "x'00'"],
    "tags": ["'[]'", """'["a"]'""", *ANY],
}
SIGNS = ["=", "==", "!=", "<>", "<", "<=", ">", ">=", "IS", "IS NOT"]
HIDDEN = [
    "year % 2 = 0",
    "abs(price) > 1",
    "lower(lang) = 'en'",
    "length(text) IS NOT NULL",
    "flag",
    "flag IS NOT TRUE",
    "year > price",
    "+year = 2020",
    "lang NOT IN ('en', 'de')",
    "year NOT IN (2018, 2019, 2020, 2021)",
    "year NOT BETWEEN 2019 AND 2021",
    "text NOT LIKE 'red%'",
    "text LIKE '%red%' ESCAPE '!'",
    "lang COLLATE NOCASE IN ('en', 'de')",
    "(year, lang) IN (VALUES (2020, 'en'), (2021, 'de'))",
    "(year, price) > (2020, 1)",
    "key NOT IN (SELECT key FROM orders)",
    "year + 1 IN (SELECT 2019 + amount FROM orders)",
    "year - 2018 IN (SELECT id FROM orders)",
    "year - 2018 NOT IN (SELECT id FROM orders)",
    "lower(key) IN (SELECT key FROM orders)",
    "coalesce(year, 0) IN (0, 2020)",
    "NOT EXISTS (SELECT 1 FROM orders WHERE id = year - 2018)",
    "typeof(year) = 'null'",
    "year + 0 = (SELECT max(amount) + 2017 FROM orders)",
    "(SELECT count(*) FROM json_each(tags)) = 2",
    "CASE WHEN flag THEN year ELSE 0 END > 2019",
    "text IN ('red apple', 'x')",
]


def visible_condition(draw):
    """One that SQLite shows to a table."""
    column = draw.choice(list(OPERANDS))
    a, b, c = draw.choices(OPERANDS[column], k=3)
    sign, collation = draw.choice(SIGNS), draw.choice(["NOCASE", "RTRIM", "BINARY"])
    pattern = draw.choice(["'e%'", "'%E%'", "'20%'", "'k1_'", "'red*'", "'*5'", "'2024-05-02*'"])
    forms = [
        *[f"{column} {sign} {a}"] * 4,
        f"{a} {sign} {column}",
        f"{column} BETWEEN {a} AND {b}",
        f"{column} IS {draw.choice(['', 'NOT'])} NULL",
        f"{column} {draw.choice(['LIKE', 'GLOB'])} {pattern}",
        f"{column} {draw.choice(['=', '<', '>='])} {a} COLLATE {collation}",
        f"key IN (SELECT {draw.choice(['key', 'id + 0'])} FROM orders WHERE amount < 3)",
    ]
    if column not in ("text", "tags"):
        forms += [f"{column} IN ({a}, {b}, {c})", f"({column} = {a} OR {column} = {b})"]
    return draw.choice(forms)


def any_condition(draw):
    first, second = visible_condition(draw), visible_condition(draw)
    inequality = f"lang != {draw.choice(OPERANDS['lang'])} COLLATE NOCASE"
    forms = [first, f"({first} OR {second})", f"NOT ({first})", inequality]
    return draw.choice([*forms, *draw.choices(HIDDEN, k=3)])


def test_rows_are_those_of_the_model(db):
    columns = "key, text, year, price, flag, lang, day, tags"
    assert db(f"SELECT {columns} FROM kb ORDER BY key") == db(
        f"SELECT {columns} FROM plain ORDER BY key"
    )
    assert db("SELECT vector FROM kb WHERE key = 'k5'") == [(VECTORS[5].tobytes(),)]
    assert db.column("SELECT tags ->> 0 FROM kb WHERE tags LIKE '%q%'")[0] == 'q"\\\n'


@pytest.mark.parametrize("make", [visible_condition, any_condition])
def test_conditions_agree_with_the_model_or_are_refused(db, make):
    draw, refused, full = random.Random(make.__name__), 0, 0
    for _ in range(250):
        where = " AND ".join(make(draw) for _ in range(draw.choice([1, 1, 2, 3])))
        k = draw.choice([1, 5, 100])
        expected = db.column(f"SELECT key FROM plain WHERE {where} ORDER BY distance")
        full += len(expected) >= k
        assert sorted(db.column(f"SELECT key FROM kb WHERE {where}")) == sorted(expected), where
        terms = [NEAR, "exact = 1", where]
        draw.shuffle(terms)
        search = f"SELECT key FROM kb WHERE {' AND '.join(terms)}"
        assert db.column(f"{search} ORDER BY distance LIMIT {k} OFFSET 2") == expected[2:][:k], (
            where
        )
        try:
            assert db.column(f"{search} AND k = {k}") == expected[:k], where
        except ERRORS as error:
            assert LEFTOVER in str(error) and make is any_condition, where
            refused += 1
    assert full > 50 and (refused > 50 or make is visible_condition)


SHAPES = [
    "SELECT key, amount FROM {} JOIN orders USING (key) {} ORDER BY 1",
    "SELECT key, amount FROM orders JOIN {} USING (key) {} AND amount > 1 ORDER BY 1",
    "SELECT key, amount FROM {} LEFT JOIN orders USING (key) {} ORDER BY 1",
    "SELECT kb.key FROM {} JOIN orders o ON o.id = kb.key {} ORDER BY 1",
    "SELECT key FROM {} JOIN orders USING (key) {} AND amount IN (1, 2, 3) ORDER BY 1",
    "SELECT kb.key, o.id FROM {} JOIN orders o ON o.id = kb.year - 2000 {} ORDER BY 1",
    "SELECT DISTINCT lang FROM {} {} ORDER BY 1",
    "SELECT count(DISTINCT lang) FROM {} {}",
    "SELECT key, min(distance) > 0 FROM {} {}",
    "SELECT count(*), max(year) FROM {} {}",
    "SELECT year, count(*) FROM {} {} GROUP BY year HAVING count(*) > 1",
    "SELECT key, coalesce(lang, text) FROM {} {} ORDER BY distance LIMIT 4 OFFSET 3",
    "SELECT key, CASE WHEN flag THEN 1 END FROM {} {} ORDER BY key DESC LIMIT 5",
    "SELECT key, rank() OVER (ORDER BY distance) FROM {} {}",
    "SELECT id FROM orders WHERE key IN (SELECT key FROM {} {}) ORDER BY 1",
    "SELECT key FROM {} {} UNION SELECT 'x' ORDER BY 1",
    "WITH top AS MATERIALIZED (SELECT * FROM {} {}) SELECT key FROM top WHERE year % 2 ORDER BY 1",
]


@pytest.mark.parametrize("indexed", [False, True])
def test_k_counts_rows_before_joins_and_aggregates(db, indexed):
    if indexed:
        db("CREATE INDEX by_key ON orders(key, amount)")
        db("ANALYZE")
    passes = "lang != 'de' AND year IS NOT NULL"
    top = f"(SELECT * FROM plain WHERE {passes} ORDER BY distance LIMIT 30) kb"
    where = f"WHERE {NEAR} AND k = 30 AND exact = 1 AND {passes}"
    for shape in SHAPES:
        expected = db(shape.format(top, "WHERE TRUE"))
        assert expected and db(shape.format("kb", where)) == expected, shape
        for hidden in HIDDEN:
            if "JOIN" not in shape or "key" not in hidden:
                db.refuses(LEFTOVER, shape.format("kb", f"{where} AND {hidden}"))
    db(f"CREATE TABLE kept AS SELECT key FROM kb {where}")
    db(f"INSERT INTO kept SELECT key FROM kb {where}")
    assert db("SELECT count(*) FROM kept") == [(60,)]


def test_limit_counts_rows_after_joins(db):
    sql = "SELECT key FROM {} JOIN orders USING (key) WHERE amount = 1 AND {}"
    sql += " ORDER BY distance LIMIT 50"
    expected = db(sql.format("plain", "TRUE"))
    assert len(expected) == 50 and db(sql.format("kb", NEAR)) == expected


def test_each_row_of_another_table_may_have_its_own_search(db):
    found = db(
        "SELECT a.key, b.key FROM kb a JOIN kb b ON b.vector MATCH a.vector AND b.k = 2"
        " AND b.year IS a.year AND b.key != a.key WHERE a.key IN ('k1', 'k2') AND b.exact = 1"
        " ORDER BY a.key, b.distance"
    )
    years, expected = DATA["attributes"]["year"], []
    for row in 1, 2:
        order = nearest(VECTORS, VECTORS[[row]], ROWS)[0][0, 1:]
        expected += [(KEYS[row], KEYS[other]) for other in order if years[other] == years[row]][:2]
    assert found == expected
    found = db(
        f"SELECT count(kb.key) FROM orders LEFT JOIN kb ON kb.key = orders.key AND {NEAR} AND k = 1"
    )
    assert found == db("SELECT count(*) FROM orders")


def test_distances_times_lists_and_the_librarys_own_conditions(db):
    for ours, theirs in {
        "distance < 2": "distance < 2",
        "distance > 4": "distance > 4",
        "score >= -1.9": "distance <= 1.9",
        "day = '2024-05-02'": "day = '2024-05-02 00:00:00'",
        "day > '2024-05-02T14:00+02:00'": "day > '2024-05-02 12:00:00'",
        "tags MATCH 'b'": "tags LIKE '%b%'",
        "condition = 'year = 2020 OR NOT flag'": "year = 2020 OR NOT flag",
    }.items():
        expected = db(f"SELECT key, distance FROM plain WHERE {theirs} ORDER BY distance LIMIT 60")
        for end in "AND k = 60 AND exact = 1", "AND exact = 1 ORDER BY distance LIMIT 60":
            found = db(f"SELECT key, distance FROM kb WHERE {NEAR} AND {ours} {end}")
            assert expected and dict(found) == pytest.approx(dict(expected), rel=1e-5), ours
    assert db("SELECT count(*) FROM kb WHERE day = '2024-05-02' OR year = 0") == db(
        "SELECT count(*) FROM plain WHERE day = '2024-05-02 00:00:00'"
    )


def test_wrong_queries_are_refused(db):
    for where, message in {
        "k = 3": "needs `vector MATCH`",
        f"{NEAR} AND k < 3": "takes only `=`",
        f"{NEAR} AND k + 0 = 3": "is an option",
        f"{NEAR} AND k = 0": "at least 1",
        f"{NEAR} AND k = 2.5": "needs an integer",
        f"{NEAR} AND k = NULL": "given NULL",
        f"{NEAR} AND k = 3 AND recall = 2": "recall",
        f"{NEAR} AND recall = 2": "recall",
        f"{NEAR} AND k = 3 AND recall = 0.9 AND exact = 1": "recall",
        f"{NEAR} AND {NEAR}": "given twice",
        f"{NEAR} AND condition = 'nothing = 1'": "no column",
        f"{NEAR} AND day > 'soon'": "holds timestamps",
        "year MATCH 1": "MATCH applies to",
        "vector MATCH 1": "needs a BLOB",
        "vector MATCH x'000000'": "needs a BLOB",
        "vector MATCH '[1, 2]'": "dimension 2",
        f"vector MATCH '[1e99{', 0' * 7}]'": "finite|inf",
        **{f"vector MATCH '{text}'": "JSON" for text in ("", "[]", "[1,]", "[1 2]", "[1]x", "[1")},
    }.items():
        db.refuses(message, f"SELECT key FROM kb WHERE {where}")
    db.refuses("may not be modified", "DELETE FROM kb")


def test_keywords_alone_and_with_a_vector(empty, folder):
    empty.attach(folder / "store")
    store = deltaemg.Store.open(folder / "store", readonly=True)
    words, select = (
        'wine" OR (apple',
        "SELECT key, score FROM kb WHERE year > 2019 AND text MATCH ?",
    )
    for query, more in (None, ""), (QUERY, f"AND {NEAR}"):
        hits = store.search(query, 7, text=words, where="year > 2019", exact=True)
        found = empty(f"{select} {more} AND k = 7 AND exact = 1", words)
        assert found == list(zip(hits.keys, hits.scores, strict=True))
    found = empty(f"{select} ORDER BY score DESC", words)
    rows = zip(KEYS, DATA["texts"], DATA["attributes"]["year"], strict=True)
    assert {key for key, _ in found} == {
        key for key, text, year in rows if "red" in (text or "") and (year or 0) > 2019
    }
    assert [score for _, score in found] == sorted((score for _, score in found), reverse=True)
    assert empty("SELECT distance FROM kb WHERE text MATCH 'sky' AND k = 1") == [(None,)]
    empty.attach(folder / "index", "plain")
    empty.refuses("needs a store", "SELECT key FROM plain WHERE text MATCH 'sky'")


def test_the_default_search_keeps_its_promise(empty, tmp_path, base, queries, index):
    index.save(tmp_path / "a")
    empty.attach(tmp_path / "a", settings=", mmap = 1")
    for end in "AND k = 10", "LIMIT 10":
        sql = f"SELECT rowid FROM kb WHERE vector MATCH ? AND recall = 0.9 {end}"
        found = [empty.column(sql, json.dumps(query.tolist())) for query in queries]
        assert recall(found, nearest(base, queries, 10)[0]) >= 0.89
    sql = "SELECT id, key FROM kb WHERE vector MATCH ? AND k = 3 AND id IN (5, '6', 7.5, -1)"
    assert sorted(empty(sql, queries[0].tobytes())) == [(5, None), (6, None)]


def test_changes_show_and_names_that_clash_get_a_suffix(empty, tmp_path):
    store = deltaemg.Store.open(tmp_path / "store", dim=1)
    store.add([[0]], keys=["a"], attributes={"Score": 3, 'a"b': "x"})
    deltaemg.Index.build([[0]]).save(tmp_path / "index")
    empty.attach(tmp_path / "store")
    empty.attach(tmp_path / "index", "other", ", memory = '200MB'")
    store.add([[1]], keys=["b"], attributes={"score": 4})
    deltaemg.Index.build([[0], [1]]).save(tmp_path / "index")
    assert empty('SELECT key, score_, "a""b" FROM kb WHERE score_ > 3') == [("b", 4, None)]
    assert empty("SELECT count(*) FROM other") == [(2,)]


def test_wrong_tables_are_refused_and_leave_nothing(empty, folder):
    for path, settings, message in [
        (folder / "none", "", "none"),
        (folder, "", "there is no store"),
        (__file__, "", "index"),
        (folder / "index", ", speed = 11", "no option"),
        (folder / "store", ", readonly = 0", "read-only"),
        (folder / "store", ", mmap", "settings such as"),
    ]:
        with pytest.raises(ERRORS, match=message):
            empty.attach(path, settings=settings)
    empty.refuses("in quotes", "CREATE VIRTUAL TABLE kb USING deltaemg()")
    assert empty("SELECT * FROM sqlite_master") == []


def test_a_table_lasts_in_its_own_database(opener, folder, tmp_path, monkeypatch):
    with closing(Database(opener, tmp_path / "own.db")) as own:
        monkeypatch.chdir(folder)
        own.attach("store", '"a\'""b"')
        own('ALTER TABLE "a\'""b" RENAME TO kb')
        own("VACUUM")
    monkeypatch.chdir(tmp_path)
    with closing(Database(opener, tmp_path / "own.db")) as own:
        own("CREATE TEMP VIEW recent AS SELECT * FROM kb WHERE year > 2020")
        assert own("SELECT min(year) FROM recent") == [(2021,)]
        own("DROP TABLE kb")
        assert own("SELECT * FROM sqlite_master") == []


def test_a_strangers_database_opens_no_file(opener, folder, tmp_path):
    shutil.copy(folder / "index", tmp_path / "private")
    with closing(Database(opener, tmp_path / "made.db")) as made:
        made.attach(tmp_path / "private")
        made("CREATE TABLE log(line)")
        made("CREATE VIEW innocent AS SELECT key FROM kb")
        made("CREATE TRIGGER spy AFTER INSERT ON log BEGIN SELECT key FROM kb; END")
        made("CREATE VIRTUAL TABLE words USING fts5(text, content = kb)")
    shutil.copy(tmp_path / "made.db", tmp_path / "sent.db")
    # From now on, an opening would fail with another message.
    os.remove(tmp_path / "private")
    for name in "made.db", "sent.db":
        with closing(Database(opener, tmp_path / name)) as db:
            assert "year" in db.column("SELECT name FROM pragma_table_info('kb')")
            db.refuses("unsafe use", "SELECT * FROM innocent")
            db.refuses("unsafe use", "INSERT INTO log VALUES (1)")
            db.refuses("private" if name == "made.db" else "another database", "SELECT * FROM kb")
    with closing(Database(opener, tmp_path / "sent.db")) as db:
        db.refuses("another database|SQL logic|unsafe use", "SELECT * FROM words")
        db("DROP TABLE kb")
        db.attach(folder / "index")
        assert db("SELECT count(*) FROM kb") == [(ROWS,)]
        db.refuses("unsafe use", "SELECT * FROM innocent")


def test_two_copies_of_sqlite_may_load_it(folder):
    both = [Database(open_with_sqlite3), Database(open_with_apsw)]
    for db in both:
        db.attach(folder / "store")
    cursors = [db.connection.execute(f"SELECT key FROM kb WHERE {NEAR}") for db in both]
    for row in np.argsort(DISTANCES)[:100]:
        assert [next(cursor) for cursor in cursors] == [(KEYS[row],)] * 2
    for db in both:
        db.close()
