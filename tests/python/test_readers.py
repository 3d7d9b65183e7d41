"""What Python adds to the readers. tests/formats covers the formats themselves."""

import gzip
import io
import subprocess
import sys

import h5py
import numpy as np
import pytest
from oracle import gaussian

from deltaemg import FormatError, read_ids, read_labels, read_truth, read_vector_file, read_vectors

VECTORS = gaussian(5, 3)


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.fixture
def hdf5(tmp_path):
    path = tmp_path / "set.hdf5"
    with h5py.File(path, "w") as file:
        file.attrs["distance"] = "angular"
        file["train"] = VECTORS.astype(">f4")
        file["test"] = VECTORS[:2]
        file["neighbors"] = np.array([[0, 3], [1, 4]], np.int32)
        file["names"] = [[b"a"]]
    return path


@pytest.mark.parametrize(
    "dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]
)
def test_the_files_type_is_kept(tmp_path, dtype):
    array = np.arange(12, dtype=dtype).reshape(4, 3)
    np.save(tmp_path / "v.npy", array)
    vectors = read_vectors(tmp_path / "v.npy")
    np.testing.assert_array_equal(vectors, array, strict=True)
    assert vectors.flags.writeable


def test_ids_labels_and_options():
    text = "a title\nkey|name|x|y|z\n7|é|0,5|1,5|9\n3|b|2,5|3,5|9\n4|c|0|0|9\n"
    file = read_vector_file(
        io.BytesIO(text.encode("cp1252")),
        format="csv",
        encoding="cp1252",
        delimiter="|",
        decimal=",",
        skip_lines=1,
        header=True,
        max_rows=2,
        id_column=1,
        label_column="name",
        columns="3-4",
    )
    assert file.vectors.tolist() == [[0.5, 1.5], [2.5, 3.5]]
    assert (file.ids.tolist(), file.labels, file.metric) == ([7, 3], ["é", "b"], None)


def test_an_encoding_is_honoured_and_asked_for():
    data = "name,x,y\n東京,0.5,1.5\n大阪,2.5,3.5\n".encode("shift_jis")
    file = read_vector_file(io.BytesIO(data), format="csv", encoding="shift_jis", key_column="name")
    assert file.keys == ["東京", "大阪"]
    assert read_labels(io.BytesIO("é\n".encode("utf-16-be")), encoding="utf-16be") == ["é"]
    with pytest.raises(FormatError, match="encoding="):
        read_vector_file(io.BytesIO(data), format="csv", key_column="name")
    with pytest.raises(ValueError, match="klingon"):
        read_vectors(io.BytesIO(data), format="csv", encoding="klingon")


def test_a_date_order_is_honoured_and_asked_for(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("day,x,y\n01/02/2024,0.5,1.5\n")
    for order, expected in ("dmy", "2024-02-01"), ("mdy", "2024-01-02"):
        file = read_vector_file(path, attributes="day", date_order=order)
        assert list(file.attributes["day"]) == [np.datetime64(expected)]
    with pytest.raises(FormatError, match="date_order="):
        read_vector_file(path, attributes="day")
    with pytest.raises(ValueError, match="date_order"):
        read_vector_file(path, attributes="day", date_order="ddd")


def test_read_labels():
    assert read_labels(io.BytesIO("=1+1\r\ncafé, 7\n".encode())) == ["=1+1", "café, 7"]


def test_read_ids(tmp_path):
    (tmp_path / "ids.txt").write_text(f"4\n{2**62 + 1}\n")
    assert read_ids(tmp_path / "ids.txt").tolist() == [4, 2**62 + 1]


def test_gzip_of_several_members(tmp_path):
    large = gaussian(30_000)
    data = npy(large)
    (tmp_path / "v.npy.gz").write_bytes(gzip.compress(data[:99]) + gzip.compress(data[99:], 1))
    np.testing.assert_array_equal(read_vectors(tmp_path / "v.npy.gz"), large)


@pytest.mark.parametrize("damage", [lambda data: data[:-12], lambda data: data[:-8] + bytes(8)])
def test_damaged_gzip(damage):
    with pytest.raises(FormatError, match="gzip"):
        read_vectors(io.BytesIO(damage(gzip.compress(npy(VECTORS)))))


def test_hdf5(hdf5):
    file = read_vector_file(hdf5)
    np.testing.assert_array_equal(file.vectors, VECTORS)
    assert file.metric == "cosine"
    assert len(read_vectors(hdf5, queries=True)) == len(read_vectors(hdf5, dataset="test")) == 2
    assert len(read_vectors(hdf5, max_rows=3)) == 3
    assert read_truth(hdf5).tolist() == [[0, 3], [1, 4]]


@pytest.mark.parametrize(("dim", "cause"), [(4, "never written"), (10**6, "past the limit")])
def test_hdf5_without_its_values(hdf5, dim, cause):
    with h5py.File(hdf5, "a") as file:
        file.create_dataset("declared", (10**6, dim), "f4")
    with pytest.raises(FormatError, match=cause):
        read_vectors(hdf5, dataset="declared")


def test_bad_hdf5(hdf5, monkeypatch):
    with pytest.raises(FormatError, match="names"):
        read_vectors(hdf5, dataset="names")
    hdf5.write_bytes(hdf5.read_bytes()[:500])
    with pytest.raises(FormatError, match=r"set\.hdf5"):
        read_vectors(hdf5)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="pip install h5py"):
        read_vectors(hdf5)


def test_refusals(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_vectors(tmp_path / "absent.npy")
    with pytest.raises(TypeError, match="'sep'"):
        read_vectors(tmp_path / "absent.npy", sep=",")
    with pytest.raises(TypeError, match="bytes"):
        read_vectors(io.StringIO("1,2\n"), format="csv")


def test_the_packages_command_is_the_program(hdf5, tmp_path):
    def run(*arguments, **options):
        command = [sys.executable, "-m", "deltaemg", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, **options)

    assert run("build", hdf5, "-o", "índex.demg").returncode == 0
    found = run("search", "índex.demg", "-", "-k", "1", input=gzip.compress(npy(VECTORS[3:4])))
    assert found.stdout.startswith(b"query,rank,id,distance\n0,0,3,")
    assert run("info", "absent.demg").returncode == 1
    assert run("search").returncode == 2
    (tmp_path / "cut.npy.gz").write_bytes(gzip.compress(npy(VECTORS))[:-12])
    cut = run("build", "cut.npy.gz", "-o", "cut.demg")
    assert cut.returncode == 1 and b"gzip" in cut.stderr and b"Traceback" not in cut.stderr
