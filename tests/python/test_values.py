"""Values arrive as they were written, from memory and from the files of warehouses."""

import datetime
import json
import random
import subprocess
import sys
import uuid
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
import pytest
from oracle import gaussian

from deltaemg import FormatError, Index, read_ids, read_vector_file

ROWS = gaussian(4, 8)
LISTS = ROWS.tolist()
ACCOUNT = 1793846512740318123


def write(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    count = len(next(iter(columns.values())))
    pq.write_table(pa.table({"embedding": [LISTS[0]] * count, **columns}), path)
    return path


def values_of(columns, name):
    return list(columns[name]) if isinstance(columns[name], list) else columns[name].tolist()


@pytest.mark.parametrize(("precision", "scale"), [(10, 2), (15, 9), (18, 4), (38, 24), (60, 50)])
def test_a_decimal_is_the_nearest_float(tmp_path, precision, scale):
    draw = random.Random(precision)
    given = [Decimal(f"{draw.randrange(10**precision)}e-{scale}") for _ in range(300)]
    given += [Decimal("19.99"), None]
    kind = (pa.decimal128 if precision <= 38 else pa.decimal256)(precision, scale)
    file = read_vector_file(write(tmp_path / "a.parquet", x=pa.array(given, kind)), attributes="x")
    assert values_of(file.attributes, "x") == [value and float(value) for value in given]


@pytest.mark.parametrize("scale", [0, 9])
def test_a_long_decimal_names_its_own_row(tmp_path, scale):
    given = [ACCOUNT, ACCOUNT + 1, 7]
    column = pa.array(map(Decimal, given), pa.decimal128(38, scale))
    path = write(tmp_path / "a.parquet", id=column)
    assert read_vector_file(path).ids.tolist() == given
    assert read_vector_file(path, key_column="id").keys == list(map(str, given))
    file = read_vector_file(path, attributes="id:integer" if scale else "id")
    assert values_of(file.attributes, "id") == given
    index = Index.build(ROWS[:3], column, attributes={"account": column})
    assert index.ids(where={"account": Decimal(ACCOUNT)}).tolist() == [ACCOUNT]


@pytest.mark.parametrize("kind", [pa.uint64(), pa.decimal128(38, 0)])
def test_an_integer_beyond_63_bits_is_a_key_and_no_attribute(tmp_path, kind):
    given = [5, 2**63, 2**64 - 1]
    path = write(tmp_path / "a.parquet", hash=pa.array(given, kind))
    assert read_vector_file(path, key_column="hash").keys == list(map(str, given))
    assert read_vector_file(path, attributes="hash:string").attributes["hash"][2] == str(given[2])
    with pytest.raises(FormatError, match="hash:string"):
        read_vector_file(path, attributes="hash")
    with pytest.raises(ValueError, match="beyond 64 bits"):
        Index.build(ROWS[:3], attributes={"hash": pa.array(given, kind)})


@pytest.mark.parametrize("kind", [np.float16, np.float32])
def test_a_narrow_float_equals_its_digits(kind):
    ratings = np.array([4.7, 4.6, 0.1, 4.8], kind)
    index = Index.build(ROWS, attributes={"r": ratings})
    assert index.attributes(range(4))["r"].tolist() == [4.7, 4.6, 0.1, 4.8]
    for where in "r = 4.7", {"r": ratings[0]}, {"r": ratings[:1]}, {"r": pa.array(ratings[:1])}:
        assert index.ids(where=where).tolist() == [0]
    assert index.remove(where="r < 4.7") == 2 and 0 in index


def test_any_float32_equals_the_digits_that_numpy_prints():
    bits = np.random.default_rng(0).integers(0x2B00_0000, 0x4D00_0000, 20_000, np.uint32)
    floats = np.concatenate([bits.view(np.float32), -np.exp2(np.arange(-149, 128), dtype="f4")])
    index = Index.build(np.zeros((len(floats), 1), np.uint8), attributes={"x": floats})
    assert index.attributes(index.ids())["x"].tolist() == [float(str(x)) for x in floats]


def test_far_times_are_as_written(tmp_path):
    times = [datetime.datetime(9999, 12, 31), datetime.datetime(1, 1, 1), None]
    table = pa.table({"embedding": LISTS[:3], "t": times})
    pq.write_table(table, tmp_path / "a.parquet", flavor="spark", store_schema=False)
    assert read_vector_file(tmp_path / "a.parquet", attributes="t").attributes["t"] == times
    with pytest.raises(ValueError, match="292,000 years"):
        Index.build(ROWS[:1], attributes={"t": np.array([10**15], "M8[s]")})


@pytest.mark.parametrize("kind", ["DATE", "TIMESTAMP"])
def test_duckdbs_infinity_lies_beyond_every_time(tmp_path, kind):
    rows = "('infinity'), ('-infinity'), ('2024-05-01'), (NULL)"
    query = f"SELECT [1.0::FLOAT] AS embedding, t::{kind} AS t FROM (VALUES {rows}) AS given(t)"
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
        database.execute(f"COPY ({query}) TO '{tmp_path}/a.parquet'")
    Index.build_file(tmp_path / "a.parquet", tmp_path / "a.demg", attributes="t")
    index = Index.load(tmp_path / "a.demg")
    assert index.ids(where="t > '9999-12-31'").tolist() == [0]
    assert index.ids(where="t < '0001-01-01'").tolist() == [1]


@pytest.mark.parametrize("name", ["a.parquet", "a.feather"])
def test_an_index_that_pandas_keeps_in_the_metadata(tmp_path, name):
    def read(index_name, rows=4):
        table = pa.table(pd.DataFrame(ROWS, pd.RangeIndex(1, 5, name=index_name))).slice(0, rows)
        if name.endswith("parquet"):
            pq.write_table(table, tmp_path / name, row_group_size=3)
        else:
            with pa.ipc.new_file(tmp_path / name, table.schema) as writer:
                writer.write_table(table, max_chunksize=3)
        file = read_vector_file(tmp_path / name)
        np.testing.assert_array_equal(file.vectors, ROWS[:rows])
        return file

    assert read("id").ids.tolist() == read_ids(tmp_path / name).tolist() == [1, 2, 3, 4]
    assert read_vector_file(tmp_path / name, key_column="id").keys == list("1234")
    assert read("sample").ids is read(None).ids is read("id", rows=3).ids is None


@pytest.mark.parametrize("name", [None, "id"])
def test_pandas_index_is_no_coordinate_of_an_arrow_table(name):
    table = pa.table(pd.DataFrame(ROWS, pd.Index([7, 3, 9, 1], name=name)))
    assert table.num_columns == 9
    for given in table, table.to_batches()[0], table.to_reader():
        np.testing.assert_array_equal(Index.build(given).get(range(4)), ROWS)


def test_pandas_index_never_replaces_a_row(tmp_path):
    paths = [tmp_path / "a.parquet", tmp_path / "b.parquet"]
    for path, shift in zip(paths, (0, 9), strict=True):
        pd.DataFrame(ROWS + shift, [2, 0, 3, 1]).rename(columns=str).to_parquet(path)
    first, second = map(read_vector_file, paths)
    index = Index.build(first.vectors, first.ids)
    with pytest.raises(ValueError, match="only guessed"):
        index.add(second.vectors[:2], second.ids[:2])
    with pytest.raises(ValueError, match="twice"):
        Index.build_file(paths, tmp_path / "a.demg")
    np.testing.assert_array_equal(index.get([2, 0, 3, 1]), ROWS)
    index.add(second.vectors, second.ids + 4)
    index.add(second.vectors, read_vector_file(paths[1], id_column="__index_level_0__").ids)
    np.testing.assert_array_equal(index.get([2, 6]), [ROWS[0] + 9] * 2)
    assert type(first.ids.max()) is np.int64


def test_later_files_follow_the_columns_of_the_first(tmp_path):
    (tmp_path / "a.csv").write_text("id,year,x,y\n7,2020,0.5,1.5\n")
    (tmp_path / "b.csv").write_text("id,year,y,x\n8,2021,3.5,2.5\n")
    (tmp_path / "c.csv").write_text("id,year,x,y\n9,0,4.5,5.5\n")
    path, sources = tmp_path / "a.demg", [tmp_path / "a.csv", tmp_path / "b.csv"]
    Index.build_file(sources, path, key_column="id", attributes="year")
    subprocess.run([sys.executable, "-m", "deltaemg", "add", path, tmp_path / "c.csv"], check=True)
    index = Index.load(path)
    assert index.get(keys=list("789")).ravel().tolist() == [0.5, 1.5, 2.5, 3.5, 4.5, 5.5]
    assert index.attributes(keys=list("789"))["year"].tolist() == [2020, 2021, 0]


@pytest.mark.parametrize("column", [list, pa.array, pd.Series, pl.Series])
def test_a_null_in_a_list_is_passed_over(column):
    index = Index.build(ROWS[:3], attributes={"tags": column([["jazz", None], [None], None])})
    assert index.attributes(range(3))["tags"].tolist() == [["jazz"], [], None]


def test_a_lists_items_follow_the_rule_of_single_values():
    name = uuid.UUID(int=7)
    index = Index.build(ROWS[:1], attributes={"tags": [[np.nan, name, pd.NA, np.str_("a")]]})
    assert index.attributes([0])["tags"].tolist() == [[str(name), "a"]]
    assert index.count({"tags": {"$eq": [name, None, "a"]}}) == 1
    with pytest.raises(TypeError, match="'tags' must be a string, not dict"):
        index.set_attributes([0], tags=[[{}]])


@pytest.mark.parametrize("kind", ["Sparse[float32]", "Float32", "float32[pyarrow]", "category"])
def test_pandas_own_types_keep_a_floats_digits(kind):
    ratings = pd.Series([4.7, None], dtype="float32").astype(kind)
    index = Index.build(ROWS[:2], attributes={"r": ratings, "same": np.array(np.float32(4.7))})
    assert (
        index.ids(where="r = 4.7 AND same = 4.7").tolist() == [0] and index.count("r IS NULL") == 1
    )


def test_dictionaries_and_one_value_for_a_batch(tmp_path):
    rows = [{"year": 1, "metadata": {"page": 3}}, {"lang": "en"}]
    index = Index.build(ROWS[:2], attributes=rows)
    index.add(ROWS[2:], attributes={"lang": "de", "year": [2, 3]})
    assert index.ids(where="metadata.page = 3 OR lang = 'de'").tolist() == [0, 2, 3]
    index.add(ROWS[:1], [0], attributes=[{}])
    assert index.count("year IS NULL") == 2
    with pytest.raises(ValueError, match="2 rows, but 1 values"):
        index.add(ROWS[:2], attributes=rows[:1])
    Index.build_file([ROWS[:1], ROWS[1:]], tmp_path / "a.demg", attributes={"doc": "handbook"})
    assert Index.load(tmp_path / "a.demg").count({"doc": "handbook"}) == 4
    structs = Index.build(ROWS[:2], attributes=pa.table({"metadata": [{"page": 3}, None]}))
    assert structs.ids(where='metadata."page" = 3').tolist() == [0]


def test_a_folder_has_the_rows_that_pyarrow_finds(tmp_path):
    folder = tmp_path / "table"
    write(folder / "part-0.parquet", id=[1])
    write(tmp_path / "elsewhere/part-0.parquet", id=[2])
    (folder / "linked").symlink_to(tmp_path / "elsewhere")
    for hidden in ".hive-staging_x=1", "_temporary/0":
        write(folder / hidden / "part-0.parquet", id=[3])
    expected = pyarrow.dataset.dataset(folder).to_table()["id"].to_pylist()
    assert sorted(read_vector_file(folder).ids) == sorted(expected) == [1, 2]


@pytest.mark.parametrize(
    ("kind", "log"),
    [
        ("Delta", "_delta_log/0.json"),
        ("Hudi", ".hoodie/hoodie.properties"),
        ("Iceberg", "metadata/v1.metadata.json"),
    ],
)
def test_a_table_with_a_log_is_refused(tmp_path, kind, log):
    table = tmp_path / "table"
    write(table / "data/year=1/part-0.parquet", id=[1])
    (table / log).parent.mkdir()
    (table / log).write_text(json.dumps({}))
    for folder in tmp_path, table, table / "data", table / "data/year=1":
        with pytest.raises(FormatError, match=f"{kind} table"):
            read_vector_file(folder)


def test_parts_that_differ(tmp_path):
    day = datetime.date(2024, 1, 1)
    write(tmp_path / "1.parquet", note=["a"], extra=[[1]], r=np.float32([4.7]), n=[1], at=[day])
    write(tmp_path / "2.parquet", note=[5], extra=[{"a": "b"}], r=[0.1], n=[0.5], at=["soon"])
    write(tmp_path / "3.parquet", label=["x"], note=[None])
    write(tmp_path / "4.parquet", label=[7])
    file = read_vector_file(tmp_path, columns="embedding", attributes="r,n,note:string")
    assert file.labels == ["", "", "x", "7"]
    assert values_of(file.attributes, "r") == [4.7, 0.1, None, None]
    assert values_of(file.attributes, "n") == [1, 0.5, None, None]
    assert values_of(file.attributes, "note") == ["a", "5", None, None]
    with pytest.raises(FormatError, match=r"2\.parquet: 'at' holds string here"):
        read_vector_file(tmp_path, attributes="at")


def test_nested_dictionaries_across_row_groups(tmp_path):
    words = pa.array(list("abcd")).dictionary_encode()
    tags, meta = (
        pa.ListArray.from_arrays(range(5), words),
        pa.StructArray.from_arrays([words], ["w"]),
    )
    table = pa.table({"embedding": LISTS, "tags": tags, "meta": meta})
    pq.write_table(table, tmp_path / "a.parquet", row_group_size=3)
    file = read_vector_file(tmp_path / "a.parquet", attributes="tags,meta.w")
    assert file.attributes == {"tags": [["a"], ["b"], ["c"], ["d"]], "meta.w": list("abcd")}
