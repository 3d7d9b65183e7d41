"""Parquet, Arrow, .npz and .safetensors; keys, attributes and batches; other libraries' arrays."""

import ctypes
import gzip
import io
import json
import subprocess
import sys
import uuid
import zipfile
from datetime import date, datetime, timedelta, timezone

import h5py
import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from oracle import assert_same, gaussian, nearest
from safetensors.numpy import save_file

from deltaemg import FormatError, Index, read_ids, read_truth, read_vector_file, read_vectors
from deltaemg._files.readers import read_batches

ROWS = 40
VECTORS = gaussian(ROWS, 6)
KEYS = [f"clé-{n}" for n in range(ROWS)]
ATTRIBUTES = {
    "year": [None if n == 3 else 2000 + n for n in range(ROWS)],
    "score": [n + 0.5 for n in range(ROWS)],
    "open": [n % 2 == 0 for n in range(ROWS)],
    "lang": [None if n == 30 else ("en", "NA")[n % 2] for n in range(ROWS)],
    "seen": [datetime(2024, 2, 28, 1, 2, 3) + timedelta(days=n) for n in range(ROWS)],
    "tags": [["a, b", "it's"][: n % 3] for n in range(ROWS)],
}
TABLE = pa.table({"id": KEYS, "embedding": list(VECTORS), **ATTRIBUTES})
FRAME = pd.DataFrame({"id": KEYS, "embedding": VECTORS.tolist(), **ATTRIBUTES})


def write_stream(path):
    with pa.ipc.new_stream(path, TABLE.schema) as writer:
        writer.write_table(TABLE, max_chunksize=7)


def write_parts(path):
    path.mkdir()
    (path / "_SUCCESS").touch()
    (path / "README.md").write_text("Parts")
    for number, first in ((2, 0), (10, 20)):
        pq.write_table(TABLE.slice(first, 20), path / f"part-{number}.parquet")


TABLE_WRITERS = {
    "pyarrow.parquet": lambda path: pq.write_table(TABLE, path, row_group_size=9),
    "pandas.parquet": FRAME.to_parquet,
    "polars.parquet": pl.DataFrame(TABLE)
    .cast({"embedding": pl.Array(pl.Float32, 6)})
    .write_parquet,
    "polars.arrow": pl.DataFrame(TABLE).cast({"lang": pl.Categorical}).write_ipc,
    "pandas.feather": FRAME.to_feather,
    "stream": write_stream,
    "parts": write_parts,
    "pandas.csv": lambda path: FRAME.to_csv(path, index=False),
    "polars.jsonl": pl.DataFrame(TABLE).write_ndjson,
}


def as_list(values):
    return values.tolist() if isinstance(values, np.ndarray) else values


def batches_of(source, batch_bytes, **options):
    batches = []
    read_batches(source, batches.append, batch_bytes, **options)
    return batches


@pytest.mark.parametrize("name", TABLE_WRITERS)
def test_keys_and_attributes(tmp_path, name):
    TABLE_WRITERS[name](tmp_path / name)
    options = {"key_column": "id", "attributes": list(ATTRIBUTES)}
    parts = batches_of(tmp_path / name, 3000, **options)
    assert len(parts) > 1
    for files in (parts, [read_vector_file(tmp_path / name, **options)]):
        np.testing.assert_array_equal(np.vstack([file.vectors for file in files]), VECTORS)
        assert [key for file in files for key in file.keys] == KEYS
        for column, values in ATTRIBUTES.items():
            assert [v for file in files for v in as_list(file.attributes[column])] == values
        assert files[0].attributes["open"].dtype == bool
        assert (files[0].ids, files[0].labels) == (None, None)
    assert len(read_vectors(tmp_path / name, max_rows=23)) == 23


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.attrs["distance"] = "ip"
        file.create_dataset("train", data=VECTORS, compression="gzip")


ARRAY_WRITERS = {
    "v.npy": lambda path: np.save(path, VECTORS),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(VECTORS.astype(">f4"))),
    "v.npz": lambda path: np.savez(path, VECTORS),
    "packed.npz": lambda path: np.savez_compressed(path, np.asfortranarray(VECTORS)),
    "v.safetensors": lambda path: save_file({"x": VECTORS}, path, {"by": "a test"}),
    "v.hdf5": write_hdf5,
    "v.parquet": lambda path: pd.DataFrame(VECTORS).rename(columns=str).to_parquet(path),
    "v.json": lambda path: path.write_text(json.dumps({"embeddings": VECTORS.tolist()})),
}


@pytest.mark.parametrize("name", ARRAY_WRITERS)
def test_batches_from_a_file_and_from_a_nameless_gzip_stream(tmp_path, name):
    ARRAY_WRITERS[name](tmp_path / name)
    for source in (tmp_path / name, io.BytesIO(gzip.compress((tmp_path / name).read_bytes()))):
        batches = batches_of(source, 15 * VECTORS[0].nbytes)
        assert [len(batch.vectors) for batch in batches] == [15, 15, 10]
        assert len({batch.metric for batch in batches}) == 1
        np.testing.assert_array_equal(np.vstack([batch.vectors for batch in batches]), VECTORS)


@pytest.mark.parametrize("name", [name for name in ARRAY_WRITERS if name != "v.hdf5"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    ARRAY_WRITERS[name](tmp_path / name)
    whole = (tmp_path / name).read_bytes()
    for size in (5, 40, len(whole) // 2, len(whole) - 1):
        (tmp_path / name).write_bytes(whole[:size])
        with pytest.raises(FormatError, match=name):
            batches_of(tmp_path / name, 100)


def test_an_error_in_take_ends_the_reading(tmp_path):
    pq.write_table(TABLE, tmp_path / "v.parquet")
    with pytest.raises(ZeroDivisionError):
        read_batches(tmp_path / "v.parquet", lambda batch: 1 / 0, 100)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz_columns(tmp_path, monkeypatch, save):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 100)  # As in a file past 4 GiB.
    path = tmp_path / "v.npz"
    seen = np.array(["1969-12-31T23:59:59.9999995", "NaT"] * 20, "M8[ns]")
    others = {"seen": seen, "open": np.arange(ROWS) > 0, "code": np.array([b"a", b"bc"] * 20)}
    ids = np.arange(ROWS, dtype=">u2") * 3
    save(
        path,
        train=VECTORS,
        test=VECTORS[:2],
        neighbors=[[1, 2]],
        ids=ids,
        key=KEYS,
        few=[1],
        things=np.array(KEYS, object),
        **others,
    )
    file = read_vector_file(path, key_column="key", attributes="seen,open,code")
    assert (file.ids.tolist(), file.keys) == (ids.tolist(), KEYS)
    assert file.attributes["seen"][:2] == [datetime(1969, 12, 31, 23, 59, 59, 999999), None]
    assert file.attributes["open"][:2].tolist() == [False, True]
    assert file.attributes["code"][:2] == ["a", "bc"]
    assert len(read_vectors(path, queries=True)) == len(read_vectors(path, dataset="test")) == 2
    assert (read_truth(path).tolist(), read_ids(path).tolist()) == ([[1, 2]], ids.tolist())
    with pytest.raises(FormatError, match="'few' has 1 rows, but 'train' has 40"):
        read_vectors(path, attributes="few")
    with pytest.raises(ValueError, match="unsafe"):
        read_vectors(path, key_column="things")


def test_hdf5_that_declares_more_than_it_holds(tmp_path):
    with h5py.File(tmp_path / "v.hdf5", "w") as file:
        file.attrs["distance"] = "hamming"
        file.create_dataset("train", (10**9, 6), "f4", chunks=(ROWS, 6))[:ROWS] = VECTORS
    with pytest.raises(FormatError, match="far more than the file holds"):
        read_vectors(tmp_path / "v.hdf5")
    file = read_vector_file(tmp_path / "v.hdf5", max_rows=ROWS)
    np.testing.assert_array_equal(file.vectors, VECTORS)
    assert (file.metric, file.unknown_metric) == (None, "hamming")


def test_a_damaged_value_in_a_compressed_npz_is_found():
    file = io.BytesIO()
    np.savez_compressed(file, gaussian(2000, 6))
    damaged = bytearray(file.getvalue())
    damaged[len(damaged) // 2] ^= 1
    with pytest.raises(FormatError):
        read_vectors(io.BytesIO(damaged))


def test_parquet_types_and_partitions(tmp_path):
    names = [uuid.UUID(int=n) for n in range(2)]
    noon = datetime(2024, 1, 1, 12, tzinfo=timezone(timedelta(hours=2)))
    table = pa.table(
        {
            "vec": pa.FixedShapeTensorArray.from_numpy_ndarray(VECTORS[:2]),
            "uuid": pa.array([name.bytes for name in names], pa.uuid()),
            "meta": [{"day": date(2020, 1, 2), "at": noon}, None],
            "zip": [1234, 5],
            "year": [2020, 2021],
        }
    )
    pq.write_to_dataset(table, tmp_path, partition_cols=["year"])
    file = read_vector_file(
        tmp_path, key_column="uuid", attributes="meta.day,meta.at,zip:string,year"
    )
    np.testing.assert_array_equal(file.vectors, VECTORS[:2], strict=True)
    assert file.keys == list(map(str, names))
    assert {name: as_list(values) for name, values in file.attributes.items()} == {
        "meta.day": [datetime(2020, 1, 2), None],
        "meta.at": [datetime(2024, 1, 1, 10), None],
        "zip": ["1234", "5"],
        "year": [2020, 2021],
    }


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"v": [[1.0], None]}, {}, "row 1: the vector is missing"),
        ({"v": [[1.0], [None]]}, {}, "row 1: a value is missing"),
        ({"v": [[1.0], [2.0], [1.0, 2.0]]}, {}, "row 2 has 2 values"),
        ({"v": [[1.0], [1.0, 2.0]]}, {}, "row 1 has 2 values"),
        ({"a": [[1.0]], "b": [[2.0]]}, {}, "'a' and 'b' both hold vectors"),
        ({"e0": [0.5], "e1": [0.5], "year": [2020]}, {}, "'year' are unlike"),
        ({"embedding": ["[0.5]"], "year": [2020]}, {}, "'embedding' does not hold a flat list"),
        ({"embedding": [[[0.5]]], "year": [2020]}, {}, "'embedding' does not hold a flat list"),
        ({"text": ["a"]}, {}, "no column holds vectors"),
        ({"v": [[1.0]], "k": [None]}, {"key_column": "k"}, "row 0: the key is missing"),
        ({"v": [[1.0]]}, {"attributes": "year"}, "names 'year', but the file has 'v'"),
        ({"v": [[1.0]], "b": [b"x"]}, {"attributes": "b"}, "holds no numbers"),
        ({"v": [[1.0]]}, {"delimiter": ";"}, "does not apply"),
    ],
)
def test_bad_parquet(tmp_path, columns, options, cause):
    pq.write_table(pa.table(columns), tmp_path / "v.parquet")
    with pytest.raises((FormatError, ValueError), match=cause):
        read_vectors(tmp_path / "v.parquet", **options)


def test_a_bad_part_is_named(tmp_path):
    write_parts(tmp_path / "parts")
    (tmp_path / "parts/part-3.parquet").write_bytes(b"PAR1")
    with pytest.raises(FormatError, match=r"part-3\.parquet"):
        read_vectors(tmp_path / "parts")


def test_the_command_reads_parquet_or_says_what_to_install(tmp_path):
    pq.write_table(TABLE, tmp_path / "data.parquet")

    def build(prelude):
        code = f"import sys; {prelude}; from deltaemg.__main__ import main; sys.exit(main())"
        words = "build data.parquet -o a.demg --key-column id --attributes year,lang"
        return subprocess.run(
            [sys.executable, "-c", code, *words.split()],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )

    without = build("sys.modules['pyarrow'] = None")
    assert without.returncode == 1 and "pip install 'deltaemg[arrow]'" in without.stderr
    assert build("pass").returncode == 0
    np.testing.assert_array_equal(Index.load(tmp_path / "a.demg").get(range(ROWS)), VECTORS)


class OnlyDLPack:
    """A tensor of another library. NumPy exports no bfloat16, so uint16 is marked as that."""

    def __init__(self, array, bfloat16=False):
        self.array, self.bfloat16 = array, bfloat16

    def __dlpack__(self, **options):
        capsule = self.array.__dlpack__()
        if self.bfloat16:
            pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
                ("PyCapsule_GetPointer", ctypes.pythonapi)
            )
            type_code = 20  # Its offset in a DLTensor.
            ctypes.c_uint8.from_address(pointer(capsule, b"dltensor") + type_code).value = 4
        return capsule

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()


class NeedsDetaching:
    """As a PyTorch tensor that is on a GPU, and has a gradient."""

    def __array__(self, *arguments, **options):
        raise RuntimeError("use detach()")

    def detach(self):
        return self

    def cpu(self):
        return OnlyDLPack(VECTORS)


FIXED = pa.FixedSizeListArray.from_arrays(VECTORS.ravel(), 6)
HOLDERS = {
    "pandas frame": pd.DataFrame(VECTORS),
    "pandas nullable": pd.DataFrame(VECTORS).astype("Float32"),
    "pandas column": FRAME["embedding"],
    "pandas frame of one column": FRAME[["embedding"]],
    "pandas Arrow column": pd.Series(FIXED, dtype=pd.ArrowDtype(FIXED.type)),
    "polars frame": pl.DataFrame(VECTORS),
    "polars lists": pl.DataFrame(TABLE)["embedding"],
    "polars arrays": pl.Series(FIXED),
    "polars frame of lists": pl.DataFrame(TABLE).select("embedding"),
    "polars frame of arrays": pl.DataFrame({"v": FIXED}),
    "Arrow slice": pa.concat_arrays([FIXED[5:], FIXED])[35:],
    "Arrow chunks": pa.chunked_array([FIXED[:7], FIXED[7:]]),
    "Arrow table": TABLE.select(["embedding"]),
    "Arrow columns": pa.table(pd.DataFrame(VECTORS)),
    "Arrow stream": TABLE.select(["embedding"]).to_reader(),
    "DLPack": OnlyDLPack(np.asfortranarray(VECTORS)),
    "PyTorch": NeedsDetaching(),
}


@pytest.mark.parametrize("name", HOLDERS)
def test_other_libraries_vectors(name):
    np.testing.assert_array_equal(Index.build(HOLDERS[name]).get(range(ROWS)), VECTORS)


def test_arrow_that_holds_no_vectors():
    with pytest.raises(TypeError, match="string"):
        Index.build(TABLE)


@pytest.mark.parametrize("column", [pa.array, pd.Series, pl.Series])
def test_other_libraries_columns(column):
    index = Index.build(VECTORS, ids=column(range(5, 5 + ROWS)), labels=column(KEYS))
    assert index.labels([6]) == [KEYS[1]]
    with pytest.raises(ValueError, match="row 1: the vector is missing"):
        Index.build(column([[1.0], None]))
    with pytest.raises(ValueError, match="row 1 has 2 values, but row 0 has 1"):
        Index.build(column([[1.0], [1.0, 2.0]]))


def test_bfloat16_is_kept_in_16_bits(tmp_path):
    short = (VECTORS * 1e9).astype(ml_dtypes.bfloat16)  # Past the range of float16.
    save_file({"embedding": short}, tmp_path / "v.safetensors")
    tensor = OnlyDLPack(np.asfortranarray(short.view(np.uint16)), bfloat16=True)
    for vectors in (short, tensor, read_vectors(tmp_path / "v.safetensors")):
        index = Index.build(vectors)
        assert index.info()["storage"] == "bfloat16"
        np.testing.assert_array_equal(index.get(range(ROWS)), short.astype(np.float32))
        assert index.search(short[7], 1, exact=True).ids.tolist() == [7]


@pytest.mark.parametrize("kind", [np.int64, np.uint32, np.float64, list, pd.DataFrame, pa.table])
def test_unix_times_are_refused_as_a_coordinate(tmp_path, kind):
    draw = np.random.default_rng(0)
    rows = np.column_stack([1_700_000_000 + draw.integers(0, 9000, 300), draw.integers(0, 50, 300)])
    if kind in (pd.DataFrame, pa.table):
        given = kind({"time": rows[:, 0], "size": rows[:, 1]})
    else:
        given = rows.tolist() if kind is list else rows.astype(kind)
    index = Index(2)
    for call in Index.build, index.add, lambda rows: Index.build_file([rows], tmp_path / "a.demg"):
        with pytest.raises(ValueError, match="subtract their mean"):
            call(given)
    assert len(index) == 0 and not any(tmp_path.iterdir())
    centred = rows - 1_700_000_000 * np.array([1, 0])
    assert_same(Index.build(centred).search(centred, exact=True), nearest(centred, centred, 10))


def test_ordinary_float64_with_near_copies_is_taken():
    rows = np.random.default_rng(0).normal(size=(300, 4)) * 100
    assert len(Index.build(np.vstack([rows, rows, rows + 1e-9]) + 1e4, kind="graph")) == 900


def test_the_command_sets_attributes_from_parquet_without_vectors(tmp_path):
    path, changes = tmp_path / "a.demg", tmp_path / "changes.parquet"
    Index.build(np.eye(3), keys=["a", "b", "c"], attributes={"year": [1, 2, 3]}).save(path)
    pq.write_table(pa.table({"name": ["c", "a"], "year": [30, None]}), changes)
    options = ["--key-column", "name", "--attributes", "year"]
    subprocess.run(
        [sys.executable, "-m", "deltaemg", "set-attributes", path, changes, *options], check=True
    )
    assert Index.load(path).attributes([0, 1, 2])["year"].tolist() == [None, 2, 30]
