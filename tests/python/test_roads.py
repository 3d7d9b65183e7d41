"""One random table, sent by every road, gives the rows that DuckDB does for every condition."""

import datetime
import functools
import json
import random
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from langchain_core.embeddings import DeterministicFakeEmbedding

from deltaemg import Index, read_vector_file
from deltaemg.langchain import DeltaEMG

ROWS = 60
SEEDS = range(3)
EPOCH = datetime.datetime(1970, 1, 1)
WORDS = ["a", "A", "ab", "it's", 'say "x"', "x, y", "é", "secret"]
SIGNS = {"$lt": "<", "$lte": "<=", "$gt": ">", "$gte": ">="}
OFFLINE = {"autoinstall_known_extensions": False, "threads": 1}

# Each column's type, and how to draw a value. A table draws a few, so that many rows are equal.
COLUMNS = {
    "price": (pa.decimal128(10, 2), lambda draw: Decimal(draw.randrange(-999, 99999)).scaleb(-2)),
    "account": (
        pa.decimal128(38, 0),
        lambda draw: Decimal(1793846512740318120 + draw.randrange(9)),
    ),
    "rating": (pa.float32(), lambda draw: np.float32(draw.randrange(-99, 500) / 100)),
    "score": (pa.float64(), lambda draw: draw.gauss(0, 1) * 10 ** draw.randrange(-9, 9)),
    "big": (pa.int64(), lambda draw: draw.choice([-1, 1]) * (2**62 + draw.randrange(5))),
    "flag": (pa.bool_(), lambda draw: draw.random() < 0.5),
    "word": (pa.string(), lambda draw: draw.choice(WORDS)),
    "sent": (
        pa.timestamp("us"),
        lambda draw: EPOCH + datetime.timedelta(microseconds=draw.randrange(-(10**15), 10**15)),
    ),
    "day": (
        pa.date32(),
        lambda draw: draw.choice(
            [datetime.date(2024, 1, 1) + datetime.timedelta(draw.randrange(40)), datetime.date.max]
        ),
    ),
    "tags": (pa.list_(pa.string()), lambda draw: draw.sample([*WORDS, None], draw.randrange(4))),
}


class Table:
    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        self.pools = {name: [make(draw) for _ in range(8)] for name, (_, make) in COLUMNS.items()}
        self.columns = {
            name: [draw.choice([*pool[:6], None]) for _ in range(ROWS)]
            for name, pool in self.pools.items()
        }
        self.rows = [{name: self.columns[name][row] for name in COLUMNS} for row in range(ROWS)]
        self.arrow = pa.table({n: pa.array(v, COLUMNS[n][0]) for n, v in self.columns.items()})
        self.vectors = np.arange(2 * ROWS, dtype=np.float32).reshape(ROWS, 2) + 0.5
        self.whole = self.arrow.append_column("embedding", pa.array(self.vectors.tolist()))
        self.database = duckdb.connect(config=OFFLINE)
        self.database.register("given", self.arrow.append_column("n", pa.array(range(ROWS))))
        self.database.execute("CREATE TABLE t AS FROM given")
        self.questions = []  # SQL with its rows, and a dictionary with its rows.
        for _ in range(120):
            sql, dictionary, meaning = self.condition(2)
            self.questions.append((sql, self.passing(sql), dictionary, self.passing(meaning)))

    def passing(self, sql):
        found = self.database.execute(f"SELECT n FROM t WHERE {sql} ORDER BY n").fetchall()
        return [n for (n,) in found]

    def condition(self, depth):
        """As SQL; as a dictionary; and SQL for what that means, which is never unknown."""
        form = self.draw.randrange(6 if depth else 3)
        if form < 3:
            return self.test()
        if form == 3:
            sql, dictionary, meaning = self.condition(depth - 1)
            return f"NOT ({sql})", {"$not": dictionary}, f"NOT ({meaning})"
        word = ["and", "or"][form - 4]
        sql, dictionaries, meaning = zip(*(self.condition(depth - 1) for _ in "ab"), strict=True)
        joined = f"({{}}) {word} ({{}})".format
        return joined(*sql), {f"${word}": list(dictionaries)}, joined(*meaning)

    def test(self):
        draw = self.draw
        name = draw.choice(list(COLUMNS))
        values = draw.sample(WORDS if name == "tags" else self.pools[name], 2)
        texts, operands = list(map(literal, values)), list(map(self.operand, values))
        more = ["$contains"] if name == "tags" else SIGNS
        operator = draw.choice(["$eq", "$ne", "$in", "$nin", "null", *more])
        if operator == "null":
            return f"{name} IS NULL", {name: None}, f"{name} IS NULL"
        is_list = operator in ("$in", "$nin")
        if name == "tags":
            sql = " OR ".join(f"contains(tags, {text})" for text in texts[: 1 + is_list])
        elif is_list:
            sql = f"{name} IN ({', '.join(texts)})"
        else:
            sql = f"{name} {SIGNS.get(operator, '=')} {texts[0]}"
        negation = "NOT " if operator in ("$ne", "$nin") else ""
        dictionary = {name: {operator: operands if is_list else operands[0]}}
        return f"{negation}({sql})", dictionary, f"{negation}coalesce({sql}, FALSE)"

    def operand(self, value):
        """One of the ways in which a caller may hold that value."""
        if isinstance(value, datetime.date):
            forms = [value.isoformat(), np.datetime64(value)]
        elif isinstance(value, Decimal):
            forms = [int(value) if abs(value) > 10**9 else float(value)]
        else:
            forms = [float(str(value))] if isinstance(value, np.float32) else []
        return self.draw.choice([value, *forms])


def literal(value):
    if isinstance(value, str | datetime.date):
        return "'" + str(value).replace("'", "''") + "'"
    return f"{value:.17e}" if isinstance(value, float) else str(value)


table_of = functools.cache(Table)


def as_arrays(table):
    arrays = {name: np.fromiter(values, object) for name, values in table.columns.items()}
    arrays["rating"] = np.array([np.nan if v is None else v for v in arrays["rating"]], np.float32)
    arrays["sent"], arrays["day"] = arrays["sent"].astype("M8[us]"), arrays["day"].astype("M8[D]")
    missing = [value is None for value in arrays["big"]]
    arrays["big"] = np.ma.array([value or 0 for value in arrays["big"]], mask=missing)
    return arrays


def as_nullable(table):
    types = {pa.int64(): pd.Int64Dtype(), pa.float32(): pd.Float32Dtype()}
    return table.arrow.to_pandas(types_mapper=(types | {pa.bool_(): pd.BooleanDtype()}).get)


def as_runs(table):
    for name in "rating", "big", "word":
        runs = pa.compute.run_end_encode(table[name])
        table = table.set_column(table.column_names.index(name), name, runs)
    return table


IN_MEMORY = {
    "lists": lambda table: table.columns,
    "dictionaries": lambda table: table.rows,
    "arrays": as_arrays,
    "pandas": as_nullable,
    "pandas categories": lambda table: as_nullable(table).astype(
        dict.fromkeys(["rating", "big", "word"], "category")
    ),
    "pandas on Arrow": lambda table: table.arrow.to_pandas(types_mapper=pd.ArrowDtype),
    "Polars": lambda table: pl.DataFrame(table.arrow),
    "Arrow": lambda table: table.arrow,
    "Arrow runs": lambda table: as_runs(table.arrow),
}


def write_parts(table, path):
    path.mkdir()
    for first in range(0, ROWS, 25):
        pq.write_table(table.whole.slice(first, 25), path / f"part-{first}.parquet")


def write_feather(table, path):
    whole = as_runs(table.whole)
    with pa.ipc.new_file(path, whole.schema) as writer:
        writer.write_table(whole, max_chunksize=7)


def write_csv(table, path):
    frame = as_nullable(table).assign(embedding=table.vectors.tolist())
    frame["tags"] = [None if tags is None else json.dumps(tags) for tags in table.columns["tags"]]
    frame.to_csv(path, index=False)


def write_lines(table, path):
    def written(value):
        if isinstance(value, Decimal | np.float32):
            return str(value)
        return json.dumps(value, default=str)

    with path.open("w") as file:
        for row, vector in zip(table.rows, table.vectors.tolist(), strict=True):
            members = (f'"{name}": {written(value)}' for name, value in row.items())
            print(f'{{"embedding": {vector}, {", ".join(members)}}}', file=file)


def by_duckdb(table, path):
    table.database.register("whole", table.whole)
    table.database.execute(f"COPY whole TO '{path}'")


IN_FILES = {
    "pyarrow.parquet": lambda table, path: pq.write_table(table.whole, path, row_group_size=9),
    "spark.parquet": lambda table, path: pq.write_table(
        table.whole, path, flavor="spark", store_schema=False
    ),
    "polars.parquet": lambda table, path: pl.DataFrame(table.whole).write_parquet(path),
    "duckdb.parquet": by_duckdb,
    "parts": write_parts,
    "runs.arrow": write_feather,
    "pandas.csv": write_csv,
    "lines.jsonl": write_lines,
}


def assert_same_rows(index, table):
    for sql, passing, dictionary, meant in table.questions:
        assert index.ids(where=sql).tolist() == passing, sql
        assert index.ids(where=dictionary).tolist() == meant, dictionary
        assert (index.count(sql), index.count(dictionary)) == (len(passing), len(meant))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_questions_tell_rows_apart(seed):
    questions = table_of(seed).questions
    assert len({tuple(passing) for _, passing, _, _ in questions}) > len(questions) / 2
    assert any(passing != meant for _, passing, _, meant in questions)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("road", IN_MEMORY)
def test_from_memory(road, seed):
    table = table_of(seed)
    assert_same_rows(Index.build(table.vectors, attributes=IN_MEMORY[road](table)), table)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("road", IN_FILES)
def test_from_a_file(road, seed, tmp_path):
    table = table_of(seed)
    IN_FILES[road](table, tmp_path / road)
    file = read_vector_file(tmp_path / road, attributes=list(COLUMNS))
    assert_same_rows(Index.build(file.vectors, attributes=file.attributes), table)
    Index.build_file(tmp_path / road, tmp_path / "a.demg", attributes=list(COLUMNS))
    assert_same_rows(Index.load(tmp_path / "a.demg"), table)


@pytest.mark.parametrize("seed", SEEDS)
def test_through_langchain(seed, tmp_path):
    table, model = table_of(seed), DeterministicFakeEmbedding(size=4)
    ids = list(map(str, range(ROWS)))
    store = DeltaEMG.from_texts(ids, model, table.rows, ids=ids)
    store.save(tmp_path)
    for own in store, DeltaEMG.load(tmp_path, model, mmap=True):
        for _, _, dictionary, meant in table.questions[:50]:
            found = own.similarity_search("a", ROWS, filter=dictionary, exact=True)
            assert sorted(int(document.id) for document in found) == meant, dictionary
